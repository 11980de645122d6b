//! LU with partial pivoting, and substitution with its factors.

use super::is_tiny;
use super::swap::swap_rows;
use crate::call::Call;
use crate::kernels::solver::lu::BLOCK_PIVOTS;
use crate::kernels::solver::{Float, PANEL, TINY_ORDER, tiny};
use crate::matrix::SharedMatrix;
use crate::plan::factor::{MIN_TASK_ORDER, lu_split, max_leaf_cols};
use crate::solve::pivot::Pivot;
use crate::solve::real::Level3;
use crate::solve::schedule::{self, TaskKind, TaskList};
use crate::span::Span;
use crate::{Diag, MatMut, MatRef, Uplo};

/// Whether to solve with a matrix or with its transpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transpose {
    /// A·X = B
    No,
    /// Aᵀ·X = B
    Yes,
}

/// Overwrites `a`, whose columns are contiguous, with L and U. There are min(m, n) pivots. Returns
/// the first that is zero.
#[inline(always)]
pub(super) fn factor<T: Level3, P: Pivot>(
    call: &Call,
    mut a: MatMut<T>,
    pivots: &mut [P],
) -> Option<usize> {
    match a.rows() {
        0 => return None,
        1..=TINY_ORDER => return factor_tiny(call, a, pivots),
        _ if pivots.len() < MIN_TASK_ORDER => factor_recursive(call, a.reborrow(), pivots),
        _ => factor_in_tasks(call, a.reborrow(), pivots),
    }
    zero_pivot(a.as_ref())
}

#[inline(always)]
pub(in crate::solve) fn factor_tiny<T: Level3, P: Pivot>(
    call: &Call,
    a: MatMut<T>,
    pivots: &mut [P],
) -> Option<usize> {
    let mut rows = [0; TINY_ORDER];
    let zero_pivot = call.solver_routines().tiny_lu(a, &mut rows);
    number_pivots(&rows, pivots);
    zero_pivot
}

#[inline(always)]
fn number_pivots<P: Pivot>(rows: &[usize; PANEL], pivots: &mut [P]) {
    for (i, &row) in rows.iter().enumerate() {
        let Some(pivot) = pivots.get_mut(i) else { break };
        *pivot = P::of_row(row);
    }
}

#[inline(never)]
fn factor_in_tasks<T: Level3, P: Pivot>(call: &Call, a: MatMut<T>, pivots: &mut [P]) {
    let ((m, n), min_mn) = (a.shape(), pivots.len());
    let pivots = SharedMatrix::new(MatMut::col_major(pivots, min_mn, 1).expect("it fits"));
    let list = |list: &mut TaskList| list.lu(m, n);
    schedule::run(call, a, list, |call, task, mut output, [left, right]| {
        let top = task.output.rows.start;
        // SAFETY: pivot i is written only by the task that factors diagonal entry i. A task that
        // reads pivots has the last one's entry as an input, and diagonal entries are factored
        // in order.
        let pivots_until = |end| unsafe { pivots.block(Span::new(top, end), Span::upto(1)) };
        match task.kind {
            TaskKind::Factor => {
                let mut pivots = pivots_until(task.output.cols.end);
                factor_recursive(call, output, pivots.column_mut(0));
                offset_pivots(pivots.column_mut(0), top);
            }
            TaskKind::Swap | TaskKind::Trsm => {
                let pivots = pivots_until(task.inputs[0].rows.end);
                swap_rows(call, output.reborrow(), pivots.as_ref().column(0), top, false);
                if task.kind == TaskKind::Trsm {
                    let (upper, _) = output.split_at_row(left.rows());
                    T::solve_triangle(call, Uplo::Lower, Diag::Unit, left, upper);
                }
            }
            TaskKind::Update => T::subtract_product(call, left, right, output),
        }
    });
}

/// Recursive LU, as in LAPACK's xGETRF2, which leaves nearly all the work to a few large products.
fn factor_recursive<T: Level3, P: Pivot>(call: &Call, a: MatMut<T>, pivots: &mut [P]) {
    let ((m, n), min_mn) = (a.shape(), pivots.len());
    if min_mn == 0 {
        return;
    }
    if m <= TINY_ORDER {
        factor_tiny(call, a, pivots);
        return;
    }
    if n <= max_leaf_cols(call.options.mode) && call.solver_routines().is_block::<T>(m, n) {
        let mut rows = [0; BLOCK_PIVOTS];
        call.solver_routines().factor_block(a, &mut rows);
        return pivots
            .iter_mut()
            .zip(&rows)
            .for_each(|(pivot, &row)| *pivot = P::of_row(row.into()));
    }
    if n <= PANEL {
        let mut rows = [0; PANEL];
        call.solver_routines().factor_panel(a, &mut rows);
        return number_pivots(&rows, pivots);
    }
    let half = if n > m { m } else { lu_split(n) };
    let (mut left, mut right) = a.split_at_col(half);
    let (first, second) = pivots.split_at_mut(half);
    factor_recursive(call, left.reborrow(), first);
    swap_rows(call, right.reborrow(), first, 0, false);

    let ((l11, l21), (mut u12, mut a22)) = (left.split_at_row(half), right.split_at_row(half));
    if half == PANEL {
        call.solver_routines().eliminate(l11.as_ref(), u12.reborrow());
    } else {
        T::solve_triangle(call, Uplo::Lower, Diag::Unit, l11.as_ref(), u12.reborrow());
    }
    if half < m {
        T::subtract_product(call, l21.as_ref(), u12.as_ref(), a22.reborrow());
        factor_recursive(call, a22, second);
        swap_rows(call, l21, second, 0, false);
        offset_pivots(second, half);
    }
}

fn offset_pivots<P: Pivot>(pivots: &mut [P], rows: usize) {
    pivots.iter_mut().for_each(|pivot| *pivot = P::of_row(pivot.row() + rows));
}

/// The first zero on the diagonal of U.
pub(super) fn zero_pivot<T: Float>(factors: MatRef<T>) -> Option<usize> {
    (0..factors.rows().min(factors.cols())).find(|&i| factors[(i, i)] == T::default())
}

/// B = A⁻¹·B, or A⁻ᵀ·B.
#[inline(always)]
pub(in crate::solve) fn substitute<T: Level3, P: Pivot>(
    call: &Call,
    factors: MatRef<T>,
    pivots: &[P],
    trans: Transpose,
    b: MatMut<T>,
) {
    T::note(call);
    if is_tiny(b.as_ref()) {
        substitute_tiny(call, &factors, pivots, trans, b);
    } else if b.rows() > 0 && b.cols() > 0 {
        solve_triangles(call, factors, pivots, trans, b);
    }
}

#[inline(always)]
pub(in crate::solve) fn substitute_tiny<T: Level3, P: Pivot>(
    call: &Call,
    factors: &MatRef<T>,
    pivots: &[P],
    trans: Transpose,
    b: MatMut<T>,
) {
    let kind = if trans == Transpose::No { tiny::LU } else { tiny::LU_TRANSPOSED };
    call.solver_routines().tiny_solve(kind, factors, pivots.iter().map(|pivot| pivot.row()), b);
}

#[inline(never)]
fn solve_triangles<T: Level3, P: Pivot>(
    call: &Call,
    factors: MatRef<T>,
    pivots: &[P],
    trans: Transpose,
    mut b: MatMut<T>,
) {
    if trans == Transpose::Yes {
        T::solve_triangle(call, Uplo::Lower, Diag::NonUnit, factors.transpose(), b.reborrow());
        T::solve_triangle(call, Uplo::Upper, Diag::Unit, factors.transpose(), b.reborrow());
        swap_rows(call, b, pivots, 0, true);
    } else {
        swap_rows(call, b.reborrow(), pivots, 0, false);
        T::solve_triangle(call, Uplo::Lower, Diag::Unit, factors, b.reborrow());
        T::solve_triangle(call, Uplo::Upper, Diag::NonUnit, factors, b);
    }
}
