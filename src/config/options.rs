//! The settings of one call.

use crate::{Isa, Mode, Threading, Tuning};

/// How a call runs. [`Options::default`] follows the `SPLITBLAS_*` environment variables, which
/// are read once.
///
/// ```
/// use splitblas::{Mode, Options};
/// let options = Options::default().with_mode(Mode::Auto16).with_threads(2);
/// assert_eq!(options.thread_limit(), 2);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The accuracy or scheme: `SPLITBLAS_MODE`.
    pub mode: Mode,
    /// The highest instruction set allowed: `SPLITBLAS_KERNEL`.
    pub kernel: Isa,
    /// The most threads to use: `SPLITBLAS_NUM_THREADS`. With 0, as many as the process has allowed
    /// its OpenMP runtime and its BLAS, within the CPUs that affinity and cgroup quota allow.
    pub threads: usize,
    /// Whose threads those are: `SPLITBLAS_THREADING`.
    pub threading: Threading,
    /// Whether to print a line on stderr for each call: `SPLITBLAS_VERBOSE`.
    pub verbose: bool,
    /// Whether values that a split would damage go through FP32 instead. Turn it off only to study
    /// that damage.
    pub range_guard: bool,
    /// Corrections to this CPU's profile: `SPLITBLAS_TUNING`.
    pub tuning: Tuning,
}

macro_rules! setters {
    ($($method:ident sets $field:ident: $type:ty;)*) => {$(
        #[doc = concat!("A copy with another [`", stringify!($field), "`](Self::", stringify!($field), ").")]
        #[must_use]
        pub const fn $method(self, $field: $type) -> Self {
            Self { $field, ..self }
        }
    )*};
}
pub(crate) use setters;

impl Options {
    /// The most threads that one call uses.
    pub const MAX_THREADS: usize = 1024;

    /// The options under an empty environment.
    pub(crate) const BUILT_IN: Self = Self {
        mode: Mode::Auto,
        kernel: Isa::Amx,
        threads: 0,
        threading: Threading::Auto,
        verbose: false,
        range_guard: true,
        tuning: Tuning::NONE,
    };

    setters! {
        with_mode sets mode: Mode;
        with_kernel sets kernel: Isa;
        with_threads sets threads: usize;
        with_threading sets threading: Threading;
        with_verbose sets verbose: bool;
        with_range_guard sets range_guard: bool;
        with_tuning sets tuning: Tuning;
    }
}
