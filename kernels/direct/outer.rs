//! Register tiles of outer products, as in the packed kernel and with its bits, at any strides.

use super::run::Run;
use crate::kernels::contract::Panels;
use crate::kernels::pacer::UNROLL;
use crate::kernels::prefetch::prefetch_tile;
use crate::kernels::simd::Simd;
use crate::kernels::tile::{FULL, HALF, opaque, step, update};
use crate::kernels::unit::Fma;

/// Steps of depth between prefetches.
const TICK: usize = 8;

/// Computes a run of tiles, each `MV` vectors by `N` columns. If `COPY`, A is packed on the way,
/// which costs a few stores where a pass of its own would leave the FMA units idle.
///
/// # Safety
/// As for [`Simd`]. The run lies within its matrices, and A and C have contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn run<
    V: Simd,
    const MV: usize,
    const N: usize,
    const EDGE: u8,
    const COPY: bool,
>(
    run: &mut Run<'_>,
) {
    if const {
        MV > V::REGISTERS / 8
            || MV * N > V::SUMS
            || MV > 1 && N > 8
            || EDGE == HALF && !V::CHEAP_HALVES
    } {
        unreachable!("the tile does not suit these registers");
    }
    for _ in 0..run.count {
        let lines = |start, lane, step| Panels { start, panel: 0, plane: 0, lane, step };
        let mut a = lines(run.a.start, 1, run.a.step);
        let mut b = lines(run.b.start, run.b.lane, run.b.step);
        let (c, last, mut copy) = (run.c.start.cast_mut(), run.last, run.copy);
        if run.cold_c {
            prefetch_tile(c.wrapping_add(run.c.tile), run.c.step, MV * V::LANES, N);
        }
        let (mut sums, mut done, due) = ([[V::zero(); MV]; N], 0, run.due());
        while done < run.depth {
            let mut steps = run.depth - done;
            if let Some([next_a, next_b]) = due {
                next_a.tick::<TICK>(done);
                next_b.tick::<TICK>(done);
                steps = steps.min(TICK);
            }
            done += steps;
            // Only the tiles that do most of the work are worth the code.
            let unroll = if MV * N == V::SUMS && EDGE == FULL { UNROLL } else { 1 };
            for _ in 0..steps / unroll {
                for _ in 0..unroll {
                    advance::<V, MV, N, EDGE, COPY>(&mut sums, [&mut a, &mut b], last, &mut copy);
                }
            }
            for _ in 0..steps % unroll {
                advance::<V, MV, N, EDGE, COPY>(&mut sums, [&mut a, &mut b], last, &mut copy);
            }
        }
        update::<V, MV, N, EDGE>(&sums, run.update(), c, last);
        if COPY {
            run.copy = copy;
        }
        run.end_tile();
    }
}

#[inline(always)]
unsafe fn advance<V: Simd, const MV: usize, const N: usize, const EDGE: u8, const COPY: bool>(
    sums: &mut [[V; MV]; N],
    [a, b]: [&mut Panels; 2],
    last: usize,
    copy: &mut *mut f32,
) {
    step::<Fma<V>, MV, N, EDGE>(sums, a, b, last, COPY.then_some(*copy));
    (a.start, b.start) = (opaque(a.start), opaque(b.start));
    *copy = copy.wrapping_add(MV * V::LANES);
}
