//! FP64 Cholesky within one block on the diagonal, in any layout.

use super::float::Float;
use crate::MatMut;

/// The largest order of a block.
pub(crate) const LEAF_ORDER: usize = 32;

/// Left-looking. It works in an aligned copy, whose columns are padded to whole vectors.
#[inline(always)]
pub(in crate::kernels) fn cholesky<T: Float, const FUSED: bool>(
    a: &mut MatMut<T>,
) -> Option<usize> {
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
