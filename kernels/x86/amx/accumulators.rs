//! A 32×32 tile of C in 2×2 accumulator registers.
//!
//! A row of a tile register is a column of C, so B is the instruction's first operand.

use super::tiles::{HALF, Tiles};
use crate::kernels::contract::{K_STEP, Panels};
use crate::scheme::Pair;

/// Rows and columns of C in the four accumulators.
pub(in crate::kernels) const WIDTH: usize = 2 * HALF;

// Tiles 0 to 3 accumulate: tile 2j + i has half i of the rows and half j of the columns.
const A0: u8 = 4;
const A1: u8 = 5;
const B0: u8 = 6;
const B1: u8 = 7;

/// The tile registers, and the current k step in a micro-panel of each operand. Safety is as for [`Tiles`].
pub(super) struct Accumulators<U> {
    pub tiles: U,
    pub a: Panels,
    pub b: Panels,
    /// Whether the second half of the rows, and of the columns, is wanted. At an edge of C one may
    /// not be, and its tiles are left out.
    pub tall: bool,
    pub wide: bool,
}

impl<U: Tiles> Accumulators<U> {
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
    unsafe fn load_a<const T: u8>(&mut self, plane: Option<u8>) {
        if let (Some(plane), true) = (plane, self.wants(T)) {
            let offset = usize::from(plane) * self.a.plane + usize::from(T - A0) * HALF;
            self.tiles.stream::<T>(self.a.start.add(offset), WIDTH);
        }
    }

    #[inline(always)]
    unsafe fn load_b<const T: u8>(&mut self, plane: Option<u8>) {
        if let (Some(plane), true) = (plane, self.wants(T)) {
            let offset = usize::from(plane) * self.b.plane + usize::from(T - B0) * HALF * HALF;
            self.tiles.load::<T>(self.b.start.add(offset), HALF);
        }
    }

    #[inline(always)]
    unsafe fn zero<const SUM: u8>(&mut self) {
        if self.wants(SUM) {
            self.tiles.zero::<SUM>();
        }
    }

    #[inline(always)]
    unsafe fn product<const SUM: u8, const B: u8, const A: u8>(&mut self) {
        if self.wants(SUM) {
            self.tiles.product::<SUM, B, A>();
        }
    }

    #[inline(always)]
    unsafe fn store<const SUM: u8>(&mut self, sums: *mut f32, clear: bool) {
        if self.wants(SUM) {
            let (i, j) = (usize::from(SUM % 2), usize::from(SUM / 2));
            self.tiles.store::<SUM>(sums.add(HALF * (i + j * WIDTH)), WIDTH);
        }
        if clear {
            self.zero::<SUM>();
        }
    }

    /// Loads the first pair of planes, and clears the sums.
    #[inline(always)]
    pub unsafe fn begin(&mut self, (i, j): Pair) {
        self.load_a::<A0>(Some(i));
        self.load_b::<B0>(Some(j));
        self.load_b::<B1>(Some(j));
        self.load_a::<A1>(Some(i));
        self.zero::<0>();
        self.zero::<1>();
        self.zero::<2>();
        self.zero::<3>();
    }

    /// The four products of one pair of planes. The CPU does not rename tile registers, so each
    /// input is reloaded right after its last use, from plane `a` or `b` if that is given. `after`
    /// is called with the number of each product.
    #[inline(always)]
    pub unsafe fn pair(&mut self, a: Option<u8>, b: Option<u8>, after: impl Fn(usize)) {
        self.product::<0, B0, A0>();
        after(0);
        if a.is_some() {
            self.product::<2, B1, A0>();
            self.load_a::<A0>(a);
            after(1);
            self.product::<1, B0, A1>();
            self.load_b::<B0>(b);
        } else {
            self.product::<1, B0, A1>();
            self.load_b::<B0>(b);
            after(1);
            self.product::<2, B1, A0>();
        }
        after(2);
        self.product::<3, B1, A1>();
        self.load_b::<B1>(b);
        self.load_a::<A1>(a);
        after(3);
    }

    /// The pair that ends a k chunk. Each accumulator is stored to `sums` while later ones are still being
    /// multiplied, and if there is a `next` pair the tiles are left as [`begin`](Self::begin) would.
    #[inline(always)]
    pub unsafe fn last_pair(&mut self, next: Option<Pair>, sums: *mut f32) {
        let ((a, b), clear) = (next.unzip(), next.is_some());
        self.product::<0, B0, A0>();
        self.product::<2, B1, A0>();
        self.load_a::<A0>(a);
        self.store::<0>(sums, clear);
        self.product::<1, B0, A1>();
        self.load_b::<B0>(b);
        self.store::<2>(sums, clear);
        self.product::<3, B1, A1>();
        self.load_b::<B1>(b);
        self.load_a::<A1>(a);
        self.store::<1>(sums, clear);
        self.store::<3>(sums, clear);
    }
}

/// To measure the peak: runs `rounds` rounds of four products, and returns the flops done.
///
/// # Safety
/// As for [`Tiles`].
pub(in crate::kernels) unsafe fn spin<U: Tiles>(rounds: usize) -> usize {
    // Not zeros, which would draw less power and allow a higher clock.
    let words: [f32; WIDTH * HALF] = std::array::from_fn(|index| {
        f32::from_bits(0x3B00_BB00 + 0x0001_0001 * (index as u32 * 37 % 128))
    });
    let panels = Panels { start: words.as_ptr(), panel: 0, plane: 0, inc: 1, step: WIDTH };
    let mut block =
        Accumulators { tiles: U::default(), a: panels, b: panels, tall: true, wide: true };
    block.begin((0, 0));
    for _ in 0..rounds {
        block.pair(None, None, |_| ());
    }
    rounds * 2 * WIDTH * WIDTH * K_STEP
}
