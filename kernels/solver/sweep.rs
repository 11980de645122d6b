//! Single passes over an FP64 matrix: residuals, row sums and narrowing.

use super::float::Float;
use crate::MatRef;

/// Columns that are read at once.
const STREAMS: usize = 8;

/// The size of a column's entries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub largest: f64,
    pub squares: f64,
}

/// A plain running sum would err by nearly the tolerance that the residual is to be tested against.
/// So the terms are added in small groups, and the error of adding each group is kept.
#[inline(always)]
pub(in crate::kernels) fn subtract<const FUSED: bool>(
    a: MatRef<'_, f64>,
    x: &[f64],
    sums: &mut [f64],
    lost: &mut [f64],
) {
    let (groups, rest) = x.as_chunks::<STREAMS>();
    for (group, x) in groups.iter().enumerate() {
        subtract_group::<FUSED, STREAMS>(columns(a, group * STREAMS), *x, sums, lost);
    }
    for (k, &factor) in rest.iter().enumerate() {
        let column = a.column(x.len() - rest.len() + k);
        subtract_group::<FUSED, 1>([column], [factor], sums, lost);
        // If these are the only columns, rounding one product could use up the whole tolerance.
        for (lost, entry) in lost.iter_mut().zip(column) {
            *lost -= entry.mul_add(factor, -(entry * factor));
        }
    }
}

#[inline(always)]
fn columns<const N: usize>(a: MatRef<'_, f64>, first: usize) -> [&[f64]; N] {
    let mut columns = [&[][..]; N];
    for k in 0..N {
        columns[k] = a.column(first + k);
    }
    columns
}

#[inline(always)]
fn subtract_group<const FUSED: bool, const N: usize>(
    columns: [&[f64]; N],
    x: [f64; N],
    sums: &mut [f64],
    lost: &mut [f64],
) {
    assert!(columns[0].len() == sums.len() && lost.len() == sums.len());
    for i in 0..sums.len() {
        let mut halves = [0.0; 2];
        for k in 0..N {
            halves[k % 2] = columns[k][i].times_plus::<FUSED>(x[k], halves[k % 2]);
        }
        add_exactly(-(halves[0] + halves[1]), &mut sums[i], &mut lost[i]);
    }
}

/// Each column's sum of products with `x`, or with `ABSOLUTE` that of its absolute values.
#[inline(always)]
pub(in crate::kernels) fn dot_columns<const FUSED: bool, const ABSOLUTE: bool>(
    a: MatRef<'_, f64>,
    x: &[f64],
    dots: &mut [f64],
) {
    const LANES: usize = 16;
    assert!(a.shape() == (x.len(), dots.len()));
    let (x, x_rest) = x.as_chunks::<LANES>();
    for (j, dot) in dots.iter_mut().enumerate() {
        let (column, rest) = a.column(j).as_chunks::<LANES>();
        let (mut sums, mut last) = ([0.0; LANES], 0.0);
        for (entries, x) in column.iter().zip(x) {
            for lane in 0..LANES {
                let entry = if ABSOLUTE { entries[lane].abs() } else { entries[lane] };
                sums[lane] = entry.times_plus::<FUSED>(x[lane], sums[lane]);
            }
        }
        for (&entry, &x) in rest.iter().zip(x_rest) {
            last = (if ABSOLUTE { entry.abs() } else { entry }).times_plus::<FUSED>(x, last);
        }
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                sums[lane] += sums[lane + half];
            }
        }
        *dot = sums[0] + last;
    }
}

/// Adds `term` to `sum`, and what that loses to rounding to `lost`: Knuth's two-sum.
#[inline(always)]
pub(crate) fn add_exactly(term: f64, sum: &mut f64, lost: &mut f64) {
    let old = *sum;
    *sum += term;
    let taken = *sum - old;
    *lost += (old - (*sum - taken)) + (term - taken);
}

#[inline(always)]
pub(in crate::kernels) fn weigh(
    a: MatRef<'_, f64>,
    row_scales: &[f64],
    col_scales: &[f64],
    sums: &mut [f64],
) {
    let (groups, rest) = col_scales.as_chunks::<STREAMS>();
    for (group, scales) in groups.iter().enumerate() {
        weigh_group(columns(a, group * STREAMS), row_scales, *scales, sums);
    }
    for (k, &scale) in rest.iter().enumerate() {
        weigh_group(columns(a, col_scales.len() - rest.len() + k), row_scales, [scale], sums);
    }
}

#[inline(always)]
fn weigh_group<const N: usize>(
    columns: [&[f64]; N],
    row_scales: &[f64],
    col_scales: [f64; N],
    sums: &mut [f64],
) {
    assert!(columns[0].len() == sums.len() && row_scales.len() == sums.len());
    for i in 0..sums.len() {
        let mut sum = sums[i];
        for k in 0..N {
            sum += columns[k][i].abs() * row_scales[i] * col_scales[k];
        }
        sums[i] = sum;
    }
}

#[inline(always)]
pub(in crate::kernels) fn narrow<T: Float>(
    from: &[f64],
    row_scales: &[f64],
    scale: f64,
    to: &mut [T],
    extent: &mut Extent,
) {
    const LANES: usize = 16;
    assert!(from.len() == to.len() && row_scales.len() == to.len());
    let (mut largest, mut squares) = ([0.0; LANES], [0.0; LANES]);
    let mut convert = |from: &[f64], row_scales: &[f64], to: &mut [T]| {
        for lane in 0..to.len() {
            let value = from[lane] * row_scales[lane] * scale;
            to[lane] = T::nearest(value);
            largest[lane] = if value.abs() > largest[lane] { value.abs() } else { largest[lane] };
            squares[lane] += value * value;
        }
    };
    let (from, row_scales) = (from.as_chunks::<LANES>(), row_scales.as_chunks::<LANES>());
    let to = to.as_chunks_mut::<LANES>();
    for ((from, row_scales), to) in from.0.iter().zip(row_scales.0).zip(to.0) {
        convert(from, row_scales, to);
    }
    convert(from.1, row_scales.1, to.1);
    extent.largest = largest.into_iter().fold(extent.largest, f64::max);
    extent.squares += squares.iter().sum::<f64>();
}
