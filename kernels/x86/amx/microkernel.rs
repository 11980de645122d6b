//! The microkernel: a column of 32×32 tiles of C, as one unbroken sequence of tile products.
//!
//! All plane pairs of one k step are multiplied before the next, in an order that reuses loaded
//! tiles. Every pair rounds the whole sum, so the accumulators sum only a chunk of k. The chunks are
//! added up in L1 by the [`Epilogue`], and C is visited once whatever kc is.

use super::accumulators::{Accumulators, WIDTH};
use super::epilogue::{Epilogue, KChunk};
use super::tiles::{HALF, Tiles};
use crate::kernels::contract::{K_STEP, MicrokernelArgs};
use crate::kernels::prefetch::{LINE, prefetch_l2};
use crate::scheme::{Pair, PairList};
use std::mem::MaybeUninit;
use std::ops::Range;

/// The most products into one accumulator in a k chunk. With six pairs, a chunk is 256 deep.
const MAX_ROUNDINGS: usize = 48;

/// Orders in which the plane of only one operand changes from pair to pair, where that is possible.
const NINE: [Pair; 9] = [(1, 2), (2, 2), (2, 1), (2, 0), (1, 0), (1, 1), (0, 1), (0, 2), (0, 0)];
const SIX: &[Pair] = NINE.split_at(3).1;
const THREE: &[Pair] = &[(1, 0), (0, 0), (0, 1)];
const ONE: &[Pair] = &[(0, 0)];

fn schedule(pairs: &[Pair]) -> PairList {
    let is_three = pairs == [(1, 0), (0, 1), (0, 0)] || pairs == [(0, 1), (1, 0), (0, 0)];
    let order = if is_three { THREE } else { &NINE };
    order.iter().copied().filter(|pair| pairs.contains(pair)).collect()
}

/// The loop over mr rows.
///
/// # Safety
/// As for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
#[target_feature(enable = "avx512f,avx512vl,avx512bw,avx512dq")]
pub(in crate::kernels) unsafe fn multiply<U: Tiles>(args: &MicrokernelArgs<'_>) {
    let order = schedule(args.pairs);
    let (order, k_steps) = (order.as_slice(), args.depth.div_ceil(K_STEP));
    let chunk = k_steps.div_ceil(k_steps.div_ceil(MAX_ROUNDINGS / order.len()));
    let mut sums = MaybeUninit::uninit();
    let epilogue = &mut Epilogue::new(args, sums.as_mut_ptr(), k_steps, chunk);

    let tall_rows = (args.rows + HALF - 1) / WIDTH * WIDTH;
    let wide = args.cols > HALF;
    for (rows, tall) in [(0..tall_rows, true), (tall_rows..args.rows, false)] {
        let column = TileColumn { args, rows, k_steps, chunk };
        // The common cases are compiled with no test between one tile instruction and the next.
        match (order, tall && wide) {
            _ if column.rows.is_empty() => {}
            (SIX, true) => column.multiply::<U>(SIX, true, true, epilogue),
            (THREE, true) => column.multiply::<U>(THREE, true, true, epilogue),
            (ONE, true) => column.multiply::<U>(ONE, true, true, epilogue),
            _ => column.multiply::<U>(order, tall, wide, epilogue),
        }
    }
    epilogue.finish();
}

/// Consecutive tiles of C that use the same accumulators: those over 16 rows high, or the rest.
struct TileColumn<'a> {
    args: &'a MicrokernelArgs<'a>,
    rows: Range<usize>,
    /// The k steps in a tile, and in a k chunk.
    k_steps: usize,
    chunk: usize,
}

impl TileColumn<'_> {
    #[inline(always)]
    unsafe fn multiply<U: Tiles>(
        self,
        order: &[Pair],
        tall: bool,
        wide: bool,
        epilogue: &mut Epilogue<'_>,
    ) {
        let Self { args, rows, k_steps, chunk } = self;
        let a = args.a.skip(rows.start / WIDTH);
        let mut block = Accumulators { tiles: U::default(), a, b: args.b, tall, wide };
        block.begin(order[0]);
        for row in rows.clone().step_by(WIDTH) {
            let mut left = k_steps;
            while left > 0 {
                let (is_first, is_last) = (left == k_steps, left <= chunk);
                let mut left_in_chunk = left.min(chunk);
                if is_last {
                    epilogue.expect_update(row);
                }
                left -= left_in_chunk;
                // The last pair of a k step loads the first pair of the next, even for another tile.
                loop {
                    all_pairs_but_the_last(&mut block, order, epilogue);
                    (block.a, block.b) = (block.a.deeper(HALF), block.b.deeper(HALF));
                    left_in_chunk -= 1;
                    if left_in_chunk == 0 {
                        break;
                    }
                    block.pair(Some(order[0].0), Some(order[0].1), |_| ());
                }
                if is_last {
                    (block.a.start, block.b.start) =
                        (args.a.skip(row / WIDTH + 1).start, args.b.start);
                }
                let goes_on = !is_last || row + WIDTH < rows.end;
                let sums = epilogue.make_room(KChunk { row, is_first, is_last });
                block.last_pair(goes_on.then_some(order[0]), sums);
            }
        }
    }
}

/// The pairs of one k step, with that step's share of the epilogue between them.
#[inline(always)]
unsafe fn all_pairs_but_the_last<U: Tiles>(
    block: &mut Accumulators<U>,
    order: &[Pair],
    epilogue: &mut Epilogue<'_>,
) {
    // One prefetch after each product: a burst would take the miss buffers that tile loads need.
    let steps = order.len() - 1;
    let (start, lines) = epilogue.take_prefetch(4 * steps);
    if steps == 0 {
        epilogue.fetch_c(1);
    }
    macro_rules! steps {
        ($($step:literal)*) => {$(
            if let Some(&[now, next]) = order.get($step..$step + 2) {
                let (a, b) = ((next.0 != now.0).then_some(next.0), (next.1 != now.1).then_some(next.1));
                block.pair(a, b, |product| {
                    let line = $step + product * steps;
                    if line < lines {
                        prefetch_l2(start.wrapping_add(line * LINE));
                    }
                });
                epilogue.fetch_c(steps);
            }
        )*};
    }
    steps!(0 1 2 3);
    epilogue.collect();
    steps!(4 5 6 7);
}
