//! TRSM for a leaf, with vectors across right-hand sides. Each tile of unknowns is updated and solved
//! in registers, so its divisions overlap the next tile's update.

use super::NR;
use super::simd::Fp64Simd;
use crate::kernels::generic::solver::tiny::unrolled;
use crate::{Diag, MatMut, MatRef, Uplo};

/// A lower triangle and its unknowns. Negative strides make one of an upper triangle.
struct LowerSystem {
    a: *const f64,
    strides: [isize; 2],
    diag: Diag,
    x: *mut f64,
    ldx: isize,
    /// The right-hand sides in the last vector.
    last: usize,
}

/// X = X·A⁻ᵀ. Each row of X is a right-hand side.
///
/// # Safety
/// X is not empty, and is the top of a column-major matrix that has a register tile's rows. Those
/// below X are overwritten.
#[inline(always)]
pub(in crate::kernels) unsafe fn substitute<V: Fp64Simd>(
    uplo: Uplo,
    diag: Diag,
    a: &MatRef<f64>,
    x: &mut MatMut<f64>,
) {
    let (order, vectors) = (a.rows(), x.rows().div_ceil(V::LANES));
    let (first, sign) = if uplo == Uplo::Lower { (0, 1) } else { (order - 1, -1) };
    let system = LowerSystem {
        a: a.at(first, first),
        strides: [sign * a.row_stride() as isize, sign * a.col_stride() as isize],
        diag,
        x: x.at_mut(0, first),
        ldx: sign * (V::MV * V::LANES) as isize,
        last: x.rows() - (vectors - 1) * V::LANES,
    };
    match vectors {
        1 => system.solve::<V, 1>(order),
        2 => system.solve::<V, 2>(order),
        3 if V::MV == 4 => system.solve::<V, 3>(order),
        4 if V::MV == 4 => system.solve::<V, 4>(order),
        _ => {}
    }
}

impl LowerSystem {
    #[inline(always)]
    unsafe fn solve<V: Fp64Simd, const MV: usize>(&self, order: usize) {
        // The unknowns that fill no tile go first, where they have the least to subtract.
        for i in 0..order % NR {
            self.tile::<V, MV, 1>(i);
        }
        for i in (order % NR..order).step_by(NR) {
            self.tile::<V, MV, NR>(i);
        }
    }

    /// Solves for the `N` unknowns after the first `done`.
    #[inline(always)]
    unsafe fn tile<V: Fp64Simd, const MV: usize, const N: usize>(&self, done: usize) {
        let mut x = [[V::splat(0.0); MV]; N];
        for k in 0..done {
            let mut known = [V::splat(0.0); MV];
            for v in 0..MV {
                known[v] = V::load(self.unknowns::<V>(k, v));
            }
            for i in 0..N {
                let entry = self.entry::<V>(done + i, k);
                for v in 0..MV {
                    x[i][v] = known[v].mul_add(entry, x[i][v]);
                }
            }
        }
        unrolled!(for i in 0..N => {
            for v in 0..MV {
                let to = self.unknowns::<V>(done + i, v);
                let rhs = if v + 1 < MV { V::load(to) } else { V::load_first(to, self.last) };
                let mut value = rhs.sub(x[i][v]);
                for k in 0..i {
                    value = x[k][v].mul_sub(self.entry(done + i, done + k), value);
                }
                if self.diag == Diag::NonUnit {
                    // Multiplying by a reciprocal would overflow for a tiny diagonal entry.
                    value = value.div(self.entry(done + i, done + i));
                }
                value.store(to);
                x[i][v] = value;
            }
        });
    }

    #[inline(always)]
    unsafe fn entry<V: Fp64Simd>(&self, i: usize, j: usize) -> V {
        V::splat(*self.a.offset(i as isize * self.strides[0] + j as isize * self.strides[1]))
    }

    /// Vector `v` of the values of unknown `i`.
    #[inline(always)]
    unsafe fn unknowns<V: Fp64Simd>(&self, i: usize, v: usize) -> *mut f64 {
        self.x.offset(i as isize * self.ldx).add(v * V::LANES)
    }
}
