//! The names of the instruction sets that kernels use.

use crate::ParseError;
use std::fmt;
use std::str::FromStr;

/// An instruction set. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Isa {
    /// Portable code. Schemes run on a bit-exact scalar reference for `vdpbf16ps`.
    Scalar,
    /// AVX2 and FMA. Schemes run on FMA, with the bits of `vdpbf16ps`.
    Avx2,
    /// AVX-512 F, VL, BW and DQ. Schemes run on FMA, with the bits of `vdpbf16ps`.
    Avx512,
    /// AVX512_BF16: `vdpbf16ps`.
    Avx512Bf16,
    /// AMX tiles: `tdpbf16ps`.
    Amx,
}

impl Isa {
    /// Every instruction set, lowest first.
    pub const ALL: &'static [Self] =
        &[Self::Scalar, Self::Avx2, Self::Avx512, Self::Avx512Bf16, Self::Amx];

    /// The name that `SPLITBLAS_KERNEL` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Scalar => "scalar",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
            Self::Avx512Bf16 => "avx512bf16",
            Self::Amx => "amx",
        }
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Isa {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let found = Self::ALL.iter().find(|isa| isa.name().eq_ignore_ascii_case(text.trim()));
        found.copied().ok_or(ParseError { valid: "amx, avx512bf16, avx512, avx2, scalar" })
    }
}
