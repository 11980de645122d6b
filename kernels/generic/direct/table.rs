//! The direct kernels of one vector width, as the planner and the driver see them.

use super::args::{DirectArgs, DirectOptions};
use super::dots::fits;
use super::run::{Run, RunKernel};
use crate::kernels::contract::Panels;
use crate::kernels::generic::microkernel::{FULL, HALF, PARTIAL};
use crate::{MatMut, MatRef, Uplo};

pub(in crate::kernels) type Fringe = unsafe fn(f32, &MatRef<'_>, &MatRef<'_>, f32, &mut MatMut<'_>);
pub(in crate::kernels) type Copier = unsafe fn(MatRef<'_>, Panels, usize);
pub(crate) type TriangularKernel = unsafe fn(&mut DirectArgs<'_>, Uplo);
type Tiler = unsafe fn(&DirectKernels, &mut DirectArgs<'_>, &DirectOptions<'_>);

pub(crate) struct DirectKernels {
    /// The words in a vector.
    pub lanes: usize,
    pub(in crate::kernels) registers: usize,
    /// Up to this many rows, half a vector is faster than a whole one.
    pub(in crate::kernels) half: usize,
    /// The rows in a tile of outer products that is six columns wide, and in one that is eight.
    pub heights: [usize; 2],
    pub(in crate::kernels) by_outer: Tiler,
    /// For one row of tiles, and for several.
    pub(in crate::kernels) in_place: [unsafe fn(&DirectKernels, &mut Run<'_>, usize, usize); 2],
    pub(in crate::kernels) strip_of_dots: unsafe fn(&DirectKernels, &mut Run<'_>, usize, usize),
    pub(in crate::kernels) by_dots: Tiler,
    /// By edge, vectors of rows less one, and columns less one.
    pub(in crate::kernels) outer: [[[RunKernel; 12]; 4]; 3],
    pub(in crate::kernels) prefetching: [[[RunKernel; 12]; 4]; 2],
    pub(in crate::kernels) streaming: [[[RunKernel; 12]; 4]; 2],
    /// One vector high, by whether its lower half is enough, and columns less one.
    pub(in crate::kernels) single: [[RunKernel; 12]; 2],
    /// The same with interleaved sums.
    pub(in crate::kernels) interleaved: [[RunKernel; 4]; 2],
    /// One vector high and for a row-major A, by edge and columns less one.
    pub(in crate::kernels) transposing: [[RunKernel; 12]; 3],
    pub(in crate::kernels) through_stack: unsafe fn(&DirectKernels, &mut DirectArgs<'_>),
    /// Outer products in a triangle of a square C, unless masked stores do as well. Safety is as for
    /// [`outer_interleaved`](Self::outer_interleaved).
    pub triangular: Option<TriangularKernel>,
    /// For all the rows of a row-major C, by its columns less one.
    pub(in crate::kernels) row_major: [RunKernel; 12],
    /// Six columns wide, by vectors of rows less one.
    pub(in crate::kernels) copying: [RunKernel; 4],
    /// By rows and columns, each less one.
    pub(in crate::kernels) dots: [[RunKernel; 8]; 8],
    pub(in crate::kernels) fringe: Option<Fringe>,
    pub(in crate::kernels) copy: Copier,
}

impl DirectKernels {
    #[inline(always)]
    pub fn has_fringe(&self) -> bool {
        self.fringe.is_some()
    }

    /// Whether there are only 16 vector registers. Most tiles are then a cache line high, so an operand in
    /// place is read in short pieces, and few columns fit beside a transpose.
    #[inline(always)]
    pub fn has_small_tiles(&self) -> bool {
        self.registers <= 16
    }

    /// Computes a block by outer products, with the bits that the packed kernel gives.
    ///
    /// # Safety
    /// The shapes agree. C has contiguous columns, and so has A unless it is packed.
    #[inline(always)]
    pub unsafe fn outer(&self, args: &mut DirectArgs<'_>, options: &DirectOptions<'_>) {
        (self.by_outer)(self, args, options);
    }

    /// The same with the least overhead, for a block that is read in place and is in cache.
    ///
    /// # Safety
    /// As for [`outer`](Self::outer).
    #[inline(always)]
    pub unsafe fn outer_in_place(&self, args: &mut DirectArgs<'_>) {
        let ((rows, cols), mut run) = (args.c.shape(), args.run());
        match self.single[usize::from(rows <= self.half)].get(cols - 1) {
            Some(kernel) if rows <= self.lanes => {
                run.last = rows;
                kernel(&mut run);
            }
            _ => self.in_place[usize::from(rows > self.heights[0])](self, &mut run, rows, cols),
        }
    }

    /// The same for a row-major A and up to 12 columns.
    ///
    /// # Safety
    /// The shapes agree, and C has contiguous columns.
    #[inline(always)]
    pub unsafe fn outer_transposing(&self, args: &mut DirectArgs<'_>) {
        let ((rows, cols), mut run) = (args.c.shape(), args.run());
        let last = rows & (self.lanes - 1);
        if rows > last {
            run.count = rows >> self.lanes.trailing_zeros();
            (run.a.tile, run.c.tile) = (self.lanes.wrapping_mul(run.a.inc), self.lanes);
            self.transposing[usize::from(FULL)][cols - 1](&mut run);
        }
        if last > 0 {
            (run.count, run.last) = (1, last);
            self.transposing[usize::from(if last <= self.half { HALF } else { PARTIAL })][cols - 1](
                &mut run,
            );
        }
    }

    /// The same for any columns, and a k of up to [`MAX_THROUGH_STACK_K`](super::MAX_THROUGH_STACK_K).
    /// Safety is as for [`outer_transposing`](Self::outer_transposing).
    #[inline(always)]
    pub unsafe fn outer_through_stack(&self, args: &mut DirectArgs<'_>) {
        (self.through_stack)(self, args);
    }

    /// The same with vectors along n, for up to three quarters of a vector of rows.
    ///
    /// # Safety
    /// The shapes agree, and B and C have contiguous columns.
    #[inline(always)]
    pub unsafe fn outer_transposed(&self, args: &mut DirectArgs<'_>) {
        let (rows, cols) = args.c.shape();
        self.row_major[rows - 1](&mut Run { last: cols, ..args.run().transpose() });
    }

    /// Outer products with interleaved sums, for up to a vector of rows and four columns.
    ///
    /// # Safety
    /// The shapes agree, and A and C have contiguous columns.
    #[inline(always)]
    pub unsafe fn outer_interleaved(&self, args: &mut DirectArgs<'_>) {
        let (rows, cols) = args.c.shape();
        self.interleaved[usize::from(rows <= self.half)][cols - 1](&mut Run {
            last: rows,
            ..args.run()
        });
    }

    /// Whether one row or column of tiles of dot products covers an m×n C.
    #[inline(always)]
    pub fn is_strip_of_dots(&self, m: usize, n: usize) -> bool {
        m.min(n) <= self.registers * 3 / 16
    }

    /// Computes a block by dot products, reading B once.
    ///
    /// # Safety
    /// The shapes agree, and A and Bᵀ are row-major.
    #[inline(always)]
    pub unsafe fn dots(&self, args: &mut DirectArgs<'_>, options: &DirectOptions<'_>) {
        (self.by_dots)(self, args, options);
    }

    /// The same with the least overhead, for a block that is in cache.
    /// Safety is as for [`dots`](Self::dots).
    #[inline(always)]
    pub unsafe fn dots_in_place(&self, args: &mut DirectArgs<'_>) {
        let ((rows, cols), mut run) = (args.c.shape(), args.run());
        match rows.max(cols) <= 8 && fits(rows, cols, self.registers) {
            true => self.dots[rows - 1][cols - 1](&mut run),
            false if self.is_strip_of_dots(rows, cols) => {
                (self.strip_of_dots)(self, &mut run, rows, cols)
            }
            false => self
                .dots(&mut DirectArgs { c: args.c.reborrow(), ..*args }, &DirectOptions::default()),
        }
    }
}
