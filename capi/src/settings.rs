//! The settings that C callers lay over the environment's.

use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize};

use splitblas::{Isa, Mode, Options, Threading, Tuning};

use crate::named::Named;
use crate::report::warn;

const ACCEPTED: c_int = 0;
const REFUSED: c_int = -1;

/// Spares programs that set nothing the look-ups below.
static ANY_SET: AtomicBool = AtomicBool::new(false);
/// Spares the rest the thread-local, whose first use allocates if we were loaded by `dlopen`.
static ANY_THREAD_MODE: AtomicBool = AtomicBool::new(false);
static MODE: Named<Mode> = Named::new("mode");
static KERNEL: Named<Isa> = Named::new("kernel");
static THREADING: Named<Threading> = Named::new("threading");
static TUNING: Named<Tuning, 512> = Named::new("tuning");
/// Zero when unset.
static THREADS: AtomicUsize = AtomicUsize::new(0);
/// Negative when unset.
static VERBOSE: AtomicI32 = AtomicI32::new(-1);

thread_local! {
    static THREAD_MODE: Cell<Option<&'static Mode>> = const { Cell::new(None) };
}

/// The options for a call from this thread.
#[inline(always)]
pub fn options() -> Options {
    if !ANY_SET.load(Relaxed) {
        return Options::default();
    }
    options_with(if ANY_THREAD_MODE.load(Relaxed) { thread_mode() } else { None })
}

/// The options for a routine that returns FP32 factors or solutions. A factorisation's error grows
/// far past a product's, so a coarse automatic mode does not apply to it.
pub fn factor_options() -> Options {
    let options = options();
    match options.mode {
        Mode::Auto16 | Mode::Auto8 => options.with_mode(Mode::Auto),
        _ => options,
    }
}

/// Inlined, the thread-local's address would be taken before it is known to be needed.
#[inline(never)]
fn thread_mode() -> Option<&'static Mode> {
    THREAD_MODE.get()
}

#[inline(always)]
fn options_with(thread_mode: Option<&Mode>) -> Options {
    let mut options = Options::default();
    options.mode = *thread_mode.or(MODE.get()).unwrap_or(&options.mode);
    options.kernel = *KERNEL.get().unwrap_or(&options.kernel);
    options.threading = *THREADING.get().unwrap_or(&options.threading);
    if let Some(tuning) = TUNING.get() {
        options.tuning = *tuning;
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
    set(MODE.parse(name), |mode| MODE.set(mode))
}

pub fn get_mode() -> *const c_char {
    MODE.name(options_with(None).mode)
}

pub fn set_thread_mode(name: &[u8]) -> c_int {
    set(MODE.parse(name), |mode| {
        THREAD_MODE.set(mode);
        ANY_THREAD_MODE.store(true, Relaxed);
    })
}

pub fn get_thread_mode() -> *const c_char {
    MODE.name(options().mode)
}

pub fn set_kernel(name: &[u8]) -> c_int {
    set(KERNEL.parse(name), |kernel| KERNEL.set(kernel))
}

pub fn get_kernel() -> *const c_char {
    KERNEL.name(options().kernel)
}

pub fn set_threading(name: &[u8]) -> c_int {
    set(THREADING.parse(name), |threading| THREADING.set(threading))
}

pub fn get_threading() -> *const c_char {
    THREADING.name(options().threading)
}

pub fn set_tuning(text: &[u8]) -> c_int {
    set(TUNING.parse(text), |tuning| TUNING.set(tuning))
}

pub fn get_tuning() -> *const c_char {
    TUNING.name(options().tuning)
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
