//! Row interchanges and triangular solves, applied to right-hand sides.

use super::swap::swap_rows;
use crate::call::Call;
use crate::kernels::solver::Substitution;
use crate::kernels::solver::substitution::MAX_ROWS;
use crate::kernels::triangle::Operation;
use crate::plan::factor::SubstitutionRoute;
use crate::plan::triangular::{leaf_elements, min_shared_rhs};
use crate::solve::pivot::Pivot;
use crate::solve::real::Level3;
use crate::{Diag, MatMut, MatRef, Uplo};

/// A solve with one triangle of `a`.
#[inline(always)]
pub(super) fn triangle<T>(uplo: Uplo, diag: Diag, a: MatRef<T>) -> (Operation, MatRef<T>) {
    (Operation { solve: true, uplo, diag }, a)
}

/// Swaps the rows of B and then solves with each triangle, or solves first and then undoes the swaps.
#[inline(never)]
pub(super) fn apply<T: Level3, P: Pivot>(
    call: &Call,
    pivots: &[P],
    undo: bool,
    triangles: &[(Operation, MatRef<T>)],
    b: &mut MatMut<T>,
) {
    let (m, n) = b.shape();
    if m == 0 || n == 0 {
        return;
    }
    let kernels = call.solver_routines().vector_kernels().filter(|_| b.row_stride() == 1);
    let route = SubstitutionRoute::new(&call.routines().direct, m, n);
    if let (Some(kernels), SubstitutionRoute::Transposed) = (kernels, route) {
        let mut rows = [0; MAX_ROWS];
        rows.iter_mut().zip(pivots).for_each(|(row, pivot)| *row = pivot.row() as u8);
        let steps = Substitution { pivots: &rows[..pivots.len()], undo, triangles };
        if n < min_shared_rhs(&call.routines().direct) {
            return kernels.substitute(call.routines(), &steps, b);
        }
        let elements = triangles.len() * leaf_elements(&call.routines().direct, false, m, n);
        return call.share_rhs(elements, b.reborrow(), |mut b| {
            kernels.substitute(call.routines(), &steps, &mut b);
        });
    }
    if !undo {
        swap_rows(call, b.reborrow(), pivots, 0, false);
    }
    for (operation, a) in triangles {
        match (kernels, route) {
            (Some(kernels), SubstitutionRoute::Columns)
                if a.row_stride() == 1 || a.col_stride() == 1 =>
            {
                kernels.trsv(*operation, a, b)
            }
            _ => T::solve_triangle(call, operation.uplo, operation.diag, *a, b.reborrow()),
        }
    }
    if undo {
        swap_rows(call, b.reborrow(), pivots, 0, true);
    }
}
