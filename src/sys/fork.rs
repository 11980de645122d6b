//! Detects a `fork`, and delays one while a thread is in code that a child could not recover from.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// A number, never 0, that changes in the child of a `fork`.
#[inline]
pub(crate) fn generation() -> u32 {
    static GENERATION: AtomicU32 = AtomicU32::new(0);
    if GENERATION.load(Relaxed) == 0 {
        // Register before the number is first used. If threads race, extra handlers do no harm.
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
pub(crate) use gate::{ForkGuard, register_handlers, wait_until};

#[cfg(target_os = "linux")]
mod gate {
    use crate::sys::cancellation::NoCancellation;
    use crate::sys::{exit, thread};
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
    use std::time::{Duration, Instant};

    /// A handler goes on after this long, since it may be running on a thread that a guard waits for.
    const PATIENCE: Duration = Duration::from_secs(10);

    static FORKS_BEGUN: AtomicU32 = AtomicU32::new(0);
    static GUARDS: AtomicU32 = AtomicU32::new(0);

    /// Registers at load time: a fork in progress would ignore handlers added by our first call.
    #[used]
    #[unsafe(link_section = ".init_array")]
    static AT_LOAD: extern "C" fn() = {
        extern "C" fn register() {
            super::generation();
            register_handlers();
            thread::measure_thread_locals();
        }
        register
    };

    /// While one exists, a `fork` in another thread waits.
    pub(crate) struct ForkGuard(());

    impl ForkGuard {
        /// `None` if a fork is under way.
        pub fn new() -> Option<Self> {
            GUARDS.fetch_add(1, SeqCst);
            // A guard that is refused is still made, so that its drop undoes the count.
            (FORKS_BEGUN.load(SeqCst) == 0).then_some(Self(()))
        }

        /// Waits for a fork under way to end. Gives up after 0.1 to 0.2 s, since the fork may be
        /// waiting for the caller: a fork handler, or a thread that holds a lock which one needs.
        pub fn wait() -> Option<Self> {
            (0..2000).find_map(|_| Self::new().ok_or_else(pause).ok())
        }
    }

    impl Drop for ForkGuard {
        fn drop(&mut self) {
            // A child that was forked in a signal handler has counted none.
            let _ = GUARDS.try_update(SeqCst, SeqCst, |count| count.checked_sub(1));
        }
    }

    fn pause() {
        let _no_cancellation = NoCancellation::new();
        std::thread::sleep(Duration::from_micros(50));
    }

    /// For a handler of `fork` or `exit`.
    pub(crate) fn wait_until(mut is_ready: impl FnMut() -> bool) {
        let start = Instant::now();
        while !is_ready() && start.elapsed() < PATIENCE {
            pause();
        }
    }

    /// Makes a fork wait for every [`ForkGuard`] before it runs any handler registered so far.
    pub(crate) fn register_handlers() {
        extern "C" fn before() {
            FORKS_BEGUN.fetch_add(1, SeqCst);
            wait_until(|| GUARDS.load(SeqCst) <= exit::is_borrower().into());
        }
        extern "C" fn in_parent() {
            FORKS_BEGUN.fetch_sub(1, SeqCst);
        }
        extern "C" fn in_child() {
            FORKS_BEGUN.store(0, SeqCst);
            GUARDS.store(0, SeqCst);
            exit::forget_job();
        }
        // SAFETY: the handlers only touch atomics and sleep.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    }
}
