//! The macrokernel: one block of A times one panel of B, a strip of C at a time.

use super::pack::Slab;
use super::tiles::Runs;
use crate::MatRef;
use crate::driver::job::Job;
use crate::driver::output::Target;
use crate::kernels::{Ahead, Strip};
use crate::span::Span;
use std::mem::MaybeUninit;

/// The most strips over which the prefetch of one upcoming block is spread.
const PREFETCHING_STRIPS: usize = 16;

/// A block of the product, with its operands ready from their first lanes.
pub(super) struct Block<'a> {
    pub job: &'a Job<'a>,
    pub target: &'a Target<'a>,
    pub rows: Span,
    pub cols: Span,
    pub depth: Span,
    pub a: Slab,
    pub b: Slab,
    pub beta: f32,
    /// The next block of A, to prefetch meanwhile.
    pub upcoming: Option<MatRef<'a>>,
}

impl Block<'_> {
    /// Adds the block to the target, and returns the number of tiles that the guard took.
    ///
    /// # Safety
    /// The slabs hold the block's operands, the kernel's session is open, and no other thread is
    /// using the block's part of the target.
    pub unsafe fn multiply(&self, scratch: &mut [MaybeUninit<f32>]) -> usize {
        let Job { plan, b: operand, .. } = self.job;
        let kernel = plan.route.kernel;
        let uniform =
            plan.route.scheme.is_none() && self.target.takes_in_place(self.rows, self.cols);
        let packed = plan.blocks.pack_b || operand.store.is_some();
        let prefetches = plan.blocks.prefetch_panel || self.upcoming.is_some();
        let strips = self.cols.count(kernel.nr);
        let (mut rest, mut b) = (self.cols, self.b);
        let mut strip = self.strip(self.rows, rest, self.a, b);
        let sources = [&self.job.a.source, &operand.source];
        let runs = Runs { route: &plan.route, target: self.target, sources, depth: self.depth };
        let mut guarded = 0;
        for left in (0..strips).rev() {
            let (cols, next_b) = (rest.piece(kernel.nr, 0), b.skip(1));
            (strip.cols, strip.b.start, strip.c) =
                (cols.len(), b.panels.start, self.target.c.at(self.rows.start, cols.start));
            if prefetches {
                strip.ahead = self.ahead(packed.then_some(next_b), cols, left, strips);
            }
            // SAFETY: the caller's promises cover every strip.
            unsafe {
                if uniform {
                    kernel.multiply(&strip);
                } else {
                    guarded += runs.multiply(&strip, self.rows, cols, [self.a, b], scratch);
                }
            }
            (rest.start, b) = (cols.end, next_b);
        }
        guarded
    }

    /// What to prefetch during a strip that has `left` more after it: a part of an upcoming block
    /// towards the end, and before that the next panel of B.
    #[inline]
    fn ahead(&self, next_packed: Option<Slab>, cols: Span, left: usize, strips: usize) -> Ahead {
        let Job { plan, b: operand, .. } = self.job;
        let parts = strips.min(PREFETCHING_STRIPS);
        if let Some(view) = self.upcoming.filter(|_| left < parts) {
            return Ahead::part_of(view, parts - 1 - left, parts);
        }
        let next = Span::new(cols.end, operand.source.lanes()).piece(plan.route.kernel.nr, 0);
        if !plan.blocks.prefetch_panel || next.is_empty() {
            Ahead::NOTHING
        } else if let Some(Slab { panels, .. }) = next_packed {
            Ahead::contiguous(panels.start, panels.panel)
        } else {
            operand
                .source
                .view(next, self.depth)
                .map_or(Ahead::NOTHING, |view| Ahead::part_of(view, 0, 1))
        }
    }

    #[inline]
    fn strip(&self, rows: Span, cols: Span, a: Slab, b: Slab) -> Strip<'static> {
        let c = &self.target.c;
        Strip {
            rows: rows.len(),
            cols: cols.len(),
            depth: self.depth.len(),
            a: a.panels,
            b: b.panels,
            pairs: &[],
            alpha: self.target.alpha,
            beta: self.beta,
            c: c.at(rows.start, cols.start),
            ldc: c.col_stride(),
            ahead: Ahead::NOTHING,
            cold_c: self.job.plan.blocks.prefetch_c,
        }
    }
}
