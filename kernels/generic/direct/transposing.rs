//! Register tiles of outer products that transpose a row-major A as they load it.
//!
//! A tile is one vector high and takes all the columns of C, so A is transposed once and never stored.

use super::run::Run;
use crate::kernels::generic::microkernel::{FULL, HALF, opaque, update};
use crate::kernels::prefetch::{LINE, prefetch_l2};
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};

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
            let columns = V::load_transposed(run.a.start.add(k), row_bytes, rows, steps);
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
