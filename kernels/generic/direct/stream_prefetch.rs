//! Prefetching the next blocks in the order of memory, a little at each step along k.
//!
//! A small tile takes one cache line from each column. Main memory is twice as fast if it is asked for
//! whole columns, and a tile's steps are too short for a loop of prefetches between them.

use crate::MatRef;
use crate::kernels::prefetch::LINE;

/// Equal runs of addresses. They are only prefetched, so they may point anywhere.
#[derive(Clone, Copy)]
struct Runs {
    count: usize,
    start: *const f32,
    /// The words from one run to the next, and from one step along k to the next.
    apart: usize,
    step: usize,
    /// The tiles that one run lasts.
    tiles: usize,
}

impl Runs {
    const NONE: Self = Self { count: 0, start: std::ptr::null(), apart: 0, step: 0, tiles: 0 };

    /// Spreads a block over about so many `tiles`, each of `depth` steps.
    #[inline(always)]
    fn new(block: MatRef<'_>, tiles: usize, depth: usize) -> Self {
        let block = if block.row_stride() == 1 { block } else { block.transpose() };
        let ((rows, cols), ld, start) = (block.shape(), block.col_stride(), block.at(0, 0));
        let in_order = |count, words: usize, tiles: usize| Self {
            count,
            start,
            apart: ld,
            step: words.div_ceil(tiles * depth),
            tiles,
        };
        match tiles {
            0 => Self::NONE,
            _ if ld <= rows + rows / 8 + LINE => in_order(1, ld * cols, tiles),
            _ if tiles >= cols => in_order(cols, rows + LINE, tiles / cols),
            // Each tile would have several short columns, so it takes one cache line from all.
            _ => Self { count: rows.div_ceil(LINE) + 1, start, apart: LINE, step: ld, tiles: 1 },
        }
    }
}

/// Where each tile prefetches: through the next block of A, and then through that of B.
pub(super) struct StreamPrefetch {
    pub next: *const f32,
    /// The words from one step along k to the next.
    pub step: usize,
    tiles_left: usize,
    blocks: [Runs; 2],
}

impl StreamPrefetch {
    /// Gives each block its share of `tiles`, each of `depth` steps.
    #[inline(always)]
    pub fn new(blocks: [Option<MatRef<'_>>; 2], tiles: usize, depth: usize) -> Self {
        let [a, b] = blocks.map(|block| block.map_or(0, |block| block.rows()));
        let for_b = tiles * b / (a + b);
        let runs = |block: Option<_>, tiles| {
            block.map_or(Runs::NONE, |block| Runs::new(block, tiles, depth))
        };
        let blocks = [runs(blocks[0], tiles - for_b), runs(blocks[1], for_b)];
        let mut this = Self { next: std::ptr::null(), step: 0, tiles_left: 0, blocks };
        this.start_run();
        this
    }

    /// After the last run, one address is repeated.
    #[inline(always)]
    fn start_run(&mut self) {
        (self.step, self.tiles_left) = (0, usize::MAX);
        if let Some(runs) = self.blocks.iter_mut().find(|runs| runs.count > 0) {
            (self.next, self.step, self.tiles_left) = (runs.start, runs.step, runs.tiles);
            (runs.count, runs.start) = (runs.count - 1, runs.start.wrapping_add(runs.apart));
        }
    }

    /// For a tile that has prefetched up to `next`.
    #[inline(always)]
    pub fn end_tile(&mut self, next: *const f32) {
        (self.next, self.tiles_left) = (next, self.tiles_left - 1);
        if self.tiles_left == 0 {
            self.start_run();
        }
    }
}
