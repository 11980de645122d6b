//! The settings that C callers lay over the environment's.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU8, AtomicUsize};

use splitblas::Options;

use crate::names::{KERNELS, MODES, UNSET};
use crate::report::warn;

const ACCEPTED: c_int = 0;
const REFUSED: c_int = -1;

/// Spares programs that set nothing the look-ups below.
static ANY_SET: AtomicBool = AtomicBool::new(false);
/// Spares the rest the thread-local, whose first use allocates if we were loaded by `dlopen`.
static ANY_THREAD_MODE: AtomicBool = AtomicBool::new(false);
static MODE: AtomicU8 = AtomicU8::new(UNSET);
static KERNEL: AtomicU8 = AtomicU8::new(UNSET);
/// Zero when unset.
static THREADS: AtomicUsize = AtomicUsize::new(0);
/// Negative when unset.
static VERBOSE: AtomicI32 = AtomicI32::new(-1);

thread_local! {
    static THREAD_MODE: Cell<u8> = const { Cell::new(UNSET) };
}

/// The options for a call from this thread.
#[inline(always)]
pub fn options() -> Options {
    if !ANY_SET.load(Relaxed) {
        return Options::default();
    }
    options_with(if ANY_THREAD_MODE.load(Relaxed) { thread_mode() } else { UNSET })
}

/// Inlined, the thread-local's address would be taken before it is known to be needed.
#[inline(never)]
fn thread_mode() -> u8 {
    THREAD_MODE.get()
}

#[inline(always)]
fn options_with(thread_mode: u8) -> Options {
    let mut options = Options::default();
    let mode = if thread_mode == UNSET { MODE.load(Relaxed) } else { thread_mode };
    if let Some(mode) = MODES.value(mode) {
        options.mode = *mode;
    }
    if let Some(kernel) = KERNELS.value(KERNEL.load(Relaxed)) {
        options.kernel = *kernel;
    }
    if let threads @ 1.. = THREADS.load(Relaxed) {
        options.threads = threads;
    }
    if let verbose @ 0.. = VERBOSE.load(Relaxed) {
        options.verbose = verbose != 0;
    }
    options
}

fn set<T>(value: Option<T>, store: impl FnOnce(T)) -> c_int {
    let Some(value) = value else { return REFUSED };
    store(value);
    ANY_SET.store(true, Relaxed);
    ACCEPTED
}

pub fn set_mode(name: &[u8]) -> c_int {
    set(MODES.parse(name), |mode| MODE.store(mode, Relaxed))
}

pub fn set_thread_mode(name: &[u8]) -> c_int {
    set(MODES.parse(name), |mode| {
        THREAD_MODE.set(mode);
        ANY_THREAD_MODE.store(true, Relaxed);
    })
}

pub fn set_kernel(name: &[u8]) -> c_int {
    set(KERNELS.parse(name), |kernel| KERNEL.store(kernel, Relaxed))
}

/// # Safety
/// `name` must be null or a C string that lasts for `'a`.
unsafe fn bytes<'a>(name: *const c_char) -> &'a [u8] {
    if name.is_null() {
        return &[];
    }
    // SAFETY: guaranteed by the caller.
    unsafe { CStr::from_ptr(name) }.to_bytes()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn splitblas_set_mode(name: *const c_char) -> c_int {
    // SAFETY: the header asks for a string or null.
    set_mode(unsafe { bytes(name) })
}

#[unsafe(no_mangle)]
pub extern "C" fn splitblas_get_mode() -> *const c_char {
    MODES.name(options_with(UNSET).mode)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn splitblas_set_thread_mode(name: *const c_char) -> c_int {
    // SAFETY: the header asks for a string or null.
    set_thread_mode(unsafe { bytes(name) })
}

#[unsafe(no_mangle)]
pub extern "C" fn splitblas_get_thread_mode() -> *const c_char {
    MODES.name(options().mode)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn splitblas_set_kernel(name: *const c_char) -> c_int {
    // SAFETY: the header asks for a string or null.
    set_kernel(unsafe { bytes(name) })
}

#[unsafe(no_mangle)]
pub extern "C" fn splitblas_get_kernel() -> *const c_char {
    KERNELS.name(options().kernel)
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_set_num_threads(count: c_int) -> c_int {
    let most = Options::MAX_THREADS;
    let threads = usize::try_from(count).ok().filter(|&count| count <= most);
    if threads.is_none() {
        warn(format_args!("thread count left unchanged: {count} is not from 0 to {most}"));
    }
    set(threads, |threads| THREADS.store(threads, Relaxed))
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_get_num_threads() -> c_int {
    options().thread_limit().try_into().unwrap_or(c_int::MAX)
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_set_verbose(verbose: c_int) -> c_int {
    set(Some(verbose), |verbose| VERBOSE.store(verbose, Relaxed))
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_get_verbose() -> c_int {
    options().verbose.into()
}
