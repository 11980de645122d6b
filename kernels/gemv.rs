//! Products of a matrix with a few vectors, which read the matrix once and so are bound by memory.

use super::simd::Simd;
use crate::MatRef;

/// Streams of the matrix that are read at once.
const STREAMS: usize = 8;

/// Adds `a` · `x` to the column-major `sums`. Each sum is the same whichever other rows come with it.
///
/// # Safety
/// As for [`Simd`], with arguments that pass the checks of `Routines::gemv`.
#[inline(always)]
pub(super) unsafe fn gemv<V: Simd>(a: MatRef<'_>, x: MatRef<'_>, sums: *mut f32) {
    match (a.col_stride() == 1, x.cols()) {
        (true, 1) => by_rows::<V, STREAMS>(a, x, sums),
        // Three rows by four vectors fill the 16 registers of AVX2.
        (true, 3..) if V::LANES == 8 => by_rows::<V, 3>(a, x, sums),
        (true, _) => by_rows::<V, { STREAMS / 2 }>(a, x, sums),
        // A constant count keeps the factors in registers.
        (false, 1) => by_columns::<V>(a, x, 1, sums),
        (false, count) => by_columns::<V>(a, x, count, sums),
    }
}

#[inline(always)]
unsafe fn by_rows<V: Simd, const N: usize>(a: MatRef<'_>, x: MatRef<'_>, sums: *mut f32) {
    let full = a.rows() - a.rows() % N;
    for row in (0..full).step_by(N) {
        dot_all::<V, N>(a, row, x, sums);
    }
    for row in (full..a.rows()).step_by(2) {
        match a.rows() - row {
            1 => dot_all::<V, 1>(a, row, x, sums),
            _ => dot_all::<V, 2>(a, row, x, sums),
        }
    }
}

/// `N` rows times every vector, as many at a time as there are registers for.
#[inline(always)]
unsafe fn dot_all<V: Simd, const N: usize>(
    a: MatRef<'_>,
    row: usize,
    x: MatRef<'_>,
    sums: *mut f32,
) {
    let mut col = 0;
    while col < x.cols() {
        col += match x.cols() - col {
            4 | 7.. if N < 4 => dot::<V, N, 4>(a, row, x, col, sums),
            3.. if N < 4 => dot::<V, N, 3>(a, row, x, col, sums),
            2.. if N < STREAMS => dot::<V, N, 2>(a, row, x, col, sums),
            _ => dot::<V, N, 1>(a, row, x, col, sums),
        };
    }
}

/// `N` rows times `R` vectors from `col`. Returns `R`.
#[inline(always)]
unsafe fn dot<V: Simd, const N: usize, const R: usize>(
    a: MatRef<'_>,
    row: usize,
    x: MatRef<'_>,
    col: usize,
    sums: *mut f32,
) -> usize {
    let (rows, vectors) = ((a.at(row, 0), a.row_stride()), (x.at(0, col), x.col_stride()));
    let mut dots = [[V::zero(); R]; N];
    let full = a.cols() - a.cols() % V::LANES;
    for k in (0..full).step_by(V::LANES) {
        dot_step(&mut dots, rows, vectors, k, V::LANES);
    }
    if full < a.cols() {
        dot_step(&mut dots, rows, vectors, full, a.cols() - full);
    }
    for i in 0..N {
        for j in 0..R {
            *sums.add((col + j) * a.rows() + row + i) += dots[i][j].sum();
        }
    }
    R
}

/// Where the first of some contiguous lines starts, and the distance between them.
type Lines = (*const f32, usize);

#[inline(always)]
unsafe fn dot_step<V: Simd, const N: usize, const R: usize>(
    dots: &mut [[V; R]; N],
    rows: Lines,
    vectors: Lines,
    k: usize,
    count: usize,
) {
    let mut values = [V::zero(); N];
    for i in 0..N {
        values[i] = V::load_upto(rows.0.add(i * rows.1 + k), count);
    }
    for j in 0..R {
        let vector = V::load_upto(vectors.0.add(j * vectors.1 + k), count);
        for i in 0..N {
            dots[i][j] = values[i].mul_add(vector, dots[i][j]);
        }
    }
}

/// The most vectors that are taken at once.
pub(crate) const MOST_VECTORS: usize = 8;

#[inline(always)]
unsafe fn by_columns<V: Simd>(a: MatRef<'_>, x: MatRef<'_>, count: usize, sums: *mut f32) {
    let full = a.cols() - a.cols() % STREAMS;
    for k in (0..full).step_by(STREAMS) {
        add_columns::<V, STREAMS>(a, k, x, count, sums);
    }
    for k in full..a.cols() {
        add_columns::<V, 1>(a, k, x, count, sums);
    }
}

#[inline(always)]
unsafe fn add_columns<V: Simd, const N: usize>(
    a: MatRef<'_>,
    first: usize,
    x: MatRef<'_>,
    count: usize,
    sums: *mut f32,
) {
    let mut factors = [[0.0; N]; MOST_VECTORS];
    let factors = &mut factors[..count];
    for j in 0..count {
        for k in 0..N {
            factors[j][k] = *x.at(first + k, j);
        }
    }
    let (rows, start) = (a.rows(), a.at(0, first));
    let full = rows - rows % V::LANES;
    for row in (0..full).step_by(V::LANES) {
        add_step::<V, N>((start.add(row), a.col_stride()), factors, sums.add(row), rows, V::LANES);
    }
    if full < rows {
        add_step::<V, N>(
            (start.add(full), a.col_stride()),
            factors,
            sums.add(full),
            rows,
            rows - full,
        );
    }
}

#[inline(always)]
unsafe fn add_step<V: Simd, const N: usize>(
    columns: Lines,
    factors: &[[f32; N]],
    sums: *mut f32,
    stride: usize,
    count: usize,
) {
    let mut values = [V::zero(); N];
    for k in 0..N {
        values[k] = V::load_upto(columns.0.add(k * columns.1), count);
    }
    for j in 0..factors.len() {
        let mut part = values[0].mul(V::splat(factors[j][0]));
        for k in 1..N {
            part = values[k].mul_add(V::splat(factors[j][k]), part);
        }
        let sums = sums.add(j * stride);
        V::load_upto(sums, count).add(part).store_upto(sums, count);
    }
}
