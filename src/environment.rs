//! What the process's environment says: the `SPLITBLAS_*` variables and the CPUs allowed.

use crate::once::Once;
use crate::{Options, ParseError, os};
use std::ffi::CStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[inline]
pub(crate) fn options() -> &'static Options {
    static OPTIONS: Once<Options> = Once::new();
    OPTIONS.get_or_init(|| {
        let built_in = Options::BUILT_IN;
        let first_of_list = |text: &str| parse_threads(text.split(',').next().unwrap_or(text));
        Options {
            mode: setting(c"SPLITBLAS_MODE", str::parse).unwrap_or(built_in.mode),
            kernel: setting(c"SPLITBLAS_KERNEL", str::parse).unwrap_or(built_in.kernel),
            threads: setting(c"SPLITBLAS_NUM_THREADS", parse_threads)
                .or_else(|| setting(c"OMP_NUM_THREADS", first_of_list))
                .unwrap_or(built_in.threads),
            threading: setting(c"SPLITBLAS_THREADING", str::parse).unwrap_or(built_in.threading),
            tuning: setting(c"SPLITBLAS_TUNING", str::parse).unwrap_or(built_in.tuning),
            verbose: setting(c"SPLITBLAS_VERBOSE", parse_switch).unwrap_or(built_in.verbose),
            ..built_in
        }
    })
}

/// The value of a variable, unless it is unset, empty or bad. A bad one gets a warning.
fn setting<T>(name: &CStr, parse: impl Fn(&str) -> Result<T, ParseError>) -> Option<T> {
    os::with_variable(name, |bytes| {
        let text = str::from_utf8(bytes).unwrap_or("\u{FFFD}").trim();
        if text.is_empty() {
            return None;
        }
        let name = name.to_str().unwrap_or_default();
        let warn = |error: &ParseError| {
            let shown = &text[..text.floor_char_boundary(40)];
            os::print_line(format_args!("splitblas: ignoring {name}={shown:?}: {error}"));
        };
        parse(text).inspect_err(warn).ok()
    })?
}

fn parse_threads(text: &str) -> Result<usize, ParseError> {
    let count = text.trim().parse().ok().filter(|count| (1..=Options::MAX_THREADS).contains(count));
    count.ok_or(ParseError { valid: "the whole numbers from 1 to 1024" })
}

fn parse_switch(text: &str) -> Result<bool, ParseError> {
    let among = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let on = among(["1", "true", "on", "yes"]);
    let known = on || among(["0", "false", "off", "no"]);
    known.then_some(on).ok_or(ParseError { valid: "0 and 1" })
}

/// The CPUs that affinity and cgroup quota allowed when first asked.
pub(crate) fn allowed_cpus() -> usize {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    // Reading the quota allocates.
    if COUNT.load(Relaxed) == 0 && os::can_allocate(1 << 16) {
        COUNT.store(std::thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
    COUNT.load(Relaxed).max(1)
}
