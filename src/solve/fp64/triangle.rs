//! TRSM: recursive halving into products, down to a leaf with vectors across right-hand sides.

use super::{kernels, subtract_product};
use crate::call::Call;
use crate::kernels::LineAligned;
use crate::kernels::fp64::{Fp64Kernels, MAX_MR, NR};
use crate::plan::fp64 as plan;
use crate::span::Span;
use crate::{Diag, MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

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
    if order <= plan::TRSM_LEAF {
        return leaf(kernels(call), uplo, diag, a, b);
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

/// Takes a register tile's height of right-hand sides at a time, as the rows of Bᵀ.
#[inline(never)]
fn leaf(kernels: &Fp64Kernels, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
    let (order, mut rhs) = (a.rows(), b.transpose());
    assert!(order <= plan::TRSM_LEAF);
    let mut buffer = MaybeUninit::<LineAligned<[f64; MAX_MR * plan::TRSM_LEAF]>>::uninit();
    for rows in Span::upto(rhs.rows()).pieces(kernels.mr) {
        let rhs = rhs.reborrow().block(rows.range(), 0..order);
        // SAFETY: the buffer holds this view, which is written before it is read.
        let mut x = unsafe {
            MatMut::from_raw_parts(buffer.as_mut_ptr().cast(), rows.len(), order, 1, kernels.mr)
        };
        kernels.copy(x.reborrow(), rhs.as_ref());
        for step in Span::upto(order).pieces(NR) {
            let (next, known, x_known, mut x_next);
            if uplo == Uplo::Lower {
                (next, known) = (step.range(), 0..step.start);
                let x = x.reborrow().block(0..rows.len(), 0..next.end);
                (x_known, x_next) = x.split_at_col(next.start);
            } else {
                (next, known) = (order - step.end..order - step.start, order - step.start..order);
                let x = x.reborrow().block(0..rows.len(), next.start..order);
                (x_next, x_known) = x.split_at_col(next.len());
            }
            if !known.is_empty() {
                let coefficients = a.block(next.clone(), known).transpose();
                kernels.subtract(x_known.as_ref(), coefficients, x_next.reborrow());
            }
            kernels.substitute(uplo, diag, a.block(next.clone(), next), x_next);
        }
        kernels.copy(rhs, x.as_ref());
    }
}
