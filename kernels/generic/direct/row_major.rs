//! Register tiles of outer products that transpose their sums as they store them to a row-major C.
//!
//! With the operands swapped, this gives a product of a few rows its vectors along n.

use super::run::Run;
use crate::kernels::contract::Panels;
use crate::kernels::generic::arithmetic::Fma;
use crate::kernels::generic::interleave;
use crate::kernels::generic::microkernel::{FULL, HALF, PARTIAL, Update, opaque, step};
use crate::kernels::generic::structure::transposed_block;
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use std::mem::MaybeUninit;

/// Computes all `run.last` rows of a C with `N` columns, with the bits of any other outer product.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). The run lies within its matrices, A has contiguous columns
/// and C contiguous rows.
#[inline(always)]
pub(in crate::kernels) unsafe fn run<V: Shuffle, const N: usize>(run: &mut Run<'_>) {
    if const { 4 * N > 3 * V::LANES } {
        unreachable!("the tile does not suit these registers");
    }
    let mut row = 0;
    while 4 * N <= V::SUMS && row + 4 * V::LANES <= run.last {
        tile::<V, 4, N, FULL>(run, row, V::LANES);
        row += 4 * V::LANES;
    }
    while row + 2 * V::LANES <= run.last {
        tile::<V, 2, N, FULL>(run, row, V::LANES);
        row += 2 * V::LANES;
    }
    while row < run.last {
        tile::<V, 1, N, PARTIAL>(run, row, V::LANES.min(run.last - row));
        row += V::LANES;
    }
}

/// Each of the `MV` vectors has `rows` rows.
#[inline(always)]
unsafe fn tile<V: Shuffle, const MV: usize, const N: usize, const EDGE: u8>(
    run: &Run<'_>,
    first: usize,
    rows: usize,
) {
    let mut a = Panels::col_major(run.a.start.add(first), run.a.step);
    let mut b = Panels { inc: run.b.inc, ..Panels::col_major(run.b.start, run.b.step) };
    let mut sums = [[V::zero(); MV]; N];
    for _ in 0..run.depth {
        step::<Fma<V>, MV, N, EDGE>(&mut sums, &mut a, &mut b, rows, None);
        (a.start, b.start) = (opaque(a.start), opaque(b.start));
    }
    let how = Update { ldc: run.c.inc, ..run.update() };
    let c = run.c.start.add(first * how.ldc).cast_mut();
    if N <= interleave::max_rows::<V>() && how.ldc == N {
        // Written out, since a loop would keep the sums in memory.
        macro_rules! update_vectors {
            ($($v:literal)*) => {$(
                if $v < MV {
                    let mut columns = [V::zero(); N];
                    for j in 0..N {
                        columns[j] = sums[j][$v];
                    }
                    interleave::update_rows(columns, how, c.add($v * V::LANES * N), rows);
                }
            )*};
        }
        update_vectors!(0 1 2 3);
        return;
    }
    let mut spilled = MaybeUninit::<[[V; MV]; N]>::uninit();
    let (spilled, ld) = (spilled.as_mut_ptr().cast::<f32>(), MV * V::LANES);
    for j in 0..N {
        for v in 0..MV {
            sums[j][v].store(spilled.add(v * V::LANES + j * ld));
        }
    }
    let rows = (MV - 1) * V::LANES + rows;
    for i in (0..rows).step_by(TRANSPOSED_COLS) {
        let (from, to, cols) = (spilled.add(i), c.add(i * how.ldc), TRANSPOSED_COLS.min(rows - i));
        match 2 * N <= V::LANES {
            true => transposed_block::<V, HALF>(how, from, ld, to, N, cols),
            false => transposed_block::<V, PARTIAL>(how, from, ld, to, N, cols),
        }
    }
}
