//! What only x86-64 has: its vector types, its BF16 units and its control register.

pub(super) mod amx;
mod avx2;
mod avx512;
pub(super) mod bf16_fma;
pub(super) mod bf16_tiles;
pub(super) mod detect;
mod fp64;
pub(super) mod fringe;

pub(super) use avx2::Avx2;
pub(super) use avx512::{Avx512, DotPairs};
