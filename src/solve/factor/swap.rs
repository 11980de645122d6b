//! Row interchanges.

use crate::MatMut;
use crate::call::Call;
use crate::kernels::prefetch_l2;
use crate::kernels::solver::Float;
use crate::plan::factor::{SWAP_BLOCK_COLS, SWAP_CACHED_ELEMENTS, swap_threads};
use crate::solve::pivot::Pivot;

/// Columns that are swapped together. They share each load of a pivot, and their cache misses
/// overlap.
const TOGETHER: usize = 4;

/// LAPACK's xLASWP: swaps each row with its pivot row, from the first down, or from the last up to
/// `undo` that. The first row of `matrix` is row `top` in the pivots' numbering.
#[inline(always)]
pub(super) fn swap_rows<T: Float, P: Pivot>(
    call: &Call,
    mut matrix: MatMut<T>,
    pivots: &[P],
    top: usize,
    undo: bool,
) {
    let is_cached = matrix.rows() * matrix.cols() <= SWAP_CACHED_ELEMENTS;
    let swaps = pivots.iter().map(move |pivot| pivot.row().wrapping_sub(top)).enumerate();
    if matrix.cols() == 1
        && let Some(column) = matrix.col_mut(0)
    {
        let swap = |(i, row)| column.swap(i, row);
        return if undo { swaps.rev().for_each(swap) } else { swaps.for_each(swap) };
    }
    match (is_cached, undo) {
        (true, false) => swap_block::<T, false>(matrix, swaps),
        (true, true) => swap_block::<T, false>(matrix, swaps.rev()),
        (false, false) => swap_large(call, matrix, swaps),
        (false, true) => swap_large(call, matrix, swaps.rev()),
    }
}

/// Pairs of rows.
trait Swaps: ExactSizeIterator<Item = (usize, usize)> + Clone + Sync {}
impl<I: ExactSizeIterator<Item = (usize, usize)> + Clone + Sync> Swaps for I {}

#[inline(never)]
fn swap_large<T: Float>(call: &Call, matrix: MatMut<T>, swaps: impl Swaps) {
    let threads = call.reserve_threads(swap_threads(swaps.len(), matrix.cols()));
    call.for_each_cols(threads, matrix, SWAP_BLOCK_COLS, |_, block| {
        swap_block::<T, true>(block, swaps.clone());
    });
}

#[inline(never)]
fn swap_block<T: Float, const PREFETCH: bool>(mut block: MatMut<T>, swaps: impl Swaps) {
    let (rows, cols) = block.shape();
    let (last, moved) =
        swaps.clone().fold((0, 0), |(last, moved), (i, row)| (last.max(row), moved | (i ^ row)));
    if moved == 0 {
        return;
    }
    assert!(last < rows && swaps.len() <= rows);
    let grouped = if block.row_stride() == 1 { cols - cols % TOGETHER } else { 0 };
    // SAFETY: every row is in the block, and the strides are its own.
    unsafe {
        for first in (0..grouped).step_by(TOGETHER) {
            let group = block.reborrow().block(0..rows, first..first + TOGETHER);
            swap_group::<T, TOGETHER, PREFETCH>(group, 1, swaps.clone());
        }
        for j in grouped..cols {
            let stride = block.row_stride();
            swap_group::<T, 1, false>(
                block.reborrow().block(0..rows, j..j + 1),
                stride,
                swaps.clone(),
            );
        }
    }
}

/// Swaps in `N` columns. With `PREFETCH` it fetches the next `N`, whose swaps would miss the cache.
///
/// # Safety
/// The group has those rows and that `row_stride`, which may be a constant here.
#[inline(always)]
unsafe fn swap_group<T: Float, const N: usize, const PREFETCH: bool>(
    mut group: MatMut<T>,
    row_stride: usize,
    swaps: impl Swaps,
) {
    // If the swaps touch most cache lines of a column, prefetching in address order is fastest.
    // `pace` is then the rows to advance for each swap, in 256ths.
    let (rows, count) = (group.rows(), swaps.len());
    let pace = (PREFETCH && rows * size_of::<T>() <= 64 * count).then(|| 256 * rows / count);
    let columns: [_; N] = std::array::from_fn(|j| group.at_mut(0, j));
    for (step, (i, row)) in swaps.enumerate() {
        if PREFETCH {
            let ahead = pace.map_or(row, |pace| step * pace / 256);
            (N..2 * N).for_each(|j| prefetch_l2(group.as_ref().at(ahead, j).cast()));
        }
        let (i, row) = (i * row_stride, row * row_stride);
        // SAFETY: both rows are in the group. All loads precede the stores, so that no load stalls
        // on a store that might alias it.
        unsafe {
            let pairs = columns.map(|column| (*column.add(row), *column.add(i)));
            for (column, pair) in columns.into_iter().zip(pairs) {
                (*column.add(i), *column.add(row)) = pair;
            }
        }
    }
}
