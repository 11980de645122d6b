//! The arithmetic that a register tile applies to a word of A and a word of B.

use super::portable::Portable;
use super::reference;
use crate::kernels::simd::Simd;
use std::marker::PhantomData;

/// A kind of multiply-add instruction. Safety is as for [`Simd`].
pub(in crate::kernels) trait Arithmetic {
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
pub(in crate::kernels) struct Fma<V>(PhantomData<V>);

impl<V: Simd> Arithmetic for Fma<V> {
    type Vector = V;
    const SPLIT: bool = false;
}

/// The scalar reference for `vdpbf16ps`.
pub(in crate::kernels) struct Reference;

impl Arithmetic for Reference {
    type Vector = Portable<true>;
    const UNROLLED: bool = false;

    #[inline(always)]
    unsafe fn accumulate(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        Portable(std::array::from_fn(|i| {
            reference::dot_pair(a.0[i].to_bits(), b.0[i].to_bits(), sum.0[i])
        }))
    }
}
