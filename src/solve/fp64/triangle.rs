//! TRSM: recursive halving into products, down to a leaf with vectors across right-hand sides.

use super::{kernels, subtract_product};
use crate::call::Call;
use crate::kernels::fp64::TRSM_LEAF;
use crate::plan::fp64 as plan;
use crate::{Diag, MatMut, MatRef, Uplo};

/// B = A⁻¹·B
pub(in crate::solve) fn solve_triangle(
    call: &Call,
    uplo: Uplo,
    diag: Diag,
    a: MatRef<f64>,
    b: MatMut<f64>,
) {
    let (order, nrhs) = b.shape();
    let threads = call.reserve_threads(plan::threads(order, nrhs, order));
    match plan::rhs_block(order, nrhs, threads) {
        Some(width) => {
            call.for_each_cols(threads, b, width, |_, b| halve(call, uplo, diag, a, b));
        }
        None => halve(call, uplo, diag, a, b),
    }
}

fn halve(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
    let order = a.rows();
    if order <= TRSM_LEAF {
        return kernels(call).substitute(uplo, diag, a, b);
    }
    let half = plan::trsm_split(order);
    let (top, bottom) = b.split_at_row(half);
    let ((first, mut b_first), (second, mut b_second)) = match uplo {
        Uplo::Lower => ((0..half, top), (half..order, bottom)),
        Uplo::Upper => ((half..order, bottom), (0..half, top)),
    };
    halve(call, uplo, diag, a.block(first.clone(), first.clone()), b_first.reborrow());
    subtract_product(call, a.block(second.clone(), first), b_first.as_ref(), b_second.reborrow());
    halve(call, uplo, diag, a.block(second.clone(), second), b_second);
}
