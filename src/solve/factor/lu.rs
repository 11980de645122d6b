//! LU with partial pivoting, and substitution with its factors.

use super::substitution::{self, triangle};
use super::swap::swap_rows;
use crate::call::Call;
use crate::kernels::Cpu;
use crate::kernels::solver::lu::BLOCK_PIVOTS;
use crate::kernels::solver::{Float, PANEL, TINY_ORDER, tiny};
use crate::matrix::SharedMatrix;
use crate::plan::factor::{MIN_TASK_ORDER, is_tiny_solve, lu_split, max_leaf_cols};
use crate::solve::pivot::Pivot;
use crate::solve::real::Level3;
use crate::solve::schedule::{self, TaskKind, TaskList};
use crate::span::Span;
use crate::{Diag, MatMut, MatRef, Options, Uplo};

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
    if pivots.len() < MIN_TASK_ORDER {
        return factor_recursive(call, &mut a, pivots);
    }
    factor_in_tasks(call, a.reborrow(), pivots);
    zero_pivot(a.as_ref())
}

/// The kernels that end the recursion.
#[derive(Clone, Copy)]
pub(in crate::solve) enum LuLeaf {
    Tiny,
    Block,
    Panel,
}

impl LuLeaf {
    /// The one that takes an m×n matrix, if any does.
    #[inline(always)]
    pub fn of<T: Level3>(cpu: &Cpu, options: &Options, (m, n): (usize, usize)) -> Option<Self> {
        let is_block = || {
            cpu.solver_routines(options.kernel)
                .vector_kernels::<T>()
                .is_some_and(|kernels| kernels.is_block(m, n))
        };
        match m {
            _ if m == 0 || n == 0 => None,
            ..=TINY_ORDER => Some(Self::Tiny),
            _ if n <= max_leaf_cols(options.mode) && is_block() => Some(Self::Block),
            _ => (n <= PANEL).then_some(Self::Panel),
        }
    }

    /// Like [`factor`].
    #[inline(always)]
    pub fn factor<T: Level3, P: Pivot>(
        self,
        call: &Call,
        a: &mut MatMut<T>,
        pivots: &mut [P],
    ) -> Option<usize> {
        let (routines, mut rows) = (call.solver_routines(), [0; PANEL]);
        let zero_pivot = match self {
            Self::Tiny => routines.tiny_lu(a.reborrow(), &mut rows),
            Self::Panel => routines.factor_panel(a, &mut rows),
            Self::Block => {
                let mut rows = [0; BLOCK_PIVOTS];
                let zero_pivot = routines
                    .vector_kernels()
                    .expect("a block has kernels")
                    .factor_block(a, &mut rows);
                pivots
                    .iter_mut()
                    .zip(&rows)
                    .for_each(|(pivot, &row)| *pivot = P::of_row(row.into()));
                return zero_pivot;
            }
        };
        // The constant length unrolls this loop.
        for (i, &row) in rows.iter().enumerate() {
            let Some(pivot) = pivots.get_mut(i) else { break };
            *pivot = P::of_row(row);
        }
        zero_pivot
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
                factor_recursive(call, &mut output, pivots.column_mut(0));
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
fn factor_recursive<T: Level3, P: Pivot>(
    call: &Call,
    a: &mut MatMut<T>,
    pivots: &mut [P],
) -> Option<usize> {
    let (m, n) = a.shape();
    if let Some(leaf) = LuLeaf::of::<T>(call.cpu, call.options, (m, n)) {
        return leaf.factor(call, a, pivots);
    } else if pivots.is_empty() {
        return None;
    }
    let half = if n > m { m } else { lu_split(n) };
    let (mut left, mut right) = a.reborrow().split_at_col(half);
    let (first, second) = pivots.split_at_mut(half);
    let zero_pivot = factor_recursive(call, &mut left, first);
    if half == m {
        let l = triangle(Uplo::Lower, Diag::Unit, left.as_ref());
        substitution::apply(call, first, false, &[l], &mut right);
        return zero_pivot;
    }
    swap_rows(call, right.reborrow(), first, 0, false);

    let ((l11, l21), (mut u12, mut a22)) = (left.split_at_row(half), right.split_at_row(half));
    if half == PANEL {
        call.solver_routines().eliminate(l11.as_ref(), u12.reborrow());
    } else {
        T::solve_triangle(call, Uplo::Lower, Diag::Unit, l11.as_ref(), u12.reborrow());
    }
    T::subtract_product(call, l21.as_ref(), u12.as_ref(), a22.reborrow());
    let later = factor_recursive(call, &mut a22, second);
    swap_rows(call, l21, second, 0, false);
    offset_pivots(second, half);
    zero_pivot.or(later.map(|pivot| half + pivot))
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
    mut b: MatMut<T>,
) {
    T::note(call);
    if is_tiny_solve(b.as_ref()) {
        return substitute_tiny(call, &factors, pivots, trans, b);
    }
    let (a, first, second) = match trans {
        Transpose::No => (factors, Diag::Unit, Diag::NonUnit),
        Transpose::Yes => (factors.transpose(), Diag::NonUnit, Diag::Unit),
    };
    let triangles = [triangle(Uplo::Lower, first, a), triangle(Uplo::Upper, second, a)];
    substitution::apply(call, pivots, trans == Transpose::Yes, &triangles, &mut b);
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
