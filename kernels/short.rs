//! Whole products whose C is one register tile high, read in place.
//!
//! Setting up each strip would take a tenth of their time, so one call covers every column and
//! nothing is prefetched. The arithmetic is the register tile's.

use super::contract::Panels;
use super::simd::Simd;
use super::tile::{HALF, PARTIAL, Update, opaque, step, update};
use super::unit::Fma;
use crate::{MatMut, MatRef};

/// C = alpha·A·B + beta·C for one or two vectors of rows, in tiles of `N` columns, which is 6 or 8.
/// One vector always takes 8, since fewer sums would not hide the latency of the unit.
///
/// # Safety
/// As for [`Simd`], with arguments that pass the checks of `Routines::short`.
#[inline(always)]
pub(super) unsafe fn multiply<V: Simd, const N: usize>(
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &MatMut<'_>,
) {
    let (rows, how) = (a.rows(), Update { alpha, beta, ldc: c.col_stride() });
    if rows <= V::LANES / 2 && V::CHEAP_HALVES {
        columns::<V, 1, 8, HALF>(a, b, c, how, rows);
    } else if rows <= V::LANES {
        columns::<V, 1, 8, PARTIAL>(a, b, c, how, rows);
    } else if rows <= V::LANES * 3 / 2 && V::CHEAP_HALVES {
        columns::<V, 2, N, HALF>(a, b, c, how, rows - V::LANES);
    } else {
        columns::<V, 2, N, PARTIAL>(a, b, c, how, rows - V::LANES);
    }
}

/// The same for three or four vectors of rows, which take 32 registers.
///
/// # Safety
/// As for [`multiply`].
#[cfg(x86_kernels)]
#[inline(always)]
pub(super) unsafe fn multiply_high<V: Simd>(
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &MatMut<'_>,
) {
    let (last, how) = ((a.rows() - 1) % V::LANES + 1, Update { alpha, beta, ldc: c.col_stride() });
    match (a.rows() > 3 * V::LANES, last <= V::LANES / 2) {
        (false, true) => columns::<V, 3, 8, HALF>(a, b, c, how, last),
        (false, false) => columns::<V, 3, 8, PARTIAL>(a, b, c, how, last),
        (true, true) => columns::<V, 4, 6, HALF>(a, b, c, how, last),
        (true, false) => columns::<V, 4, 6, PARTIAL>(a, b, c, how, last),
    }
}

#[inline(always)]
unsafe fn columns<V: Simd, const MV: usize, const N: usize, const EDGE: u8>(
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    c: &MatMut<'_>,
    how: Update,
    last: usize,
) {
    let mut col = 0;
    while col < b.cols() {
        let left = b.cols() - col;
        // A sliver at the end would have too few sums to keep the unit busy.
        col += match if left > N && left < N + 4 { left.div_ceil(2) } else { left } {
            left if left >= N => tile::<V, MV, N, EDGE>(a, b, c, col, how, last),
            7 => tile::<V, MV, 7, EDGE>(a, b, c, col, how, last),
            6 => tile::<V, MV, 6, EDGE>(a, b, c, col, how, last),
            5 => tile::<V, MV, 5, EDGE>(a, b, c, col, how, last),
            4 => tile::<V, MV, 4, EDGE>(a, b, c, col, how, last),
            3 => tile::<V, MV, 3, EDGE>(a, b, c, col, how, last),
            2 => tile::<V, MV, 2, EDGE>(a, b, c, col, how, last),
            _ => tile::<V, MV, 1, EDGE>(a, b, c, col, how, last),
        };
    }
}

/// Computes `N` columns from `col`, and returns `N`.
#[inline(always)]
unsafe fn tile<V: Simd, const MV: usize, const N: usize, const EDGE: u8>(
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    c: &MatMut<'_>,
    col: usize,
    how: Update,
    last: usize,
) -> usize {
    let lines = |start, lane, step| Panels { start, panel: 0, plane: 0, lane, step };
    let mut left = lines(a.at(0, 0), 1, a.col_stride());
    let mut right = lines(b.at(0, col), b.col_stride(), b.row_stride());
    let mut sums = [[V::zero(); MV]; N];
    for _ in 0..a.cols() {
        step::<Fma<V>, MV, N, EDGE>(&mut sums, &mut left, &mut right, last);
        right.start = opaque(right.start);
    }
    update::<V, MV, N, EDGE>(&sums, how, c.at(0, col), last);
    N
}
