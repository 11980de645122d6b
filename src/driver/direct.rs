//! The loops of small and thin FP32 products, around the direct kernels.

use super::job::PlannedProduct;
use super::output::Output;
use crate::kernels::{DirectArgs, DirectOptions, LINE, Routines};
use crate::plan::direct::{STACK_WORDS, buffer_words};
use crate::plan::{Blocks, Shape, Variant};
use crate::span::Span;
use crate::{MatMut, MatRef};
use std::mem::MaybeUninit;

/// Computes a product of one block, with any copies on the stack. Inlined, it would take that room
/// from larger products too.
///
/// # Safety
/// The variant and blocks are those that `plan::small` gave for these views.
#[inline(never)]
pub(super) unsafe fn small(
    routines: &Routines,
    variant: Variant,
    blocks: &Blocks,
    block: &DirectArgs<'_>,
) {
    #[repr(align(64))]
    struct Buffer(MaybeUninit<[f32; STACK_WORDS]>);
    let mut buffer = Buffer(MaybeUninit::uninit());
    let turned;
    // SAFETY: the view of C is the block's own, and the plan fits the buffer.
    unsafe {
        let block = if variant.is_transposed {
            let c = block.c.alias(0..block.c.rows(), 0..block.c.cols()).transpose();
            turned = DirectArgs { a: block.b, b: block.a, c, ..*block };
            &turned
        } else {
            block
        };
        let loops = Loops::new(routines, variant, blocks, buffer.0.as_mut_ptr().cast());
        loops.in_columns(block, |block| {
            loops.block(block, &mut loops.extras(block.c.rows(), block.c.cols()), true)
        });
    }
}

impl PlannedProduct<'_> {
    /// # Safety
    /// The spans are a cell of the plan. Nothing else is using that block of the target, or the
    /// memory of `thread`.
    pub unsafe fn direct(
        &self,
        variant: Variant,
        thread: usize,
        target: &Output<'_>,
        cell: [Span; 3],
    ) {
        let ([rows, cols, depth], plan) = (cell, self.plan);
        let Output { alpha, beta, .. } = *target;
        let views = |[rows, cols, depth]: [Span; 3]| {
            [(&self.a, rows), (&self.b, cols)]
                .map(|(operand, lanes)| operand.source.dense().block(lanes.range(), depth.range()))
        };
        // A thread usually goes on to the next cell, which is deeper if there is one across.
        let Shape { m, n, k } = plan.shape;
        let after = |span: Span, end| Span::new(span.end, end).piece(span.len(), 0);
        let next = match (after(rows, m), after(cols, n), after(depth, k)) {
            (rows, ..) if !rows.is_empty() => [Some(views([rows, cols, depth])[0]), None],
            (_, cols, _) if !cols.is_empty() => [None, Some(views([rows, cols, depth])[1])],
            (.., depth) => {
                views([rows, cols, depth]).map(|view| (!depth.is_empty()).then_some(view))
            }
        };
        let [a, b] = views(cell);
        // SAFETY: the memory has room for the plan's buffers, and the rest is passed on.
        unsafe {
            let c = target.c.alias(rows.range(), cols.range());
            let loops =
                Loops::new(plan.choice.routines, variant, &plan.blocks, self.memory.a(thread));
            loops.in_columns(&DirectArgs { alpha, a, b, beta, c }, |cell| loops.cell(cell, next));
        }
    }
}

/// One thread's loops over a cell.
struct Loops<'a> {
    routines: &'a Routines,
    variant: Variant,
    blocks: &'a Blocks,
    /// For A, B and C.
    buffers: [*mut f32; 3],
}

impl<'a> Loops<'a> {
    #[inline(always)]
    fn new(routines: &'a Routines, variant: Variant, blocks: &'a Blocks, memory: *mut f32) -> Self {
        let [a, b, _] = buffer_words(variant, blocks, Shape { m: 0, n: 0, k: 0 });
        Self {
            routines,
            variant,
            blocks,
            buffers: [0, a, a + b].map(|offset| memory.wrapping_add(offset)),
        }
    }

    /// Has `work` compute a cell, in a column-major copy of its C if the kernel needs one.
    ///
    /// # Safety
    /// The plan was made for this cell, and its buffers are this thread's.
    #[inline(always)]
    unsafe fn in_columns(&self, cell: &DirectArgs<'_>, work: impl Fn(&DirectArgs<'_>)) {
        if !self.blocks.buffer_c {
            return work(cell);
        }
        let (rows, cols) = cell.c.shape();
        // An odd number of lines spreads the columns over the cache sets.
        let stride = rows.next_multiple_of(LINE) | LINE;
        // SAFETY: the buffer has room, and it and C are each used through one view at a time.
        unsafe {
            let sums = || MatMut::from_raw_parts(self.buffers[2], rows, cols, 1, stride);
            if cell.beta != 0.0 {
                self.routines.assign(sums(), cell.c.as_ref());
            }
            work(&DirectArgs { c: sums(), ..*cell });
            self.routines.assign(cell.c.alias(0..rows, 0..cols), sums().as_ref());
        }
    }

    /// Loops over depth, then rows, then columns. `next` are the factors of the following cell,
    /// where they differ. Safety is as for [`in_columns`](Self::in_columns).
    unsafe fn cell(&self, cell: &DirectArgs<'_>, next: [Option<MatRef<'_>>; 2]) {
        let Blocks { mc, nc, kc, prefetch_a, prefetch_b, .. } = *self.blocks;
        let ((m, n), k) = (cell.c.shape(), cell.a.cols());
        // The block from these lanes and this depth, which may be the start of the next cell.
        let ahead = |side: usize, lanes: usize, depth: usize| {
            let (view, depth) =
                if depth < k { ([cell.a, cell.b][side], depth) } else { (next[side]?, 0) };
            let lanes = lanes..view.rows().min(lanes + [mc, nc][side]);
            Some(view.block(lanes, depth..view.cols().min(depth + kc)))
        };
        for depth in Span::upto(k).pieces(kc) {
            let beta = if depth.start == 0 { cell.beta } else { 1.0 };
            for rows in Span::upto(m).pieces(mc) {
                let (a, mut extras) =
                    (cell.a.block(rows.range(), depth.range()), self.extras(rows.len(), n));
                let (next_row, next_depth) =
                    if rows.end < m { (rows.end, depth.start) } else { (0, depth.end) };
                let keeps_b = n <= nc;
                for cols in Span::upto(n).pieces(nc) {
                    extras.next = match cols.end < n {
                        true => [None, prefetch_b.then(|| ahead(1, cols.end, depth.start))],
                        false => [
                            prefetch_a.then(|| ahead(0, next_row, next_depth)),
                            (prefetch_b && (next_row == 0 || !keeps_b))
                                .then(|| ahead(1, 0, next_depth)),
                        ],
                    }
                    .map(Option::flatten);
                    // SAFETY: this is a block of the cell.
                    unsafe {
                        let (b, c) = (
                            cell.b.block(cols.range(), depth.range()),
                            cell.c.alias(rows.range(), cols.range()),
                        );
                        self.block(
                            &DirectArgs { a, b, beta, c, ..*cell },
                            &mut extras,
                            rows.start == 0 || !keeps_b,
                        );
                    }
                }
            }
        }
    }

    /// For a block of A with so many rows, which meets so many columns.
    #[inline(always)]
    fn extras<'e>(&self, rows: usize, cols: usize) -> DirectOptions<'e> {
        DirectOptions {
            packed_a: self.blocks.pack_a.then_some(self.buffers[0]),
            wide_tiles: self.blocks.wide_tiles,
            by_rows: self.blocks.by_rows,
            fringe_rows: self.routines.direct.fringe_rows(rows, cols, self.blocks.kc),
            cold_c: self.blocks.prefetch_c,
            ..DirectOptions::default()
        }
    }

    /// Computes one block. If B is packed, the last copy serves unless `is_new_b`. Safety is as for
    /// [`in_columns`](Self::in_columns).
    #[inline(always)]
    unsafe fn block(&self, block: &DirectArgs<'_>, extras: &mut DirectOptions<'_>, is_new_b: bool) {
        let (Blocks { pack_a, pack_b, .. }, direct) = (self.blocks, &self.routines.direct);
        // SAFETY: the plan packs what the kernel cannot read in place, and has room for it.
        unsafe {
            if !self.variant.is_dots && !pack_b {
                direct.outer(block, extras);
            } else {
                let c = block.c.alias(0..block.c.rows(), 0..block.c.cols());
                let mut block = DirectArgs { c, ..*block };
                if *pack_b {
                    block.b = self.copy(block.b, self.buffers[1], is_new_b);
                }
                if self.variant.is_dots && *pack_a {
                    block.a = self.copy(block.a, self.buffers[0], !extras.has_packed);
                }
                if self.variant.is_dots {
                    direct.dots(&block, extras)
                } else {
                    direct.outer(&block, extras)
                }
            }
        }
        extras.has_packed = true;
    }

    /// A copy of a block in `buffer`, contiguous in the direction that the variant reads it.
    ///
    /// # Safety
    /// The buffer has room for it in whole lines, and is not otherwise in use.
    unsafe fn copy(&self, block: MatRef<'_>, buffer: *mut f32, is_new: bool) -> MatRef<'a> {
        let (lanes, depth) = block.shape();
        let [lane, step] = match self.variant.is_dots {
            true => [depth.next_multiple_of(LINE), 1],
            false => [1, lanes.next_multiple_of(LINE)],
        };
        // SAFETY: the copy fills the view before it is read.
        unsafe {
            if is_new {
                self.routines
                    .assign(MatMut::from_raw_parts(buffer, lanes, depth, lane, step), block);
            }
            MatRef::from_raw_parts(buffer, lanes, depth, lane, step)
        }
    }
}
