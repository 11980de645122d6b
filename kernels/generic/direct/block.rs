//! What the driver hands a direct kernel.

use super::run::{Lines, Run};
use crate::{MatMut, MatRef};

/// C = alpha·A·Bᵀ + beta·C, for a block that is not empty. Both factors are lanes by depth.
pub(crate) struct DirectArgs<'a> {
    pub alpha: f32,
    pub a: MatRef<'a>,
    pub b: MatRef<'a>,
    pub beta: f32,
    pub c: MatMut<'a>,
}

/// What goes on around the arithmetic.
#[derive(Clone, Copy, Default)]
pub(crate) struct DirectOptions<'a> {
    /// Room to pack A for outer products, in whole lines of rows and in a layout of the kernel's.
    pub packed_a: Option<*mut f32>,
    /// Whether an earlier block, with the same A, tiles and fringe, has left it there.
    pub has_packed: bool,
    /// Whether tiles of outer products are to be eight columns wide, and lower for that.
    pub wide_tiles: bool,
    /// Whether each row of those tiles is finished before the next, which takes fewer calls.
    pub by_rows: bool,
    /// The last rows, if any, for the fringe kernel.
    pub fringe_rows: usize,
    /// The blocks of A and B to prefetch, and whether to prefetch C.
    pub next: [Option<MatRef<'a>>; 2],
    pub cold_c: bool,
}

impl DirectArgs<'_> {
    /// A run of one tile at the block's corner.
    #[inline(always)]
    pub(super) fn run<'r>(&self) -> Run<'r> {
        let lines = |view: MatRef<'_>| Lines {
            start: view.at(0, 0),
            lane: view.row_stride(),
            step: view.col_stride(),
            tile: 0,
        };
        Run {
            count: 1,
            depth: self.a.cols(),
            last: 0,
            a: lines(self.a),
            b: lines(self.b),
            c: lines(self.c.as_ref()),
            alpha: self.alpha,
            beta: self.beta,
            copy: std::ptr::null_mut(),
            cold_c: false,
            fetch: None,
        }
    }
}
