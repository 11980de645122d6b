//! Services of the operating system, in forms that still work when memory has run out.

use super::cancellation::NoCancellation;
use std::alloc::{Layout, alloc};
use std::ffi::CStr;
use std::fmt;
use std::io::{Cursor, Write};
use std::ptr::NonNull;
use std::time::Duration;

/// Lends the value of an environment variable to `read`.
pub(crate) fn with_variable<T>(name: &CStr, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
    #[cfg(unix)]
    // SAFETY: `name` is a C string, and so is a non-null result. It lasts until the environment
    // changes, which no thread may cause while another reads it.
    unsafe {
        let value = libc::getenv(name.as_ptr());
        (!value.is_null()).then(|| read(CStr::from_ptr(value).to_bytes()))
    }
    #[cfg(not(unix))]
    std::env::var_os(name.to_str().ok()?).map(|value| read(value.as_encoded_bytes()))
}

/// Prints a line on stderr in one write, so that lines from threads and MPI ranks do not mix.
#[cold]
pub fn print_line(text: fmt::Arguments<'_>) {
    let _no_cancellation = NoCancellation::new();
    let mut line = [b'\n'; 512];
    let mut cursor = Cursor::new(&mut line[..511]);
    // A line that is too long is cut, and a closed stderr is ignored.
    let _ = cursor.write_fmt(text);
    let len = cursor.position() as usize + 1;
    #[cfg(unix)]
    // SAFETY: `line` has `len` bytes. Unlike `io::stderr`, this has no lock for a fork to leave held.
    let _ = unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), len) };
    #[cfg(not(unix))]
    let _ = std::io::stderr().write_all(&line[..len]);
}

/// Whether `bytes` can be allocated just now. Call it before code that aborts if they cannot.
pub(crate) fn can_allocate(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes).is_ok();
    // An unused allocation would be optimised away.
    std::hint::black_box(&probe);
    granted
}

/// Like `Box::new`, but returns `None` instead of aborting the host when memory has run out.
pub fn try_box<T>(value: T) -> Option<Box<T>> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout is not empty, and is the one with which a box frees a `T`.
    unsafe {
        let memory = NonNull::new(alloc(Layout::new::<T>()))?.cast::<T>();
        memory.write(value);
        Some(Box::from_raw(memory.as_ptr()))
    }
}

/// A vector of `len` elements, or `None` if memory has run out.
pub(crate) fn try_vec<T>(len: usize, element: impl FnMut() -> T) -> Option<Vec<T>> {
    let mut vec = Vec::new();
    vec.try_reserve_exact(len).ok()?;
    vec.resize_with(len, element);
    Some(vec)
}

/// Asks for huge pages behind an allocation that starts on a page boundary.
pub(crate) fn advise_huge_pages(_start: *mut u8, _bytes: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes no contents, and a refusal costs only speed.
    let _ = unsafe { libc::madvise(_start.cast(), _bytes, libc::MADV_HUGEPAGE) };
}

/// Gives the memory behind some pages back to the system.
///
/// # Safety
/// The range is whole pages that the caller owns, and their contents are not needed again.
pub(crate) unsafe fn discard_pages(_start: *mut u8, _bytes: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: guaranteed by the caller. A refusal, as for locked memory, leaves the pages in place.
    let _ = unsafe { libc::madvise(_start.cast(), _bytes, libc::MADV_DONTNEED) };
}

/// The kernel's id of the calling thread. Outside Linux it is 0.
pub(crate) fn thread_id() -> u32 {
    cfg_select! {
        // SAFETY: it takes no arguments.
        target_os = "linux" => { unsafe { libc::syscall(libc::SYS_gettid) as u32 } }
        _ => { 0 }
    }
}

/// Identifies the calling thread more cheaply than [`thread_id`], but is reused after it exits.
pub(crate) fn this_thread() -> usize {
    cfg_select! {
        // SAFETY: it takes no arguments.
        unix => { unsafe { libc::pthread_self() as usize } }
        _ => {
            thread_local! { static MARK: u8 = const { 0 } }
            MARK.with(|mark| std::ptr::from_ref(mark).addr())
        }
    }
}

/// Nanoseconds on a monotonic clock. Arithmetic on `Instant` is not inlined, and each of its pages costs a
/// call that comes after a pause a miss in the TLB.
#[inline]
pub(crate) fn nanoseconds() -> u64 {
    cfg_select! {
        // SAFETY: zeros are a valid time, and the call only writes it.
        target_os = "linux" => { unsafe {
            let mut time: libc::timespec = std::mem::zeroed();
            libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time);
            time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
        } }
        _ => {
            static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
            START.elapsed().as_nanos() as u64
        }
    }
}

/// How long a thread of this process has run, or with 0 the calling one. `None` if it has ended, and
/// outside Linux.
pub(crate) fn cpu_time(_thread: u32) -> Option<Duration> {
    cfg_select! {
        // SAFETY: zeros are a valid time, and the call only writes it.
        target_os = "linux" => { unsafe {
            // This is how `pthread_getcpuclockid` makes a clock from the number of a thread.
            let (clock, mut time) = ((!_thread << 3 | 6) as libc::clockid_t, std::mem::zeroed());
            let status = libc::clock_gettime(clock, &raw mut time);
            (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
        } }
        _ => { None }
    }
}

/// The involuntary context switches of the calling thread. Outside Linux it is 0.
pub(crate) fn preemptions() -> u64 {
    cfg_select! {
        // SAFETY: zeros are a valid record, and the call only writes it.
        target_os = "linux" => { unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage);
            usage.ru_nivcsw as u64
        } }
        _ => { 0 }
    }
}

/// Runs `start` with all signals but faults blocked. A thread that it spawns inherits that mask.
pub(crate) fn with_signals_blocked<T>(start: impl FnOnce() -> T) -> T {
    cfg_select! {
        // SAFETY: zeros are a valid set, and the calling thread gets its own mask back.
        unix => { unsafe {
            let (mut blocked, mut found) = std::mem::zeroed();
            libc::sigfillset(&raw mut blocked);
            for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS] {
                libc::sigdelset(&raw mut blocked, fault);
            }
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const blocked, &raw mut found);
            let started = start();
            libc::pthread_sigmask(libc::SIG_SETMASK, &raw const found, std::ptr::null_mut());
            started
        } }
        _ => { start() }
    }
}
