//! Loads and stores that give a plain register tile its structure: a transposed or triangular C, and a
//! transposed or symmetric operand. Safety is as for [`Simd`], and shapes must agree.

use super::microkernel::{FULL, HALF, PARTIAL, Update, update, update_columns};
use crate::kernels::contract::Triangle;
use crate::kernels::simd::{Shuffle, Simd, TRANSPOSED_COLS};
use crate::span::Span;
use crate::{MatMut, MatRef, Uplo};

/// C = alpha·sums + beta·C for one column of `rows` sums that are in memory.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_column<V: Simd>(
    how: Update,
    sums: *const f32,
    c: *mut f32,
    rows: usize,
) {
    let mut row = 0;
    while row + V::LANES <= rows {
        update::<V, 1, 1, FULL>(&[[V::load(sums.add(row))]], how, c.add(row), V::LANES);
        row += V::LANES;
    }
    if row < rows {
        let last = rows - row;
        update::<V, 1, 1, PARTIAL>(&[[V::load_padded(sums.add(row), last)]], how, c.add(row), last);
    }
}

/// C = alpha·sums + beta·C in a triangle, with the bits of a register tile's own update. Both are
/// column-major.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_triangle<V: Simd>(
    [alpha, beta]: [f32; 2],
    sums: &MatRef<'_>,
    c: &mut MatMut<'_>,
    triangle: Triangle,
) {
    let ((m, n), how) = (c.shape(), Update { alpha, beta, ldc: 0 });
    if m <= V::LANES && beta != 0.0 && c.col_stride() < 2 * V::LANES {
        return update_short_triangle::<V>(how, sums, c, triangle);
    }
    for j in 0..n {
        let rows = triangle.rows(m, Span { start: j, end: j + 1 });
        update_column::<V>(how, sums.at(rows.start, j), c.at_mut(rows.start, j), rows.len());
    }
}

/// A vector spans several short columns, and a masked load waits for any store that it overlaps. So
/// the columns are loaded eight at a time, before any of them is stored.
#[inline(always)]
unsafe fn update_short_triangle<V: Simd>(
    how: Update,
    sums: &MatRef<'_>,
    c: &mut MatMut<'_>,
    triangle: Triangle,
) {
    let ((m, n), alpha, beta) = (c.shape(), V::splat(how.alpha), V::splat(how.beta));
    for first in (0..n).step_by(8) {
        let mut results = [V::zero(); 8];
        for j in first..n.min(first + 8) {
            let rows = triangle.rows(m, Span { start: j, end: j + 1 });
            let old = V::load_padded(c.at_mut(rows.start, j), rows.len());
            results[j % 8] =
                V::load_padded(sums.at(rows.start, j), rows.len()).mul_add(alpha, old.mul(beta));
        }
        for j in first..n.min(first + 8) {
            let rows = triangle.rows(m, Span { start: j, end: j + 1 });
            results[j % 8].store_first(c.at_mut(rows.start, j), rows.len());
        }
    }
}

/// C = alpha·sums + beta·C for row-major sums and a column-major C. With an alpha of 1 and a beta of
/// 0, that is a copy of the bits.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_transposed<V: Shuffle>(
    [alpha, beta]: [f32; 2],
    sums: &MatRef<'_>,
    c: &mut MatMut<'_>,
) {
    let ((m, n), how) = (c.shape(), Update { alpha, beta, ldc: c.col_stride() });
    if m == 2 && how.ldc == 2 {
        return update_two_rows::<V>(how, [sums.at(0, 0), sums.at(1, 0)], c.at_mut(0, 0), n);
    }
    let mut j = 0;
    while j < n {
        let cols = TRANSPOSED_COLS.min(n - j);
        let mut i = 0;
        while i < m {
            let (from, to, rows) = (sums.at(i, j), c.at_mut(i, j), m - i);
            if rows >= V::LANES && cols == TRANSPOSED_COLS {
                transposed_block::<V, FULL>(
                    how,
                    from,
                    sums.row_stride(),
                    to,
                    V::LANES,
                    TRANSPOSED_COLS,
                );
            } else if V::CHEAP_HALVES && rows <= V::LANES / 2 {
                transposed_block::<V, HALF>(how, from, sums.row_stride(), to, rows, cols);
            } else {
                transposed_block::<V, PARTIAL>(
                    how,
                    from,
                    sums.row_stride(),
                    to,
                    rows.min(V::LANES),
                    cols,
                );
            }
            i += V::LANES;
        }
        j += TRANSPOSED_COLS;
    }
}

/// Two rows with no gap between their columns are one vector of pairs.
#[inline(always)]
unsafe fn update_two_rows<V: Shuffle>(how: Update, rows: [*const f32; 2], c: *mut f32, n: usize) {
    for j in (0..n).step_by(V::LANES) {
        let count = V::LANES.min(n - j);
        let [low, high] =
            V::zip(V::load_padded(rows[0].add(j), count), V::load_padded(rows[1].add(j), count));
        match (2 * count).checked_sub(V::LANES + 1) {
            Some(last) => {
                update::<V, 1, 1, FULL>(&[[low]], how, c.add(2 * j), V::LANES);
                update::<V, 1, 1, PARTIAL>(&[[high]], how, c.add(2 * j + V::LANES), last + 1);
            }
            None => update::<V, 1, 1, PARTIAL>(&[[low]], how, c.add(2 * j), 2 * count),
        }
    }
}

#[inline(always)]
pub(super) unsafe fn transposed_block<V: Shuffle, const EDGE: u8>(
    how: Update,
    from: *const f32,
    ld: usize,
    to: *mut f32,
    rows: usize,
    cols: usize,
) {
    let (columns, mut tile) = (
        V::load_transposed(from, ld.wrapping_mul(size_of::<f32>()), rows, cols),
        [[V::zero()]; TRANSPOSED_COLS],
    );
    for j in 0..TRANSPOSED_COLS {
        tile[j][0] = columns[j];
    }
    update_columns::<V, 1, TRANSPOSED_COLS, EDGE>(&tile, how, to, rows, cols);
}

/// Fills both triangles of `to` from the `uplo` triangle of the column-major `from`, and reads nothing
/// else. `to` has room for an order rounded up to whole vectors, with columns `ld` apart.
#[inline(always)]
pub(in crate::kernels) unsafe fn symmetrise<V: Shuffle>(
    uplo: Uplo,
    from: &MatRef<'_>,
    to: *mut f32,
    ld: usize,
) {
    let (n, lanes) = (from.rows(), V::LANES);
    let stored = |j: usize| if uplo == Uplo::Lower { j..n } else { 0..j + 1 };
    for j in 0..n {
        let rows = stored(j);
        for i in (rows.start / lanes * lanes..rows.end).step_by(lanes) {
            let vector =
                V::load_lanes(from.at(i, j), rows.start.saturating_sub(i), lanes.min(rows.end - i));
            vector.store(to.add(i + j * ld));
        }
    }
    // A block on the diagonal now has zeros where its transpose has values, so the two are or-ed.
    for j in (0..n).step_by(lanes) {
        let blocks = if uplo == Uplo::Lower { j..n } else { 0..n.min(j + lanes) };
        for i in blocks.clone().step_by(TRANSPOSED_COLS) {
            let cols = TRANSPOSED_COLS.min(blocks.end - i);
            let columns = V::load_transposed(
                to.add(i + j * ld),
                ld * size_of::<f32>(),
                lanes.min(n - j),
                cols,
            );
            for col in 0..TRANSPOSED_COLS {
                if col < cols {
                    let to = to.add(j + (i + col) * ld);
                    let is_diagonal = (i + col) / lanes * lanes == j;
                    (if is_diagonal { columns[col].or(V::load(to)) } else { columns[col] })
                        .store(to);
                }
            }
        }
    }
}

/// Adds its transpose to a square matrix, in the `uplo` triangle at least. The matrix is column-major,
/// with room for its rows rounded up to whole vectors.
#[inline(always)]
pub(in crate::kernels) unsafe fn add_transpose<V: Shuffle>(uplo: Uplo, matrix: &mut MatMut<'_>) {
    let (n, ld, start) = (matrix.rows(), matrix.col_stride(), matrix.at_mut(0, 0));
    for j in (0..n).step_by(V::LANES) {
        for i in if uplo == Uplo::Lower { j..n } else { 0..j + 1 }.step_by(V::LANES) {
            // A block on the diagonal is its own mirror image, so all of it is read first.
            let (rows, cols) = (V::LANES.min(n - i), V::LANES.min(n - j));
            let mut mirror = [[V::zero(); TRANSPOSED_COLS]; 2];
            for part in 0..V::LANES.div_ceil(TRANSPOSED_COLS) {
                let first = part * TRANSPOSED_COLS;
                if first < cols {
                    let from = start.add(j + first + i * ld);
                    mirror[part] = V::load_transposed(
                        from,
                        ld * size_of::<f32>(),
                        rows,
                        TRANSPOSED_COLS.min(cols - first),
                    );
                }
            }
            for col in 0..V::LANES {
                if col < cols {
                    let column = start.add(i + (j + col) * ld);
                    V::load_first(column, rows).add(mirror.as_flattened()[col]).store(column);
                }
            }
        }
    }
}
