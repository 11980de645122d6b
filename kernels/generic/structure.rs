//! Loads and stores that give a plain register tile its structure: a transposed or triangular C, and a
//! transposed or symmetric operand. Safety is as for [`Simd`], and shapes must agree.

use super::interleave;
use super::microkernel::{FULL, HALF, PARTIAL, Update, load, update, update_columns};
use crate::kernels::contract::Triangle;
use crate::kernels::simd::{Shuffle, Simd, TRANSPOSED_COLS};
use crate::span::Span;
use crate::{MatMut, MatRef, Uplo};

/// Runs a block for each vector of `$len` elements, given its start, its elements and its kind of edge.
macro_rules! for_each_vector {
    ($vector:ty, $len:expr, |$start:ident, $count:ident, $edge:ident| $body:block) => {{
        let (mut $start, len) = (0, $len);
        while $start + <$vector>::LANES <= len {
            const $edge: u8 = FULL;
            let $count = <$vector>::LANES;
            $body
            $start += $count;
        }
        if $start < len {
            const $edge: u8 = PARTIAL;
            let $count = len - $start;
            $body
        }
    }};
}

/// C = alpha·sums + beta·C for one column of `rows` sums that are in memory.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_column<V: Simd>(
    how: Update,
    sums: *const f32,
    c: *mut f32,
    rows: usize,
) {
    if !V::CHEAP_MASKS && rows > V::LANES {
        // The last tile ends with a vector that overlaps the one before.
        let whole = (rows - 1) / V::LANES * V::LANES - V::LANES;
        for i in (0..whole).step_by(V::LANES) {
            update::<V, 1, 1, FULL>(&[[V::load(sums.add(i))]], how, c.add(i), V::LANES);
        }
        let tile = [[V::load(sums.add(whole)), V::load(sums.add(rows - V::LANES))]];
        return update::<V, 2, 1, PARTIAL>(&tile, how, c.add(whole), rows - whole - V::LANES);
    }
    for_each_vector!(V, rows, |i, count, EDGE| {
        let sums = [[load::<V, 1, EDGE>(sums.add(i), 0, count)]];
        update::<V, 1, 1, EDGE>(&sums, how, c.add(i), count);
    });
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
    macro_rules! columns {
        ($how:expr) => {
            for j in 0..n {
                let rows = triangle.rows(m, Span { start: j, end: j + 1 });
                update_column::<V>(
                    $how,
                    sums.at(rows.start, j),
                    c.at_mut(rows.start, j),
                    rows.len(),
                );
            }
        };
    }
    // A constant beta saves tests for each vector.
    match beta {
        0.0 => columns!(Update { beta: 0.0, ..how }),
        1.0 => columns!(Update { beta: 1.0, ..how }),
        _ => columns!(how),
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
    // With more than four rows the shuffles pay only by sparing many loads of C their stalls.
    let interleaves = m <= 4 || n >= V::LANES && beta != 0.0;
    if m == how.ldc && interleaves && (1..=interleave::max_rows::<V>()).contains(&m) {
        return with_constant!(M = m, up to interleave::max_rows::<V>(), update_dense_rows::<V, M>(how, sums, c.at_mut(0, 0)));
    }
    if n == sums.row_stride() && (1..=interleave::max_rows::<V>().min(4)).contains(&n) {
        return with_constant!(N = n, up to 4, update_from_dense_rows::<V, N>(how, sums.at(0, 0), c));
    }
    match beta {
        0.0 if alpha == 1.0 && !V::CHEAP_MASKS => {
            transpose::<V, true>(Update { alpha: 1.0, beta: 0.0, ..how }, sums, c)
        }
        _ => transpose::<V, false>(how, sums, c),
    }
}

/// The same for any sizes. Where masks are slow, the last blocks of a copy overlap those before.
#[inline(always)]
unsafe fn transpose<V: Shuffle, const IS_COPY: bool>(
    how: Update,
    sums: &MatRef<'_>,
    c: &mut MatMut<'_>,
) {
    let (m, n) = c.shape();
    let [last_i, last_j] = if IS_COPY {
        [m.saturating_sub(V::LANES), n.saturating_sub(TRANSPOSED_COLS)]
    } else {
        [m, n]
    };
    let mut next_j = 0;
    while next_j < n {
        let (mut next_i, j) = (0, next_j.min(last_j));
        let cols = TRANSPOSED_COLS.min(n - j);
        while next_i < m {
            let i = next_i.min(last_i);
            let (from, to, rows) = (sums.at(i, j), c.at_mut(i, j), m - i);
            macro_rules! block {
                ($edge:ident, $rows:expr, $cols:expr) => {
                    transposed_block::<V, $edge>(how, from, sums.row_stride(), to, $rows, $cols)
                };
            }
            // Constant sizes save a test for each row or column.
            match (rows, cols) {
                _ if V::CHEAP_HALVES && rows <= V::LANES / 2 => block!(HALF, rows, cols),
                (_, TRANSPOSED_COLS) if rows >= V::LANES => block!(FULL, V::LANES, TRANSPOSED_COLS),
                (_, TRANSPOSED_COLS) => block!(PARTIAL, rows, TRANSPOSED_COLS),
                _ if rows >= V::LANES => block!(FULL, V::LANES, cols),
                _ => block!(PARTIAL, rows, cols),
            }
            next_i += V::LANES;
        }
        next_j += TRANSPOSED_COLS;
    }
}

/// The same for `M` rows whose columns lie end to end.
#[inline(always)]
unsafe fn update_dense_rows<V: Shuffle, const M: usize>(
    how: Update,
    sums: &MatRef<'_>,
    c: *mut f32,
) {
    for_each_vector!(V, sums.cols(), |j, cols, EDGE| {
        let mut rows = [V::zero(); M];
        for i in 0..M {
            rows[i] = load::<V, 1, EDGE>(sums.at(i, j), 0, cols);
        }
        interleave::update_rows(rows, how, c.add(j * M), cols);
    });
}

/// The same for `N` columns, if the rows of the sums lie end to end.
#[inline(always)]
unsafe fn update_from_dense_rows<V: Shuffle, const N: usize>(
    how: Update,
    sums: *const f32,
    c: &mut MatMut<'_>,
) {
    for_each_vector!(V, c.rows(), |i, rows, EDGE| {
        let (columns, mut tile) =
            (interleave::load_rows::<V, N>(sums.add(i * N), rows), [[V::zero()]; N]);
        for j in 0..N {
            tile[j][0] = columns[j];
        }
        update::<V, 1, N, EDGE>(&tile, how, c.at_mut(i, 0), rows);
    });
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
    if n <= 4 && !V::CHEAP_MASKS {
        // Vectors would wait for the stores that they overlap, twice.
        let lower = if uplo == Uplo::Lower { *from } else { from.transpose() };
        for j in 0..n {
            (0..n).for_each(|i| to.add(i + j * ld).write(*lower.at(i.max(j), i.min(j))));
        }
        return;
    }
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
