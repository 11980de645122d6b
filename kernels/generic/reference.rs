//! A scalar reference for `vdpbf16ps`, bit for bit.

use crate::split::widen;

const QUIET: u32 = 0x0040_0000;
const DEFAULT_NAN: u32 = 0xFFC0_0000;
/// Below this, a sum rounded to 24 bits is subnormal.
const FLUSH_BELOW: f64 = f32::MIN_POSITIVE as f64 * (1.0 - f32::EPSILON as f64 / 4.0);

/// Magnitudes are compared as integers here and below: comparing a NaN would raise the invalid flag.
#[inline(always)]
fn flushed(x: f32) -> f64 {
    f64::from(if x.abs().to_bits() < f32::MIN_POSITIVE.to_bits() { 0f32.copysign(x) } else { x })
}

/// One fused multiply-add of the BF16 units, which read and write subnormals as zero.
#[inline(always)]
pub(crate) fn multiply_add(a: u16, b: u16, sum: f32) -> f32 {
    let (a, b) = (widen(a), widen(b));
    // The product is exact, and rounding a sum of two short values to FP64 first changes nothing.
    let exact = flushed(a) * flushed(b) + flushed(sum);
    if exact.is_nan() {
        return nan_of([a, b, sum]);
    }
    (if exact.abs().to_bits() < FLUSH_BELOW.to_bits() { 0f64.copysign(exact) } else { exact })
        as f32
}

#[cold]
fn nan_of(operands: [f32; 3]) -> f32 {
    let first = operands.into_iter().find(|x| x.is_nan());
    f32::from_bits(first.map_or(DEFAULT_NAN, |nan| nan.to_bits() | QUIET))
}

/// One lane of `vdpbf16ps`. Each word holds the even element in its low half; the odd goes first.
#[inline(always)]
pub(crate) fn dot_pair(a: u32, b: u32, sum: f32) -> f32 {
    multiply_add(a as u16, b as u16, multiply_add((a >> 16) as u16, (b >> 16) as u16, sum))
}
