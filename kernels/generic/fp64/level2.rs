//! Loops that read an FP64 matrix once, with vectors down its columns: residuals and norms.
//!
//! Every storage order takes the same steps, so none affects the result.

use super::simd::{Fp64Simd, MAX_LANES, load, store};
use crate::MatRef;
use crate::kernels::prefetch::prefetch_l2;

/// The columns that are read at once.
const GROUP: usize = MAX_LANES;

#[inline(always)]
pub(in crate::kernels) unsafe fn subtract_gemv<V: Fp64Simd>(
    a: MatRef<f64>,
    x: &[f64],
    sums: &mut [f64],
    errors: &mut [f64],
) {
    sweep::<V>(
        a,
        Residuals { x: x.as_ptr(), sums: sums.as_mut_ptr(), errors: errors.as_mut_ptr() },
    );
}

#[inline(always)]
pub(in crate::kernels) unsafe fn abs_row_sums<V: Fp64Simd>(
    a: MatRef<f64>,
    rows: &[f64],
    cols: &[f64],
    sums: &mut [f64],
) {
    sweep::<V>(
        a,
        RowNorms { row_scales: rows.as_ptr(), col_scales: cols.as_ptr(), sums: sums.as_mut_ptr() },
    );
}

/// See [`Fp64Kernels::largest`](super::Fp64Kernels::largest).
#[inline(always)]
pub(in crate::kernels) unsafe fn largest<V: Fp64Simd>(
    values: &[f64],
    factor: f64,
    scales: &[f64],
) -> [f64; 2] {
    let (mut most, mut are_finite) = ([V::splat(0.0); 2], true);
    for i in (0..values.len()).step_by(V::LANES) {
        let count = V::LANES.min(values.len() - i);
        let size = load::<V>(values.as_ptr().add(i), count).abs();
        let scaled = size.mul(V::splat(factor)).mul(load(scales.as_ptr().add(i), count));
        are_finite &= size.is_within(V::splat(f64::MAX));
        // A maximum returns its second operand if the first is NaN.
        most = [size.max(most[0]), scaled.max(most[1])];
    }
    if are_finite { [largest_lane(most[0]), largest_lane(most[1])] } else { [f64::INFINITY; 2] }
}

/// The lanes are not negative.
#[inline(always)]
unsafe fn largest_lane<V: Fp64Simd>(vector: V) -> f64 {
    let (mut lanes, mut most) = ([0.0; MAX_LANES], 0);
    vector.store(lanes.as_mut_ptr());
    for lane in 0..V::LANES {
        most = most.max(lanes[lane].to_bits());
    }
    f64::from_bits(most)
}

/// A sum for each row of a matrix.
trait RowSums<V> {
    /// Adds the terms of `N` columns from `j` to the sums of `count` rows from `i`.
    unsafe fn add<const N: usize>(&self, i: usize, count: usize, j: usize, columns: [V; N]);
}

/// Subtracts A·x from `sums`, and adds the rounding errors to `errors`. The error of a plain sum
/// would be close to the tolerance that a residual is tested against. So the terms are summed in
/// groups, and the groups with compensation.
struct Residuals {
    x: *const f64,
    sums: *mut f64,
    errors: *mut f64,
}

impl<V: Fp64Simd> RowSums<V> for Residuals {
    #[inline(always)]
    unsafe fn add<const N: usize>(&self, i: usize, count: usize, j: usize, columns: [V; N]) {
        let mut halves = [V::splat(0.0); 2];
        for k in 0..N {
            halves[k % 2] = columns[k].mul_sub(V::splat(*self.x.add(j + k)), halves[k % 2]);
        }
        // Knuth's two-sum.
        let (old, term) = (load::<V>(self.sums.add(i), count), halves[0].add(halves[1]));
        let sum = old.add(term);
        let taken = sum.sub(old);
        let mut error = old.sub(sum.sub(taken)).add(term.sub(taken));
        if N == 1 {
            // For tiny n, the rounding of one product could take up the whole tolerance.
            error = error.sub(columns[0].product_error(V::splat(*self.x.add(j))));
        }
        store(error.add(load(self.errors.add(i), count)), self.errors.add(i), count);
        store(sum, self.sums.add(i), count);
    }
}

/// Adds the 1-norm of each row of the scaled A to `sums`.
struct RowNorms {
    row_scales: *const f64,
    col_scales: *const f64,
    sums: *mut f64,
}

impl<V: Fp64Simd> RowSums<V> for RowNorms {
    #[inline(always)]
    unsafe fn add<const N: usize>(&self, i: usize, count: usize, j: usize, columns: [V; N]) {
        let (scale, mut halves) = (load::<V>(self.row_scales.add(i), count), [V::splat(0.0); 2]);
        for k in 0..N {
            let entry = columns[k].abs().mul(scale);
            halves[k % 2] = entry.mul_add(V::splat(*self.col_scales.add(j + k)), halves[k % 2]);
        }
        let sum = halves[0].add(halves[1]).add(load(self.sums.add(i), count));
        store(sum, self.sums.add(i), count);
    }
}

/// Passes all of A to `sums`, in the order of its storage.
#[inline(always)]
unsafe fn sweep<V: Fp64Simd>(a: MatRef<f64>, sums: impl RowSums<V>) {
    let (m, n) = a.shape();
    let (whole, grouped) = (m - m % V::LANES, n - n % GROUP);
    if a.row_stride() == 1 {
        for j in (0..grouped).step_by(GROUP) {
            down_columns::<V, GROUP>(a, j, &sums);
        }
        for j in grouped..n {
            down_columns::<V, 1>(a, j, &sums);
        }
        return;
    }
    for i in (0..m).step_by(V::LANES) {
        let count = V::LANES.min(m - i);
        for j in (0..grouped).step_by(GROUP) {
            match a.col_stride() == 1 && i < whole {
                true => sums.add(i, V::LANES, j, transposed::<V>(a.at(i, j), a.row_stride())),
                false => sums.add(i, count, j, gathered::<V, GROUP>(a, i, count, j)),
            }
        }
        for j in grouped..n {
            sums.add(i, count, j, gathered::<V, 1>(a, i, count, j));
        }
    }
}

#[inline(always)]
unsafe fn down_columns<V: Fp64Simd, const N: usize>(
    a: MatRef<f64>,
    j: usize,
    sums: &impl RowSums<V>,
) {
    let (first, rest, mut columns) = (a.at(0, j), a.rows() % V::LANES, [V::splat(0.0); N]);
    let whole = a.rows() - rest;
    for i in (0..whole).step_by(V::LANES) {
        for k in 0..N {
            columns[k] = V::load(first.add(i + k * a.col_stride()));
        }
        sums.add(i, V::LANES, j, columns);
    }
    if rest > 0 {
        for k in 0..N {
            columns[k] = V::load_first(first.add(whole + k * a.col_stride()), rest);
        }
        sums.add(whole, rest, j, columns);
    }
}

/// A group of columns from a vector of contiguous rows.
#[inline(always)]
unsafe fn transposed<V: Fp64Simd>(from: *const f64, stride: usize) -> [V; GROUP] {
    /// The rows are short streams, which the hardware would prefetch too late.
    const AHEAD: usize = 96;
    let mut columns = [V::splat(0.0); GROUP];
    for j in (0..GROUP).step_by(V::LANES) {
        let mut block = [V::splat(0.0); MAX_LANES];
        for i in 0..V::LANES {
            prefetch_l2(from.wrapping_add(i * stride + AHEAD).cast());
            block[i] = V::load(from.add(i * stride + j));
        }
        V::transpose(&mut block);
        columns[j..j + V::LANES].copy_from_slice(&block[..V::LANES]);
    }
    columns
}

#[inline(always)]
unsafe fn gathered<V: Fp64Simd, const N: usize>(
    a: MatRef<f64>,
    i: usize,
    count: usize,
    j: usize,
) -> [V; N] {
    let (mut values, mut columns) = ([[0.0; MAX_LANES]; N], [V::splat(0.0); N]);
    for lane in 0..count {
        for k in 0..N {
            values[k][lane] = *a.at(i + lane, j + k);
        }
    }
    for k in 0..N {
        columns[k] = V::load(values[k].as_ptr());
    }
    columns
}
