//! Spreading the prefetches of one microkernel call over its steps along k, so that their misses
//! never fill the miss buffers.

use crate::kernels::contract::MicrokernelArgs;
use crate::kernels::prefetch::{BURST, PrefetchCursor, prefetch_tile};
use std::num::NonZero;

/// Steps along k in one iteration of the inner loop.
pub(in crate::kernels) const UNROLL: usize = 4;

pub(in crate::kernels) struct PrefetchSchedule {
    cursor: PrefetchCursor,
    steps_per_burst: usize,
    /// Zero if a tile of C is fetched all at once.
    steps_per_column: usize,
    /// What is still to be fetched of this tile of C.
    column: *const f32,
    columns_left: usize,
    height: usize,
    ldc: usize,
}

impl PrefetchSchedule {
    /// For tiles that are `height` rows high and take `steps` each.
    #[inline(always)]
    pub fn new(args: &MicrokernelArgs<'_>, height: usize, steps: usize) -> Self {
        let iterations_per_burst = |lines: NonZero<usize>| {
            (args.rows.div_ceil(height) * steps * BURST / UNROLL / lines).max(1)
        };
        let lines = NonZero::new(args.prefetch.lines);
        // A tile under 64 rows has few cache lines, and at a small k they are needed at once.
        let spreads_c = height >= 64 && steps >= 64;
        Self {
            cursor: args.prefetch,
            steps_per_burst: lines.map_or(usize::MAX, |lines| iterations_per_burst(lines) * UNROLL),
            steps_per_column: if spreads_c { steps / 8 } else { 0 },
            column: args.c,
            columns_left: 0,
            height,
            ldc: args.ldc,
        }
    }

    /// Starts on a tile of C that is not in cache.
    #[inline(always)]
    pub fn expect_tile(&mut self, c: *const f32, height: usize, cols: usize) {
        if self.steps_per_column == 0 {
            prefetch_tile(c, self.ldc, height, cols);
        } else {
            (self.column, self.columns_left, self.height) = (c, cols, height);
        }
    }

    /// Prefetches what is due, and returns the steps to the next call: at least [`UNROLL`].
    #[inline(always)]
    pub fn tick(&mut self) -> usize {
        self.cursor.burst();
        if self.columns_left == 0 {
            return self.steps_per_burst;
        }
        prefetch_tile(self.column, self.ldc, self.height, 1);
        self.column = self.column.wrapping_add(self.ldc);
        self.columns_left -= 1;
        self.steps_per_burst.min(self.steps_per_column)
    }
}
