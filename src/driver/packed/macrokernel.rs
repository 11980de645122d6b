//! The macrokernel: one block of A times one panel of B, a strip of C at a time.

use super::pack::PackedBlock;
use super::tiles::Runs;
use crate::MatRef;
use crate::driver::job::PlannedProduct;
use crate::driver::output::Output;
use crate::kernels::{MicrokernelArgs, PrefetchCursor};
use crate::span::Span;
use std::mem::MaybeUninit;

/// The most strips over which the prefetch of one upcoming block is spread.
const PREFETCHING_STRIPS: usize = 16;

/// A block of the product, with its operands ready from their first lanes.
pub(super) struct Macrokernel<'a> {
    pub job: &'a PlannedProduct<'a>,
    pub target: &'a Output<'a>,
    pub rows: Span,
    pub cols: Span,
    pub depth: Span,
    pub a: PackedBlock,
    pub b: PackedBlock,
    pub beta: f32,
    /// The next block of A, to prefetch meanwhile.
    pub upcoming: Option<MatRef<'a>>,
}

impl Macrokernel<'_> {
    /// Adds the block to the target, and returns the number of tiles that the guard took.
    ///
    /// # Safety
    /// The slabs hold the block's operands, the kernel's session is open, and no other thread is
    /// using the block's part of the target.
    pub unsafe fn multiply(&self, scratch: &mut [MaybeUninit<f32>]) -> usize {
        let PlannedProduct { plan, b: operand, .. } = self.job;
        let kernel = plan.choice.kernel;
        let uniform =
            plan.choice.scheme.is_none() && self.target.takes_in_place(self.rows, self.cols);
        let packed = plan.blocks.pack_b || operand.store.is_some();
        let prefetches = plan.blocks.prefetch_panel || self.upcoming.is_some();
        let strips = self.cols.count(kernel.nr);
        let (mut rest, mut b) = (self.cols, self.b);
        let mut args = self.args(self.rows, rest, self.a, b);
        let sources = [&self.job.a.source, &operand.source];
        let runs = Runs { choice: &plan.choice, target: self.target, sources, depth: self.depth };
        let mut guarded = 0;
        for left in (0..strips).rev() {
            let (cols, next_b) = (rest.piece(kernel.nr, 0), b.skip(1));
            (args.cols, args.b.start, args.c) =
                (cols.len(), b.panels.start, self.target.c.at(self.rows.start, cols.start));
            if prefetches {
                args.prefetch = self.ahead(packed.then_some(next_b), cols, left, strips);
            }
            // SAFETY: the caller's promises cover every strip.
            unsafe {
                if uniform {
                    kernel.multiply(&args);
                } else {
                    guarded += runs.multiply(&args, self.rows, cols, [self.a, b], scratch);
                }
            }
            (rest.start, b) = (cols.end, next_b);
        }
        guarded
    }

    /// What to prefetch during a strip that has `left` more after it: a part of an upcoming block
    /// towards the end, and before that the next panel of B.
    #[inline]
    fn ahead(
        &self,
        next_packed: Option<PackedBlock>,
        cols: Span,
        left: usize,
        strips: usize,
    ) -> PrefetchCursor {
        let PlannedProduct { plan, b: operand, .. } = self.job;
        let parts = strips.min(PREFETCHING_STRIPS);
        if let Some(view) = self.upcoming.filter(|_| left < parts) {
            return PrefetchCursor::part_of(view, parts - 1 - left, parts);
        }
        let next = Span::new(cols.end, operand.source.lanes()).piece(plan.choice.kernel.nr, 0);
        if !plan.blocks.prefetch_panel || next.is_empty() {
            PrefetchCursor::NOTHING
        } else if let Some(PackedBlock { panels, .. }) = next_packed {
            PrefetchCursor::contiguous(panels.start, panels.panel)
        } else {
            operand
                .source
                .view(next, self.depth)
                .map_or(PrefetchCursor::NOTHING, |view| PrefetchCursor::part_of(view, 0, 1))
        }
    }

    #[inline]
    fn args(
        &self,
        rows: Span,
        cols: Span,
        a: PackedBlock,
        b: PackedBlock,
    ) -> MicrokernelArgs<'static> {
        let c = &self.target.c;
        MicrokernelArgs {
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
            prefetch: PrefetchCursor::NOTHING,
            cold_c: self.job.plan.blocks.prefetch_c,
        }
    }
}
