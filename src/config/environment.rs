//! What the process's environment says: the `SPLITBLAS_*` variables, and other libraries' counts.

use crate::sys::once::Once;
use crate::sys::os;
use crate::{Options, ParseError};
use std::ffi::CStr;

impl Default for Options {
    #[inline]
    fn default() -> Self {
        *options()
    }
}

#[inline]
fn options() -> &'static Options {
    static OPTIONS: Once<Options> = Once::new();
    OPTIONS.get_or_init(|| {
        let built_in = Options::BUILT_IN;
        Options {
            mode: setting(c"SPLITBLAS_MODE", str::parse).unwrap_or(built_in.mode),
            kernel: setting(c"SPLITBLAS_KERNEL", str::parse).unwrap_or(built_in.kernel),
            threads: setting(c"SPLITBLAS_NUM_THREADS", parse_threads).unwrap_or(built_in.threads),
            threading: setting(c"SPLITBLAS_THREADING", str::parse).unwrap_or(built_in.threading),
            tuning: setting(c"SPLITBLAS_TUNING", str::parse).unwrap_or(built_in.tuning),
            verbose: setting(c"SPLITBLAS_VERBOSE", parse_switch).unwrap_or(built_in.verbose),
            ..built_in
        }
    })
}

/// The thread counts that were meant for other libraries.
pub(crate) struct Inherited {
    /// For MKL, OpenBLAS and BLIS.
    pub blas: [Option<usize>; 3],
    pub openmp: Option<usize>,
    pub openmp_limit: Option<usize>,
}

pub(crate) fn inherited() -> &'static Inherited {
    static INHERITED: Once<Inherited> = Once::new();
    INHERITED.get_or_init(|| {
        // Bad values get no warning: they belong to other libraries, and to some 0 means no limit.
        let count = |name| {
            let parse = |text: &[u8]| str::from_utf8(text).ok()?.trim().parse().ok();
            os::with_variable(name, parse)?.filter(|&count| count > 0)
        };
        let first_of_list = |text: &str| parse_threads(text.split(',').next().unwrap_or(text));
        Inherited {
            blas: [c"MKL_NUM_THREADS", c"OPENBLAS_NUM_THREADS", c"BLIS_NUM_THREADS"].map(count),
            openmp: setting(c"OMP_NUM_THREADS", first_of_list),
            openmp_limit: count(c"OMP_THREAD_LIMIT"),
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
