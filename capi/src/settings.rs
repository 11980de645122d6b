//! The settings that C callers make, which override the environment variables.
//!
//! Each combination in use is interned as one `Options`, so that a call finds its options with one load.

use std::borrow::Cow;
use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::fmt::Display;
use std::ptr;
use std::str::FromStr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr};

use splitblas::{Isa, Mode, Options, ParseError, Threading, Tuning};

use crate::interner::Interner;
use crate::report::{terminated, warn};

const ACCEPTED: c_int = 0;
const REFUSED: c_int = -1;

static COMBINATIONS: Interner<Options> = Interner::new();
/// One of those, or null before the first call.
static PROCESS: AtomicPtr<Options> = AtomicPtr::new(ptr::null_mut());
/// Lets most programs skip the thread-local, whose first use allocates if `dlopen` loaded us.
static ANY_THREAD_MODE: AtomicBool = AtomicBool::new(false);

thread_local! {
    static THREAD_MODE: Cell<Option<Mode>> = const { Cell::new(None) };
}

/// The options for a call from this thread.
pub fn options() -> Options {
    *current()
}

/// The same, without the copy that would slow the smallest calls.
#[inline(always)]
pub fn current() -> Cow<'static, Options> {
    match published() {
        Some(options) if !ANY_THREAD_MODE.load(Relaxed) => Cow::Borrowed(options),
        _ => Cow::Owned(of_this_thread()),
    }
}

/// The options for a routine that returns FP32 factors or solutions. A factorisation's error is far
/// larger than a product's, so `auto16` and `auto8` do not apply to it.
#[inline(always)]
pub fn for_factors() -> Cow<'static, Options> {
    #[cold]
    fn accurate() -> Options {
        let options = options();
        if is_coarse(options.mode) { options.with_mode(Mode::Auto) } else { options }
    }
    match published() {
        Some(options) if !ANY_THREAD_MODE.load(Relaxed) && !is_coarse(options.mode) => {
            Cow::Borrowed(options)
        }
        _ => Cow::Owned(accurate()),
    }
}

fn is_coarse(mode: Mode) -> bool {
    matches!(mode, Mode::Auto16 | Mode::Auto8)
}

#[inline(always)]
fn published() -> Option<&'static Options> {
    // SAFETY: `update` stores only static references.
    unsafe { PROCESS.load(Acquire).as_ref() }
}

fn of_the_process() -> Options {
    if published().is_none() {
        update(|options| options);
    }
    published().copied().unwrap_or_default()
}

#[inline(never)]
fn of_this_thread() -> Options {
    /// Inlined, the thread-local's address would be taken before it is known to be needed.
    #[inline(never)]
    fn thread_mode() -> Option<Mode> {
        THREAD_MODE.get()
    }
    let options = of_the_process();
    let mode = if ANY_THREAD_MODE.load(Relaxed) { thread_mode() } else { None };
    options.with_mode(mode.unwrap_or(options.mode))
}

fn update(change: impl Fn(Options) -> Options) -> c_int {
    let changed = |old: *mut Options| {
        // SAFETY: only static references are stored.
        let new = change(unsafe { old.as_ref() }.copied().unwrap_or_default());
        Some(ptr::from_ref(COMBINATIONS.intern(|kept| *kept == new, || new)?).cast_mut())
    };
    if PROCESS.try_update(AcqRel, Acquire, changed).is_err() {
        return refuse("settings", &"out of memory");
    }
    ACCEPTED
}

fn refuse(setting: &str, why: &dyn Display) -> c_int {
    warn(format_args!("{setting} left unchanged: {why}"));
    REFUSED
}

/// Gives `apply` the value that the text names, or `None` for a blank.
fn parse_and<T: FromStr<Err = ParseError>>(
    setting: &str,
    text: &[u8],
    apply: impl FnOnce(Option<T>) -> c_int,
) -> c_int {
    match str::from_utf8(text).unwrap_or("\u{FFFD}").trim() {
        "" => apply(None),
        text => text.parse().map_or_else(|why| refuse(setting, &why), |value| apply(Some(value))),
    }
}

/// The values that getters have returned, each with its text in `LEN` bytes.
type Texts<T, const LEN: usize = 16> = Interner<(T, [u8; LEN])>;

/// Empty only if memory has run out after many different values.
fn text_of<T: Copy + PartialEq + Display, const LEN: usize>(
    texts: &'static Texts<T, LEN>,
    value: T,
) -> *const c_char {
    let kept =
        texts.intern(|kept| kept.0 == value, || (value, terminated(format_args!("{value}"))));
    kept.map_or(c"".as_ptr(), |(_, text)| text.as_ptr().cast())
}

static MODES: Texts<Mode> = Interner::new();
static KERNELS: Texts<Isa> = Interner::new();
static THREADINGS: Texts<Threading> = Interner::new();
static TUNINGS: Texts<Tuning, 512> = Interner::new();

macro_rules! text_settings {
    ($($set:ident, $get:ident: $field:ident by $with:ident in $texts:ident;)*) => {$(
        pub fn $set(text: &[u8]) -> c_int {
            parse_and(stringify!($field), text, |value| {
                update(|options| options.$with(value.unwrap_or(Options::default().$field)))
            })
        }

        pub fn $get() -> *const c_char {
            text_of(&$texts, of_the_process().$field)
        }
    )*};
}

text_settings! {
    set_mode, get_mode: mode by with_mode in MODES;
    set_kernel, get_kernel: kernel by with_kernel in KERNELS;
    set_threading, get_threading: threading by with_threading in THREADINGS;
    set_tuning, get_tuning: tuning by with_tuning in TUNINGS;
}

pub fn set_thread_mode(text: &[u8]) -> c_int {
    parse_and("mode", text, |mode| {
        THREAD_MODE.set(mode);
        ANY_THREAD_MODE.store(true, Relaxed);
        ACCEPTED
    })
}

pub fn get_thread_mode() -> *const c_char {
    text_of(&MODES, options().mode)
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_set_num_threads(count: c_int) -> c_int {
    const MAX: usize = Options::MAX_THREADS;
    match usize::try_from(count) {
        Ok(0) => update(|options| options.with_threads(Options::default().threads)),
        Ok(threads @ ..=MAX) => update(|options| options.with_threads(threads)),
        _ => refuse("thread count", &format_args!("{count} is not from 0 to {MAX}")),
    }
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_get_num_threads() -> c_int {
    options().thread_limit().try_into().unwrap_or(c_int::MAX)
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_set_verbose(verbose: c_int) -> c_int {
    let verbose = if verbose < 0 { Options::default().verbose } else { verbose != 0 };
    update(|options| options.with_verbose(verbose))
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_get_verbose() -> c_int {
    options().verbose.into()
}
