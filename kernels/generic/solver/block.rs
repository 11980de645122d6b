//! FP64 Cholesky and substitution within one block on the diagonal, in any layout.

use super::float::Float;
use crate::{Diag, MatMut, MatRef, Uplo};

/// The largest order of a block.
pub(crate) const LEAF_ORDER: usize = 32;

/// Left-looking. It works in an aligned copy, whose columns are padded to whole vectors.
#[inline(always)]
pub(in crate::kernels) fn cholesky<T: Float, const FUSED: bool>(mut a: MatMut<T>) -> Option<usize> {
    #[repr(align(64))]
    struct AlignedBlock<T>([[T; LEAF_ORDER]; LEAF_ORDER]);

    let (order, zero) = (a.rows(), T::default());
    assert!(order <= LEAF_ORDER && a.cols() == order);
    let mut copy = AlignedBlock([[zero; LEAF_ORDER]; LEAF_ORDER]);
    let columns = &mut copy.0;
    for j in 0..order {
        for i in j..order {
            // SAFETY: the element is in the view.
            columns[j][i] = unsafe { *a.as_ref().at(i, j) };
        }
    }
    for j in 0..order {
        let (done, rest) = columns.split_at_mut(j);
        subtract_columns::<T, FUSED>(done, &mut rest[0]);
        let (column, pivot) = (rest[0], rest[0][j]);
        let is_positive = pivot > zero;
        let diagonal = if is_positive { pivot.root() } else { pivot };
        // SAFETY: as above.
        unsafe { *a.at_mut(j, j) = diagonal };
        if !is_positive {
            return Some(j);
        }
        for i in 0..LEAF_ORDER {
            columns[j][i] = (if i as u32 > j as u32 { column[i] } else { zero }) / diagonal;
        }
        for i in j + 1..order {
            // SAFETY: as above.
            unsafe { *a.at_mut(i, j) = columns[j][i] };
        }
    }
    None
}

/// Subtracts from `column` its products with the finished columns to its left.
#[inline(always)]
fn subtract_columns<T: Float, const FUSED: bool>(
    done: &[[T; LEAF_ORDER]],
    column: &mut [T; LEAF_ORDER],
) {
    let mut sums = *column;
    for other in done {
        let factor = -other[done.len()];
        for i in 0..LEAF_ORDER {
            sums[i] = other[i].times_plus::<FUSED>(factor, sums[i]);
        }
    }
    *column = sums;
    // Without this barrier, reading the pivot afterwards stops the loop above from vectorising.
    std::hint::black_box(column);
}

/// A triangle, indexed in the order of substitution. An upper one has negative strides.
struct LowerTriangle<T> {
    first: *const T,
    down: isize,
    across: isize,
    diag: Diag,
}

impl<T: Float> LowerTriangle<T> {
    /// # Safety
    /// The element is in the triangle.
    #[inline(always)]
    unsafe fn get(&self, i: usize, k: usize) -> T {
        *self.first.offset(i as isize * self.down + k as isize * self.across)
    }

    /// Solves for unknowns `first..first + N`, given the earlier ones. Their sums stay in registers.
    ///
    /// `first + N` is at most the triangle's order, and `x` points to that many values, `step`
    /// apart.
    #[inline(always)]
    unsafe fn solve<const FUSED: bool, const N: usize>(
        &self,
        first: usize,
        x: *mut T,
        step: isize,
    ) {
        let mut sums = [T::default(); N];
        for i in 0..N {
            sums[i] = *x.offset((first + i) as isize * step);
        }
        for k in 0..first {
            let factor = -*x.offset(k as isize * step);
            for i in 0..N {
                sums[i] = self.get(first + i, k).times_plus::<FUSED>(factor, sums[i]);
            }
        }
        for k in 0..N {
            if self.diag == Diag::NonUnit {
                // Multiplying by a reciprocal would overflow for a tiny diagonal entry.
                sums[k] = sums[k] / self.get(first + k, first + k);
            }
            *x.offset((first + k) as isize * step) = sums[k];
            for i in 0..N {
                if i > k {
                    sums[i] = self.get(first + i, first + k).times_plus::<FUSED>(-sums[k], sums[i]);
                }
            }
        }
    }
}

/// B = A⁻¹·B, one right-hand side at a time.
#[inline(always)]
pub(in crate::kernels) fn substitute<T: Float, const FUSED: bool>(
    uplo: Uplo,
    diag: Diag,
    a: MatRef<'_, T>,
    mut b: MatMut<'_, T>,
) {
    let order = a.rows();
    assert!((1..=LEAF_ORDER).contains(&order) && a.cols() == order && b.rows() == order);
    let (corner, direction) = if uplo == Uplo::Lower { (0, 1) } else { (order - 1, -1) };
    let [down, across, step] = [a.row_stride(), a.col_stride(), b.row_stride()]
        .map(|stride| (stride as isize).wrapping_mul(direction));
    let triangle = LowerTriangle { first: a.at(corner, corner), down, across, diag };
    let (eights, pairs) = (order - order % 8, order - order % 2);
    for j in 0..b.cols() {
        let x = b.at_mut(corner, j);
        // SAFETY: every index is below the order, which the views share.
        unsafe {
            for first in (0..eights).step_by(8) {
                triangle.solve::<FUSED, 8>(first, x, step);
            }
            for first in (eights..pairs).step_by(2) {
                triangle.solve::<FUSED, 2>(first, x, step);
            }
            if pairs < order {
                triangle.solve::<FUSED, 1>(pairs, x, step);
            }
        }
    }
}
