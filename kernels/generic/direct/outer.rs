//! Register tiles of outer products, as in the packed kernel and with its bits, at any strides.

use super::run::{NextBlocks, Run};
use crate::kernels::contract::Panels;
use crate::kernels::generic::arithmetic::Fma;
use crate::kernels::generic::microkernel::{FULL, HALF, opaque, step, update};
use crate::kernels::generic::prefetch_schedule::UNROLL;
use crate::kernels::prefetch::{LINE, prefetch_l2, prefetch_tile};
use crate::kernels::simd::Simd;

/// Steps along k between prefetches.
const PREFETCH_STEPS: usize = 8;

// What a kernel does besides the arithmetic.
/// Nothing: for a product of one small tile, even setting up a loop costs time.
pub(in crate::kernels) const SINGLE: u8 = 0;
/// Going on to the next tile. No prefetch code here: its overhead matters at small k.
pub(in crate::kernels) const PLAIN: u8 = 1;
/// Prefetching in bursts, between some steps along k.
pub(in crate::kernels) const PREFETCHING: u8 = 2;
/// The same, and packing A on the way. That costs a few stores, where a pass of its own would leave the FMA units idle.
pub(in crate::kernels) const COPYING: u8 = 3;
/// Prefetching in order, at every step.
pub(in crate::kernels) const STREAMING: u8 = 4;

/// Computes a run of tiles, each `MV` vectors by `N` columns.
///
/// # Safety
/// As for [`Simd`]. The run lies within its matrices, and A and C have contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn run<
    V: Simd,
    const MV: usize,
    const N: usize,
    const EDGE: u8,
    const EXTRA_WORK: u8,
>(
    run: &mut Run<'_>,
) {
    if const {
        let fits = MV * (N + 1) < V::REGISTERS && MV * N <= V::SUMS && (MV == 1 || N <= 8);
        !fits || EDGE == HALF && !V::CHEAP_HALVES || EXTRA_WORK == STREAMING && V::REGISTERS > 16
    } {
        unreachable!("the tile does not suit these registers");
    }
    // At a small k every instruction between the tiles counts, so the cursors stay in registers.
    std::hint::assert_unchecked(run.depth > 0 && run.count > 0);
    let (mut a, mut b, mut c) = (run.a.start, run.b.start, run.c.start.cast_mut());
    for _ in 0..if EXTRA_WORK == SINGLE { 1 } else { run.count } {
        let panel = |start, inc, step| Panels { start, panel: 0, plane: 0, inc, step };
        let mut tile = Tile::<V, MV, N> {
            sums: [[V::zero(); MV]; N],
            a: panel(a, 1, run.a.step),
            b: panel(b, run.b.inc, run.b.step),
            last: run.last,
            copy: (EXTRA_WORK == COPYING).then_some(run.copy),
            stream: None,
        };
        if EXTRA_WORK > PLAIN && run.cold_c {
            match V::REGISTERS == 16 && run.depth < 64 && run.c.tile == MV * V::LANES {
                // The next tile down would come too soon, so the same rows of the next columns are fetched.
                true => (N..2 * N).for_each(|j| prefetch_l2(c.wrapping_add(j * run.c.step))),
                false => prefetch_tile(c.wrapping_add(run.c.tile), run.c.step, MV * V::LANES, N),
            }
        }
        if EXTRA_WORK <= PLAIN {
            tile.advance::<EDGE>(run.depth);
        } else if EXTRA_WORK == STREAMING {
            let NextBlocks::Streamed(stream) = &mut run.prefetch else { unreachable!() };
            tile.stream = Some((stream.next, stream.step));
            tile.advance::<EDGE>(run.depth);
            stream.end_tile(tile.stream.map_or(stream.next, |(next, _)| next));
        } else {
            let (mut done, due) = (0, run.due());
            while done < run.depth {
                let mut steps = run.depth - done;
                if let Some([next_a, next_b]) = due {
                    next_a.tick::<PREFETCH_STEPS>(done);
                    next_b.tick::<PREFETCH_STEPS>(done);
                    steps = steps.min(PREFETCH_STEPS);
                }
                tile.advance::<EDGE>(steps);
                done += steps;
            }
            run.copy = tile.copy.unwrap_or(run.copy);
            run.end_prefetch();
        }
        update::<V, MV, N, EDGE>(&tile.sums, run.update(), c, tile.last);
        (a, b, c) =
            (a.wrapping_add(run.a.tile), b.wrapping_add(run.b.tile), c.wrapping_add(run.c.tile));
    }
    if EXTRA_WORK != SINGLE {
        (run.a.start, run.b.start, run.c.start) = (a, b, c);
    }
}

/// Computes a C that is one vector high and `N` columns wide, too few to hide the latency of an FMA.
/// Several sets of accumulators take the steps along k in turn, so the bits are this kernel's own.
///
/// # Safety
/// As for [`run`].
#[inline(always)]
pub(in crate::kernels) unsafe fn run_interleaved<V: Simd, const N: usize, const EDGE: u8>(
    run: &mut Run<'_>,
) {
    let sets = if N <= 2 { 4 } else { 2 };
    let mut a = Panels::col_major(run.a.start, run.a.step);
    let mut b = Panels { inc: run.b.inc, ..Panels::col_major(run.b.start, run.b.step) };
    let mut sums = [[[V::zero(); 1]; N]; 4];
    for _ in 0..run.depth / 4 {
        for turn in 0..4 {
            step::<Fma<V>, 1, N, EDGE>(&mut sums[turn % sets], &mut a, &mut b, run.last, None);
            (a.start, b.start) = (opaque(a.start), opaque(b.start));
        }
    }
    for _ in 0..run.depth % 4 {
        step::<Fma<V>, 1, N, EDGE>(&mut sums[0], &mut a, &mut b, run.last, None);
    }
    let (mut total, one) = (sums[0], V::splat(1.0));
    for set in 1..sets {
        for j in 0..N {
            let ([sum], [part]) = (total[j], sums[set][j]);
            total[j][0] = if EDGE == HALF { part.mul_add_lower(one, sum) } else { part.add(sum) };
        }
    }
    update::<V, 1, N, EDGE>(&total, run.update(), run.c.start.cast_mut(), run.last);
}

struct Tile<V, const MV: usize, const N: usize> {
    sums: [[V; MV]; N],
    a: Panels,
    b: Panels,
    last: usize,
    copy: Option<*mut f32>,
    /// The address to prefetch, and the words to the next.
    stream: Option<(*const f32, usize)>,
}

impl<V: Simd, const MV: usize, const N: usize> Tile<V, MV, N> {
    #[inline(always)]
    unsafe fn advance<const EDGE: u8>(&mut self, steps: usize) {
        // Only the tiles that do most of the work are worth the code. With no register to spare, it spills.
        let unrolls = MV * N == V::SUMS && EDGE == FULL && MV * (N + 1) + 1 < V::REGISTERS;
        let iterations = if unrolls { steps / UNROLL } else { 0 };
        for _ in 0..iterations {
            for _ in 0..UNROLL {
                self.step::<EDGE>();
            }
        }
        for _ in iterations * UNROLL..steps {
            self.step::<EDGE>();
        }
    }

    #[inline(always)]
    unsafe fn step<const EDGE: u8>(&mut self) {
        let Self { sums, a, b, last, copy, stream } = self;
        if let Some((next, words)) = stream {
            (0..MV * V::LANES).step_by(LINE).for_each(|line| prefetch_l2(next.wrapping_add(line)));
            *next = opaque(next.wrapping_add(*words));
        }
        step::<Fma<V>, MV, N, EDGE>(sums, a, b, *last, *copy);
        (a.start, b.start) = (opaque(a.start), opaque(b.start));
        if let Some(copy) = copy {
            *copy = copy.add(MV * V::LANES);
        }
    }
}
