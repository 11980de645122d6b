//! Multiplying by and solving with a small triangle, vectorised across the right-hand sides.

use super::simd::Simd;
use crate::{Diag, MatMut, MatRef, Uplo};

/// The right-hand sides that are taken at once.
pub(crate) const SIDES: usize = 64;

/// What is done, from the left, with which triangle.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub solve: bool,
    pub uplo: Uplo,
    pub diag: Diag,
}

/// Applies the triangle of `a` to at least the first `count` of `sides`, `MV` vectors at a time.
///
/// # Safety
/// As for [`Simd`].
#[inline(always)]
pub(super) unsafe fn apply<V: Simd, const MV: usize>(
    operation: Operation,
    alpha: f32,
    a: MatRef<'_>,
    sides: MatMut<'_>,
    count: usize,
) {
    assert!(a.rows() == a.cols() && sides.shape() == (a.rows(), SIDES));
    assert!(sides.col_stride() == 1 && count <= SIDES);
    if count <= V::LANES {
        return apply_vectors::<V, 1>(operation, alpha, a, sides.at(0, 0), sides.row_stride());
    }
    for first in (0..count).step_by(MV * V::LANES) {
        apply_vectors::<V, MV>(operation, alpha, a, sides.at(0, first), sides.row_stride());
    }
}

#[inline(always)]
unsafe fn apply_vectors<V: Simd, const MV: usize>(
    Operation { solve, uplo, diag }: Operation,
    alpha: f32,
    a: MatRef<'_>,
    sides: *mut f32,
    stride: usize,
) {
    let (order, lower, unit) = (a.rows(), uplo == Uplo::Lower, diag == Diag::Unit);
    let alpha = V::splat(alpha);
    let sign = V::splat(if solve { -1.0 } else { 1.0 });
    for turn in 0..order {
        // A solve reads the rows it has finished, the newest last. A product reads those it has
        // not yet overwritten.
        let i = if solve == lower { turn } else { order - 1 - turn };
        let (row, others) = (sides.add(i * stride), if lower { i } else { order - 1 - i });
        let diagonal = V::splat(if unit { 1.0 } else { *a.at(i, i) });
        let mut sums = [if solve { alpha } else { diagonal }; MV];
        for v in 0..MV {
            sums[v] = sums[v].mul(V::load(row.add(v * V::LANES)));
        }
        let (first, direction) = if lower { (0, 1) } else { (order - 1, -1) };
        let (mut entry, mut other) = (a.at(i, first), sides.add(first * stride));
        for _ in 0..others {
            let factor = V::splat(*entry).mul(sign);
            for v in 0..MV {
                sums[v] = V::load(other.add(v * V::LANES)).mul_add(factor, sums[v]);
            }
            entry = entry.offset(direction * a.col_stride() as isize);
            other = other.offset(direction * stride as isize);
        }
        for v in 0..MV {
            let result = match (solve, unit) {
                (false, _) => sums[v].mul(alpha),
                (true, true) => sums[v],
                // Not by a reciprocal, which overflows for a tiny diagonal.
                (true, false) => sums[v].div(diagonal),
            };
            result.store(row.add(v * V::LANES));
        }
    }
}
