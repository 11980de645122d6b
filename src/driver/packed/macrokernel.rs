//! The macrokernel: one block of A times some micro-panels of B.

use super::tiles::MixedTiles;
use crate::MatRef;
use crate::driver::operand::{Operand, Scratch};
use crate::driver::output::Output;
use crate::driver::pack::PackedBlock;
use crate::kernels::{MicrokernelArgs, PrefetchCursor};
use crate::plan::packed::PREFETCHING_PANELS;
use crate::plan::{KernelChoice, PackedRoute};
use crate::span::Span;

pub(super) struct Macrokernel<'a> {
    pub choice: &'a KernelChoice,
    pub route: &'a PackedRoute,
    pub operands: &'a [Operand<'a>; 2],
    pub depth: Span,
    pub is_b_packed: bool,
    /// The next block of A, to prefetch meanwhile.
    pub next_a: Option<MatRef<'a>>,
}

impl Macrokernel<'_> {
    /// The loop over nr columns. The kernel itself loops over mr rows. Returns the number of tiles
    /// that the range guard sent to FP32.
    ///
    /// # Safety
    /// The tile registers are configured, and the blocks hold the operands for this output.
    pub unsafe fn multiply(
        &self,
        [a, mut b]: [PackedBlock; 2],
        c: &mut Output<'_>,
        scratch: &mut Scratch,
    ) -> usize {
        let Self { choice: choice @ KernelChoice { kernel, .. }, operands, depth, .. } = *self;
        let [_, prefetch_b, cold_c] = self.route.prefetch;
        let is_uniform = choice.scheme.is_none() && c.takes_in_place(c.rows, c.cols);
        let mut args = MicrokernelArgs {
            rows: c.rows.len(),
            cols: 0,
            depth: depth.len(),
            a: a.panels,
            b: b.panels,
            pairs: &[],
            alpha: c.alpha,
            beta: c.beta,
            c: std::ptr::null_mut(),
            ldc: c.c.col_stride(),
            prefetch: PrefetchCursor::NOTHING,
            cold_c,
        };
        let (panels, mut guarded) = (c.cols.count(kernel.nr), 0);
        for (jr, panels_left) in c.cols.pieces(kernel.nr).zip((0..panels).rev()) {
            (args.cols, args.b.start, args.c) =
                (jr.len(), b.panels.start, c.at(c.rows.start, jr.start));
            if prefetch_b || self.next_a.is_some() {
                args.prefetch = self.to_prefetch(b.skip(1), jr, panels_left, panels);
            }
            // SAFETY: the arguments describe these columns of the output, and their operands.
            unsafe {
                if is_uniform {
                    kernel.multiply(&args);
                } else {
                    let tiles = MixedTiles { choice, operands, depth };
                    guarded += tiles.multiply(&args, [a, b], (c, jr), scratch);
                }
            }
            b = b.skip(1);
        }
        guarded
    }

    /// What to prefetch during the micro-panel for `cols`: the next micro-panel of B, or in the last
    /// few a part of the next block of A.
    #[inline]
    fn to_prefetch(
        &self,
        next_b: PackedBlock,
        cols: Span,
        panels_left: usize,
        panels: usize,
    ) -> PrefetchCursor {
        let (parts, b) = (panels.min(PREFETCHING_PANELS), &self.operands[1]);
        if let Some(view) = self.next_a.filter(|_| panels_left < parts) {
            return PrefetchCursor::part_of(view, parts - 1 - panels_left, parts);
        }
        let next_cols = Span::new(cols.end, b.rows()).piece(self.choice.kernel.nr, 0);
        if !self.route.prefetch[1] || next_cols.is_empty() {
            PrefetchCursor::NOTHING
        } else if self.is_b_packed {
            PrefetchCursor::contiguous(next_b.panels.start, next_b.panels.panel)
        } else {
            let view = b.view(next_cols, self.depth);
            view.map_or(PrefetchCursor::NOTHING, |view| PrefetchCursor::part_of(view, 0, 1))
        }
    }
}
