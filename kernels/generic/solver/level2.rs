//! Loops that read an FP64 matrix once: residuals, row norms and rounding to FP32.

use super::float::Float;
use crate::MatRef;
use crate::kernels::prefetch::prefetch_l2;
use crate::span::Span;

/// Columns or rows that are read at once.
pub(super) const STREAMS: usize = 8;
/// The prefetch distance in elements. Scalar loads alone keep too few cache lines in flight.
const AHEAD: usize = 96;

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

/// The error of a plain sum would be close to the tolerance that the residual is tested against. So
/// the terms are summed in groups of [`STREAMS`], and the groups with compensation. Both loop orders
/// form the same groups, so the storage order does not affect the result.
#[inline(always)]
pub(in crate::kernels) fn subtract_product<const FUSED: bool>(
    a: MatRef<'_, f64>,
    x: &[f64],
    sums: &mut [f64],
    errors: &mut [f64],
) {
    assert!(a.shape() == (sums.len(), x.len()) && errors.len() == sums.len());
    let (groups, rest) = x.as_chunks::<STREAMS>();
    let grouped = x.len() - rest.len();
    // SAFETY: the indices are within the shape.
    unsafe {
        if a.row_stride() == 1 {
            for (group, &x) in groups.iter().enumerate() {
                for i in 0..sums.len() {
                    let entries = entries(a.at(0, group * STREAMS).add(i), a.col_stride());
                    two_sum(-dot::<FUSED, STREAMS>(entries, x), &mut sums[i], &mut errors[i]);
                }
            }
        } else {
            for band in Span::upto(sums.len()).pieces(STREAMS) {
                for (group, &x) in groups.iter().enumerate() {
                    for i in band.range() {
                        prefetch_l2(a.at(i, group * STREAMS + AHEAD).cast());
                        let entries = entries(a.at(i, group * STREAMS), a.col_stride());
                        two_sum(-dot::<FUSED, STREAMS>(entries, x), &mut sums[i], &mut errors[i]);
                    }
                }
            }
        }
    }
    for (k, &factor) in rest.iter().enumerate() {
        for i in 0..sums.len() {
            // SAFETY: as above.
            let entry = unsafe { *a.at(i, grouped + k) };
            two_sum(-(entry * factor), &mut sums[i], &mut errors[i]);
            // For tiny n, the rounding of one product could take up the whole tolerance.
            errors[i] -= entry.mul_add(factor, -(entry * factor));
        }
    }
}

/// # Safety
/// There are `N` values, `stride` apart.
#[inline(always)]
unsafe fn entries<const N: usize>(first: *const f64, stride: usize) -> [f64; N] {
    let mut entries = [0.0; N];
    for k in 0..N {
        entries[k] = *first.add(k * stride);
    }
    entries
}

#[inline(always)]
fn dot<const FUSED: bool, const N: usize>(entries: [f64; N], x: [f64; N]) -> f64 {
    let mut halves = [0.0; 2];
    for k in 0..N {
        halves[k % 2] = entries[k].times_plus::<FUSED>(x[k], halves[k % 2]);
    }
    halves[0] + halves[1]
}

#[inline(always)]
pub(in crate::kernels) fn abs_row_sums(
    a: MatRef<'_, f64>,
    row_scales: &[f64],
    col_scales: &[f64],
    sums: &mut [f64],
) {
    assert!(a.shape() == (sums.len(), col_scales.len()) && row_scales.len() == sums.len());
    let (groups, rest) = col_scales.as_chunks::<STREAMS>();
    let grouped = col_scales.len() - rest.len();
    // SAFETY: the indices are within the shape.
    unsafe {
        if a.row_stride() == 1 {
            for (group, &scales) in groups.iter().enumerate() {
                for i in 0..sums.len() {
                    let entries = entries(a.at(0, group * STREAMS).add(i), a.col_stride());
                    sums[i] += abs_sum(entries, row_scales[i], scales);
                }
            }
        } else {
            for band in Span::upto(sums.len()).pieces(STREAMS) {
                for (group, &scales) in groups.iter().enumerate() {
                    for i in band.range() {
                        prefetch_l2(a.at(i, group * STREAMS + AHEAD).cast());
                        let entries = entries(a.at(i, group * STREAMS), a.col_stride());
                        sums[i] += abs_sum(entries, row_scales[i], scales);
                    }
                }
            }
        }
        for (k, &scale) in rest.iter().enumerate() {
            for i in 0..sums.len() {
                sums[i] += abs_sum([*a.at(i, grouped + k)], row_scales[i], [scale]);
            }
        }
    }
}

#[inline(always)]
fn abs_sum<const N: usize>(mut entries: [f64; N], row_scale: f64, col_scales: [f64; N]) -> f64 {
    for k in 0..N {
        entries[k] = entries[k].abs() * row_scale * col_scales[k];
    }
    total(entries)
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
        prefetch_l2(from.as_ptr().wrapping_add(4 * AHEAD).cast());
        prefetch_l2(to.as_ptr().wrapping_add(4 * AHEAD).cast());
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

/// The largest magnitude among `values`, each times `factor` and then its scale if there are any.
#[inline(always)]
pub(in crate::kernels) fn largest(values: &[f64], factor: f64, scales: Option<&[f64]>) -> i64 {
    let mut most = 0;
    match scales {
        Some(scales) => {
            for (value, scale) in values.iter().zip(scales) {
                most = most.max((value * factor * scale).magnitude());
            }
        }
        None => {
            for value in values {
                most = most.max((value * factor).magnitude());
            }
        }
    }
    most
}
