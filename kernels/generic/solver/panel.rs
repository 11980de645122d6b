//! Unblocked LU of a narrow panel in FP64, and elimination with a panel in either type.

use super::float::Float;
use crate::{MatMut, MatRef};

/// The most columns in a panel.
pub(crate) const PANEL: usize = 8;

/// Left-looking, so that each column is updated in a single pass.
#[inline(always)]
pub(in crate::kernels) fn factor<T: Float, const FUSED: bool>(
    panel: &mut MatMut<'_, T>,
    pivots: &mut [usize; PANEL],
) -> Option<usize> {
    for j in 0..panel.cols() {
        let (done, mut rest) = panel.reborrow().split_at_col(j);
        let (done, column) = (done.as_ref(), rest.column_mut(0));
        let largest = match j {
            0 => update::<T, FUSED, 0>(done, column),
            1 => update::<T, FUSED, 1>(done, column),
            2 => update::<T, FUSED, 2>(done, column),
            3 => update::<T, FUSED, 3>(done, column),
            4 => update::<T, FUSED, 4>(done, column),
            5 => update::<T, FUSED, 5>(done, column),
            6 => update::<T, FUSED, 6>(done, column),
            _ => update::<T, FUSED, 7>(done, column),
        };
        pivots[j] = j + position(&column[j..], largest);
        for k in 0..panel.cols() {
            panel.column_mut(k).swap(j, pivots[j]);
        }
        let pivot = panel[(j, j)];
        if pivot != T::default() {
            // Multiplying by a reciprocal would overflow for a tiny pivot.
            for value in &mut panel.column_mut(j)[j + 1..] {
                *value = *value / pivot;
            }
        }
    }
    (0..panel.cols()).find(|&j| panel[(j, j)] == T::default())
}

/// Updates `column` with the `N` factored columns to its left. Returns its largest magnitude on or
/// below the diagonal.
#[inline(always)]
fn update<T: Float, const FUSED: bool, const N: usize>(
    done: MatRef<'_, T>,
    column: &mut [T],
) -> T::Magnitude {
    let (upper, lower) = column.split_at_mut(N);
    let (mut factors, mut multipliers) = ([T::default(); N], [&[][..]; N]);
    for k in 0..N {
        let (top, bottom) = done.column(k).split_at(N);
        (factors[k], multipliers[k]) = (-upper[k], &bottom[..lower.len()]);
        for i in k + 1..N {
            upper[i] = top[i].times_plus::<FUSED>(factors[k], upper[i]);
        }
    }
    let mut largest = T::Magnitude::default();
    for i in 0..lower.len() {
        let mut value = lower[i];
        for k in 0..N {
            // SAFETY: each slice has the length of `lower`. With a bounds check, the last vector of
            // the loop would be compiled as scalar code.
            let multiplier = unsafe { *multipliers[k].get_unchecked(i) };
            value = multiplier.times_plus::<FUSED>(factors[k], value);
        }
        lower[i] = value;
        largest = largest.max(value.magnitude());
    }
    largest
}

/// The index of the first value with this magnitude. There must be one.
#[inline(always)]
fn position<T: Float>(values: &[T], wanted: T::Magnitude) -> usize {
    const STRIDE: usize = 32;
    let mut index = 0;
    for chunk in values.as_chunks::<STRIDE>().0 {
        let mut found = false;
        for value in chunk {
            found |= value.magnitude() == wanted;
        }
        if found {
            break;
        }
        index += STRIDE;
    }
    while values[index].magnitude() != wanted {
        index += 1;
    }
    index
}

/// Forward substitution with the unit triangle of a full panel.
#[inline(always)]
pub(in crate::kernels) fn eliminate<T: Float, const FUSED: bool>(
    l: MatRef<'_, T>,
    mut b: MatMut<'_, T>,
) {
    let mut negated = [[T::default(); PANEL]; PANEL];
    for k in 0..PANEL {
        for i in k + 1..PANEL {
            negated[k][i] = -l[(i, k)];
        }
    }
    for j in 0..b.cols() {
        let x = &mut b.column_mut(j)[..PANEL];
        for k in 0..PANEL {
            for i in k + 1..PANEL {
                x[i] = negated[k][i].times_plus::<FUSED>(x[k], x[i]);
            }
        }
    }
}
