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
#[inline(never)]
pub(super) fn swap_rows<T: Float, P: Pivot>(
    call: &Call,
    matrix: MatMut<T>,
    pivots: &[P],
    top: usize,
    undo: bool,
) {
    let swaps = || pivots.iter().map(|pivot| pivot.row() - top).enumerate();
    if swaps().all(|(i, row)| i == row) {
        return;
    }
    let (rows, cols) = matrix.shape();
    let threads = call.reserve_threads(swap_threads(pivots.len(), cols));
    let is_cached = rows * cols <= SWAP_CACHED_ELEMENTS;
    call.for_each_cols(threads, matrix, SWAP_BLOCK_COLS, |cols, mut block| {
        let grouped = if undo { 0 } else { cols.len() - cols.len() % TOGETHER };
        for first in (0..grouped).step_by(TOGETHER) {
            let mut group = block.reborrow().block(0..rows, first..first + TOGETHER);
            match is_cached {
                true => swaps().for_each(|(i, row)| swap::<T, TOGETHER>(&mut group, i, row)),
                false => swap_and_fetch(group, swaps()),
            }
        }
        for j in grouped..cols.len() {
            let mut column = block.reborrow().block(0..rows, j..j + 1);
            let swap = |(i, row)| swap::<T, 1>(&mut column, i, row);
            if undo { swaps().rev().for_each(swap) } else { swaps().for_each(swap) }
        }
    });
}

#[inline(always)]
fn swap<T: Float, const N: usize>(group: &mut MatMut<T>, i: usize, row: usize) {
    // All loads precede the stores, so that no load stalls on a store that might alias it.
    let pairs: [_; N] = std::array::from_fn(|j| (group[(row, j)], group[(i, j)]));
    for (j, pair) in pairs.into_iter().enumerate() {
        (group[(i, j)], group[(row, j)]) = pair;
    }
}

/// Swaps in one group of columns and prefetches the next, whose swaps would otherwise miss the
/// cache.
#[inline(always)]
fn swap_and_fetch<T: Float>(
    mut group: MatMut<T>,
    swaps: impl ExactSizeIterator<Item = (usize, usize)>,
) {
    // If the swaps touch most cache lines of a column, prefetching in address order is fastest.
    // `pace` is then the rows to advance for each swap, in 256ths.
    let (rows, count) = (group.rows(), swaps.len());
    let pace = (rows * size_of::<T>() <= 64 * count).then(|| 256 * rows / count);
    for (i, row) in swaps {
        let ahead = pace.map_or(row, |pace| i * pace / 256);
        (TOGETHER..2 * TOGETHER).for_each(|j| prefetch_l2(group.as_ref().at(ahead, j).cast()));
        swap::<T, TOGETHER>(&mut group, i, row);
    }
}
