//! The AMX microkernel: a 32×32 tile of C in a 2×2 block of accumulator tiles.
//!
//! A row of a tile register is a column of C, so B is the instruction's first factor. All plane
//! pairs of one unit of depth are multiplied before the next, in an order that reuses loaded tiles.

mod access;
mod tiles;

pub(super) use access::{acquire, is_present};

use super::contract::{DEPTH_UNIT, LINE, Panels, Strip};
use super::prefetch::{Ahead, prefetch_l2};
use super::simd::Avx512;
use super::tile::update_column;
use crate::scheme::{Pair, PairList};
use std::mem::MaybeUninit;

/// Rows and columns of C in one block of accumulators.
pub(super) const WIDTH: usize = 32;
/// Rows, and words in a row, of one tile register.
const HALF: usize = 16;

// Tiles 0 to 3 accumulate: tile 2j + i has half i of the rows and half j of the columns.
const A0: u8 = 4;
const A1: u8 = 5;
const B0: u8 = 6;
const B1: u8 = 7;

#[repr(align(64))]
struct Sums([f32; WIDTH * WIDTH]);

/// The tile configuration of this thread, from `begin` to `end`. Other libraries change it between
/// our calls. Safety is as for [`tiles`].
pub(super) const SESSION: [unsafe fn(); 2] = [tiles::configure, tiles::release];

/// Orders `pairs` so that each step changes the plane of one operand only, where that is possible.
fn schedule(pairs: &[Pair]) -> PairList {
    const PATH: [Pair; 9] =
        [(1, 2), (2, 2), (2, 1), (2, 0), (1, 0), (1, 1), (0, 1), (0, 2), (0, 0)];
    const THREE: [Pair; 3] = [(1, 0), (0, 0), (0, 1)];
    let order: &[Pair] = if pairs == [(1, 0), (0, 1), (0, 0)] || pairs == [(0, 1), (1, 0), (0, 0)] {
        &THREE
    } else {
        &PATH
    };
    order.iter().copied().filter(|pair| pairs.contains(pair)).collect()
}

/// Computes a strip.
///
/// # Safety
/// As for [`Kernel::multiply`](super::Kernel::multiply).
#[target_feature(enable = "avx512f,avx512vl,avx512bw,avx512dq")]
pub(super) unsafe fn multiply(strip: &Strip<'_>) {
    let order = schedule(strip.pairs);
    let order = order.as_slice();
    let units = strip.depth.div_ceil(DEPTH_UNIT);
    let mut ahead = strip.ahead;
    let lines_per_unit = ahead.lines.div_ceil(units * strip.rows.div_ceil(WIDTH));
    let cols_per_unit = strip.cols.div_ceil(units);

    let mut sums = MaybeUninit::<Sums>::uninit();
    let sums = (&raw mut (*sums.as_mut_ptr()).0).cast::<f32>();
    for row in (0..strip.rows).step_by(WIDTH) {
        let (tall, wide) = (strip.rows - row > HALF, strip.cols > HALF);
        let mut operands = Operands { a: strip.a.skip(row / WIDTH), b: strip.b, tall, wide };
        operands.begin(order[0]);
        for unit in 0..units {
            operands.multiply_unit(order, unit + 1 == units);
            // While the tile unit works, the vector units add the previous block's sums to C, and
            // fetch this block's part of C and the next panel of B.
            for j in unit * cols_per_unit..strip.cols.min((unit + 1) * cols_per_unit) {
                let column = strip.c.add(j * strip.ldc + row);
                if row > 0 {
                    update_column::<Avx512>(strip, sums.add(j * WIDTH), column.sub(WIDTH), WIDTH);
                }
                for offset in [0, LINE, WIDTH - 1] {
                    prefetch_l2(column.wrapping_add(offset));
                }
            }
            ahead.fetch(lines_per_unit);
        }
        operands.store::<0>(sums);
        operands.store::<1>(sums.add(HALF));
        operands.store::<2>(sums.add(HALF * WIDTH));
        operands.store::<3>(sums.add(HALF * WIDTH + HALF));
    }
    let row = (strip.rows - 1) / WIDTH * WIDTH;
    for j in 0..strip.cols {
        update_column::<Avx512>(
            strip,
            sums.add(j * WIDTH),
            strip.c.add(j * strip.ldc + row),
            strip.rows - row,
        );
    }
}

/// The current unit of depth in a panel of each operand.
struct Operands {
    a: Panels,
    b: Panels,
    /// Whether the second half of the rows, and of the columns, is wanted. At an edge of C one may
    /// not be, and its tiles are left out. The tests are free beside a 16-cycle product.
    tall: bool,
    wide: bool,
}

impl Operands {
    #[inline(always)]
    fn wants(&self, tile: u8) -> bool {
        match tile {
            1 | A1 => self.tall,
            2 | B1 => self.wide,
            3 => self.tall && self.wide,
            _ => true,
        }
    }

    #[inline(always)]
    unsafe fn load_a<const T: u8>(&self, plane: u8) {
        let offset = usize::from(plane) * self.a.plane + usize::from(T - A0) * HALF;
        if self.wants(T) {
            tiles::stream::<T>(self.a.start.add(offset), WIDTH);
        }
    }

    #[inline(always)]
    unsafe fn load_b<const T: u8>(&self, plane: u8) {
        let offset = usize::from(plane) * self.b.plane + usize::from(T - B0) * HALF * HALF;
        if self.wants(T) {
            tiles::load::<T>(self.b.start.add(offset), HALF);
        }
    }

    #[inline(always)]
    unsafe fn zero<const SUM: u8>(&self) {
        if self.wants(SUM) {
            tiles::zero::<SUM>();
        }
    }

    #[inline(always)]
    unsafe fn product<const SUM: u8, const B: u8, const A: u8>(&self) {
        if self.wants(SUM) {
            tiles::product::<SUM, B, A>();
        }
    }

    #[inline(always)]
    unsafe fn store<const SUM: u8>(&self, to: *mut f32) {
        if self.wants(SUM) {
            tiles::store::<SUM>(to, WIDTH);
        }
    }

    #[inline(always)]
    unsafe fn begin(&self, (i, j): Pair) {
        self.load_a::<A0>(i);
        self.load_b::<B0>(j);
        self.load_a::<A1>(i);
        self.load_b::<B1>(j);
        self.zero::<0>();
        self.zero::<1>();
        self.zero::<2>();
        self.zero::<3>();
    }

    /// Multiplies every pair of this unit. The first is loaded on entry, and so on return is the
    /// first of the next unit, unless this is the `last`.
    #[inline(always)]
    unsafe fn multiply_unit(&mut self, order: &[Pair], last: bool) {
        for step in order.windows(2) {
            let (now, next) = (step[0], step[1]);
            self.multiply_and_load(
                (next.0 != now.0).then_some(next.0),
                (next.1 != now.1).then_some(next.1),
            );
        }
        if last {
            return self.multiply_and_load(None, None);
        }
        (self.a, self.b) = (self.a.deeper(HALF), self.b.deeper(HALF));
        self.multiply_and_load(Some(order[0].0), Some(order[0].1));
    }

    /// Four products of the loaded tiles. Tile registers are not renamed, so each is finished with
    /// as early as possible and reloaded at once, from the plane given.
    #[inline(always)]
    unsafe fn multiply_and_load(&self, a: Option<u8>, b: Option<u8>) {
        self.product::<0, B0, A0>();
        if let Some(i) = a {
            self.product::<2, B1, A0>();
            self.load_a::<A0>(i);
            self.product::<1, B0, A1>();
        } else {
            self.product::<1, B0, A1>();
        }
        if let Some(j) = b {
            self.load_b::<B0>(j);
        }
        if a.is_none() {
            self.product::<2, B1, A0>();
        }
        self.product::<3, B1, A1>();
        if let Some(j) = b {
            self.load_b::<B1>(j);
        }
        if let Some(i) = a {
            self.load_a::<A1>(i);
        }
    }
}

/// Whether the kernel gets a small product exactly right in every element.
///
/// # Safety
/// The CPU has AMX and AVX-512, and permission has been given.
unsafe fn passes_known_answers() -> bool {
    let word = |even: usize, odd: usize| {
        f32::from_bits((even as f32).to_bits() >> 16 | (odd as f32).to_bits())
    };
    // A[i][k] is i + 1 at even k and 1 at odd k; B[k][j] is j + 1 at even k and 2 at odd k.
    let a: [f32; WIDTH * HALF] = std::array::from_fn(|index| word(index % WIDTH + 1, 1));
    let b: [f32; WIDTH * HALF] = std::array::from_fn(|index| word(index / HALF + 1, 2));
    let panels = |words: &[f32], lane| Panels {
        start: words.as_ptr(),
        panel: 0,
        plane: 0,
        lane,
        step: WIDTH,
    };
    let mut c = [0.0; WIDTH * WIDTH];
    tiles::configure();
    multiply(&Strip {
        rows: WIDTH,
        cols: WIDTH,
        depth: DEPTH_UNIT,
        a: panels(&a, 1),
        b: panels(&b, HALF),
        pairs: &[(0, 0)],
        alpha: 1.0,
        beta: 0.0,
        c: c.as_mut_ptr(),
        ldc: WIDTH,
        ahead: Ahead::NOTHING,
        cold_c: false,
    });
    tiles::release();
    let expected = |index: usize| (HALF * ((index % WIDTH + 1) * (index / WIDTH + 1) + 2)) as f32;
    c.iter().enumerate().all(|(index, &found)| found == expected(index))
}

/// Runs `rounds` rounds of four products, and returns the operations done.
///
/// # Safety
/// As for [`tiles`].
pub(super) unsafe fn spin(rounds: usize) -> usize {
    // Not zeros, which would draw less power and allow a higher clock.
    let words: [f32; WIDTH * HALF] = std::array::from_fn(|index| {
        f32::from_bits(0x3B00_BB00 + 0x0001_0001 * (index as u32 * 37 % 128))
    });
    let panels = Panels { start: words.as_ptr(), panel: 0, plane: 0, lane: 1, step: WIDTH };
    let operands = Operands { a: panels, b: panels, tall: true, wide: true };
    operands.begin((0, 0));
    for _ in 0..rounds {
        operands.multiply_and_load(None, None);
    }
    rounds * 2 * WIDTH * WIDTH * DEPTH_UNIT
}
