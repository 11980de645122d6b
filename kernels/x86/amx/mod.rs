//! The AMX kernel: `microkernel` loops, `accumulators` multiplies and stores, and `epilogue`
//! updates C. docs/amx.md describes the design.

mod access;
mod accumulators;
mod check;
mod configuration;
mod epilogue;
mod microkernel;
#[cfg(feature = "stand-in")]
mod stand_in;
mod tiles;

#[cfg(all(test, emulated))]
pub(crate) use access::advertises_tiles;
pub(in crate::kernels) use access::{acquire, is_present, refusal};
pub(in crate::kernels) use accumulators::{WIDTH, spin};
pub(in crate::kernels) use configuration::with_full_tiles;
pub(in crate::kernels) use microkernel::multiply;
#[cfg(feature = "stand-in")]
pub(in crate::kernels) use stand_in::TimedTiles;
pub(in crate::kernels) use tiles::Hardware;
