//! The one Goto loop nest, and the cells that it is run over.

use super::Operand;
use super::block::Block;
use super::memory::Memory;
use super::pack::{GROUP, Slab, pack};
use super::target::{Target, WideSums};
use crate::plan::Plan;
use crate::span::Span;
use crate::{MatMut, Side, threads};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A product with its plan and memory.
pub(super) struct Job<'a> {
    pub plan: &'a Plan,
    pub memory: &'a Memory,
    pub a: Operand<'a>,
    pub b: Operand<'a>,
    pub range_guard: bool,
    pub guarded_tiles: AtomicUsize,
}

/// The threads of one nest, numbered from `first`.
#[derive(Clone, Copy)]
struct Crew {
    first: usize,
    count: usize,
}

impl Job<'_> {
    /// Computes the whole product, and returns the number of threads that took part.
    ///
    /// # Safety
    /// The operands and the target have the plan's shape, and nothing else is using the target.
    pub unsafe fn run(&self, target: &Target<'_>) -> usize {
        let Plan { shape, cell, threads, .. } = *self.plan;
        let (rows, cols, depth) = (Span::upto(shape.m), Span::upto(shape.n), Span::upto(shape.k));
        if self.plan.shared {
            // SAFETY: this is the only nest.
            return unsafe {
                self.nest(target, rows, cols, depth, Crew { first: 0, count: threads })
            };
        }
        let [down, across, deep] = self.plan.cells();
        let partial = |part: usize| {
            let start = self.memory.partials().wrapping_add(part * shape.m * shape.n);
            // SAFETY: there is room for each part, and cells write disjoint blocks of it.
            unsafe { MatMut::from_raw_parts(start, shape.m, shape.n, 1, shape.m) }
        };
        let used = threads::share(threads, down * across * deep, |claims| {
            let crew = Crew { first: claims.thread(), count: 1 };
            for task in claims {
                let (rows, cols) =
                    (rows.piece(cell.m, task % down), cols.piece(cell.n, task / down % across));
                let part = task / (down * across);
                // SAFETY: each cell comes up once, and has a block of C or of a part to itself.
                unsafe {
                    if deep > 1 {
                        let target = Target {
                            c: &partial(part),
                            triangle: target.triangle,
                            alpha: 1.0,
                            beta: 0.0,
                            wide: None,
                        };
                        self.nest(&target, rows, cols, depth.piece(cell.k, part), crew);
                    } else if self.plan.route.has_fp64_sum() {
                        self.nest_in_fp64(target, rows, cols, depth, crew);
                    } else {
                        self.nest(target, rows, cols, depth, crew);
                    }
                }
            }
        });
        if deep > 1 {
            let sum = |i, j| (0..deep).map(|part| f64::from(partial(part)[(i, j)])).sum();
            // SAFETY: each column comes up once.
            threads::for_each(threads, shape.n, |j| unsafe {
                target.finish(rows, cols.piece(1, j), sum)
            });
        }
        used
    }

    /// Safety is as for [`nest`](Self::nest).
    unsafe fn nest_in_fp64(
        &self,
        target: &Target<'_>,
        rows: Span,
        cols: Span,
        depth: Span,
        crew: Crew,
    ) {
        let start = self.memory.wide(crew.first);
        let sums = || WideSums { start, rows, cols };
        // SAFETY: this thread's sums have room for a cell.
        unsafe {
            start.write_bytes(0, rows.len() * cols.len());
            self.nest(&Target { wide: Some(sums()), ..*target }, rows, cols, depth, crew);
            target.finish(rows, cols, |i, j| *sums().at(i, j));
        }
    }

    /// Loops over panels of B, blocks of depth and blocks of A. Returns the threads that took part.
    ///
    /// # Safety
    /// The spans are a cell of the plan. Nothing else is using that block of the target, or the
    /// crew's memory.
    unsafe fn nest(
        &self,
        target: &Target<'_>,
        rows: Span,
        cols: Span,
        depth: Span,
        crew: Crew,
    ) -> usize {
        let Plan { route, blocks, task_cols, .. } = self.plan;
        let mut used = 1;
        for panel_cols in cols.pieces(blocks.nc) {
            if target.rows_wanted(rows, panel_cols).is_empty() {
                continue;
            }
            for block_depth in depth.pieces(blocks.kc) {
                let beta = if block_depth.start == depth.start { target.beta } else { 1.0 };
                // SAFETY: the crew has finished with its last panel of B.
                let b = unsafe { self.prepare(Side::Right, panel_cols, block_depth, crew) };

                let across = panel_cols.count(*task_cols);
                used = used.max(threads::share(
                    crew.count,
                    rows.count(blocks.mc) * across,
                    |claims| {
                        let alone = Crew { first: crew.first + claims.thread(), count: 1 };
                        let _session = route.kernel.begin();
                        let mut prepared: Option<(Span, Slab)> = None;
                        for task in claims {
                            let (rows, cols) = (
                                rows.piece(blocks.mc, task / across),
                                panel_cols.piece(*task_cols, task % across),
                            );
                            if target.rows_wanted(rows, cols).is_empty() {
                                continue;
                            }
                            // SAFETY: this thread has its memory to itself, and each task comes up once.
                            let guarded = unsafe {
                                let a = match prepared {
                                    Some((held, slab)) if held == rows => slab,
                                    _ => {
                                        prepared
                                            .insert((
                                                rows,
                                                self.prepare(Side::Left, rows, block_depth, alone),
                                            ))
                                            .1
                                    }
                                };
                                let b = b.skip((cols.start - panel_cols.start) / route.kernel.nr);
                                let block = Block {
                                    job: self,
                                    target,
                                    rows,
                                    cols,
                                    depth: block_depth,
                                    a,
                                    b,
                                    beta,
                                };
                                block.multiply(self.memory.scratch(alone.first))
                            };
                            if guarded > 0 {
                                self.guarded_tiles.fetch_add(guarded, Relaxed);
                            }
                        }
                    },
                ));
            }
        }
        used
    }

    /// Makes a block of an operand ready for the kernel: as packed before, in place, or packed now.
    ///
    /// # Safety
    /// The block is one of the plan's, and nothing is using the crew's memory for that side.
    unsafe fn prepare(&self, side: Side, lanes: Span, depth: Span, crew: Crew) -> Slab {
        let Plan { route, blocks, .. } = self.plan;
        let width = route.kernel.width(side);
        let (operand, packs, start) = match side {
            Side::Left => (&self.a, blocks.pack_a, self.memory.a(crew.first)),
            Side::Right => (&self.b, blocks.pack_b, self.memory.b(crew.first)),
        };
        if let Some(store) = operand.store {
            return store.slab(depth).skip(lanes.start / width);
        }
        if !packs {
            return Slab::in_place(
                operand.source.view(lanes, depth).expect("the plan packs what has no view"),
                width,
            );
        }
        let slab = Slab::at(route, side, lanes.len(), depth.len(), start);
        let group = if crew.count == 1 {
            lanes.count(width)
        } else {
            lanes.count(width).div_ceil(4 * crew.count).max(GROUP / width / 2)
        };
        threads::share(crew.count, lanes.count(group * width), |claims| {
            // SAFETY: the scratch is this thread's, and each task has panels of its own.
            unsafe {
                let scratch = self.memory.scratch(crew.first + claims.thread());
                for task in claims {
                    pack(
                        route,
                        side,
                        &operand.source,
                        lanes.piece(group * width, task),
                        depth,
                        slab.skip(task * group),
                        scratch,
                    );
                }
            }
        });
        slab
    }
}
