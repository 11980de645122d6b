//! Services of the operating system, in forms that still work when memory has run out.

use std::ffi::CStr;
use std::fmt;
use std::io::{Cursor, Write};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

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
pub(crate) fn print_line(text: fmt::Arguments<'_>) {
    let mut line = [b'\n'; 512];
    let mut cursor = Cursor::new(&mut line[..511]);
    // A line that is too long is cut, and a closed stderr is the host's business.
    let _ = cursor.write_fmt(text);
    let len = cursor.position() as usize + 1;
    #[cfg(unix)]
    // SAFETY: `line` has `len` bytes. Unlike `io::stderr`, this has no lock for a fork to strand.
    let _ = unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), len) };
    #[cfg(not(unix))]
    let _ = std::io::stderr().write_all(&line[..len]);
}

/// Whether `bytes` can be allocated just now. Asked before code that would abort if they cannot.
pub(crate) fn can_allocate(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes).is_ok();
    // An unused allocation would be optimised away.
    std::hint::black_box(&probe);
    granted
}

/// Asks for huge pages behind an allocation that starts on a page boundary.
pub(crate) fn advise_huge_pages(start: *mut u8, bytes: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes no contents, and a refusal costs only speed.
    let _ = unsafe { libc::madvise(start.cast(), bytes, libc::MADV_HUGEPAGE) };
    #[cfg(not(target_os = "linux"))]
    let _ = (start, bytes);
}

/// Gives the memory behind some pages back to the system.
///
/// # Safety
/// The range is whole pages that the caller owns, and their contents are not needed again.
pub(crate) unsafe fn discard_pages(start: *mut u8, bytes: usize) {
    #[cfg(target_os = "linux")]
    // SAFETY: guaranteed by the caller. A refusal, as for locked memory, leaves the pages in place.
    let _ = unsafe { libc::madvise(start.cast(), bytes, libc::MADV_DONTNEED) };
    #[cfg(not(target_os = "linux"))]
    let _ = (start, bytes);
}

/// A number, never 0, that changes in the child of a `fork`.
#[inline]
pub(crate) fn fork_generation() -> u32 {
    static GENERATION: AtomicU32 = AtomicU32::new(0);
    if GENERATION.load(Relaxed) == 0 && GENERATION.compare_exchange(0, 1, Relaxed, Relaxed).is_ok()
    {
        #[cfg(unix)]
        {
            extern "C" fn in_child() {
                GENERATION.fetch_add(1, Relaxed);
            }
            // SAFETY: the handler only touches an atomic, which is allowed after a fork.
            unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        }
    }
    GENERATION.load(Relaxed)
}
