//! Loading and updating a few rows of a matrix whose columns lie end to end.
//!
//! Column by column, each access would fill a few lanes, and a store would stall the load after it.
//! Interleaved, the rows are whole vectors of the matrix.

use super::microkernel::{FULL, PARTIAL, Update, update};
use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};

/// The most rows: interleaving takes a shuffle for each pair of them.
pub(in crate::kernels) const fn max_rows<V: Shuffle>() -> usize {
    V::LANES / 2
}

/// For each of `M` vectors, the lanes that it takes from each of `M` others.
type Permutation<const M: usize> = [[[i32; LINE]; M]; M];

/// From rows to interleaved vectors, and back.
const fn permutations<const M: usize>(lanes: usize) -> [Permutation<M>; 2] {
    let (mut both, mut word) = ([[[[-1; LINE]; M]; M]; 2], 0);
    while word < M * lanes {
        let (vector, lane, row, col) = (word / lanes, word % lanes, word % M, word / M);
        both[0][vector][row][lane] = col as i32;
        both[1][row][vector][col] = lane as i32;
        word += 1;
    }
    both
}

#[inline(always)]
unsafe fn permute<V: Shuffle, const M: usize>(from: [V; M], sources: &Permutation<M>) -> [V; M] {
    let mut to = from;
    for i in 0..M {
        for j in 0..M {
            to[i] = to[i].insert_lanes(from[j], &sources[i][j]);
        }
    }
    to
}

#[inline(always)]
unsafe fn interleave<V: Shuffle, const M: usize>(mut rows: [V; M]) -> [V; M] {
    if !M.is_power_of_two() {
        return permute(rows, const { &permutations::<M>(V::LANES)[0] });
    }
    for _ in 0..M.ilog2() {
        let before = rows;
        for i in 0..M / 2 {
            [rows[2 * i], rows[2 * i + 1]] = V::zip(before[i], before[M / 2 + i]);
        }
    }
    rows
}

/// The first `cols` columns of `M` rows, padded with quiet NaNs.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). The columns are `M` apart.
#[inline(always)]
pub(in crate::kernels) unsafe fn load_rows<V: Shuffle, const M: usize>(
    from: *const f32,
    cols: usize,
) -> [V; M] {
    let mut vectors = [V::zero(); M];
    for v in 0..M {
        let count = (M * cols).saturating_sub(v * V::LANES).min(V::LANES);
        let from = from.wrapping_add(v * V::LANES);
        vectors[v] = if cols == V::LANES { V::load(from) } else { V::load_padded(from, count) };
    }
    permute(vectors, const { &permutations::<M>(V::LANES)[1] })
}

/// [`Shuffle::load_transposed`], with no masks if a whole vector of short rows lie end to end.
#[inline(always)]
pub(in crate::kernels) unsafe fn load_transposed<V: Shuffle>(
    from: *const f32,
    row_bytes: usize,
    rows: usize,
    cols: usize,
) -> [V; TRANSPOSED_COLS] {
    let mut columns = [V::zero(); TRANSPOSED_COLS];
    match cols {
        _ if V::CHEAP_MASKS || rows != V::LANES || row_bytes != cols * size_of::<f32>() => {}
        2 => {
            [columns[0], columns[1]] = load_rows(from, rows);
            return columns;
        }
        3 => {
            [columns[0], columns[1], columns[2]] = load_rows(from, rows);
            return columns;
        }
        _ => {}
    }
    V::load_transposed(from, row_bytes, rows, cols)
}

/// C = alpha·sums + beta·C for the first `cols` columns of `M` rows, with the bits of any other update.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). The columns of C are `M` apart.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_rows<V: Shuffle, const M: usize>(
    rows: [V; M],
    how: Update,
    c: *mut f32,
    cols: usize,
) {
    let vectors = interleave(rows);
    if cols == V::LANES {
        return update::<V, M, 1, FULL>(&[vectors], how, c, V::LANES);
    }
    for v in 0..M {
        match (M * cols).saturating_sub(v * V::LANES).min(V::LANES) {
            0 => {}
            last => update::<V, 1, 1, PARTIAL>(&[[vectors[v]]], how, c.add(v * V::LANES), last),
        }
    }
}
