//! How a group of threads divides Goto's loops.
//!
//! Each iteration of the loops over n and k is a *stage*, with one kc×nc panel of B. Its first *step*
//! packs the panel, and each further step multiplies it by one block of A. The panel's columns are
//! cut into pieces, and one piece of one step is a *work item*. Items are numbered in loop order, and
//! threads claim them in that order. An item depends only on earlier ones, so a thread waits only for
//! work that has begun.

use super::blocks::Blocks;
use crate::span::Span;

/// The fewest columns in a work item.
const MIN_COLS: usize = 48;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// The rows, columns and depth of the partition.
    pub partition: [Span; 3],
    blocks: Blocks,
    threads: usize,
    item_cols: usize,
    step_items: usize,
    stage_steps: usize,
    items: usize,
}

impl Schedule {
    /// For `threads` threads, and a kernel whose tiles are `nr` wide.
    pub fn new(
        partition @ [m, n, k]: [Span; 3],
        blocks: Blocks,
        nr: usize,
        threads: usize,
    ) -> Self {
        let pieces = if threads == 1 { 1 } else { (2 * threads).max(16) };
        let item_cols = blocks.nc.div_ceil(pieces).max(MIN_COLS).next_multiple_of(nr);
        let (step_items, stage_steps) = (blocks.nc.div_ceil(item_cols), 1 + m.count(blocks.mc));
        let stages = n.count(blocks.nc).saturating_mul(k.count(blocks.kc));
        let items = stages.saturating_mul(stage_steps * step_items);
        Self { partition, blocks, threads, item_cols, step_items, stage_steps, items }
    }

    /// The buffers for B. With two, the next panel is packed while the last is still in use.
    pub fn buffers(threads: usize) -> usize {
        threads.min(2)
    }

    pub fn step_of(&self, item: usize) -> usize {
        item / self.step_items
    }

    fn is_packing(&self, item: usize) -> bool {
        self.step_of(item).is_multiple_of(self.stage_steps)
    }

    /// The items that a thread claims together from `first`, if any are left. It takes a whole step,
    /// so that A is packed once, unless there are fewer blocks of A than threads or the end is near.
    pub fn claim(&self, first: usize) -> Option<Span> {
        let Self { threads, step_items, stage_steps, .. } = *self;
        let left = self.items.checked_sub(first).filter(|&left| left > 0)?;
        let fair = (((stage_steps - 1) * step_items).min(left) / threads).max(1);
        let count =
            if self.is_packing(first) { 1 } else { fair.min(step_items - first % step_items) };
        Some(Span::new(first, first + count))
    }

    /// The columns of `panel` that some items cover. There may be none in a narrow last panel.
    pub fn cols(&self, panel: Span, items: Span) -> Span {
        let start = panel.start + items.start % self.step_items * self.item_cols;
        Span::new(start, panel.end.min(start + items.len() * self.item_cols))
    }

    /// The items that must be finished before `items` touch B or C.
    pub fn dependencies(&self, items: Span) -> [Span; 2] {
        let stage_items = self.stage_steps * self.step_items;
        let stage_start = items.start - items.start % stage_items;
        let stage_before = |item: usize| item.saturating_sub(stage_items);
        if self.is_packing(items.start) {
            // Every user of this buffer, up to two stages ago.
            return [Span::upto(stage_before(stage_start)), Span::upto(0)];
        }
        // The packing of these columns of B, and the last update of this block of C.
        let packing = stage_start + items.start % self.step_items;
        let last_update = Span::new(stage_before(items.start), stage_before(items.end));
        [Span::new(packing, packing + items.len()), last_update]
    }

    /// The rows and depth of the block of A that a thread is likely to take after `step`.
    pub fn next_block(&self, step: usize) -> Option<[Span; 2]> {
        let Self { partition: [m, _, k], blocks: Blocks { mc, kc, .. }, stage_steps, .. } = *self;
        let passes_packing = step % stage_steps + self.threads >= stage_steps;
        let next = step + self.threads + usize::from(passes_packing);
        let block =
            (next % stage_steps).checked_sub(1).filter(|_| next < self.step_of(self.items))?;
        Some([m.piece(mc, block), k.piece(kc, next / stage_steps % k.count(kc))])
    }
}
