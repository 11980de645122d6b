//! Cholesky and substitution within one block on the diagonal, in any layout.

use super::float::Float;
use crate::{Diag, MatMut, MatRef, Uplo};

/// The largest order of a block.
pub(crate) const BLOCK: usize = 32;

/// Left-looking, in a copy whose columns are whole vectors.
#[inline(always)]
pub(in crate::kernels) fn cholesky<T: Float, const FUSED: bool>(a: MatMut<'_, T>) -> Option<usize> {
    #[repr(align(64))]
    struct Columns<T>([[T; BLOCK]; BLOCK]);

    let (order, zero) = (a.rows(), T::default());
    assert!(order <= BLOCK && a.cols() == order);
    let mut copy = Columns([[zero; BLOCK]; BLOCK]);
    let columns = &mut copy.0;
    for j in 0..order {
        for i in j..order {
            // SAFETY: the element is in the view.
            columns[j][i] = unsafe { *a.at(i, j) };
        }
    }
    for j in 0..order {
        let mut column = columns[j];
        let mut pivot = columns[j][j];
        for done in &columns[..j] {
            let factor = -done[j];
            pivot = done[j].times_plus::<FUSED>(factor, pivot);
            for i in 0..BLOCK {
                column[i] = done[i].times_plus::<FUSED>(factor, column[i]);
            }
        }
        let is_positive = pivot > zero;
        let diagonal = if is_positive { pivot.root() } else { pivot };
        // SAFETY: as above.
        unsafe { *a.at(j, j) = diagonal };
        if !is_positive {
            return Some(j);
        }
        for i in 0..BLOCK {
            columns[j][i] = (if i as u32 > j as u32 { column[i] } else { zero }) / diagonal;
        }
        for i in j + 1..order {
            // SAFETY: as above.
            unsafe { *a.at(i, j) = columns[j][i] };
        }
    }
    None
}

/// A triangle with its rows and columns in the order of substitution, which makes it a lower one.
struct Ordered<T> {
    first: *const T,
    down: isize,
    across: isize,
    diag: Diag,
}

impl<T: Float> Ordered<T> {
    /// # Safety
    /// The element is in the triangle.
    #[inline(always)]
    unsafe fn get(&self, i: usize, k: usize) -> T {
        *self.first.offset(i as isize * self.down + k as isize * self.across)
    }

    /// Solves for `N` unknowns from `first`, and takes them out of the later equations.
    ///
    /// # Safety
    /// `x` has the triangle's order.
    #[inline(always)]
    unsafe fn eliminate<const FUSED: bool, const N: usize>(&self, first: usize, x: &mut [T]) {
        let mut negated = [T::default(); N];
        for k in 0..N {
            let mut value = x[first + k];
            for known in 0..k {
                let entry = self.get(first + k, first + known);
                value = entry.times_plus::<FUSED>(negated[known], value);
            }
            if self.diag == Diag::NonUnit {
                // Not by a reciprocal, which overflows for a tiny diagonal.
                value = value / self.get(first + k, first + k);
            }
            (x[first + k], negated[k]) = (value, -value);
        }
        for i in first + N..x.len() {
            let mut value = x[i];
            for k in 0..N {
                value = self.get(i, first + k).times_plus::<FUSED>(negated[k], value);
            }
            x[i] = value;
        }
    }
}

/// B = A⁻¹·B, one right-hand side at a time.
#[inline(always)]
pub(in crate::kernels) fn substitute<T: Float, const FUSED: bool>(
    uplo: Uplo,
    diag: Diag,
    a: MatRef<'_, T>,
    b: MatMut<'_, T>,
) {
    const TOGETHER: usize = 4;
    let order = a.rows();
    assert!((1..=BLOCK).contains(&order) && a.cols() == order && b.rows() == order);
    let (corner, direction) = if uplo == Uplo::Lower { (0, 1) } else { (order - 1, -1) };
    let [down, across, step] = [a.row_stride(), a.col_stride(), b.row_stride()]
        .map(|stride| (stride as isize).wrapping_mul(direction));
    let triangle = Ordered { first: a.at(corner, corner), down, across, diag };
    let (mut x, grouped) = ([T::default(); BLOCK], order - order % TOGETHER);
    let x = &mut x[..order];
    for j in 0..b.cols() {
        let side = b.at(corner, j);
        // SAFETY: every index is below the order, which the views share.
        unsafe {
            for i in 0..order {
                x[i] = *side.offset(i as isize * step);
            }
            for first in (0..grouped).step_by(TOGETHER) {
                triangle.eliminate::<FUSED, TOGETHER>(first, x);
            }
            for first in grouped..order {
                triangle.eliminate::<FUSED, 1>(first, x);
            }
            for i in 0..order {
                *side.offset(i as isize * step) = x[i];
            }
        }
    }
}
