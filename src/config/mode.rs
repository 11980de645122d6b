//! The accuracy that a caller asks for.

use crate::scheme::{gamma, scheme_names};
use crate::{ParseError, Scheme};
use std::fmt;
use std::str::FromStr;

/// How products are computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// The fastest arithmetic as accurate as SGEMM.
    #[default]
    Auto,
    /// The fastest arithmetic that keeps about 16 bits.
    Auto16,
    /// The fastest arithmetic that keeps about 8 bits.
    Auto8,
    /// FP32 arithmetic only.
    Fp32,
    /// This scheme at every size, even where it is slower.
    Split(Scheme),
}

const NAMED: [(Mode, &str); 4] =
    [(Mode::Auto, "auto"), (Mode::Auto16, "auto16"), (Mode::Auto8, "auto8"), (Mode::Fp32, "fp32")];

impl Mode {
    /// Every mode, the `d` schemes included.
    pub fn all() -> impl Iterator<Item = Self> {
        let schemes = Scheme::ALL.iter().flat_map(|&scheme| [scheme, scheme.with_fp64_sum()]);
        NAMED.into_iter().map(|(mode, _)| mode).chain(schemes.map(Self::Split))
    }

    /// A bound like [`Scheme::error_bound`] that holds whichever scheme the mode takes.
    pub fn error_bound(self, k: usize) -> f64 {
        self.scheme().map_or(gamma(k.saturating_add(2)), |scheme| scheme.error_bound(k))
    }

    /// The cheapest scheme that meets the mode's accuracy on any data.
    pub(crate) fn scheme(self) -> Option<Scheme> {
        match self {
            Self::Auto => Some(Scheme::BF16X3_6),
            Self::Auto16 => Some(Scheme::BF16X2_3),
            Self::Auto8 => Some(Scheme::BF16X1),
            Self::Fp32 => None,
            Self::Split(scheme) => Some(scheme),
        }
    }
}

impl From<Scheme> for Mode {
    fn from(scheme: Scheme) -> Self {
        Self::Split(scheme)
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Split(scheme) => scheme.fmt(f),
            _ => {
                NAMED.iter().filter(|(mode, _)| mode == self).try_for_each(|(_, name)| f.pad(name))
            }
        }
    }
}

impl FromStr for Mode {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let named = NAMED.iter().find(|(_, name)| name.eq_ignore_ascii_case(text.trim()));
        named
            .map(|&(mode, _)| mode)
            .or_else(|| text.parse().ok().map(Self::Split))
            .ok_or(ParseError { valid: concat!("auto, auto16, auto8, fp32, ", scheme_names!()) })
    }
}
