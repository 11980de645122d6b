//! Cholesky of a lower triangle, and substitution with its factor. An upper one is its transpose.

use crate::call::Call;
use crate::kernels::solver::LEAF_ORDER;
use crate::plan::factor::MIN_TASK_ORDER;
use crate::solve::real::Level3;
use crate::solve::schedule::{self, TaskKind, TaskList};
use crate::{Diag, MatMut, MatRef, Uplo};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Overwrites the lower triangle of `a` with L, or returns the first pivot that is not positive.
pub(super) fn factor<T: Level3>(call: &Call, a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
    if n < MIN_TASK_ORDER {
        return factor_recursive(call, a);
    }
    let failure = AtomicUsize::new(n);
    let list = |list: &mut TaskList| list.cholesky(n);
    schedule::run(call, a, list, |call, task, output, [left, right]| {
        let panel = if task.kind == TaskKind::Factor { task.output } else { task.inputs[0] }.cols;
        // Panels before a failure are still applied, so the result does not depend on timing.
        if failure.load(Relaxed) < panel.end {
            return;
        }
        match task.kind {
            TaskKind::Factor => {
                if let Some(pivot) = factor_recursive(call, output) {
                    failure.store(panel.start + pivot, Relaxed);
                }
            }
            TaskKind::Trsm => trsm(call, left, output),
            TaskKind::Update if task.output.rows == task.output.cols => {
                T::subtract_gram(call, left, output);
            }
            TaskKind::Update => T::subtract_product(call, left, right.transpose(), output),
            TaskKind::Swap => unreachable!("Cholesky does not pivot"),
        }
    });
    Some(failure.into_inner()).filter(|&pivot| pivot < n)
}

fn factor_recursive<T: Level3>(call: &Call, a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
    if n <= LEAF_ORDER {
        return call.solver_routines().cholesky(a);
    }
    let half = (n / 2).next_multiple_of(LEAF_ORDER);
    let (top, bottom) = a.split_at_row(half);
    let (mut l11, (mut l21, mut a22)) = (top.block(0..half, 0..half), bottom.split_at_col(half));
    factor_recursive(call, l11.reborrow()).or_else(|| {
        trsm(call, l11.as_ref(), l21.reborrow());
        T::subtract_gram(call, l21.as_ref(), a22.reborrow());
        factor_recursive(call, a22).map(|pivot| half + pivot)
    })
}

/// B = B·L⁻ᵀ
fn trsm<T: Level3>(call: &Call, l: MatRef<T>, b: MatMut<T>) {
    T::solve_triangle(call, Uplo::Lower, Diag::NonUnit, l, b.transpose());
}

/// B = (L·Lᵀ)⁻¹·B
pub(super) fn substitute<T: Level3>(call: &Call, l: MatRef<T>, mut b: MatMut<T>) {
    T::note(call);
    if l.rows() > 0 && b.cols() > 0 {
        T::solve_triangle(call, Uplo::Lower, Diag::NonUnit, l, b.reborrow());
        T::solve_triangle(call, Uplo::Upper, Diag::NonUnit, l.transpose(), b);
    }
}
