//! The arithmetic that a register tile applies to a word of A and a word of B.

use super::model;
use super::simd::{Portable, Simd};
use std::marker::PhantomData;

/// A multiply-add unit. Safety is as for [`Simd`].
pub(super) trait Arithmetic {
    type Vector: Simd;
    /// Whether the operands are planes, taken a pair of elements at a step.
    const SPLIT: bool = true;
    /// Whether a step is short enough to gain from unrolling.
    const UNROLLED: bool = true;

    #[inline(always)]
    unsafe fn accumulate(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        a.mul_add(b, sum)
    }
}

/// FP32 multiply-add.
pub(super) struct Fma<V>(PhantomData<V>);

impl<V: Simd> Arithmetic for Fma<V> {
    type Vector = V;
    const SPLIT: bool = false;
}

/// The scalar model of `vdpbf16ps`.
pub(super) struct Model;

impl Arithmetic for Model {
    type Vector = Portable<true>;
    const UNROLLED: bool = false;

    #[inline(always)]
    unsafe fn accumulate(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        Portable(std::array::from_fn(|i| {
            model::dot_pair(a.0[i].to_bits(), b.0[i].to_bits(), sum.0[i])
        }))
    }
}

/// `vdpbf16ps` itself.
#[cfg(x86_kernels)]
pub(super) struct DotPairs;

#[cfg(x86_kernels)]
impl Arithmetic for DotPairs {
    type Vector = super::simd::Avx512;

    #[inline(always)]
    unsafe fn accumulate(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        a.dot_pairs(b, sum)
    }
}
