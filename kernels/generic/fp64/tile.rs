//! The register tile of FP64 products, and the copy that packs for it.

use super::NR;
use super::simd::{Fp64Simd, MAX_LANES, load, store};
use crate::kernels::generic::microkernel::opaque;
use crate::kernels::prefetch::{prefetch_l1, prefetch_l2};
use crate::{MatMut, MatRef};

/// The values in a cache line.
const LINE: usize = 8;

// The kinds of tile.
/// The last vector may be short, and the next tile's rows of A are prefetched.
const PARTIAL: u8 = 0;
/// The same with no mask, for vectors whose masks take registers and time.
const FULL: u8 = 1;
/// A is a whole micro-panel.
const PACKED: u8 = 2;

/// See [`Fp64Kernels::subtract`](super::Fp64Kernels::subtract).
#[inline(always)]
pub(in crate::kernels) unsafe fn subtract<V: Fp64Simd>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
    run: usize,
) {
    let mr = V::MV * V::LANES;
    let is_full = c.shape() == (mr, NR);
    let is_packed = is_full && a.col_stride() == mr;
    match c.rows().div_ceil(V::LANES) {
        1 => any_width::<V, 1>(a, b, c, run),
        2 if V::MV == 2 && is_packed => sized::<V, 2, NR, PACKED>(a, b, c, run),
        2 if V::MV == 2 && is_full => sized::<V, 2, NR, FULL>(a, b, c, run),
        2 => any_width::<V, 2>(a, b, c, run),
        3 if V::MV == 4 => any_width::<V, 3>(a, b, c, run),
        4 if V::MV == 4 && is_packed => sized::<V, 4, NR, PACKED>(a, b, c, run),
        4 if V::MV == 4 => any_width::<V, 4>(a, b, c, run),
        _ => {}
    }
}

#[inline(always)]
unsafe fn any_width<V: Fp64Simd, const MV: usize>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
    run: usize,
) {
    match c.cols() {
        1 => sized::<V, MV, 1, PARTIAL>(a, b, c, run),
        2 => sized::<V, MV, 2, PARTIAL>(a, b, c, run),
        3 => sized::<V, MV, 3, PARTIAL>(a, b, c, run),
        4 => sized::<V, MV, 4, PARTIAL>(a, b, c, run),
        5 => sized::<V, MV, 5, PARTIAL>(a, b, c, run),
        6 => sized::<V, MV, 6, PARTIAL>(a, b, c, run),
        _ => {}
    }
}

#[inline(always)]
unsafe fn sized<V: Fp64Simd, const MV: usize, const N: usize, const KIND: u8>(
    a: &MatRef<f64>,
    b: &MatRef<f64>,
    c: &mut MatMut<f64>,
    run: usize,
) {
    let (height, last) = (MV * V::LANES, c.rows() - (MV - 1) * V::LANES);
    let (to, ldc) = (c.at_mut(0, 0), c.col_stride());
    if KIND == PACKED {
        for j in 0..N {
            for i in 0..=height.div_ceil(LINE) {
                prefetch_l1(to.add(j * ldc + (i * LINE).min(height - 1)).cast());
            }
        }
    }
    let (mut column, mut row) = (a.at(0, 0), b.at(0, 0));
    let mut depth = a.cols();
    while depth > 0 {
        let (mut sums, count) = ([[V::splat(0.0); MV]; N], run.min(depth));
        depth -= count;
        macro_rules! step {
            () => {{
                let mut left = [V::splat(0.0); MV];
                for v in 0..MV {
                    let from = column.add(v * V::LANES);
                    left[v] = if KIND != PARTIAL || v + 1 < MV {
                        V::load(from)
                    } else {
                        V::load_first(from, last)
                    };
                    if KIND != PACKED && MV == V::MV && (v * V::LANES).is_multiple_of(LINE) {
                        prefetch_l2(from.wrapping_add(height + LINE - 1).cast());
                    }
                }
                for j in 0..N {
                    let right = V::splat(*row.add(j * b.col_stride()));
                    for v in 0..MV {
                        sums[j][v] = left[v].mul_add(right, sums[j][v]);
                    }
                }
                (column, row) =
                    (column.wrapping_add(a.col_stride()), row.wrapping_add(b.row_stride()));
                if V::MV == 2 {
                    (column, row) = (opaque(column.cast()).cast(), opaque(row.cast()).cast());
                }
            }};
        }
        // In a small tile, the loop's own instructions take slots that the FMAs need.
        let unrolled = if V::MV == 2 && KIND != PARTIAL { count / 4 } else { 0 };
        for _ in 0..unrolled {
            step!();
            step!();
            step!();
            step!();
        }
        for _ in 4 * unrolled..count {
            step!();
        }
        // All loads come first, since a masked store would stall a load of the next column.
        for j in 0..N {
            for v in 0..MV {
                let from = to.add(j * ldc + v * V::LANES);
                let old = if KIND != PARTIAL || v + 1 < MV {
                    V::load(from)
                } else {
                    V::load_first(from, last)
                };
                sums[j][v] = old.sub(sums[j][v]);
            }
        }
        for j in 0..N {
            for v in 0..MV {
                let (sum, to) = (sums[j][v], to.add(j * ldc + v * V::LANES));
                if KIND != PARTIAL || v + 1 < MV {
                    sum.store(to)
                } else {
                    sum.store_first(to, last)
                }
            }
        }
    }
}

/// Copies a matrix with contiguous columns or rows to one of the same shape with contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn copy<V: Fp64Simd>(from: &MatRef<f64>, to: &mut MatMut<f64>) {
    let (from, mut to, (m, n)) = (*from, to.reborrow(), from.shape());
    if from.has_contiguous_cols() {
        if m == V::MV * V::LANES {
            // A micro-panel, with a constant height.
            return copy_columns::<V>(from, to, V::MV * V::LANES);
        }
        return copy_columns::<V>(from, to, m);
    }
    for i in (0..m).step_by(V::LANES) {
        for j in (0..n).step_by(V::LANES) {
            let (corner, to) =
                ((from.at(i, j), from.row_stride()), (to.at_mut(i, j), to.col_stride()));
            match i + V::LANES <= m && j + V::LANES <= n {
                true => transpose::<V>(corner, to, V::LANES, V::LANES),
                false => transpose::<V>(corner, to, V::LANES.min(m - i), V::LANES.min(n - j)),
            }
        }
    }
}

#[inline(always)]
unsafe fn copy_columns<V: Fp64Simd>(from: MatRef<f64>, mut to: MatMut<f64>, m: usize) {
    let whole = m - m % V::LANES;
    for j in 0..from.cols() {
        for i in (0..whole).step_by(V::LANES) {
            prefetch_l2(from.at(i + LINE - 1, j + LINE).cast());
            V::load(from.at(i, j)).store(to.at_mut(i, j));
        }
        if whole < m {
            let rest = V::load_first(from.at(whole, j), m - whole);
            rest.store_first(to.at_mut(whole, j), m - whole);
        }
    }
}

/// Copies up to a vector of rows and of columns, from row-major to column-major.
#[inline(always)]
unsafe fn transpose<V: Fp64Simd>(
    (from, row_stride): (*const f64, usize),
    (to, col_stride): (*mut f64, usize),
    rows: usize,
    cols: usize,
) {
    let mut block = [V::splat(0.0); MAX_LANES];
    for k in 0..V::LANES {
        prefetch_l2(from.wrapping_add((k + V::LANES).wrapping_mul(row_stride)).cast());
        block[k] = load(from.add(k.min(rows - 1) * row_stride), cols);
    }
    V::transpose(&mut block);
    for k in 0..V::LANES {
        if k < cols {
            store(block[k], to.add(k * col_stride), rows);
        }
    }
}
