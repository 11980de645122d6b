//! The macrokernel: one block of A times one panel of B, a strip of C at a time.

use super::pack::{Slab, copy_by_cols};
use super::{Job, Target, guard, small};
use crate::kernels::{Ahead, MAX_TILE, Panels, Strip};
use crate::plan::{self, Route, Shape, Storage};
use crate::scheme::PairList;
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
                    guarded += self.multiply_in_runs(strip.ahead, cols, b, scratch);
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

    /// Computes a strip in runs of tiles that need the same treatment, and returns the number that
    /// the guard took. Safety is as for [`multiply`](Self::multiply).
    unsafe fn multiply_in_runs(
        &self,
        mut ahead: Ahead,
        cols: Span,
        b: Slab,
        scratch: &mut [MaybeUninit<f32>],
    ) -> usize {
        let mr = self.job.plan.route.kernel.mr;
        let wanted = self.target.rows_wanted(self.rows, cols);
        if wanted.is_empty() {
            return 0;
        }
        let tile_rows = |panel: usize| self.rows.piece(mr, panel);
        let in_place = |panel| self.target.takes_in_place(tile_rows(panel), cols);
        // SAFETY: the slabs hold these panels.
        let sums_of = |panel| unsafe { self.sums(self.a.skip(panel), b) };
        let (mut panel, end) =
            ((wanted.start - self.rows.start) / mr, (wanted.end - self.rows.start).div_ceil(mr));
        let mut guarded = 0;
        while panel < end {
            let sums = sums_of(panel);
            let mut next = panel + 1;
            if sums != Sums::Guarded && in_place(panel) {
                next += (next..end)
                    .take_while(|&other| in_place(other) && sums_of(other) == sums)
                    .count();
            }
            let (rows, pairs) =
                (Span::new(tile_rows(panel).start, tile_rows(next - 1).end), self.pairs(sums));
            let mut run =
                Strip { pairs: pairs.as_slice(), ..self.strip(rows, cols, self.a.skip(panel), b) };
            run.ahead = std::mem::replace(&mut ahead, Ahead::NOTHING);
            // SAFETY: the run is a part of the strip, and one tile if it is staged or guarded.
            unsafe {
                if in_place(panel) {
                    self.compute(&run, rows, cols, sums, scratch);
                } else {
                    self.compute_staged(run, rows, cols, sums, scratch);
                }
            }
            guarded += usize::from(sums == Sums::Guarded);
            panel = next;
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

    /// Computes one tile in a buffer, because it crosses the diagonal, C has odd strides or the
    /// sum is in FP64. Safety is as for [`multiply`](Self::multiply).
    #[inline(never)]
    unsafe fn compute_staged(
        &self,
        strip: Strip<'_>,
        rows: Span,
        cols: Span,
        sums: Sums,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let mut buffer = MaybeUninit::<[f32; MAX_TILE]>::uninit();
        let (tile, ldc) = (buffer.as_mut_ptr().cast::<f32>(), rows.len());
        let strip = Strip { c: tile, ldc, cold_c: false, ..strip };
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
            if self.target.triangle.is_none() {
                let routines = self.job.plan.route.routines;
                let c = c.alias(rows.range(), cols.range());
                if self.beta != 0.0 {
                    let panel = Panels { start: tile, panel: 0, plane: 0, lane: 1, step: ldc };
                    routines.copy(c.as_ref(), panel, ldc);
                }
                self.compute(&strip, rows, cols, sums, scratch);
                return routines.assign(c, MatRef::from_raw_parts(tile, ldc, cols.len(), 1, ldc));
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
        let b = match b.source.view(cols, self.depth) {
            Some(view) if Storage::of(view) == Storage::Other => {
                copy_by_cols(&plan.route, view, second)
            }
            _ => b.source.fetch(cols, self.depth, second),
        };
        let kernel = plan.route.kernel.fp32();
        let mut strip = Strip {
            a: Slab::in_place(a, kernel.mr).panels,
            b: Slab::in_place(b, kernel.nr).panels,
            ahead: Ahead::NOTHING,
            ..*strip
        };
        // SAFETY: the same product, from FP32 views whose lanes of A are contiguous.
        unsafe { small::strips(kernel, &mut strip) };
    }
}
