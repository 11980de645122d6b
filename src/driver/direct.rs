//! The direct route: loops around the kernels that read the caller's own matrices.

use super::diagonal::multiply_within;
use super::memory::Memory;
use super::output::Output;
use super::partitions::for_each_partition;
use crate::call::Call;
use crate::kernels::{DirectArgs, DirectOptions, LINE, LineAligned, Routines, Triangle, padded_ld};
use crate::plan::{Blocks, DirectRoute, Plan, STACK_WORDS, Shape, fringe_rows};
use crate::span::Span;
use crate::{MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// Computes a product of one block, with any copies on the stack. Out of line, so that larger
/// products do not carry that buffer.
///
/// # Safety
/// The route is the one that `plan::small` gave for these views.
#[inline(never)]
pub(super) unsafe fn multiply_block(
    routines: &Routines,
    route: &DirectRoute,
    args: &mut DirectArgs<'_>,
    triangle: Option<Uplo>,
) {
    let mut buffer = LineAligned(MaybeUninit::<[f32; STACK_WORDS]>::uninit());
    let args = DirectArgs { c: args.c.reborrow(), ..*args };
    let args = &mut if route.variant.is_transposed { args.transpose() } else { args };
    let ((m, n), k) = (args.c.shape(), args.a.cols());
    let loops = DirectLoops::new(
        routines,
        route,
        Blocks { mc: m, nc: n, kc: k },
        buffer.0.as_mut_ptr().cast(),
    );
    // SAFETY: the planner has found that the route's buffers fit the stack.
    unsafe {
        loops.with_col_major_c(args, |args| {
            loops.block(
                args,
                triangle.map(Triangle::from),
                &mut loops.options(Shape { m, n, k }),
                true,
            )
        })
    };
}

/// What a job does besides its one product.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras<'a> {
    /// The operands of a next product, to prefetch.
    pub following: [Option<MatRef<'a>>; 2],
    /// Whether it adds the product of the same operands swapped, as SYR2K does.
    pub adds_swapped: bool,
}

/// # Safety
/// The plan was made for these views, as its variant orients them, and the memory for the plan.
pub(super) unsafe fn multiply(
    call: &Call<'_>,
    plan: &Plan,
    route: &DirectRoute,
    memory: &Memory,
    args: &mut DirectArgs<'_>,
    triangle: Option<Uplo>,
    Extras { following, adds_swapped }: Extras<'_>,
) {
    let (&mut DirectArgs { alpha, a, b, beta, ref mut c }, Shape { m, n, k }) = (args, plan.shape);
    let partition = |thread, output: Output<'_>, depth: Span| {
        let Output { rows, cols, c, alpha, beta, .. } = output;
        let views = |rows: Span, cols: Span, depth: Span| {
            [a.block(rows.range(), depth.range()), b.block(cols.range(), depth.range())]
        };
        // A thread usually goes on to the next partition: down, or else across, or else along k.
        let after = |span: Span, end| Span::new(span.end, end).piece(span.len(), 0);
        let next = match (after(rows, m), after(cols, n), after(depth, k)) {
            (rows, ..) if !rows.is_empty() => [Some(views(rows, cols, depth)[0]), None],
            (_, cols, _) if !cols.is_empty() => [None, Some(views(rows, cols, depth)[1])],
            (.., depth) if !depth.is_empty() => views(rows, cols, depth).map(Some),
            _ => following,
        };
        let swapped = adds_swapped.then(|| views(cols, rows, depth));
        let [a, b] = views(rows, cols, depth);
        let loops = DirectLoops::new(plan.choice.routines, route, plan.blocks, memory.a(thread));
        let args = &mut DirectArgs { alpha, a, b, beta, c };
        let triangle = triangle.map(|uplo| Triangle::from(uplo).at(rows.start, cols.start));
        // SAFETY: this thread's memory has room for the route's buffers.
        unsafe {
            loops.with_col_major_c(args, |args| loops.partition(args, triangle, next));
            if let Some([b, a]) = swapped {
                (args.a, args.b, args.beta) = (a, b, 1.0);
                loops.with_col_major_c(args, |args| loops.partition(args, triangle, [None; 2]));
            }
        }
    };
    // SAFETY: passed on from the caller.
    unsafe {
        for_each_partition(
            call,
            (plan, memory),
            Output::new(alpha, beta, c.reborrow(), triangle),
            partition,
        )
    };
}

/// One thread's loops over a partition. Its methods need a route that was planned for their
/// arguments, and buffers that are this thread's alone.
struct DirectLoops<'a> {
    routines: &'a Routines,
    route: &'a DirectRoute,
    blocks: Blocks,
    /// For A, B and C.
    buffers: [*mut f32; 3],
}

impl<'a> DirectLoops<'a> {
    #[inline(always)]
    fn new(
        routines: &'a Routines,
        route: &'a DirectRoute,
        blocks: Blocks,
        memory: *mut f32,
    ) -> Self {
        let [a, b, _] = route.buffer_words(blocks, [0; 2]);
        Self { routines, route, blocks, buffers: [0, a, a + b].map(|at| memory.wrapping_add(at)) }
    }

    /// Has `work` compute a partition, in a column-major copy of its C if the kernel needs one.
    #[inline(always)]
    unsafe fn with_col_major_c(
        &self,
        args: &mut DirectArgs<'_>,
        work: impl Fn(&mut DirectArgs<'_>),
    ) {
        if !self.route.buffer_c {
            return work(args);
        }
        let (m, n) = args.c.shape();
        let ld = padded_ld(m);
        // SAFETY: the buffer has room, and is written before it is read.
        let mut copy = unsafe { MatMut::from_raw_parts(self.buffers[2], m, n, 1, ld) };
        if args.c.col_stride() == 1 && args.c.row_stride() != 1 {
            work(&mut DirectArgs { alpha: 1.0, beta: 0.0, c: copy.reborrow(), ..*args });
            let (sums, c) = (copy.as_ref().transpose(), &mut args.c.reborrow().transpose());
            return self.routines.update_transposed([args.alpha, args.beta], &sums, c);
        }
        if args.beta != 0.0 {
            self.routines.assign(copy.reborrow(), args.c.as_ref());
        }
        work(&mut DirectArgs { c: copy.reborrow(), ..*args });
        self.routines.assign(args.c.reborrow(), copy.as_ref());
    }

    /// Loops over k, then m, then n. `next` has the operands of the next partition, where they differ.
    unsafe fn partition(
        &self,
        args: &mut DirectArgs<'_>,
        triangle: Option<Triangle>,
        next: [Option<MatRef<'_>>; 2],
    ) {
        let (Blocks { mc, nc, kc }, [prefetch_a, prefetch_b, _]) =
            (self.blocks, self.route.prefetch);
        let DirectArgs { alpha, a, b, beta, ref mut c } = *args;
        let ((m, n), k) = (c.shape(), a.cols());
        // The block of A or B that starts at `row` and `depth`, or the first of the next partition.
        let block_at = |side: usize, row: usize, depth: usize| {
            let (view, depth) = if depth < k { ([a, b][side], depth) } else { (next[side]?, 0) };
            let rows = row..view.rows().min(row + [mc, nc][side]);
            Some(view.block(rows, depth..view.cols().min(depth + kc)))
        };
        let (keeps_b, mut last_b) = (n <= nc, None);
        for pc in Span::upto(k).pieces(kc) {
            let beta = if pc.start == 0 { beta } else { 1.0 };
            for ic in Span::upto(m).pieces(mc) {
                let (a, mut options) = (
                    a.block(ic.range(), pc.range()),
                    self.options(Shape { m: ic.len(), n, k: pc.len() }),
                );
                let (next_row, next_depth) =
                    if ic.end < m { (ic.end, pc.start) } else { (0, pc.end) };
                for jc in Span::upto(n).pieces(nc) {
                    options.next = match jc.end < n {
                        true => [None, prefetch_b.then(|| block_at(1, jc.end, pc.start))],
                        false => [
                            prefetch_a.then(|| block_at(0, next_row, next_depth)),
                            (prefetch_b && (next_row == 0 || !keeps_b))
                                .then(|| block_at(1, 0, next_depth)),
                        ],
                    }
                    .map(Option::flatten);
                    let (b, c) = (
                        b.block(jc.range(), pc.range()),
                        c.reborrow().block(ic.range(), jc.range()),
                    );
                    let triangle = triangle.map(|triangle| triangle.at(ic.start, jc.start));
                    if triangle.is_some_and(|it| it.rows(ic.len(), Span::upto(jc.len())).is_empty())
                    {
                        continue;
                    }
                    let is_new_b = last_b.replace([jc, pc]) != Some([jc, pc]);
                    // SAFETY: this is a block of the partition.
                    unsafe {
                        self.block(
                            &mut DirectArgs { alpha, a, b, beta, c },
                            triangle,
                            &mut options,
                            is_new_b,
                        )
                    };
                }
            }
        }
    }

    /// For an m×k block of A, which meets n columns.
    #[inline(always)]
    fn options<'e>(&self, Shape { m, n, k }: Shape) -> DirectOptions<'e> {
        DirectOptions {
            packed_a: self.route.pack_a.then_some(self.buffers[0]),
            wide_tiles: self.route.wide_tiles,
            by_rows: self.route.by_rows,
            fringe_rows: fringe_rows(&self.routines.direct, Shape { m, n, k }),
            cold_c: self.route.prefetch[2],
            streams: self.route.streams,
            ..DirectOptions::default()
        }
    }

    /// Computes one block. If B is packed, the last copy serves unless `is_new_b`.
    #[inline(always)]
    unsafe fn block(
        &self,
        args: &mut DirectArgs<'_>,
        triangle: Option<Triangle>,
        options: &mut DirectOptions<'_>,
        is_new_b: bool,
    ) {
        let (DirectRoute { variant, pack_a, pack_b, .. }, kernels) =
            (*self.route, &self.routines.direct);
        // SAFETY: the route packs what the kernel cannot read in place, and has room for it.
        unsafe {
            if pack_b {
                args.b = self.pack(args.b, self.buffers[1], is_new_b);
            }
            // Outer products pack A themselves, unless a triangle needs any rows of it.
            if pack_a && (variant.is_dots || triangle.is_some()) {
                args.a = self.pack(args.a, self.buffers[0], !options.has_packed);
            }
            match triangle {
                Some(triangle) => {
                    multiply_within(self.routines, variant.is_dots, args, triangle, options)
                }
                None if variant.is_dots => kernels.dots(args, options),
                None if variant.is_interleaved => kernels.outer_interleaved(args),
                None => kernels.outer(args, options),
            }
        }
        options.has_packed = true;
    }

    /// A copy of a block in `buffer`, contiguous in the direction that the variant reads it.
    unsafe fn pack<'b>(&self, block: MatRef<'_>, buffer: *mut f32, is_new: bool) -> MatRef<'b> {
        let (rows, depth) = block.shape();
        let [rs, cs] = match self.route.variant.is_dots {
            true => [depth.next_multiple_of(LINE), 1],
            false => [1, padded_ld(rows)],
        };
        // SAFETY: the buffer has room in whole cache lines, and the copy fills the view.
        unsafe {
            if is_new {
                self.routines.assign(MatMut::from_raw_parts(buffer, rows, depth, rs, cs), block);
            }
            MatRef::from_raw_parts(buffer, rows, depth, rs, cs)
        }
    }
}
