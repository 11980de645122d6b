//! Cholesky of a lower triangle, and substitution with its factor. An upper one is its transpose.

use crate::call::Call;
use crate::kernels::solver::LEAF_ORDER;
use crate::solve::real::Level3;
use crate::solve::schedule::{self, List, Step, Task};
use crate::{Diag, MatMut, MatRef, Uplo};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Overwrites the lower triangle of `a` with L, or returns the first pivot that is not positive.
pub(super) fn factor<T: Level3>(call: &Call, a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
    if n < schedule::LEAST_STEPS {
        return by_halves(call, a);
    }
    let failure = AtomicUsize::new(n);
    let work = |call: &Call, task: &Task, target: MatMut<T>, [left, right]: [MatRef<T>; 2]| {
        let panel = if task.step == Step::Factor { task.target.cols } else { task.sources[0].cols };
        // The work of earlier panels is finished, so that what is left does not depend on timing.
        if failure.load(Relaxed) < panel.end {
            return;
        }
        match task.step {
            Step::Factor => {
                if let Some(pivot) = by_halves(call, target) {
                    failure.store(panel.start + pivot, Relaxed);
                }
            }
            Step::Divide => divide(call, left, target),
            Step::Update if task.target.rows == task.target.cols => {
                T::subtract_gram(call, left, target);
            }
            Step::Update => T::subtract_product(call, left, right.transpose(), target),
            Step::Swap => unreachable!("Cholesky does not pivot"),
        }
    };
    schedule::run(call, a, |list: &mut List| list.cholesky(n), work);
    Some(failure.into_inner()).filter(|&pivot| pivot < n)
}

fn by_halves<T: Level3>(call: &Call, a: MatMut<T>) -> Option<usize> {
    let n = a.rows();
    if n <= LEAF_ORDER {
        return call.solver_routines().cholesky(a);
    }
    let half = (n / 2).next_multiple_of(LEAF_ORDER);
    let (top, bottom) = a.split_at_row(half);
    let (mut l11, (mut l21, mut a22)) = (top.block(0..half, 0..half), bottom.split_at_col(half));
    by_halves(call, l11.reborrow()).or_else(|| {
        divide(call, l11.as_ref(), l21.reborrow());
        T::subtract_gram(call, l21.as_ref(), a22.reborrow());
        by_halves(call, a22).map(|pivot| half + pivot)
    })
}

/// B = B·L⁻ᵀ
fn divide<T: Level3>(call: &Call, l: MatRef<T>, b: MatMut<T>) {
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
