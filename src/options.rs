//! The settings of one call.

use crate::{Isa, Mode, environment};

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
    /// The most threads to use, or 0 for the CPUs that affinity and cgroup quota allow:
    /// `SPLITBLAS_NUM_THREADS`.
    pub threads: usize,
    /// Whether to print a line on stderr for each call: `SPLITBLAS_VERBOSE`.
    pub verbose: bool,
    /// Whether values that a split would damage go through FP32 instead. Turn it off only to study
    /// that damage.
    pub range_guard: bool,
    /// Overrides for tuning on a new CPU.
    pub tuning: Tuning,
}

/// Overrides of the built-in tuning, where 0 keeps the built-in value. Block sizes are rounded to
/// whole tiles and held within the workspace limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// Rows in a packed block of A.
    pub mc: usize,
    /// Columns in a packed panel of B.
    pub nc: usize,
    /// The depth of both, at most 1024. It alone of the block sizes affects rounding.
    pub kc: usize,
    /// The least m, n and k for which an automatic mode takes a BF16 unit.
    pub crossover: usize,
}

impl Default for Options {
    #[inline]
    fn default() -> Self {
        *environment::options()
    }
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
        verbose: false,
        range_guard: true,
        tuning: Tuning { mc: 0, nc: 0, kc: 0, crossover: 0 },
    };

    setters! {
        with_mode sets mode: Mode;
        with_kernel sets kernel: Isa;
        with_threads sets threads: usize;
        with_verbose sets verbose: bool;
        with_range_guard sets range_guard: bool;
        with_tuning sets tuning: Tuning;
    }

    /// The most threads that a call with these options uses.
    pub fn thread_limit(&self) -> usize {
        let wanted = if self.threads == 0 { environment::allowed_cpus() } else { self.threads };
        wanted.min(Self::MAX_THREADS)
    }
}
