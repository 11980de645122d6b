//! Prefetching the next block of an operand, in step with the k loop of each tile of this one.
//!
//! The pattern is the same in every tile, so its branches are predicted.

use crate::MatRef;
use crate::kernels::prefetch::{LINE, prefetch_l2};

/// The block as streams along k: one for each row, or in a column-major block one for each cache line
/// of rows. Each tile takes `per_tile` streams. It is only prefetched, so it may point anywhere.
#[derive(Clone, Copy)]
pub(super) struct BlockPrefetch {
    next: *const f32,
    apart: usize,
    step: usize,
    left: usize,
    per_tile: usize,
}

impl BlockPrefetch {
    /// Spreads a block over `tiles` tiles.
    #[inline(always)]
    pub fn new(block: Option<MatRef<'_>>, tiles: usize) -> Self {
        let Some(block) = block else {
            return Self { next: std::ptr::null(), apart: 0, step: 0, left: 0, per_tile: 0 };
        };
        let (next, step) = (block.at(0, 0), block.col_stride());
        let (apart, left) = match block.row_stride() {
            1 if step % LINE == 0 => (LINE, (next.addr() / 4 % LINE + block.rows()).div_ceil(LINE)),
            1 if step == block.rows() => (LINE, step.div_ceil(LINE)),
            1 => (LINE, (LINE - 1 + block.rows()).div_ceil(LINE)),
            apart => (apart, block.rows()),
        };
        Self { next, apart, step, left, per_tile: left.div_ceil(tiles.max(1)) }
    }

    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.left > 0
    }

    /// Prefetches this tile's share of `DEPTH` steps from `depth`, which is a multiple of that.
    #[inline(always)]
    pub fn tick<const DEPTH: usize>(&self, depth: usize) {
        let mut at = self.next.wrapping_add(depth.wrapping_mul(self.step));
        for _ in 0..self.per_tile.min(self.left) {
            if self.step != 1 {
                (0..DEPTH)
                    .for_each(|step| prefetch_l2(at.wrapping_add(step.wrapping_mul(self.step))));
            } else if depth.is_multiple_of(LINE) {
                (0..DEPTH.div_ceil(LINE))
                    .for_each(|line| prefetch_l2(at.wrapping_add(line * LINE)));
            }
            at = at.wrapping_add(self.apart);
        }
    }

    #[inline(always)]
    pub fn end_tile(&mut self) {
        self.next = self.next.wrapping_add(self.per_tile.wrapping_mul(self.apart));
        self.left = self.left.saturating_sub(self.per_tile);
    }
}
