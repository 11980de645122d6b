//! Whose threads a call may use.

use crate::ParseError;
use std::fmt;
use std::str::FromStr;

/// Whose threads run a call's tasks. The result has the same bits either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Threading {
    /// Those that already own the cores: the caller's rayon pool, or an OpenMP runtime or OpenBLAS
    /// that the process is using. Otherwise our own team.
    #[default]
    Auto,
    /// Our own team, whatever else the process runs, and even if it has to be woken first. No other
    /// library is asked for its thread count.
    Own,
}

impl Threading {
    /// Every value.
    pub const ALL: &'static [Self] = &[Self::Auto, Self::Own];

    const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Own => "own",
        }
    }
}

impl fmt::Display for Threading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Threading {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let found = Self::ALL.iter().find(|value| value.name().eq_ignore_ascii_case(text.trim()));
        found.copied().ok_or(ParseError { valid: "auto, own" })
    }
}
