//! A callback for when a thread exits.
//!
//! A thread-local with a destructor would do, but its first use takes the dynamic loader's lock,
//! which a library's constructor holds while it waits for our workers.

/// Returns a number for the calling thread, with which `listener` is called when the thread ends.
/// Every call must name the same listener. Outside Linux it is never called.
pub(crate) fn notify(listener: fn(usize)) -> usize {
    cfg_select! {
        target_os = "linux" => { linux::notify(listener) }
        _ => { listener as usize }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use crate::sys::{once::Once, os::this_thread};
    use libc::{c_void, pthread_key_t};
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    /// The key, once there is one.
    static KEY: AtomicU64 = AtomicU64::new(u64::MAX);

    pub fn notify(listener: fn(usize)) -> usize {
        extern "C" fn at_end(listener: *mut c_void) {
            // SAFETY: the key's only value is a listener.
            unsafe { std::mem::transmute::<*mut c_void, fn(usize)>(listener)(this_thread()) }
        }
        static CREATED: Once<Option<pthread_key_t>> = Once::new();
        let create = || {
            let mut key = 0;
            // SAFETY: the call only writes the key.
            let is_made = unsafe { libc::pthread_key_create(&raw mut key, Some(at_end)) } == 0;
            is_made.then_some(key).inspect(|&key| KEY.store(key.into(), Relaxed))
        };
        if let Some(key) = *CREATED.get_or_init(create) {
            // SAFETY: the key is valid. If it cannot be set, the thread's exit goes unnoticed.
            unsafe { libc::pthread_setspecific(key, listener as *const c_void) };
        }
        this_thread()
    }

    /// A library that contains us may be unloaded before its callers' threads end.
    #[used]
    #[unsafe(link_section = ".fini_array")]
    static AT_UNLOAD: extern "C" fn() = {
        extern "C" fn forget_key() {
            if let Ok(key) = pthread_key_t::try_from(KEY.load(Relaxed)) {
                // SAFETY: the key is valid, and a later use of it only fails.
                unsafe { libc::pthread_key_delete(key) };
            }
        }
        forget_key
    };
}
