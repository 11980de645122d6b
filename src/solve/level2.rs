//! Threaded Level-2 operations on an FP64 matrix in any layout.

use super::fp64::kernels;
use crate::call::Call;
use crate::kernels::prefetch_l2;
use crate::kernels::solver::{ColumnNorms, Element};
use crate::matrix::SharedMatrix;
use crate::plan::solve::{GEMV_ROWS, SMALL_GEMV_ROWS, TILE, gemv_block_rows};
use crate::span::Span;
use crate::{MatMut, MatRef};

/// Y = Y − A·X, by a compensated GEMV for each column. Those of Y are contiguous.
pub(super) fn subtract_product(call: &Call, a: MatRef<f64>, x: MatRef<f64>, y: MatMut<f64>) {
    for_row_blocks(call, a, y, |_, a, y| match a.rows() <= SMALL_GEMV_ROWS {
        true => subtract_rows::<SMALL_GEMV_ROWS>(call, a, x, y),
        false => subtract_rows::<GEMV_ROWS>(call, a, x, y),
    });
}

#[inline(never)]
fn subtract_rows<const ROWS: usize>(
    call: &Call,
    a: MatRef<f64>,
    x: MatRef<f64>,
    mut y: MatMut<f64>,
) {
    const DEPTH: usize = 64;
    let (kernels, height) = (kernels(call), a.rows());
    let (mut errors, mut gathered) = ([0.0; ROWS], [0.0; DEPTH]);
    for j in 0..x.cols() {
        let (sums, errors) = (y.column_mut(j), &mut errors[..height]);
        if let Some(factors) = x.col(j) {
            kernels.subtract_gemv(a, factors, sums, errors);
        } else {
            for depth in Span::upto(a.cols()).pieces(DEPTH) {
                let factors = &mut gathered[..depth.len()];
                factors.iter_mut().zip(depth.range()).for_each(|(factor, k)| *factor = x[(k, j)]);
                kernels.subtract_gemv(a.block(0..height, depth.range()), factors, sums, errors);
            }
        }
        sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum += std::mem::take(error));
    }
}

/// Sets `sums` to the 1-norm of each row of the scaled A.
pub(super) fn abs_row_sums(call: &Call, a: MatRef<f64>, scales: [&[f64]; 2], sums: &mut [f64]) {
    let [row_scales, col_scales] = scales;
    sums.fill(0.0);
    let sums = MatMut::col_major(sums, a.rows(), 1).expect("each row has a sum");
    for_row_blocks(call, a, sums, |block, a, mut sums| {
        let row_scales = &row_scales[block.range()];
        kernels(call).abs_row_sums(a, row_scales, col_scales, sums.column_mut(0));
    });
}

/// Rounds the scaled A into `to`, and computes the norms of its columns.
pub(super) fn narrow<T: Element>(
    call: &Call,
    a: MatRef<f64>,
    [row_scales, col_scales]: [&[f64]; 2],
    to: MatMut<T>,
    col_norms: &mut [ColumnNorms],
) {
    let (m, n) = a.shape();
    col_norms.fill(ColumnNorms::default());
    let col_norms = SharedMatrix::new(MatMut::col_major(col_norms, n, 1).expect("it fits"));
    let threads = call.streaming_threads(m * n);
    call.for_each_cols(threads, to, TILE, |block, mut to| {
        // SAFETY: each block of columns comes up once.
        let mut col_norms = unsafe { col_norms.block(block, Span::upto(1)) };
        for_tiles(a.block(0..m, block.range()), |rows, tile| {
            for j in 0..block.len() {
                call.solver_routines().narrow(
                    tile.column(j),
                    &row_scales[rows.range()],
                    col_scales[block.start + j],
                    &mut to.column_mut(j)[rows.range()],
                    &mut col_norms[(j, 0)],
                );
            }
        });
    });
}

/// Divides the rows of `a` and `out` among threads. The division does not affect any row's result.
fn for_row_blocks(
    call: &Call,
    a: MatRef<f64>,
    out: MatMut<f64>,
    work: impl Fn(Span, MatRef<f64>, MatMut<f64>) + Sync,
) {
    let threads = call.streaming_threads(a.rows() * a.cols());
    let height = gemv_block_rows(a.rows(), threads);
    call.for_each_cols(threads, out.transpose(), height, |rows, out| {
        work(rows, a.block(rows.range(), 0..a.cols()), out.transpose());
    });
}

/// Visits at most [`TILE`] columns as blocks with contiguous columns, copying them if necessary.
#[inline]
pub(super) fn for_tiles<T: Element>(a: MatRef<T>, mut visit: impl FnMut(Span, MatRef<T>)) {
    match a.has_contiguous_cols() {
        true => visit(Span::upto(a.rows()), a),
        false => for_copied_tiles(a, &mut visit),
    }
}

#[inline(never)]
fn for_copied_tiles<T: Element>(a: MatRef<T>, visit: &mut dyn FnMut(Span, MatRef<T>)) {
    const HEIGHT: usize = 2 * TILE;
    assert!(a.cols() <= TILE);
    let mut buffer = [[T::default(); HEIGHT]; TILE];
    for rows in Span::upto(a.rows()).pieces(HEIGHT) {
        for (local, i) in rows.range().enumerate().take(HEIGHT) {
            // These runs are too short for the hardware prefetcher.
            (0..=TILE).step_by(8).for_each(|j| prefetch_l2(a.at(i + HEIGHT, j).cast()));
            let columns = buffer.iter_mut();
            match a.transpose().col(i) {
                Some(row) => columns.zip(row).for_each(|(column, &value)| column[local] = value),
                None => columns.zip(0..a.cols()).for_each(|(column, j)| column[local] = a[(i, j)]),
            }
        }
        let tile = MatRef::new(buffer.as_flattened(), rows.len(), a.cols(), 1, HEIGHT);
        visit(rows, tile.expect("the tile fits"));
    }
}
