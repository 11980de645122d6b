//! Products in which C has only a few rows or columns.

use crate::call::Call;
use crate::kernels::Routines;
use crate::span::{Span, even_size};
use crate::{MatMut, MatRef};
use std::mem::MaybeUninit;

/// The sums, and the values of strided vectors, that are kept on the stack at once.
const MOST_SUMS: usize = 4096;
const MOST_GATHERED: usize = 2048;

/// Restates C = A·B as a matrix times vectors, transposing it if C is wider than it is tall.
#[inline]
pub(super) fn orient<'a, 'c>(
    a: MatRef<'a>,
    b: MatRef<'a>,
    c: MatMut<'c>,
) -> (MatRef<'a>, MatRef<'a>, MatMut<'c>) {
    if a.rows() >= b.cols() { (a, b, c) } else { (b.transpose(), a.transpose(), c.transpose()) }
}

/// Y = alpha·A·X + beta·Y, where X and Y have few columns and one stride of A is 1.
pub(super) fn multiply(
    call: &Call<'_>,
    threads: usize,
    alpha: f32,
    a: MatRef<'_>,
    x: MatRef<'_>,
    beta: f32,
    y: MatMut<'_>,
) {
    let routines = call.cpu.fp32_kernel(call.options.kernel).1;
    // Contiguous rows can be dealt out finely. Contiguous columns are best read in long runs.
    let parts = if a.col_stride() == 1 && threads > 1 { 8 * threads } else { threads };
    let height = even_size(a.rows().div_ceil(parts), MOST_SUMS / x.cols(), 16);
    call.for_each_cols(threads, y.transpose(), height, |rows, y| {
        let mut sums = [MaybeUninit::uninit(); MOST_SUMS];
        let sums = zeroed(&mut sums[..rows.len() * x.cols()]);
        add_products(routines, a.block(rows.range(), 0..a.cols()), x, sums);
        let mut y = y.transpose();
        let update = |(y, &sum): (&mut f32, &f32)| {
            *y = if beta == 0.0 { alpha * sum } else { alpha * sum + beta * *y }
        };
        for (j, sums) in sums.chunks_exact(rows.len()).enumerate() {
            match y.col_mut(j) {
                Some(column) => column.iter_mut().zip(sums).for_each(update),
                None => sums.iter().enumerate().for_each(|(i, sum)| update((&mut y[(i, j)], sum))),
            }
        }
    })
}

fn add_products(routines: &Routines, a: MatRef<'_>, x: MatRef<'_>, sums: &mut [f32]) {
    let (depth, count) = (Span::upto(a.cols()), x.cols());
    let part =
        |depth: Span| (a.block(0..a.rows(), depth.range()), x.block(depth.range(), 0..count));
    if a.col_stride() != 1 || x.has_contiguous_cols() {
        // Short enough that the vectors stay in cache from one row to the next.
        return depth
            .pieces(4 * MOST_GATHERED / count)
            .map(part)
            .for_each(|(a, x)| routines.gemv(a, x, sums));
    }
    let mut buffer = [MaybeUninit::uninit(); MOST_GATHERED];
    for (a, x) in depth.pieces(MOST_GATHERED / count).map(part) {
        let values = zeroed(&mut buffer[..x.rows() * count]);
        let mut gathered =
            MatMut::col_major(values, x.rows(), count).expect("the buffer has that size");
        routines.assign(gathered.reborrow(), x);
        routines.gemv(a, gathered.as_ref(), sums);
    }
}

/// Clearing a whole buffer would take as long as a small product.
fn zeroed(values: &mut [MaybeUninit<f32>]) -> &mut [f32] {
    values.fill(MaybeUninit::new(0.0));
    // SAFETY: every element has just been written.
    unsafe { values.assume_init_mut() }
}
