//! Noticing a `fork`, and keeping one out of the few stretches that cannot bear it.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// A number, never 0, that changes in the child of a `fork`.
#[inline]
pub(crate) fn generation() -> u32 {
    static GENERATION: AtomicU32 = AtomicU32::new(0);
    if GENERATION.load(Relaxed) == 0 {
        // The handler comes before any use of the number. Racing threads may each add one.
        #[cfg(unix)]
        {
            extern "C" fn in_child() {
                GENERATION.fetch_add(1, Relaxed);
            }
            // SAFETY: the handler only touches an atomic, which is allowed after a fork.
            unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        }
        let _ = GENERATION.compare_exchange(0, 1, Relaxed, Relaxed);
    }
    GENERATION.load(Relaxed)
}

#[cfg(target_os = "linux")]
pub(crate) use gate::{Postponed, is_child, watch};

#[cfg(target_os = "linux")]
mod gate {
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

    static FORKS_BEGUN: AtomicU32 = AtomicU32::new(0);
    static POSTPONERS: AtomicU32 = AtomicU32::new(0);

    /// A fork that has begun ignores handlers that come later, so a first call would be too late.
    #[used]
    #[unsafe(link_section = ".init_array")]
    static AT_LOAD: extern "C" fn() = {
        extern "C" fn register() {
            super::generation();
            watch();
        }
        register
    };

    /// While one exists, a `fork` in another thread waits, provided that [`watch`] has been called.
    pub(crate) struct Postponed(());

    impl Postponed {
        /// `None` if a fork is under way.
        pub fn new() -> Option<Self> {
            POSTPONERS.fetch_add(1, SeqCst);
            Some(Self(())).filter(|_| FORKS_BEGUN.load(SeqCst) == 0)
        }
    }

    impl Drop for Postponed {
        fn drop(&mut self) {
            POSTPONERS.fetch_sub(1, SeqCst);
        }
    }

    /// Makes forks heed [`Postponed`], ahead of the fork handlers of every library loaded so far.
    pub(crate) fn watch() {
        extern "C" fn before() {
            FORKS_BEGUN.fetch_add(1, SeqCst);
            while POSTPONERS.load(SeqCst) != 0 {
                std::thread::sleep(std::time::Duration::from_micros(50));
            }
        }
        extern "C" fn in_parent() {
            FORKS_BEGUN.fetch_sub(1, SeqCst);
        }
        extern "C" fn in_child() {
            FORKS_BEGUN.store(0, SeqCst);
            POSTPONERS.store(0, SeqCst);
        }
        // SAFETY: the handlers only touch atomics and sleep.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    }

    /// Whether this process is a fork that has run no new program, even if it loaded us later.
    pub(crate) fn is_child() -> bool {
        const FORKED_WITHOUT_EXEC: u32 = 0x40;
        let flags = || {
            let status = std::fs::read("/proc/self/stat").ok()?;
            let after_name = status.rsplit(|&byte| byte == b')').next()?;
            str::from_utf8(after_name).ok()?.split_whitespace().nth(6)?.parse::<u32>().ok()
        };
        super::generation() > 1 || flags().is_none_or(|flags| flags & FORKED_WITHOUT_EXEC != 0)
    }
}
