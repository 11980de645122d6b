//! The one Goto loop nest, and the cells that it is run over.

use super::Operand;
use super::block::Block;
use super::memory::Memory;
use super::pack::{GROUP, Slab, pack};
use super::target::{Target, WideSums};
use crate::call::Call;
use crate::plan::{Plan, Shape, Storage};
use crate::span::Span;
use crate::threads::Claims;
use crate::{MatMut, MatRef, Side};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A product with its plan and memory.
pub(super) struct Job<'a> {
    pub call: &'a Call<'a>,
    pub plan: &'a Plan,
    pub memory: &'a Memory,
    pub a: Operand<'a>,
    pub b: Operand<'a>,
    pub guarded_tiles: AtomicUsize,
}

/// The threads of one nest, numbered from `first`.
#[derive(Clone, Copy)]
struct Crew {
    first: usize,
    count: usize,
}

/// One panel of B, ready for the kernel, and the rows that it multiplies.
struct Stage<'a> {
    target: &'a Target<'a>,
    rows: Span,
    cols: Span,
    depth: Span,
    b: Slab,
    beta: f32,
    /// The columns and depth of the next stage. After the last there are no columns.
    next: (Span, Span),
}

impl Job<'_> {
    /// Computes the whole product, and returns the number of threads that took part.
    ///
    /// # Safety
    /// The operands and the target have the plan's shape, and nothing else is using the target.
    pub unsafe fn run(&self, target: &Target<'_>) {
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
        self.call.share(threads, down * across * deep, |claims| {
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
            // SAFETY: the parts are complete, and each column comes up once.
            self.call.for_each(threads, shape.n, |j| unsafe { self.add_parts(target, j) });
        }
    }

    /// Finishes column `j` from the parts of a cut in k, added in order.
    ///
    /// # Safety
    /// The parts are complete, and nothing else is using that column of the target.
    unsafe fn add_parts(&self, target: &Target<'_>, j: usize) {
        const HEIGHT: usize = 256;
        let (Shape { m, n, .. }, col) = (self.plan.shape, Span::new(j, j + 1));
        for rows in target.rows_wanted(Span::upto(m), col).pieces(HEIGHT) {
            let mut sums = [0.0; HEIGHT];
            for part in 0..self.plan.cells()[2] {
                let start = self.memory.partials().wrapping_add((part * n + j) * m + rows.start);
                // SAFETY: these are wanted elements of that part.
                let values = unsafe { std::slice::from_raw_parts(start, rows.len()) };
                sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += f64::from(value));
            }
            // SAFETY: passed on from the caller.
            unsafe { target.finish(rows, col, |i, _| sums[i - rows.start]) };
        }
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
    unsafe fn nest(&self, target: &Target<'_>, rows: Span, cols: Span, depth: Span, crew: Crew) {
        let Plan { shape, route, blocks, task_cols, .. } = self.plan;
        for panel_cols in cols.pieces(blocks.nc) {
            if target.rows_wanted(rows, panel_cols).is_empty() {
                continue;
            }
            for block_depth in depth.pieces(blocks.kc) {
                // SAFETY: the crew has finished with its last panel of B.
                let b = unsafe { self.prepare(Side::Right, panel_cols, block_depth, crew) };
                // After a cell that ends short of k, its thread usually takes the one that follows.
                let next = match Span::new(block_depth.end, shape.k).piece(blocks.kc, 0) {
                    deeper if !deeper.is_empty() => (panel_cols, deeper),
                    _ => (
                        Span::new(panel_cols.end, cols.end).piece(blocks.nc, 0),
                        depth.piece(blocks.kc, 0),
                    ),
                };
                let beta = if block_depth.start == depth.start { target.beta } else { 1.0 };
                let stage =
                    Stage { target, rows, cols: panel_cols, depth: block_depth, b, beta, next };
                let tasks = rows.count(blocks.mc) * panel_cols.count(*task_cols);
                let work = |mut claims: Claims<'_>| {
                    let thread = crew.first + claims.thread();
                    // SAFETY: B is ready, and the threads are numbered within the crew.
                    route.kernel.in_session(|| unsafe { self.work(&stage, thread, &mut claims) });
                };
                self.call.share(crew.count, tasks, work);
            }
        }
    }

    /// Does one thread's tasks of a stage: each a block of A times some columns of the panel.
    ///
    /// # Safety
    /// The kernel is in session. The memory of `thread` is this thread's alone, and so is each
    /// task's block of the target.
    unsafe fn work(&self, stage: &Stage<'_>, thread: usize, claims: &mut Claims<'_>) {
        let Plan { route, blocks, task_cols, .. } = self.plan;
        let Stage { target, depth, beta, .. } = *stage;
        let across = stage.cols.count(*task_cols);
        let mut prepared: Option<(Span, Slab)> = None;
        for task in claims {
            let (rows, cols) = (
                stage.rows.piece(blocks.mc, task / across),
                stage.cols.piece(*task_cols, task % across),
            );
            if target.rows_wanted(rows, cols).is_empty() {
                continue;
            }
            let a = match prepared {
                Some((held, slab)) if held == rows => slab,
                // SAFETY: the last block of A is finished with.
                _ => unsafe {
                    self.prepare(Side::Left, rows, depth, Crew { first: thread, count: 1 })
                },
            };
            prepared = Some((rows, a));
            let b = stage.b.skip((cols.start - stage.cols.start) / route.kernel.nr);
            let upcoming =
                if cols.end == stage.cols.end { self.upcoming(stage, rows) } else { [None; 2] };
            let block = Block { job: self, target, rows, cols, depth, a, b, beta, upcoming };
            // SAFETY: both slabs are ready, and the session is open.
            let guarded = unsafe { block.multiply(self.memory.scratch(thread)) };
            if guarded > 0 {
                self.guarded_tiles.fetch_add(guarded, Relaxed);
            }
        }
    }

    /// The blocks of A and B that are read after these rows, where the plan prefetches them.
    fn upcoming(&self, stage: &Stage<'_>, rows: Span) -> [Option<MatRef<'_>>; 2] {
        let blocks = &self.plan.blocks;
        let (next_cols, next_depth) = stage.next;
        let (a, b) = match rows.end < stage.rows.end {
            true => {
                (Some((Span::new(rows.end, stage.rows.end).piece(blocks.mc, 0), stage.depth)), None)
            }
            false if next_cols.is_empty() => (None, None),
            false => {
                (Some((stage.rows.piece(blocks.mc, 0), next_depth)), Some((next_cols, next_depth)))
            }
        };
        [(&self.a, a, blocks.prefetch_a), (&self.b, b, blocks.prefetch_b)].map(
            |(operand, block, wanted)| {
                let (lanes, depth) = block.filter(|_| wanted && operand.store.is_none())?;
                operand
                    .source
                    .view(lanes, depth)
                    .filter(|&view| Storage::of(view) != Storage::Other)
            },
        )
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
        self.call.share(crew.count, lanes.count(group * width), |claims| {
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
