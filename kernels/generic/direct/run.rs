//! A row or column of equal register tiles, which is what one call of a direct kernel computes.

use super::block_prefetch::BlockPrefetch;
use super::stream_prefetch::StreamPrefetch;
use crate::kernels::generic::microkernel::Update;

pub(in crate::kernels) type RunKernel = unsafe fn(&mut Run<'_>);

/// One matrix: where its tile starts, and its strides in words.
#[derive(Clone, Copy)]
pub(super) struct TileCursor {
    pub start: *const f32,
    /// From one row to the next, and from one column to the next.
    pub inc: usize,
    pub step: usize,
    /// From one tile of the run to the next.
    pub tile: usize,
}

/// A kernel leaves it pointing past its last tile.
pub(in crate::kernels) struct Run<'a> {
    pub(super) count: usize,
    pub(super) depth: usize,
    /// The rows in the last vector of a tile, or in all of a row-major C.
    pub(super) last: usize,
    pub(super) a: TileCursor,
    pub(super) b: TileCursor,
    /// Its `step` is ldc.
    pub(super) c: TileCursor,
    pub(super) alpha: f32,
    pub(super) beta: f32,
    /// Where a copying kernel leaves the tiles of A, one after another.
    pub(super) copy: *mut f32,
    pub(super) cold_c: bool,
    pub(super) prefetch: NextBlocks<'a>,
}

/// How the next blocks of A and of B are prefetched.
pub(super) enum NextBlocks<'a> {
    Ignored,
    InBursts(&'a mut [BlockPrefetch; 2]),
    Streamed(&'a mut StreamPrefetch),
}

impl Run<'_> {
    /// The run for Cᵀ.
    #[inline(always)]
    pub(super) fn transpose(self) -> Self {
        let c = TileCursor { inc: self.c.step, step: self.c.inc, ..self.c };
        Self { a: self.b, b: self.a, c, ..self }
    }

    #[inline(always)]
    pub(super) fn update(&self) -> Update {
        Update { alpha: self.alpha, beta: self.beta, ldc: self.c.step }
    }

    /// The prefetching that falls to this tile, if any does.
    #[inline(always)]
    pub(super) fn due(&self) -> Option<&[BlockPrefetch; 2]> {
        match &self.prefetch {
            NextBlocks::InBursts(blocks) if blocks.iter().any(BlockPrefetch::is_due) => {
                Some(blocks)
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn end_tile(&mut self) {
        for cursor in [&mut self.a, &mut self.b, &mut self.c] {
            cursor.start = cursor.start.wrapping_add(cursor.tile);
        }
    }

    #[inline(always)]
    pub(super) fn end_prefetch(&mut self) {
        if let NextBlocks::InBursts(blocks) = &mut self.prefetch {
            blocks.iter_mut().for_each(BlockPrefetch::end_tile);
        }
    }
}
