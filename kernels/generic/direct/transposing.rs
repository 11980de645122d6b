//! Register tiles of outer products that transpose a row-major A as they load it.
//!
//! A tile is one vector high and takes all the columns of C, so A is transposed once and never stored.
//! If the columns are too many for the registers, A passes through the stack.

use super::args::DirectArgs;
use super::run::{Run, TileCursor};
use super::table::DirectKernels;
use super::tiling::{outer_row, outer_rows};
use crate::kernels::generic::interleave::load_transposed;
use crate::kernels::generic::microkernel::{FULL, HALF, opaque, update};
use crate::kernels::prefetch::{LINE, prefetch_l2};
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use std::mem::MaybeUninit;

/// The largest k of [`through_stack`].
pub(crate) const MAX_THROUGH_STACK_K: usize = 64;

/// Computes a run of tiles of `run.last` rows by `N` columns, with the bits of any other outer product.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). The run lies within its matrices, A has contiguous rows
/// and C contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn run<V: Shuffle, const N: usize, const EDGE: u8>(
    run: &mut Run<'_>,
) {
    if const { EDGE == HALF && !V::CHEAP_HALVES } {
        unreachable!("the tile does not suit these registers");
    }
    let rows = match EDGE {
        FULL => V::LANES,
        HALF => run.last.min(V::LANES / 2),
        _ => run.last,
    };
    let (row_bytes, padding) =
        (run.a.inc.wrapping_mul(size_of::<f32>()), V::load_padded([0.0; LINE].as_ptr(), rows));
    // The hardware cannot follow so many rows. A wide tile has the time to prefetch a later one.
    let is_deep = run.depth > 2 * LINE;
    let prefetches = EDGE == FULL && N >= 6 && (is_deep || run.count > 2);
    let rows_ahead = if is_deep { V::LANES } else { 4 * V::LANES };
    for _ in 0..run.count {
        if prefetches {
            let c = run.c.start.wrapping_add(2 * V::LANES);
            (0..N).for_each(|j| prefetch_l2(c.wrapping_add(j * run.c.step)));
        }
        let (mut sums, mut b, mut k) = ([[V::zero()]; N], run.b.start, 0);
        while k < run.depth {
            let steps = TRANSPOSED_COLS.min(run.depth - k);
            let columns = load_transposed::<V>(run.a.start.add(k), row_bytes, rows, steps);
            if prefetches {
                let first = rows_ahead + k / TRANSPOSED_COLS % 2 * (V::LANES / 2);
                let mut row =
                    run.a.start.wrapping_add(k).wrapping_byte_add(first.wrapping_mul(row_bytes));
                for _ in 0..V::LANES / 2 {
                    prefetch_l2(row);
                    row = opaque(row.wrapping_byte_add(row_bytes));
                }
            }
            macro_rules! steps {
                ($($step:literal)*) => {$(
                    if $step < steps {
                        let column = if EDGE == FULL { columns[$step] } else { columns[$step].or(padding) };
                        for j in 0..N {
                            let (factor, [sum]) = (V::splat(*b.add(j * run.b.inc)), sums[j]);
                            sums[j][0] = if EDGE == HALF { column.mul_add_lower(factor, sum) } else { column.mul_add(factor, sum) };
                        }
                        b = opaque(b.wrapping_add(run.b.step));
                    }
                )*};
            }
            steps!(0 1 2 3 4 5 6 7);
            k += TRANSPOSED_COLS;
        }
        update::<V, 1, N, EDGE>(&sums, run.update(), run.c.start.cast_mut(), rows);
        run.end_tile();
    }
}

/// Computes a block of any width, with as many rows at a time as fit the stack.
///
/// # Safety
/// As for [`run`], and k is at most [`MAX_THROUGH_STACK_K`].
#[inline(always)]
pub(in crate::kernels) unsafe fn through_stack<V: Shuffle>(
    kernels: &DirectKernels,
    args: &mut DirectArgs<'_>,
) {
    let (a, (m, n)) = (args.a, args.c.shape());
    let (depth, row_bytes) = (a.cols(), a.row_stride().wrapping_mul(size_of::<f32>()));
    let mut panel = MaybeUninit::<[[V; 2]; MAX_THROUGH_STACK_K]>::uninit();
    let (panel, mut run, mut first) = (panel.as_mut_ptr().cast::<V>(), args.run(), 0);
    let vectors =
        (2 * MAX_THROUGH_STACK_K) >> depth.max(TRANSPOSED_COLS).next_power_of_two().ilog2();
    while first < m {
        let height = (vectors * V::LANES).min(m - first);
        for_each_piece!(V::LANES, height, |i, rows| {
            for_each_piece!(TRANSPOSED_COLS, depth, |k, steps| {
                let columns = load_transposed::<V>(a.at(first + i, k), row_bytes, rows, steps);
                for step in 0..TRANSPOSED_COLS {
                    if step < steps {
                        panel.add(vectors * (k + step) + i / V::LANES).write(columns[step]);
                    }
                }
            });
        });
        run.a = TileCursor { start: panel.cast(), inc: 1, step: vectors * V::LANES, tile: 0 };
        (run.b.start, run.b.tile) = (args.b.at(0, 0), 0);
        run.c.start = args.c.at_mut(first, 0);
        match height <= 2 * V::LANES {
            true => outer_row::<V>(kernels, &mut run, height, n),
            false => outer_rows::<V>(kernels, &mut run, height, n),
        }
        first += height;
    }
}
