//! Corrections to the numbers that the planner works from.

use crate::ParseError;
use std::fmt;
use std::str::FromStr;

macro_rules! tuning {
    ($($(#[$doc:meta])* $field:ident,)*) => {
        /// Corrections to this CPU's [`Profile`](crate::Profile), where 0 keeps the built-in value.
        ///
        /// Any value is safe: block sizes are rounded to whole tiles and held within the workspace
        /// limit. As text, which `SPLITBLAS_TUNING` takes and `splitblas tune` prints, it lists the
        /// fields that are set.
        ///
        /// ```
        /// let tuning: splitblas::Tuning = "fp32_kc=512, crossover=200".parse()?;
        /// assert_eq!((tuning.fp32_kc, tuning.mc), (512, 0));
        /// assert_eq!(tuning.to_string(), "crossover=200,fp32_kc=512");
        /// # Ok::<(), splitblas::ParseError>(())
        /// ```
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Tuning {
            $($(#[$doc])* pub $field: usize,)*
        }

        impl Tuning {
            pub(crate) const NONE: Self = Self { $($field: 0,)* };
            const VALID: &str = concat!(
                "lists like kc=256,crossover=200, of whole numbers for any of:",
                $(" ", stringify!($field),)*
            );

            fn fields(&mut self) -> impl Iterator<Item = (&'static str, &mut usize)> {
                [$((stringify!($field), &mut self.$field),)*].into_iter()
            }
        }
    };
}

tuning! {
    /// Rows in a block of A, whatever the shape.
    mc,
    /// Columns in a panel of B, whatever the shape.
    nc,
    /// The depth of both, whatever the shape and scheme, and at most 1024. A kc affects rounding;
    /// other block sizes do not.
    kc,
    /// The least m, n and k for which an automatic mode takes a BF16 unit. If set, it also replaces
    /// the cost model for one plane.
    crossover,
    /// The peak rate of the CPU's best BF16 unit, in percent of FP32's.
    bf16_rate,
    /// The kc of a large FP32 product.
    fp32_kc,
    /// The kc of a large product in one plane.
    bf16_kc,
    /// The size of a packed block of A in a large product, in KiB.
    a_kib,
    /// The size of a packed panel of B that threads share, in KiB.
    b_kib,
    /// The FP32 multiply-adds, in thousands, that make one more thread worth using, if it is awake.
    thread_work,
}

/// `chosen`, unless that is 0.
#[inline]
pub(crate) fn or_built_in(chosen: usize, built_in: usize) -> usize {
    if chosen == 0 { built_in } else { chosen }
}

impl fmt::Display for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut copy = *self;
        for (index, (name, value)) in copy.fields().filter(|(_, value)| **value != 0).enumerate() {
            write!(f, "{}{name}={value}", if index == 0 { "" } else { "," })?;
        }
        Ok(())
    }
}

impl FromStr for Tuning {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces. Empty text sets nothing.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut tuning = Self::NONE;
        let mut set = |item: &str| {
            let (key, value) = item.split_once('=')?;
            let (_, field) =
                tuning.fields().find(|(name, _)| name.eq_ignore_ascii_case(key.trim()))?;
            *field = value.trim().parse().ok()?;
            Some(())
        };
        let mut items = text.split(',').filter(|item| !item.trim().is_empty());
        items.try_for_each(&mut set).ok_or(ParseError { valid: Self::VALID })?;
        Ok(tuning)
    }
}
