//! Loops over one FP64 column: rounding it to FP32, and its norms.

use super::float::Float;
use crate::kernels::prefetch::prefetch_l2;

/// The prefetch distance in elements.
const AHEAD: usize = 384;

/// The ∞-norm of a column, and the square of its 2-norm.
#[derive(Clone, Copy, Default)]
pub(crate) struct ColumnNorms {
    pub largest: f64,
    pub squares: f64,
}

/// Knuth's two-sum: adds `term` to `sum`, and the rounding error of that addition to `errors`.
#[inline(always)]
pub(crate) fn two_sum(term: f64, sum: &mut f64, errors: &mut f64) {
    let old = *sum;
    *sum += term;
    let taken = *sum - old;
    *errors += (old - (*sum - taken)) + (term - taken);
}

/// Pairwise sum. `N` is a power of two.
#[inline(always)]
pub(super) fn total<const N: usize>(mut values: [f64; N]) -> f64 {
    for level in (0..N.ilog2()).rev() {
        for k in 0..1 << level {
            values[k] += values[k + (1 << level)];
        }
    }
    values[0]
}

#[inline(always)]
pub(in crate::kernels) fn narrow<T: Float>(
    from: &[f64],
    row_scales: &[f64],
    scale: f64,
    to: &mut [T],
    norms: &mut ColumnNorms,
) {
    const LANES: usize = 8;
    assert!(from.len() == to.len() && row_scales.len() == to.len());
    let (mut lanes, mut last) = ([[0.0; LANES]; 2], [[0.0; 1]; 2]);
    let (from, row_scales) = (from.as_chunks::<LANES>(), row_scales.as_chunks::<LANES>());
    let to = to.as_chunks_mut::<LANES>();
    for ((from, row_scales), to) in from.0.iter().zip(row_scales.0).zip(to.0) {
        prefetch_l2(from.as_ptr().wrapping_add(AHEAD).cast());
        prefetch_l2(to.as_ptr().wrapping_add(AHEAD).cast());
        *to = convert(*from, *row_scales, scale, &mut lanes);
    }
    for ((&from, &row_scale), to) in from.1.iter().zip(row_scales.1).zip(to.1) {
        [*to] = convert([from], [row_scale], scale, &mut last);
    }
    let [largest, squares] = lanes;
    let mut most = last[0][0].to_bits().max(norms.largest.to_bits());
    for value in largest {
        most = most.max(value.to_bits());
    }
    norms.largest = f64::from_bits(most);
    norms.squares += total(squares) + last[1][0];
}

#[inline(always)]
fn convert<T: Float, const L: usize>(
    from: [f64; L],
    row_scales: [f64; L],
    scale: f64,
    [largest, squares]: &mut [[f64; L]; 2],
) -> [T; L] {
    let mut to = [T::default(); L];
    for lane in 0..L {
        let value = from[lane] * row_scales[lane] * scale;
        to[lane] = T::nearest(value);
        largest[lane] = if value.abs() > largest[lane] { value.abs() } else { largest[lane] };
        squares[lane] += value * value;
    }
    to
}
