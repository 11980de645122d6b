//! The register-tile microkernel that every vector unit shares.
//!
//! A tile is up to `MV` vectors of rows by up to six columns. Strides are run-time values, so the
//! same code reads packed panels or the caller's own matrices. Every element of C sees the same
//! operations wherever it falls in a tile, which keeps results independent of the partition.

use super::contract::{LINE, Panels, Strip, prefetch_l1};
use super::simd::Simd;
use super::unit::Arithmetic;

/// Columns in a full tile.
pub(super) const NR: usize = 6;

/// Computes a strip `N` columns wide whose panels of A are `MR` rows high.
///
/// # Safety
/// As for [`Kernel::multiply`](super::Kernel::multiply).
#[inline(always)]
pub(super) unsafe fn multiply<U: Arithmetic, const MR: usize, const MV: usize, const N: usize>(
    strip: &Strip<'_>,
) {
    let lanes = U::Vector::LANES;
    let height = MV * lanes;
    let mut ahead = strip.ahead;
    let share =
        if ahead.lines == 0 { 0 } else { ahead.lines.div_ceil(strip.rows.div_ceil(height)) };
    let (mut row, mut a) = (0, strip.a.start);
    while row + height <= strip.rows {
        ahead.fetch(share);
        tile::<U, MV, N, false>(strip, a, strip.c.add(row), lanes);
        row += height;
        a = if row % MR == 0 {
            a.wrapping_add(strip.a.panel).wrapping_sub(MR - height)
        } else {
            a.add(height)
        };
    }
    if row == strip.rows {
        return;
    }
    ahead.fetch(share);
    let (c, rest) = (strip.c.add(row), strip.rows - row - 1);
    let last = rest % lanes + 1;
    match rest / lanes {
        0 => tile::<U, 1, N, true>(strip, a, c, last),
        1 if MV > 2 => tile::<U, 2, N, true>(strip, a, c, last),
        2 if MV > 3 => tile::<U, 3, N, true>(strip, a, c, last),
        _ => tile::<U, MV, N, true>(strip, a, c, last),
    }
}

/// One tile. In an `EDGE` tile the last vector has only `last` rows.
#[inline(always)]
unsafe fn tile<U: Arithmetic, const MV: usize, const N: usize, const EDGE: bool>(
    strip: &Strip<'_>,
    a: *const f32,
    c: *mut f32,
    last: usize,
) {
    if !EDGE {
        for j in 0..N {
            let (column, height) = (c.add(j * strip.ldc), MV * U::Vector::LANES);
            for row in (0..height).step_by(LINE) {
                prefetch_l1(column.add(row));
            }
            prefetch_l1(column.add(height - 1));
        }
    }
    let mut sums = [[U::Vector::zero(); MV]; N];
    let a = Panels { start: a, ..strip.a };
    if U::SPLIT {
        for &(i, j) in strip.pairs {
            accumulate::<U, MV, N, EDGE>(
                &mut sums,
                plane(a, i),
                plane(strip.b, j),
                strip.depth.div_ceil(2),
                last,
            );
        }
    } else {
        accumulate::<U, MV, N, EDGE>(&mut sums, a, strip.b, strip.depth, last);
    }
    update::<U::Vector, MV, N, EDGE>(&sums, strip, c, last);
}

#[inline(always)]
fn plane(panels: Panels, index: u8) -> Panels {
    Panels { start: panels.start.wrapping_add(usize::from(index) * panels.plane), ..panels }
}

#[inline(always)]
unsafe fn accumulate<U: Arithmetic, const MV: usize, const N: usize, const EDGE: bool>(
    sums: &mut [[U::Vector; MV]; N],
    mut a: Panels,
    mut b: Panels,
    mut words: usize,
    last: usize,
) {
    // Only the tile that does nearly all the work is worth unrolling.
    const UNROLL: usize = 4;
    while N == NR && !EDGE && words >= UNROLL {
        for _ in 0..UNROLL {
            step::<U, MV, N, EDGE>(sums, &mut a, &mut b, last);
        }
        words -= UNROLL;
    }
    for _ in 0..words {
        step::<U, MV, N, EDGE>(sums, &mut a, &mut b, last);
    }
}

/// Adds the outer product of one word of depth, and moves on to the next.
#[inline(always)]
unsafe fn step<U: Arithmetic, const MV: usize, const N: usize, const EDGE: bool>(
    sums: &mut [[U::Vector; MV]; N],
    a: &mut Panels,
    b: &mut Panels,
    last: usize,
) {
    for pass in 0..U::PASSES {
        let mut rows = [U::Vector::zero(); MV];
        for i in 0..MV {
            rows[i] = U::operand(load::<U::Vector, MV, EDGE>(a.start, i, last), pass);
        }
        for j in 0..N {
            let column = U::operand(U::Vector::splat(*b.start.add(j * b.lane)), pass);
            for i in 0..MV {
                sums[j][i] = U::accumulate(rows[i], column, sums[j][i]);
            }
        }
    }
    (*a, *b) = (a.deeper(1), b.deeper(1));
}

/// Vector `i` of a column of a tile.
#[inline(always)]
unsafe fn load<V: Simd, const MV: usize, const EDGE: bool>(
    column: *const f32,
    i: usize,
    last: usize,
) -> V {
    let from = column.add(i * V::LANES);
    if EDGE && i == MV - 1 { V::load_first(from, last) } else { V::load(from) }
}

/// C = alpha·sums + beta·C for one tile.
#[inline(always)]
unsafe fn update<V: Simd, const MV: usize, const N: usize, const EDGE: bool>(
    sums: &[[V; MV]; N],
    strip: &Strip<'_>,
    c: *mut f32,
    last: usize,
) {
    let (alpha, beta, ldc) = (V::splat(strip.alpha), V::splat(strip.beta), strip.ldc);
    let mut results = *sums;
    if strip.beta == 0.0 {
        for sum in results.as_flattened_mut() {
            *sum = sum.mul(alpha);
        }
    } else {
        for j in 0..N {
            for i in 0..MV {
                let old = load::<V, MV, EDGE>(c.add(j * ldc), i, last);
                results[j][i] = results[j][i].mul_add(alpha, old.mul(beta));
            }
        }
    }
    for j in 0..N {
        for i in 0..MV {
            let to = c.add(j * ldc + i * V::LANES);
            if EDGE && i == MV - 1 {
                results[j][i].store_first(to, last)
            } else {
                results[j][i].store(to)
            }
        }
    }
}

/// The same update for one column of `rows` sums that are in memory.
///
/// # Safety
/// As for [`Simd`]; both pointers are valid for `rows` values.
#[cfg(x86_kernels)]
#[inline(always)]
pub(super) unsafe fn update_column<V: Simd>(
    strip: &Strip<'_>,
    sums: *const f32,
    c: *mut f32,
    rows: usize,
) {
    let mut row = 0;
    while row + V::LANES <= rows {
        update::<V, 1, 1, false>(&[[V::load(sums.add(row))]], strip, c.add(row), V::LANES);
        row += V::LANES;
    }
    if row < rows {
        update::<V, 1, 1, true>(
            &[[V::load_first(sums.add(row), rows - row)]],
            strip,
            c.add(row),
            rows - row,
        );
    }
}
