//! Row interchanges.

use crate::MatMut;
use crate::call::Call;
use crate::kernels::{Float, prefetch_l2};
use crate::solve::pivot::Pivot;

/// Swaps each row with its pivot's, from the first down or, to `undo` that, from the last up.
/// The pivots call the first row of the matrix `top`.
#[inline(never)]
pub(super) fn swap_rows<T: Float, P: Pivot>(
    call: &Call,
    matrix: MatMut<T>,
    pivots: &[P],
    top: usize,
    undo: bool,
) {
    const CACHED_ELEMENTS: usize = 1 << 15;
    let swaps = || pivots.iter().map(|pivot| pivot.row() - top).enumerate();
    if swaps().all(|(i, row)| i == row) {
        return;
    }
    let (rows, cols) = matrix.shape();
    let is_cached = rows * cols <= CACHED_ELEMENTS;
    // Each swap waits on memory unless its line was fetched during the column before. If most lines
    // will be wanted, that is fastest in their own order, at this many 256ths of a row a swap.
    let pace = (rows * size_of::<T>() <= 64 * pivots.len()).then(|| 256 * rows / pivots.len());
    let threads = call.streaming_threads(8 * pivots.len() * cols);
    call.for_each_cols(threads, matrix, 16, |cols, mut block| {
        for j in 0..cols.len() {
            let next = block.at(0, j + 1).cast_const();
            let fetch = |row: usize| prefetch_l2(next.wrapping_add(row).cast());
            match block.col_mut(j).filter(|_| !undo) {
                Some(column) if is_cached => swaps().for_each(|(i, row)| column.swap(i, row)),
                Some(column) => swaps().for_each(|(i, row)| {
                    fetch(pace.map_or(row, |pace| i * pace / 256));
                    column.swap(i, row);
                }),
                None => {
                    let swap = |(i, row)| {
                        (block[(i, j)], block[(row, j)]) = (block[(row, j)], block[(i, j)]);
                    };
                    if undo { swaps().rev().for_each(swap) } else { swaps().for_each(swap) }
                }
            }
        }
    });
}
