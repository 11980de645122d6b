//! The threads of this process, as Linux reports them.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

/// A number that changes with the count of threads.
pub(super) fn thread_count_stamp() -> u64 {
    std::fs::metadata("/proc/self/task").map_or(0, |tasks| tasks.nlink())
}

pub(super) fn threads() -> Option<Vec<u32>> {
    let entries = std::fs::read_dir("/proc/self/task").ok()?.flatten();
    Some(entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect())
}

/// The instruction at which a thread is waiting in a system call, if it is.
pub(super) fn waiting_at(thread: u32) -> Option<usize> {
    let call = std::fs::read_to_string(format!("/proc/self/task/{thread}/syscall")).ok()?;
    usize::from_str_radix(call.split_whitespace().last()?.strip_prefix("0x")?, 16).ok()
}

/// How long a thread has run, or `None` if it has ended.
pub(super) fn cpu_time(thread: u32) -> Option<Duration> {
    // This is how `pthread_getcpuclockid` makes a clock from the number of a thread.
    let clock = (!thread << 3 | 6) as libc::clockid_t;
    // SAFETY: zeros are a valid time, and the call only writes it.
    let (status, time) = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        (libc::clock_gettime(clock, &raw mut time), time)
    };
    (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
