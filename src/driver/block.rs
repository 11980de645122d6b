//! The macrokernel: one block of A times one panel of B, a strip of C at a time.

use super::pack::{Slab, copy_by_cols};
use super::{Job, Target, guard, small};
use crate::kernels::{Ahead, LINE, MAX_TILE, Strip};
use crate::scheme::PairList;
use crate::span::Span;
use std::mem::MaybeUninit;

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
}

/// How the sums of a tile are formed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sums {
    /// By the kernel, from this many planes of A and of B. Any others are zero.
    Planes(u8, u8),
    /// In FP32 from the sources, because the range guard says so.
    Guarded,
}

impl Block<'_> {
    /// Adds the block to the target, and returns the number of tiles that the guard took.
    ///
    /// # Safety
    /// The slabs hold the block's operands, the kernel's session is open, and no other thread is
    /// using the block's part of the target.
    pub unsafe fn multiply(&self, scratch: &mut [MaybeUninit<f32>]) -> usize {
        let Job { plan, .. } = self.job;
        let (mr, nr) = (plan.route.kernel.mr, plan.route.kernel.nr);
        let uniform =
            plan.route.scheme.is_none() && self.target.takes_in_place(self.rows, self.cols);
        let mut guarded = 0;
        for (b_panel, cols) in self.cols.pieces(nr).enumerate() {
            let b = self.b.skip(b_panel);
            if uniform {
                // SAFETY: the caller's promises cover every strip.
                unsafe { self.run(self.rows, cols, self.a, b, Sums::Planes(1, 1), scratch) };
                continue;
            }
            let wanted = self.target.rows_wanted(self.rows, cols);
            if wanted.is_empty() {
                continue;
            }
            let tile_rows = |panel: usize| self.rows.piece(mr, panel);
            let (mut panel, end) = (
                (wanted.start - self.rows.start) / mr,
                (wanted.end - self.rows.start).div_ceil(mr),
            );
            while panel < end {
                // SAFETY: the slabs hold these panels.
                let sums_of = |panel| unsafe { self.sums(self.a.skip(panel), b) };
                let in_place = |panel| self.target.takes_in_place(tile_rows(panel), cols);
                let (sums, a) = (sums_of(panel), self.a.skip(panel));
                // Neighbours that need the same treatment go to the kernel in one call.
                let mut next = panel + 1;
                if sums != Sums::Guarded && in_place(panel) {
                    next += (next..end)
                        .take_while(|&other| in_place(other) && sums_of(other) == sums)
                        .count();
                }
                let rows = Span::new(tile_rows(panel).start, tile_rows(next - 1).end);
                // SAFETY: as above; a run that is not in place is one tile.
                unsafe {
                    match in_place(panel) {
                        true => self.run(rows, cols, a, b, sums, scratch),
                        false => self.run_staged(rows, cols, a, b, sums, scratch),
                    }
                }
                guarded += usize::from(sums == Sums::Guarded);
                panel = next;
            }
        }
        guarded
    }

    /// # Safety
    /// The first panel of each slab has been packed.
    #[inline]
    unsafe fn sums(&self, a: Slab, b: Slab) -> Sums {
        if self.job.plan.route.scheme.is_none() {
            return Sums::Planes(1, 1);
        }
        // SAFETY: a route that splits leaves a summary with each panel.
        let (a, b) = unsafe { (*a.summaries, *b.summaries) };
        if self.job.range_guard && !guard::is_safe(a, b, self.depth.len()) {
            return Sums::Guarded;
        }
        Sums::Planes(a.planes as u8, b.planes as u8)
    }

    /// The scheme's pairs in which neither plane is zero.
    #[inline]
    fn pairs(&self, sums: Sums) -> PairList {
        let route = &self.job.plan.route;
        let (Some(scheme), Sums::Planes(a_planes, b_planes)) = (route.scheme, sums) else {
            return PairList::default();
        };
        let oriented =
            scheme.pairs().iter().map(|&(i, j)| if route.mirrored { (j, i) } else { (i, j) });
        oriented.filter(|&(i, j)| i < a_planes && j < b_planes).collect()
    }

    #[inline]
    fn strip(&self, rows: Span, cols: Span, a: Slab, b: Slab) -> Strip<'static> {
        let c = &self.target.c;
        let ahead = match self.job.plan.blocks.pack_b {
            true => Ahead { start: b.panels.skip(1).start, lines: b.panels.panel / LINE },
            false => Ahead::NOTHING,
        };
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
            ahead,
        }
    }

    /// Computes tiles straight into C. Safety is as for [`multiply`](Self::multiply).
    #[inline]
    unsafe fn run(
        &self,
        rows: Span,
        cols: Span,
        a: Slab,
        b: Slab,
        sums: Sums,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let pairs = self.pairs(sums);
        let strip = Strip { pairs: pairs.as_slice(), ..self.strip(rows, cols, a, b) };
        // SAFETY: the caller's promises are the kernel's conditions.
        unsafe { self.compute(&strip, rows, cols, sums, scratch) };
    }

    /// Computes one tile in a buffer, because it crosses the diagonal, C has odd strides or the
    /// sum is in FP64. Safety is as for [`multiply`](Self::multiply).
    #[inline(never)]
    unsafe fn run_staged(
        &self,
        rows: Span,
        cols: Span,
        a: Slab,
        b: Slab,
        sums: Sums,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let mut buffer = MaybeUninit::<[f32; MAX_TILE]>::uninit();
        let (tile, ldc) = (buffer.as_mut_ptr().cast::<f32>(), rows.len());
        let pairs = self.pairs(sums);
        let strip = Strip {
            pairs: pairs.as_slice(),
            c: tile,
            ldc,
            ahead: Ahead::NOTHING,
            ..self.strip(rows, cols, a, b)
        };
        let slot = |i: usize, j: usize| tile.wrapping_add(i - rows.start + (j - cols.start) * ldc);
        let c = &self.target.c;
        // SAFETY: the buffer holds a tile, which is written before it is read. The elements of C
        // and of the FP64 sums that are visited belong to this block.
        unsafe {
            if let Some(wide) = &self.target.wide {
                // The guard forms the whole sum at once, and has no pairs.
                for first in 0..strip.pairs.len().max(1) {
                    let pairs = strip.pairs.get(first..=first).unwrap_or_default();
                    self.compute(
                        &Strip { pairs, alpha: 1.0, beta: 0.0, ..strip },
                        rows,
                        cols,
                        sums,
                        scratch,
                    );
                    self.target
                        .for_each(rows, cols, |i, j| *wide.at(i, j) += f64::from(*slot(i, j)));
                }
                return;
            }
            if self.beta != 0.0 {
                tile.write_bytes(0, ldc * cols.len());
                self.target.for_each(rows, cols, |i, j| *slot(i, j) = *c.at(i, j));
            }
            self.compute(&strip, rows, cols, sums, scratch);
            self.target.for_each(rows, cols, |i, j| c.at(i, j).write(*slot(i, j)));
        }
    }

    /// Safety is as for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
    #[inline]
    unsafe fn compute(
        &self,
        strip: &Strip<'_>,
        rows: Span,
        cols: Span,
        sums: Sums,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let Job { plan, a, b, .. } = self.job;
        if sums != Sums::Guarded {
            // SAFETY: passed on from the caller.
            return unsafe { plan.route.kernel.multiply(strip) };
        }
        let (first, second) = scratch.split_at_mut(scratch.len() / 2);
        let a = match a.source.view(rows, self.depth) {
            Some(view) if view.has_contiguous_cols() => view,
            _ => copy_by_cols(&plan.route, a.source.fetch(rows, self.depth, second), first),
        };
        let b = b.source.fetch(cols, self.depth, second);
        let kernel = plan.route.kernel.fp32();
        let strip = Strip {
            a: Slab::in_place(a, kernel.mr).panels,
            b: Slab::in_place(b, kernel.nr).panels,
            ahead: Ahead::NOTHING,
            ..*strip
        };
        // SAFETY: the same product, from FP32 views whose lanes of A are contiguous.
        unsafe { small::strips(kernel, strip) };
    }
}
