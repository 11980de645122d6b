//! Products and triangular solves in FP64. The microkernel is the `matrixmultiply` crate's.

use super::level2;
use crate::call::Call;
use crate::kernels::solver::PANEL;
use crate::plan::solve as plan;
use crate::span::Span;
use crate::sys::os;
use crate::{Diag, MatMut, MatRef, Uplo};

/// The useful threads for a product, or 1 or 0 if memory is short. `matrixmultiply` aborts if it
/// cannot allocate its packed panels, whose kc is at most 256.
fn affordable_threads(call: &Call, m: usize, n: usize, k: usize) -> usize {
    const STACK: usize = 2 << 20;
    // The address space that glibc may set aside when a worker first allocates.
    const ARENA: usize = 128 << 20;
    let panels = k.min(256) * (m.min(256) + n.min(plan::FP64_MAX_TILE) + 64) * size_of::<f64>();
    let threads = call.reserve_threads(plan::fp64_gemm_threads(m, n, k));
    if threads > 1 && os::can_allocate(threads.saturating_mul(panels + STACK).saturating_add(ARENA))
    {
        return threads;
    }
    usize::from(os::can_allocate(2 * panels))
}

/// C = C − A·B
#[inline(never)]
pub(super) fn subtract_product(call: &Call, a: MatRef<f64>, b: MatRef<f64>, c: MatMut<f64>) {
    let ((m, n), k) = (c.shape(), a.cols());
    assert!(a.rows() == m && b.shape() == (k, n));
    if m == 0 || n == 0 || k == 0 {
        return;
    }
    let threads =
        if n < plan::FP64_MIN_PACKED_COLS { 0 } else { affordable_threads(call, m, n, k) };
    if threads == 0 {
        return level2::subtract_product(call, a, b, c);
    }
    call.for_each_block(threads, c, plan::fp64_tile(m, n), |rows, cols, tile| {
        subtract_tile(a.block(rows.range(), 0..k), b.block(0..k, cols.range()), tile);
    });
}

/// The same for residuals of a system of this `order`. It cuts k so that the rounding error of each
/// sum stays well below that system's tolerance.
pub(super) fn subtract_accurately(
    call: &Call,
    order: usize,
    a: MatRef<f64>,
    b: MatRef<f64>,
    mut c: MatMut<f64>,
) {
    for depth in Span::upto(a.cols()).pieces((order / 8).clamp(1, 256)) {
        let (a, b) = (a.block(0..a.rows(), depth.range()), b.block(depth.range(), 0..b.cols()));
        subtract_product(call, a, b, c.reborrow());
    }
}

fn subtract_tile(a: MatRef<f64>, b: MatRef<f64>, mut c: MatMut<f64>) {
    let ((m, n), k) = (c.shape(), a.cols());
    assert!(a.rows() == m && b.shape() == (k, n));
    let strides = |view: MatRef<f64>| (view.row_stride() as isize, view.col_stride() as isize);
    let [(a_row, a_col), (b_row, b_col), (c_row, c_col)] = [a, b, c.as_ref()].map(strides);
    let (a, b, c) = (a.at(0, 0), b.at(0, 0), c.at_mut(0, 0));
    // SAFETY: these are the views' own shapes and strides, and C is borrowed exclusively.
    unsafe {
        matrixmultiply::dgemm(
            m, k, n, -1.0, a, a_row, a_col, b, b_row, b_col, 1.0, c, c_row, c_col,
        );
    }
}

/// B = A⁻¹·B, recursively.
pub(super) fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
    let order = a.rows();
    if let Some(width) = plan::fp64_trsm_block(order, b.cols()) {
        let threads = affordable_threads(call, order, b.cols(), order);
        let alone = call.options.with_threads(1);
        return call.for_each_cols(threads, b, width, |_, b| {
            solve_triangle(&call.with_options(&alone), uplo, diag, a, b);
        });
    }
    if (uplo, diag, order) == (Uplo::Lower, Diag::Unit, PANEL) && b.row_stride() == 1 {
        return call.solver_routines().eliminate(a, b);
    }
    if order <= plan::fp64_trsm_leaf(b.cols()) {
        return call.solver_routines().substitute(uplo, diag, a, b);
    }
    let half = (order / 2).next_multiple_of(PANEL);
    let (top, bottom) = b.split_at_row(half);
    let ((first, mut b_first), (second, mut b_second)) = match uplo {
        Uplo::Lower => ((0..half, top), (half..order, bottom)),
        Uplo::Upper => ((half..order, bottom), (0..half, top)),
    };
    solve_triangle(call, uplo, diag, a.block(first.clone(), first.clone()), b_first.reborrow());
    subtract_product(call, a.block(second.clone(), first), b_first.as_ref(), b_second.reborrow());
    solve_triangle(call, uplo, diag, a.block(second.clone(), second), b_second);
}
