//! Loops that do nothing but keep an execution unit busy, to measure its peak.

use super::arithmetic::Arithmetic;
use crate::kernels::simd::Simd;
use std::hint::black_box;

/// Runs `rounds` rounds of `N` independent chains, and returns the operations done.
///
/// # Safety
/// As for [`Simd`].
#[inline(always)]
pub(in crate::kernels) unsafe fn spin<U: Arithmetic, const N: usize>(rounds: usize) -> usize {
    // Both BF16 halves of each word are ordinary numbers.
    let (a, b) =
        black_box((U::Vector::splat_bits(0x3F81_3F82), U::Vector::splat_bits(0x3383_3384)));
    let mut sums = black_box([a; N]);
    for _ in 0..rounds {
        for sum in &mut sums {
            *sum = U::accumulate(a, b, *sum);
        }
    }
    let mut total = sums[0];
    for sum in &sums[1..] {
        total = total.add(*sum);
    }
    black_box(total);
    rounds * N * U::Vector::LANES * if U::SPLIT { 4 } else { 2 }
}
