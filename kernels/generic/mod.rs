//! Kernels that are written once, over the [`Simd`](super::simd::Simd) trait or in plain Rust.

pub(super) mod arithmetic;
pub(super) mod direct;
pub(crate) mod fp64;
pub(super) mod microkernel;
pub(super) mod pack;
pub(super) mod peak;
pub(super) mod portable;
mod prefetch_schedule;
pub(crate) mod reference;
pub(crate) mod solver;
pub(super) mod split;
pub(super) mod structure;
pub(crate) mod triangle;
pub(crate) mod typed;
