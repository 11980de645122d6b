//! Recursive LU with partial pivoting, and substitution with its factors.
//!
//! Halving the columns leaves nearly all the work to a few large products, which bring their own
//! threads and mode. Nothing here allocates.

use super::lapack::{Pivot, Transpose};
use super::real::Level3;
use super::swap::swap_rows;
use crate::call::Call;
use crate::kernels::{Float, PANEL};
use crate::{Diag, MatMut, MatRef, Uplo};

/// Overwrites `a`, whose columns are contiguous, with L and U. There is a pivot for each diagonal entry.
pub(super) fn factor<T: Level3, P: Pivot>(call: &Call, a: MatMut<T>, pivots: &mut [P]) {
    let ((m, n), steps) = (a.shape(), pivots.len());
    T::note(call);
    if steps == 0 {
        return;
    }
    if n <= PANEL && n <= m {
        let rows = call.solver_routines().factor_panel(a);
        return pivots.iter_mut().zip(rows).for_each(|(pivot, row)| *pivot = P::of_row(row));
    }
    let half = if n > m { m } else { split_point(n) };
    let (mut left, mut right) = a.split_at_col(half);
    let (first, second) = pivots.split_at_mut(half);
    factor(call, left.reborrow(), first);
    swap_rows(call, right.reborrow(), first, false);

    let ((l11, l21), (mut u12, mut a22)) = (left.split_at_row(half), right.split_at_row(half));
    if half == PANEL {
        call.solver_routines().eliminate(l11.as_ref(), u12.reborrow());
    } else {
        T::solve_triangle(call, Uplo::Lower, Diag::Unit, l11.as_ref(), u12.reborrow());
    }
    if half < m {
        T::subtract_product(call, l21.as_ref(), u12.as_ref(), a22.reborrow());
        factor(call, a22, second);
        swap_rows(call, l21, second, false);
        second.iter_mut().for_each(|pivot| *pivot = P::of_row(pivot.row() + half));
    }
}

/// About half of `n`, and a whole number of the largest tiles that are small beside it.
fn split_point(n: usize) -> usize {
    (n / 2).next_multiple_of((n / 4).next_power_of_two().clamp(PANEL, 64))
}

/// The first zero on the diagonal of U.
pub(super) fn zero_pivot<T: Float>(factors: MatRef<T>) -> Option<usize> {
    (0..factors.rows().min(factors.cols())).find(|&i| factors[(i, i)] == T::default())
}

/// B = A⁻¹·B, or A⁻ᵀ·B.
pub(super) fn substitute<T: Level3, P: Pivot>(
    call: &Call,
    factors: MatRef<T>,
    pivots: &[P],
    trans: Transpose,
    mut b: MatMut<T>,
) {
    T::note(call);
    if pivots.is_empty() || b.cols() == 0 {
        return;
    }
    if trans == Transpose::Yes {
        T::solve_triangle(call, Uplo::Lower, Diag::NonUnit, factors.transpose(), b.reborrow());
        T::solve_triangle(call, Uplo::Upper, Diag::Unit, factors.transpose(), b.reborrow());
        swap_rows(call, b, pivots, true);
    } else {
        swap_rows(call, b.reborrow(), pivots, false);
        T::solve_triangle(call, Uplo::Lower, Diag::Unit, factors, b.reborrow());
        T::solve_triangle(call, Uplo::Upper, Diag::NonUnit, factors, b);
    }
}
