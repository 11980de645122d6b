//! What the driver hands a direct kernel.

use super::run::{NextBlocks, Run, TileCursor};
use crate::span::Span;
use crate::{MatMut, MatRef};

/// C = alpha·A·Bᵀ + beta·C, for a block that is not empty. Both operands have k columns.
pub(crate) struct DirectArgs<'a> {
    pub alpha: f32,
    pub a: MatRef<'a>,
    pub b: MatRef<'a>,
    pub beta: f32,
    pub c: MatMut<'a>,
}

/// Packing, tiling and prefetching, as the plan chose them.
#[derive(Clone, Copy, Default)]
pub(crate) struct DirectOptions<'a> {
    /// Room to pack A for outer products, with m rounded up to whole cache lines.
    pub packed_a: Option<*mut f32>,
    /// Whether an earlier block, with the same A, tiles and fringe, has left it there.
    pub has_packed: bool,
    /// Whether tiles of outer products are to be eight columns wide instead of six, and so have fewer rows.
    pub wide_tiles: bool,
    /// Whether tiles are taken row by row instead of column by column.
    pub by_rows: bool,
    /// The last rows, if any, for the fringe kernel.
    pub fringe_rows: usize,
    /// The blocks of A and B to prefetch, and whether to prefetch C.
    pub next: [Option<MatRef<'a>>; 2],
    pub cold_c: bool,
    /// Whether those blocks are prefetched in the order of memory, which only small tiles can do.
    pub streams: bool,
}

impl DirectArgs<'_> {
    /// The product for some rows and columns of C.
    #[inline(always)]
    pub fn block(&mut self, rows: Span, cols: Span) -> DirectArgs<'_> {
        let k = self.a.cols();
        let (a, b) = (self.a.block(rows.range(), 0..k), self.b.block(cols.range(), 0..k));
        DirectArgs { a, b, c: self.c.reborrow().block(rows.range(), cols.range()), ..*self }
    }

    /// Swaps the operands, to compute Cᵀ.
    #[inline(always)]
    pub fn transpose(self) -> Self {
        Self { a: self.b, b: self.a, c: self.c.transpose(), ..self }
    }

    /// A run of one tile at the block's corner.
    #[inline(always)]
    pub(super) fn run<'r>(&mut self) -> Run<'r> {
        let cursor = |view: MatRef<'_>| TileCursor {
            start: view.at(0, 0),
            inc: view.row_stride(),
            step: view.col_stride(),
            tile: 0,
        };
        Run {
            count: 1,
            depth: self.a.cols(),
            last: 0,
            a: cursor(self.a),
            b: cursor(self.b),
            c: cursor(self.c.as_ref()),
            alpha: self.alpha,
            beta: self.beta,
            copy: std::ptr::null_mut(),
            cold_c: false,
            prefetch: NextBlocks::Ignored,
        }
    }
}
