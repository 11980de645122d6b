//! Delays `exit` while a job of ours runs on another library's threads. That library's exit handler
//! would hang, or free what they are using.

use super::fork::{self, pause};
use super::os::this_thread;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

/// `exit` goes on after this long, since it may have been called on a thread that the job needs.
const PATIENCE: Duration = Duration::from_secs(10);

static IS_EXITING: AtomicBool = AtomicBool::new(false);
static GUARDS: AtomicU32 = AtomicU32::new(0);
/// The thread that took the last guard. A signal handler may call `exit` on it.
static HOLDER: AtomicUsize = AtomicUsize::new(0);

/// While one exists, `exit` in another thread waits.
pub(crate) struct ExitGuard {
    /// No guard is held during a fork, so a child starts with none.
    _no_fork: fork::ForkGuard,
}

impl ExitGuard {
    /// `None` if the process is exiting or forking.
    pub fn new() -> Option<Self> {
        let _no_fork = fork::ForkGuard::new()?;
        HOLDER.store(this_thread(), Relaxed);
        GUARDS.fetch_add(1, SeqCst);
        Some(Self { _no_fork }).filter(|_| !IS_EXITING.load(SeqCst))
    }
}

impl Drop for ExitGuard {
    fn drop(&mut self) {
        GUARDS.fetch_sub(1, SeqCst);
    }
}

/// Makes `exit` wait for every [`ExitGuard`] before it runs any handler registered so far.
pub(crate) fn register_handler() {
    extern "C" fn at_exit() {
        IS_EXITING.store(true, SeqCst);
        let start = Instant::now();
        while GUARDS.load(SeqCst) > u32::from(HOLDER.load(Relaxed) == this_thread())
            && start.elapsed() < PATIENCE
        {
            pause();
        }
    }
    // SAFETY: the handler only touches atomics and sleeps.
    unsafe { libc::atexit(at_exit) };
}
