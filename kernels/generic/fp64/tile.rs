//! The register tile of FP64 products and triangular solves, and the copy that packs for it.

use super::NR;
use super::simd::{Fp64Simd, MAX_LANES};
use crate::kernels::prefetch::{prefetch_l1, prefetch_l2};
use crate::{Diag, MatMut, MatRef, Uplo};

/// The values in a cache line.
const LINE: usize = 8;

/// C = C − A·B for one tile. The columns of A and C are contiguous.
#[inline(always)]
pub(in crate::kernels) unsafe fn subtract<V: Fp64Simd>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
) {
    let mr = V::MV * V::LANES;
    let is_packed = c.shape() == (mr, NR) && a.col_stride() == mr;
    match c.rows().div_ceil(V::LANES) {
        1 => any_width::<V, 1>(a, b, c),
        2 if V::MV == 2 && is_packed => sized::<V, 2, NR, true>(a, b, c),
        2 => any_width::<V, 2>(a, b, c),
        3 if V::MV == 4 => any_width::<V, 3>(a, b, c),
        4 if V::MV == 4 && is_packed => sized::<V, 4, NR, true>(a, b, c),
        4 if V::MV == 4 => any_width::<V, 4>(a, b, c),
        _ => {}
    }
}

#[inline(always)]
unsafe fn any_width<V: Fp64Simd, const MV: usize>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
) {
    match c.cols() {
        1 => sized::<V, MV, 1, false>(a, b, c),
        2 => sized::<V, MV, 2, false>(a, b, c),
        3 => sized::<V, MV, 3, false>(a, b, c),
        4 => sized::<V, MV, 4, false>(a, b, c),
        5 => sized::<V, MV, 5, false>(a, b, c),
        6 => sized::<V, MV, 6, false>(a, b, c),
        _ => {}
    }
}

/// Unless A is `PACKED`, the last vector may be short, and the next tile's rows of A are prefetched.
#[inline(always)]
unsafe fn sized<V: Fp64Simd, const MV: usize, const N: usize, const PACKED: bool>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
) {
    let (height, last) = (MV * V::LANES, c.rows() - (MV - 1) * V::LANES);
    let (to, ldc) = (c.at_mut(0, 0), c.col_stride());
    if PACKED {
        for j in 0..N {
            for i in 0..=height.div_ceil(LINE) {
                prefetch_l1(to.add(j * ldc + (i * LINE).min(height - 1)).cast());
            }
        }
    }
    let (mut column, mut row) = (a.at(0, 0), b.at(0, 0));
    let mut sums = [[V::splat(0.0); MV]; N];
    for _ in 0..a.cols() {
        let mut left = [V::splat(0.0); MV];
        for v in 0..MV {
            let from = column.add(v * V::LANES);
            left[v] = if PACKED || v + 1 < MV { V::load(from) } else { V::load_first(from, last) };
            if !PACKED && MV == V::MV && (v * V::LANES).is_multiple_of(LINE) {
                prefetch_l2(from.wrapping_add(height + LINE - 1).cast());
            }
        }
        for j in 0..N {
            let right = V::splat(*row.add(j * b.col_stride()));
            for v in 0..MV {
                sums[j][v] = left[v].mul_add(right, sums[j][v]);
            }
        }
        (column, row) = (column.wrapping_add(a.col_stride()), row.wrapping_add(b.row_stride()));
    }
    // All loads come first, since a masked store would stall a load of the next column.
    for j in 0..N {
        for v in 0..MV {
            let from = to.add(j * ldc + v * V::LANES);
            let old = if PACKED || v + 1 < MV { V::load(from) } else { V::load_first(from, last) };
            sums[j][v] = old.sub(sums[j][v]);
        }
    }
    for j in 0..N {
        for v in 0..MV {
            let (sum, to) = (sums[j][v], to.add(j * ldc + v * V::LANES));
            if PACKED || v + 1 < MV { sum.store(to) } else { sum.store_first(to, last) }
        }
    }
}

/// X = X·A⁻ᵀ for a triangle of order 1 to [`NR`]. Each row of X is a right-hand side, and its columns
/// are contiguous.
#[inline(always)]
pub(in crate::kernels) unsafe fn substitute<V: Fp64Simd>(
    uplo: Uplo,
    diag: Diag,
    a: &MatRef<f64>,
    x: &mut MatMut<f64>,
) {
    let order = a.rows();
    let index = |step: usize| if uplo == Uplo::Lower { step } else { order - 1 - step };
    for top in (0..x.rows()).step_by(V::LANES) {
        let (count, mut unknowns) = (V::LANES.min(x.rows() - top), [V::splat(0.0); NR]);
        for i in 0..NR {
            if i < order {
                let mut sum = V::load_first(x.at_mut(top, index(i)), count);
                for k in 0..i {
                    sum = V::splat(*a.at(index(i), index(k))).mul_sub(unknowns[k], sum);
                }
                if diag == Diag::NonUnit {
                    // Multiplying by a reciprocal would overflow for a tiny diagonal entry.
                    sum = sum.div(V::splat(*a.at(index(i), index(i))));
                }
                unknowns[i] = sum;
            }
        }
        for i in 0..NR {
            if i < order {
                unknowns[i].store_first(x.at_mut(top, index(i)), count);
            }
        }
    }
}

/// Copies a matrix with contiguous columns or rows to one of the same shape with contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn copy<V: Fp64Simd>(from: &MatRef<f64>, to: &mut MatMut<f64>) {
    let (from, mut to, (m, n)) = (*from, to.reborrow(), from.shape());
    if from.has_contiguous_cols() {
        let whole = m - m % V::LANES;
        for j in 0..n {
            for i in (0..whole).step_by(V::LANES) {
                prefetch_l2(from.at(i + LINE - 1, j + LINE).cast());
                V::load(from.at(i, j)).store(to.at_mut(i, j));
            }
            if whole < m {
                let rest = V::load_first(from.at(whole, j), m - whole);
                rest.store_first(to.at_mut(whole, j), m - whole);
            }
        }
        return;
    }
    for i in (0..m).step_by(V::LANES) {
        for j in (0..n).step_by(V::LANES) {
            let (rows, cols) = (V::LANES.min(m - i), V::LANES.min(n - j));
            let mut block = [V::splat(0.0); MAX_LANES];
            for k in 0..V::LANES {
                prefetch_l2(from.at(i + k + V::LANES, j).cast());
                block[k] = V::load_first(from.at(i + k.min(rows - 1), j), cols);
            }
            V::transpose(&mut block);
            for k in 0..V::LANES {
                if k < cols {
                    block[k].store_first(to.at_mut(i, j + k), rows);
                }
            }
        }
    }
}
