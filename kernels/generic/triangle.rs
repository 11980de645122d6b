//! Multiplying by and solving with a small triangle, vectorised across the right-hand sides.

use crate::kernels::simd::Simd;
use crate::{Diag, MatMut, MatRef, Uplo};

/// The right-hand sides that are taken at once.
pub(crate) const RHS_BLOCK: usize = 64;

/// What is done, from the left, with which triangle.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub solve: bool,
    pub uplo: Uplo,
    pub diag: Diag,
}

/// Applies the triangle of `a` to at least the first `count` columns of `rhs`, `MV` vectors at a time.
///
/// # Safety
/// As for [`Simd`].
#[inline(always)]
pub(in crate::kernels) unsafe fn apply<V: Simd, const MV: usize>(
    operation: Operation,
    alpha: f32,
    a: MatRef<'_>,
    mut rhs: MatMut<'_>,
    count: usize,
) {
    assert!(a.rows() == a.cols() && rhs.shape() == (a.rows(), RHS_BLOCK));
    assert!(rhs.col_stride() == 1 && count <= RHS_BLOCK);
    if count <= V::LANES {
        return apply_vectors::<V, 1>(operation, alpha, a, rhs.at_mut(0, 0), rhs.row_stride());
    }
    for first in (0..count).step_by(MV * V::LANES) {
        apply_vectors::<V, MV>(operation, alpha, a, rhs.at_mut(0, first), rhs.row_stride());
    }
}

#[inline(always)]
unsafe fn apply_vectors<V: Simd, const MV: usize>(
    Operation { solve, uplo, diag }: Operation,
    alpha: f32,
    a: MatRef<'_>,
    rhs: *mut f32,
    stride: usize,
) {
    let order = a.rows();
    let (corner, direction) = if uplo == Uplo::Lower { (0, 1) } else { (order - 1, -1) };
    let system = LowerSystem {
        a: a.at(corner, corner),
        down: (a.row_stride() as isize).wrapping_mul(direction),
        across: (a.col_stride() as isize).wrapping_mul(direction),
        rhs: rhs.add(corner * stride),
        stride: (stride as isize).wrapping_mul(direction),
        alpha,
        diag,
    };
    if !solve {
        // From the last row up, so that each reads only rows that are not yet overwritten.
        for i in (0..order).rev() {
            system.multiply::<V, MV>(i);
        }
        return;
    }
    // One row of up to four vectors has too few accumulators to hide the latency of an FMA.
    let grouped = if MV <= 4 { order - order % 4 } else { 0 };
    for first in (0..grouped).step_by(4) {
        system.solve::<V, MV, 4>(first);
    }
    for first in grouped..order {
        system.solve::<V, MV, 1>(first);
    }
}

/// A triangle and its right-hand sides, with rows and columns in the order that makes it lower.
struct LowerSystem {
    a: *const f32,
    down: isize,
    across: isize,
    rhs: *mut f32,
    stride: isize,
    alpha: f32,
    diag: Diag,
}

impl LowerSystem {
    #[inline(always)]
    unsafe fn entry<V: Simd>(&self, i: usize, k: usize) -> V {
        V::splat(*self.a.offset(i as isize * self.down + k as isize * self.across))
    }

    /// Vector `v` of row `i` of the right-hand sides.
    #[inline(always)]
    unsafe fn rhs_at<V: Simd>(&self, i: usize, v: usize) -> *mut f32 {
        self.rhs.offset(i as isize * self.stride).add(v * V::LANES)
    }

    #[inline(always)]
    unsafe fn load<V: Simd, const MV: usize>(&self, i: usize, factor: V) -> [V; MV] {
        let mut row = [factor; MV];
        for v in 0..MV {
            row[v] = V::load(self.rhs_at::<V>(i, v)).mul(factor);
        }
        row
    }

    #[inline(always)]
    unsafe fn multiply<V: Simd, const MV: usize>(&self, i: usize) {
        let diagonal = if self.diag == Diag::Unit { V::splat(1.0) } else { self.entry(i, i) };
        let mut sums = self.load::<V, MV>(i, diagonal);
        for k in 0..i {
            let factor = self.entry(i, k);
            for v in 0..MV {
                sums[v] = V::load(self.rhs_at::<V>(k, v)).mul_add(factor, sums[v]);
            }
        }
        for v in 0..MV {
            sums[v].mul(V::splat(self.alpha)).store(self.rhs_at::<V>(i, v));
        }
    }

    /// Solves for `R` rows from `first`, given those before.
    #[inline(always)]
    unsafe fn solve<V: Simd, const MV: usize, const R: usize>(&self, first: usize) {
        let (minus, mut sums) = (V::splat(-1.0), [[V::zero(); MV]; R]);
        for r in 0..R {
            sums[r] = self.load(first + r, V::splat(self.alpha));
        }
        for k in 0..first {
            let known = self.load::<V, MV>(k, minus);
            for r in 0..R {
                let factor = self.entry(first + r, k);
                for v in 0..MV {
                    sums[r][v] = known[v].mul_add(factor, sums[r][v]);
                }
            }
        }
        for r in 0..R {
            for k in 0..r {
                let factor = self.entry(first + r, first + k);
                for v in 0..MV {
                    sums[r][v] = sums[k][v].mul(minus).mul_add(factor, sums[r][v]);
                }
            }
            for v in 0..MV {
                if self.diag == Diag::NonUnit {
                    // Not by a reciprocal, which overflows for a tiny diagonal.
                    sums[r][v] = sums[r][v].div(self.entry(first + r, first + r));
                }
                sums[r][v].store(self.rhs_at::<V>(first + r, v));
            }
        }
    }
}
