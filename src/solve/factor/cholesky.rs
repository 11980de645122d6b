//! Cholesky of a lower triangle, and substitution with its factor. An upper one is its transpose.

use super::substitution::{self, triangle};
use crate::call::Call;
use crate::kernels::solver::{TINY_CHOLESKY_ORDER, tiny};
use crate::plan::factor::{MIN_TASK_ORDER, cholesky_split, is_tiny_solve, max_leaf_cols};
use crate::solve::real::Level3;
use crate::solve::schedule::{self, TaskKind, TaskList};
use crate::{Diag, MatMut, MatRef, Uplo};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Overwrites the lower triangle of `a` with L, or returns the first pivot that is not positive.
#[inline(always)]
pub(super) fn factor<T: Level3>(call: &Call, mut a: MatMut<T>) -> Option<usize> {
    match a.rows() {
        0 => None,
        1..=TINY_CHOLESKY_ORDER => call.solver_routines().tiny_cholesky(a),
        n if n <= leaf_order::<T>(call) => T::cholesky_leaf(call, &mut a),
        n if n < MIN_TASK_ORDER => factor_recursive(call, a),
        _ => factor_in_tasks(call, a),
    }
}

#[inline(never)]
fn factor_in_tasks<T: Level3>(call: &Call, a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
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

fn factor_recursive<T: Level3>(call: &Call, mut a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
    if n <= leaf_order::<T>(call) {
        return T::cholesky_leaf(call, &mut a);
    }
    let half = cholesky_split(n);
    let (top, bottom) = a.split_at_row(half);
    let (mut l11, (mut l21, mut a22)) = (top.block(0..half, 0..half), bottom.split_at_col(half));
    factor_recursive(call, l11.reborrow()).or_else(|| {
        trsm(call, l11.as_ref(), l21.reborrow());
        T::subtract_gram(call, l21.as_ref(), a22.reborrow());
        factor_recursive(call, a22).map(|pivot| half + pivot)
    })
}

fn leaf_order<T: Level3>(call: &Call) -> usize {
    T::CHOLESKY_LEAF.min(max_leaf_cols(call.options.mode))
}

/// B = B·L⁻ᵀ
fn trsm<T: Level3>(call: &Call, l: MatRef<T>, b: MatMut<T>) {
    T::solve_triangle(call, Uplo::Lower, Diag::NonUnit, l, b.transpose());
}

/// B = (L·Lᵀ)⁻¹·B
#[inline(always)]
pub(super) fn substitute<T: Level3>(call: &Call, l: MatRef<T>, mut b: MatMut<T>) {
    T::note(call);
    if is_tiny_solve(b.as_ref()) {
        return call.solver_routines().tiny_solve(tiny::CHOLESKY, &l, std::iter::empty(), b);
    }
    let triangles = [
        triangle(Uplo::Lower, Diag::NonUnit, l),
        triangle(Uplo::Upper, Diag::NonUnit, l.transpose()),
    ];
    substitution::apply::<T, usize>(call, &[], false, &triangles, &mut b);
}
