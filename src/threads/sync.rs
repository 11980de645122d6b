//! What the mailbox and the progress flags are built from. Their loom tests supply loom's instead.

pub(super) use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};

/// Polls for some microseconds. If `ready` stays false, yields the core and returns false.
pub(super) fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
    for _ in 0..768 {
        if ready() {
            return true;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
    false
}

/// For a thread that waits for another's task. Unwinds to the start of the job if that can never end.
pub(crate) fn leave_if_abandoned() {
    #[cfg(target_os = "linux")]
    if crate::sys::exit::is_job_abandoned() {
        std::panic::resume_unwind(Box::new(()));
    }
}
