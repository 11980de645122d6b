//! Delays `exit` while a job of ours runs on another library's threads. That library's exit handler
//! would hang, or free what they are using.

use super::fork::{self, wait_until};
use super::os::this_thread;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

static IS_EXITING: AtomicBool = AtomicBool::new(false);
/// Whether a signal handler has called `exit` on the borrower, which will never finish its tasks.
static IS_ABANDONED: AtomicBool = AtomicBool::new(false);
/// The thread whose job runs on a borrowed pool, or 0.
static BORROWER: AtomicUsize = AtomicUsize::new(0);
/// The pool's threads that are in that job.
static WORKERS: AtomicU32 = AtomicU32::new(0);

/// While it exists, `exit` and `fork` in another thread wait.
pub(crate) struct BorrowGuard {
    _no_fork: fork::ForkGuard,
}

impl BorrowGuard {
    /// `None` if the process is exiting or forking, or another thread has one.
    pub fn new() -> Option<Self> {
        let _no_fork = fork::ForkGuard::new()?;
        BORROWER.compare_exchange(0, this_thread(), SeqCst, SeqCst).ok()?;
        // A guard that is refused is still made, so that its drop undoes the above.
        (!IS_EXITING.load(SeqCst)).then_some(Self { _no_fork })
    }

    /// Runs the part of one of the pool's threads, which does not unwind.
    pub fn as_worker(&self, work: impl FnOnce()) {
        WORKERS.fetch_add(1, SeqCst);
        if !IS_ABANDONED.load(SeqCst) {
            work();
        }
        WORKERS.fetch_sub(1, SeqCst);
    }
}

impl Drop for BorrowGuard {
    fn drop(&mut self) {
        BORROWER.store(0, SeqCst);
    }
}

/// Whether this thread has the guard, and so is in a signal handler if it forks or exits.
pub(super) fn is_borrower() -> bool {
    BORROWER.load(SeqCst) == this_thread()
}

/// For a forked child, which has neither the job nor the pool.
pub(super) fn forget_job() {
    BORROWER.store(0, SeqCst);
    WORKERS.store(0, SeqCst);
}

pub(crate) fn is_job_abandoned() -> bool {
    IS_ABANDONED.load(SeqCst)
}

/// Makes `exit` wait for the job before it runs any handler registered so far.
pub(crate) fn register_handler() {
    extern "C" fn at_exit() {
        IS_EXITING.store(true, SeqCst);
        if !is_borrower() {
            return wait_until(|| BORROWER.load(SeqCst) == 0);
        }
        IS_ABANDONED.store(true, SeqCst);
        // The pool needs a moment more, to wake late workers and to note that they are done.
        let mut polls = 0..100;
        wait_until(|| WORKERS.load(SeqCst) == 0 && polls.next().is_none());
    }
    // SAFETY: the handler only touches atomics and sleeps.
    unsafe { libc::atexit(at_exit) };
}
