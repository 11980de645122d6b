//! Small operations on FP64 vectors.

use super::fp64::kernels;
use crate::MatRef;
use crate::call::Call;
use crate::kernels::solver::Float;

/// The largest absolute value, or infinity if one is NaN.
pub(super) fn largest(values: impl Iterator<Item = f64>) -> f64 {
    let magnitude = values.map(Float::magnitude).max().unwrap_or(0);
    f64::from_bits(magnitude.min(f64::INFINITY.magnitude()).cast_unsigned())
}

/// The same for column `j`, as it is and with value i multiplied by `factor` and then by `scales[i]`.
#[inline]
pub(super) fn largest_in(
    call: &Call,
    matrix: MatRef<f64>,
    j: usize,
    factor: f64,
    scales: &[f64],
) -> [f64; 2] {
    let column = || (0..matrix.rows()).map(|i| matrix[(i, j)]);
    match matrix.col(j) {
        Some(column) => kernels(call).largest(column, factor, scales),
        None => {
            [largest(column()), largest(column().zip(scales).map(|(x, scale)| x * factor * scale))]
        }
    }
}

/// The normal power of two that brings `size` into [1, 2), or nearest to that. For zero it is 1.
pub(super) fn unit_scale(size: f64) -> f64 {
    const BIAS: u64 = 1023;
    let exponent = if size == 0.0 { BIAS } else { (size.to_bits() >> 52).clamp(1, 2 * BIAS - 1) };
    f64::from_bits((2 * BIAS - exponent) << 52)
}

pub(super) fn dot(x: &[f64], y: &[f64]) -> f64 {
    // Independent sums, which the compiler can vectorise.
    let mut sums = [0.0; 8];
    let ((x_chunks, x_rest), (y_chunks, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    for (x, y) in x_chunks.iter().zip(y_chunks) {
        (0..8).for_each(|lane| sums[lane] += x[lane] * y[lane]);
    }
    sums.into_iter().chain(x_rest.iter().zip(y_rest).map(|(x, y)| x * y)).sum()
}

pub(super) fn add_multiple(factor: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// Scales `vector` to length 1, unless it is zero, and returns the length it had.
pub(super) fn normalise(vector: &mut [f64]) -> f64 {
    // Scale first, since the squares could overflow or underflow.
    let scale = unit_scale(largest(vector.iter().copied()));
    vector.iter_mut().for_each(|value| *value *= scale);
    let length = dot(vector, vector).sqrt();
    if length > 0.0 {
        vector.iter_mut().for_each(|value| *value /= length);
    }
    length / scale
}

/// Entry `index` of a fixed pseudo-random sequence in [−1, 1).
pub(super) fn noise(index: usize) -> f64 {
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    let stir = |bits: u64| (bits ^ bits >> 29).wrapping_mul(GOLDEN);
    stir(stir(stir(index as u64 + 1))).cast_signed() as f64 / 2_f64.powi(63)
}
