//! Products in which C is one row or one column.

use crate::kernels::Routines;
use crate::span::{Span, even_size};
use crate::{MatMut, MatRef, threads};

/// The sums, and the values of a strided x, that are kept on the stack at once.
const MOST_SUMS: usize = 4096;
const MOST_DEPTH: usize = 2048;

/// y = alpha·A·x + beta·y for one-column `x` and `y`. Returns the number of threads that took part.
pub(super) fn multiply(
    routines: &Routines,
    threads: usize,
    alpha: f32,
    a: MatRef<'_>,
    x: MatRef<'_>,
    beta: f32,
    y: MatMut<'_>,
) -> usize {
    let height = even_size(a.rows().div_ceil(threads), MOST_SUMS, 16);
    threads::for_each_cols(threads, y.transpose(), height, |rows, y| {
        let a = a.block(rows.range(), 0..a.cols());
        // Clearing the larger buffers would take as long as a small product.
        match a.rows().max(a.cols()) <= 128 {
            true => multiply_rows::<128, 128>(routines, alpha, a, x, beta, y),
            false => multiply_rows::<MOST_SUMS, MOST_DEPTH>(routines, alpha, a, x, beta, y),
        }
    })
}

#[inline(never)]
fn multiply_rows<const SUMS: usize, const DEPTH: usize>(
    routines: &Routines,
    alpha: f32,
    a: MatRef<'_>,
    x: MatRef<'_>,
    beta: f32,
    mut y: MatMut<'_>,
) {
    let (mut sums, mut gathered) = ([0.0; SUMS], [0.0; DEPTH]);
    let sums = &mut sums[..a.rows()];
    for depth in
        Span::upto(a.cols()).pieces(if x.has_contiguous_cols() { 4 * MOST_DEPTH } else { DEPTH })
    {
        let x = x.block(depth.range(), 0..1);
        let x = x.col(0).unwrap_or_else(|| {
            (0..depth.len()).for_each(|k| gathered[k] = x[(k, 0)]);
            &gathered[..depth.len()]
        });
        routines.gemv(a.block(0..a.rows(), depth.range()), x, sums);
    }
    for (i, &sum) in sums.iter().enumerate() {
        y[(0, i)] = if beta == 0.0 { alpha * sum } else { alpha * sum + beta * y[(0, i)] };
    }
}
