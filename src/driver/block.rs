//! The macrokernel: one block of A times one panel of B, a strip of C at a time.

use super::pack::Slab;
use super::runs::Runs;
use super::{Job, Target, small};
use crate::kernels::{Ahead, Strip};
use crate::plan::{self, Route, Shape};
use crate::span::Span;
use crate::{MatMut, MatRef};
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
    /// Blocks of the sources to prefetch meanwhile.
    pub upcoming: [Option<MatRef<'a>>; 2],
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
        if uniform && !packed {
            let shape = Shape { m: self.rows.len(), n: self.cols.len(), k: self.depth.len() };
            let body = shape.m - plan::fringe_rows(&plan.route, shape);
            // SAFETY: these are parts of the block, each in one panel of A unless that is in place.
            unsafe {
                if body < shape.m {
                    if body > 0 {
                        Self { rows: self.rows.piece(body, 0), ..*self }.multiply(scratch);
                    }
                    self.multiply_rows(Span::new(body, shape.m), |route, alpha, a, b, beta, c| {
                        route.routines.fringe(alpha, a, b, beta, c)
                    });
                    return 0;
                } else if plan.blocks.is_short {
                    let a_is_in_place = self.a.panels.panel == kernel.mr;
                    let height = if a_is_in_place { shape.m } else { kernel.mr };
                    for rows in Span::upto(shape.m).pieces(height) {
                        self.multiply_rows(rows, small::in_tiles);
                    }
                    return 0;
                }
            }
        }
        let prefetches = plan.blocks.prefetch_panel || self.upcoming.iter().any(Option::is_some);
        let strips = self.cols.count(kernel.nr);
        let (mut rest, mut b) = (self.cols, self.b);
        let mut strip = self.strip(self.rows, rest, self.a, b);
        let sources = [&self.job.a.source, &operand.source];
        let runs = Runs { route: &plan.route, target: self.target, sources, depth: self.depth };
        let mut guarded = 0;
        for left in (0..strips).rev() {
            let cols = rest
                .piece(if packed { kernel.nr } else { small::strip_width(kernel, rest.len()) }, 0);
            let mut next_b = b.skip(1);
            if !packed {
                next_b.panels.start =
                    b.panels.start.wrapping_add(cols.len().wrapping_mul(b.panels.lane));
            }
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

    /// Computes the block at `rows`, counted from its first, by one call of an FP32 `routine`.
    ///
    /// # Safety
    /// As for [`multiply`](Self::multiply). B is in place, and so is A unless those rows lie in
    /// one panel.
    unsafe fn multiply_rows(
        &self,
        rows: Span,
        routine: impl Fn(&Route, f32, &MatRef<'_>, &MatRef<'_>, f32, &mut MatMut<'_>),
    ) {
        let route @ Route { kernel, .. } = &self.job.plan.route;
        let first = rows.start;
        let rows = Span::new(self.rows.start + first, self.rows.start + rows.end);
        let (cols, depth) = (self.cols, self.depth.len());
        // SAFETY: these lanes of A are contiguous, and those of B evenly spaced.
        let (a, b, mut c) = unsafe {
            let (a, b) = (self.a.panels.skip(first / kernel.mr), self.b.panels);
            (
                MatRef::from_raw_parts(
                    a.start.add(first % kernel.mr),
                    rows.len(),
                    depth,
                    1,
                    a.step,
                ),
                MatRef::from_raw_parts(b.start, depth, cols.len(), b.step, b.lane),
                self.target.c.alias(rows.range(), cols.range()),
            )
        };
        routine(route, self.target.alpha, &a, &b, self.beta, &mut c);
    }

    /// What to prefetch during a strip that has `left` more after it: a part of an upcoming block
    /// towards the end, and before that the next panel of B.
    #[inline]
    fn ahead(
        &self,
        next_packed: Option<Slab>,
        cols: Span,
        mut left: usize,
        strips: usize,
    ) -> Ahead {
        let Job { plan, b: operand, .. } = self.job;
        let parts =
            strips.div_ceil(self.upcoming.iter().flatten().count().max(1)).min(PREFETCHING_STRIPS);
        for &view in self.upcoming.iter().flatten() {
            if left < parts {
                return Ahead::part_of(view, parts - 1 - left, parts);
            }
            left -= parts;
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
