//! The microkernel: the blocks of a strip, as one unbroken sequence of tile products.
//!
//! All plane pairs of one unit of depth are multiplied before the next, in an order that reuses
//! loaded tiles. Every pair rounds the whole sum, so the tiles sum only a stretch of the depth. The
//! stretches are added up in L1, and C is visited once, however deep the strip.

use super::block::{Block, WIDTH};
use super::epilogue::{Epilogue, KChunk};
use super::tiles::{HALF, Tiles};
use crate::kernels::contract::{K_STEP, MicrokernelArgs};
use crate::kernels::prefetch::{LINE, prefetch_l2};
use crate::scheme::{Pair, PairList};
use std::mem::MaybeUninit;
use std::ops::Range;

/// The most steps in a stretch, each of which rounds its sum once: 256 of depth with six pairs.
const MOST_STEPS: usize = 48;

/// Orders in which each step changes the plane of one operand only, where that is possible.
const NINE: [Pair; 9] = [(1, 2), (2, 2), (2, 1), (2, 0), (1, 0), (1, 1), (0, 1), (0, 2), (0, 0)];
const SIX: &[Pair] = NINE.split_at(3).1;
const THREE: &[Pair] = &[(1, 0), (0, 0), (0, 1)];
const ONE: &[Pair] = &[(0, 0)];

fn schedule(pairs: &[Pair]) -> PairList {
    let is_three = pairs == [(1, 0), (0, 1), (0, 0)] || pairs == [(0, 1), (1, 0), (0, 0)];
    let order = if is_three { THREE } else { &NINE };
    order.iter().copied().filter(|pair| pairs.contains(pair)).collect()
}

/// Computes a strip.
///
/// # Safety
/// As for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
#[target_feature(enable = "avx512f,avx512vl,avx512bw,avx512dq")]
pub(in crate::kernels) unsafe fn multiply<U: Tiles>(args: &MicrokernelArgs<'_>) {
    let order = schedule(args.pairs);
    let (order, units) = (order.as_slice(), args.depth.div_ceil(K_STEP));
    let stretch = units.div_ceil(units.div_ceil(MOST_STEPS / order.len()));
    let mut sums = MaybeUninit::uninit();
    let chores = &mut Epilogue::new(args, sums.as_mut_ptr(), units, stretch);

    let tall_rows = (args.rows + HALF - 1) / WIDTH * WIDTH;
    let wide = args.cols > HALF;
    for (rows, tall) in [(0..tall_rows, true), (tall_rows..args.rows, false)] {
        let blocks = Blocks { args, rows, units, stretch };
        // The common cases are compiled with no test between one tile instruction and the next.
        match (order, tall && wide) {
            _ if blocks.rows.is_empty() => {}
            (SIX, true) => blocks.multiply::<U>(SIX, true, true, chores),
            (THREE, true) => blocks.multiply::<U>(THREE, true, true, chores),
            (ONE, true) => blocks.multiply::<U>(ONE, true, true, chores),
            _ => blocks.multiply::<U>(order, tall, wide, chores),
        }
    }
    chores.finish();
}

/// The blocks of a strip that have one shape.
struct Blocks<'a> {
    args: &'a MicrokernelArgs<'a>,
    rows: Range<usize>,
    /// The units of depth in a block, and in a stretch.
    units: usize,
    stretch: usize,
}

impl Blocks<'_> {
    #[inline(always)]
    unsafe fn multiply<U: Tiles>(
        self,
        order: &[Pair],
        tall: bool,
        wide: bool,
        chores: &mut Epilogue<'_>,
    ) {
        let Self { args, rows, units, stretch } = self;
        let a = args.a.skip(rows.start / WIDTH);
        let mut block = Block { tiles: U::default(), a, b: args.b, tall, wide };
        block.begin(order[0]);
        for row in rows.clone().step_by(WIDTH) {
            let mut left = units;
            while left > 0 {
                let (is_first, is_last) = (left == units, left <= stretch);
                let mut left_in_stretch = left.min(stretch);
                if is_last {
                    chores.expect_update(row);
                }
                left -= left_in_stretch;
                // The last step of a unit loads the first pair of the next, in whichever block.
                loop {
                    all_steps_but_the_last(&mut block, order, chores);
                    (block.a, block.b) = (block.a.deeper(HALF), block.b.deeper(HALF));
                    left_in_stretch -= 1;
                    if left_in_stretch == 0 {
                        break;
                    }
                    block.step(Some(order[0].0), Some(order[0].1), |_| ());
                }
                if is_last {
                    (block.a.start, block.b.start) =
                        (args.a.skip(row / WIDTH + 1).start, args.b.start);
                }
                let goes_on = !is_last || row + WIDTH < rows.end;
                let sums = chores.make_room(KChunk { row, is_first, is_last });
                block.last_step(goes_on.then_some(order[0]), sums);
            }
        }
    }
}

/// The steps of one unit of depth, with that unit's chores between them.
#[inline(always)]
unsafe fn all_steps_but_the_last<U: Tiles>(
    block: &mut Block<U>,
    order: &[Pair],
    chores: &mut Epilogue<'_>,
) {
    // One line after a product leaves the miss buffers to the tile loads. A burst would not.
    let steps = order.len() - 1;
    let (start, lines) = chores.take_ahead(4 * steps);
    if steps == 0 {
        chores.fetch_c(1);
    }
    macro_rules! steps {
        ($($step:literal)*) => {$(
            if let Some(&[now, next]) = order.get($step..$step + 2) {
                let (a, b) = ((next.0 != now.0).then_some(next.0), (next.1 != now.1).then_some(next.1));
                block.step(a, b, |product| {
                    let line = $step + product * steps;
                    if line < lines {
                        prefetch_l2(start.wrapping_add(line * LINE));
                    }
                });
                chores.fetch_c(steps);
            }
        )*};
    }
    steps!(0 1 2 3);
    chores.collect();
    steps!(4 5 6 7);
}
