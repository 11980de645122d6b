//! The arithmetic of the BF16 units, which ignores the program's MXCSR.
//!
//! Each step rounds to nearest even, reads subnormals as zero and flushes a result that is
//! subnormal after rounding. An x86 FMA under FTZ and DAZ does exactly that, and prefers the same
//! NaN: first factor, second factor, addend.

#[cfg(test)]
pub mod tests;

use std::arch::asm;
use std::arch::x86_64::{
    __m256i, _mm256_and_si256, _mm256_set1_epi32, _mm256_setzero_si256, _mm256_slli_epi32,
};
use std::mem::transmute;

use crate::mxcsr;

/// Sixteen FP32 values, or sixteen pairs of BF16 values.
pub type Row = [u8; 64];
type Halves = [__m256i; 2];

const CONTROL: u32 = mxcsr::EXCEPTIONS_MASKED | mxcsr::FLUSH_SUBNORMALS;

/// One lane of `vcvtneps2bf16`.
pub fn from_f32(bits: u32) -> u16 {
    let magnitude = bits & 0x7fff_ffff;
    let nearest = bits.wrapping_add(0x7fff + (bits >> 16 & 1));
    let number = if magnitude < 0x0080_0000 { bits ^ magnitude } else { nearest };
    let result = if magnitude > 0x7f80_0000 { bits | 0x0040_0000 } else { number };
    (result >> 16) as u16
}

/// `vdpbf16ps`: the odd product is added first.
#[target_feature(enable = "avx2,fma")]
pub fn dot_pairs(sums: &mut Row, a: &Row, b: &Row) {
    let (a, b, c) = (halves(a), halves(b), halves(sums));
    *sums = row(mxcsr::with(CONTROL, || {
        [0, 1].map(|h| fma(even(a[h]), even(b[h]), fma(odd(a[h]), odd(b[h]), c[h])))
    }));
}

/// `tdpbf16ps`: one chain from +0 over the even elements, one over the odd, and then `c + (even +
/// odd)`.
#[target_feature(enable = "avx2,fma")]
pub fn tile_product(c: &mut [Row], a: &[Row], b: &[Row]) {
    mxcsr::with(CONTROL, || {
        for (c, a) in c.iter_mut().zip(a) {
            let mut evens = [_mm256_setzero_si256(); 2];
            let mut odds = evens;
            for (pair, b) in a.as_chunks().0.iter().zip(b) {
                let (a, b) = (_mm256_set1_epi32(i32::from_le_bytes(*pair)), halves(b));
                for h in 0..2 {
                    evens[h] = fma(even(a), even(b[h]), evens[h]);
                    odds[h] = fma(odd(a), odd(b[h]), odds[h]);
                }
            }
            let old = halves(c);
            *c = row([add(old[0], add(evens[0], odds[0])), add(old[1], add(evens[1], odds[1]))]);
        }
    });
}

fn halves(row: &Row) -> Halves {
    // SAFETY: both types are 64 bytes of plain data.
    unsafe { transmute(*row) }
}

fn row(halves: Halves) -> Row {
    // SAFETY: both types are 64 bytes of plain data.
    unsafe { transmute(halves) }
}

#[target_feature(enable = "avx2")]
fn even(pairs: __m256i) -> __m256i {
    _mm256_slli_epi32::<16>(pairs)
}

#[target_feature(enable = "avx2")]
fn odd(pairs: __m256i) -> __m256i {
    _mm256_and_si256(pairs, _mm256_set1_epi32(-1 << 16))
}

// These two are assembly so that the compiler neither swaps their operands nor moves them past a
// change of MXCSR.

#[target_feature(enable = "avx2,fma")]
fn fma(a: __m256i, b: __m256i, mut c: __m256i) -> __m256i {
    // SAFETY: touches only the named registers.
    unsafe { asm!("vfmadd231ps {}, {}, {}", inout(ymm_reg) c, in(ymm_reg) a, in(ymm_reg) b) };
    c
}

#[target_feature(enable = "avx2")]
fn add(mut a: __m256i, b: __m256i) -> __m256i {
    // SAFETY: touches only the named registers.
    unsafe { asm!("vaddps {0}, {0}, {1}", inout(ymm_reg) a, in(ymm_reg) b) };
    a
}
