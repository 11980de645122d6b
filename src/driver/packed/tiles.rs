//! A column of tiles that are not all alike. They may differ in planes and scale, fall to the range
//! guard, or be unable to update C in place.

use crate::driver::guard;
use crate::driver::operand::{Operand, Scratch};
use crate::driver::output::{Output, for_each_within, rows_within};
use crate::driver::pack::{PackedBlock, copy_by_cols};
use crate::kernels::{InvalidFlag, MAX_TILE, MicrokernelArgs, PrefetchCursor, Triangle};
use crate::plan::{KernelChoice, Storage};
use crate::scheme::PairList;
use crate::span::Span;
use crate::{MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

pub(super) struct MixedTiles<'a> {
    pub choice: &'a KernelChoice,
    /// A and B, which the range guard reads again.
    pub operands: &'a [Operand<'a>; 2],
    pub depth: Span,
}

/// How a tile is multiplied.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    /// By the kernel, from this many planes of A and of B. The sums are 2^`scale_exponent` too large.
    Planes { a: u8, b: u8, scale_exponent: u8 },
    /// In FP32 from the caller's values, because the range guard says so.
    Guarded,
}

impl MixedTiles<'_> {
    /// Computes the columns of the output that `args` describes, with one kernel call for each run of like tiles. Returns the
    /// number of tiles that the range guard sent to FP32.
    ///
    /// # Safety
    /// The tile registers are configured, and the blocks hold the operands for this output.
    pub unsafe fn multiply(
        &self,
        args: &MicrokernelArgs<'_>,
        [a, b]: [PackedBlock; 2],
        (c, cols): (&mut Output<'_>, Span),
        scratch: &mut Scratch,
    ) -> usize {
        let (mr, rows) = (self.choice.kernel.mr, c.rows);
        let wanted = rows_within(c.triangle, rows, cols);
        if wanted.is_empty() {
            return 0;
        }
        // In FP64, alpha is applied at the end.
        let alpha = if c.fp64_sums.is_some() { 1.0 } else { c.alpha };
        // SAFETY: the blocks hold these micro-panels.
        let treatment_of = |tile| unsafe { self.treatment(a.skip(tile), b, alpha) };
        let (mut tile, end) =
            ((wanted.start - rows.start) / mr, (wanted.end - rows.start).div_ceil(mr));
        let (mut prefetch, mut guarded) = (args.prefetch, 0);
        while tile < end {
            let in_place = |tile| c.takes_in_place(rows.piece(mr, tile), cols);
            let (treatment, is_in_place, mut next) = (treatment_of(tile), in_place(tile), tile + 1);
            if treatment != Treatment::Guarded && is_in_place {
                next += (next..end)
                    .take_while(|&it| in_place(it) && treatment_of(it) == treatment)
                    .count();
            }
            let rows = Span::new(rows.piece(mr, tile).start, rows.piece(mr, next - 1).end);
            let pairs = self.pairs(treatment);
            let args = MicrokernelArgs {
                rows: rows.len(),
                a: a.skip(tile).panels,
                pairs: pairs.as_slice(),
                c: c.at(rows.start, cols.start),
                prefetch: std::mem::replace(&mut prefetch, PrefetchCursor::NOTHING),
                ..*args
            };
            // SAFETY: these are some of the caller's tiles, and only one if it is buffered or guarded.
            unsafe {
                if is_in_place {
                    self.compute(&args, [rows, cols], treatment, scratch);
                } else {
                    self.compute_in_buffer(args, &mut c.block(rows, cols), treatment, scratch);
                }
            }
            guarded += usize::from(treatment == Treatment::Guarded);
            tile = next;
        }
        guarded
    }

    /// # Safety
    /// The first micro-panel of each block has been packed.
    #[inline]
    unsafe fn treatment(&self, a: PackedBlock, b: PackedBlock, alpha: f32) -> Treatment {
        if self.choice.scheme.is_none() {
            return Treatment::Planes { a: 1, b: 1, scale_exponent: 0 };
        }
        // SAFETY: splitting leaves a range with each micro-panel.
        let (a, b) = unsafe { (*a.ranges, *b.ranges) };
        let exponent = a.scale_exponent + b.scale_exponent;
        let is_safe =
            || guard::is_safe(a, b, self.depth.len()) && guard::unscaled(alpha, exponent).is_some();
        if self.choice.range_guard && !is_safe() {
            return Treatment::Guarded;
        }
        Treatment::Planes { a: a.planes as u8, b: b.planes as u8, scale_exponent: exponent as u8 }
    }

    /// The scheme's pairs in which neither plane is zero.
    #[inline]
    fn pairs(&self, treatment: Treatment) -> PairList {
        let KernelChoice { scheme, swapped, .. } = *self.choice;
        let (Some(scheme), Treatment::Planes { a, b, .. }) = (scheme, treatment) else {
            return PairList::default();
        };
        let oriented = scheme.pairs().iter().map(|&(i, j)| if swapped { (j, i) } else { (i, j) });
        oriented.filter(|&(i, j)| i < a && j < b).collect()
    }

    /// Computes one tile in a buffer, because it crosses the diagonal, the columns of C are not
    /// contiguous, or the sum is in FP64. Safety is as for [`multiply`](Self::multiply).
    #[inline(never)]
    unsafe fn compute_in_buffer(
        &self,
        args: MicrokernelArgs<'_>,
        output: &mut Output<'_>,
        treatment: Treatment,
        scratch: &mut Scratch,
    ) {
        let Output { rows, cols, ref mut c, triangle, ref mut fp64_sums, .. } = *output;
        let (mut buffer, ldc) = ([MaybeUninit::<f32>::uninit(); MAX_TILE], rows.len());
        let start = buffer[..ldc * cols.len()].as_mut_ptr().cast::<f32>();
        // SAFETY: the buffer holds the tile, and each element is written before it is read.
        let mut tile = unsafe { MatMut::from_raw_parts(start, ldc, cols.len(), 1, ldc) };
        let mut compute = |tile: &mut MatMut<'_>, args, treatment| {
            let args = MicrokernelArgs { c: tile.at_mut(0, 0), ldc, cold_c: false, ..args };
            // SAFETY: the same product, into the buffer.
            unsafe { self.compute(&args, [rows, cols], treatment, scratch) }
        };
        if let Some(sums) = fp64_sums {
            // The scale comes off in FP64, where a small plane product cannot underflow.
            let (treatment, scale) = match treatment {
                Treatment::Planes { a, b, scale_exponent } => (
                    Treatment::Planes { a, b, scale_exponent: 0 },
                    1.0 / (1u128 << scale_exponent) as f64,
                ),
                Treatment::Guarded => (Treatment::Guarded, 1.0),
            };
            // A guarded tile has no pairs, and is summed in one pass.
            for pair in 0..args.pairs.len().max(1) {
                let pairs = args.pairs.get(pair..=pair).unwrap_or_default();
                compute(
                    &mut tile,
                    MicrokernelArgs { pairs, alpha: 1.0, beta: 0.0, ..args },
                    treatment,
                );
                for_each_within(triangle, [rows, cols], |at| {
                    sums[at] += scale * f64::from(tile[at])
                });
            }
        } else if triangle.is_none() {
            if args.beta != 0.0 {
                self.choice.routines.assign(tile.reborrow(), c.as_ref());
            }
            compute(&mut tile, args, treatment);
            self.choice.routines.assign(c.reborrow(), tile.as_ref());
        } else if let Some(uplo) = triangle {
            // The sums beyond the diagonal are not the caller's, and must raise no flag.
            let flag = InvalidFlag::keep();
            if self.choice.scheme.is_none() && c.as_ref().has_contiguous_cols() {
                compute(&mut tile, MicrokernelArgs { alpha: 1.0, beta: 0.0, ..args }, treatment);
                drop(flag);
                let triangle = Triangle::from(uplo).at(rows.start, cols.start);
                return self.choice.routines.update_triangle(
                    [args.alpha, args.beta],
                    &tile.as_ref(),
                    c,
                    triangle,
                );
            }
            if args.beta != 0.0 {
                // SAFETY: this is the tile.
                unsafe { tile.at_mut(0, 0).write_bytes(0, ldc * cols.len()) };
                copy_within(triangle, [rows, cols], c.as_ref(), &mut tile);
            }
            compute(&mut tile, args, treatment);
            copy_within(triangle, [rows, cols], tile.as_ref(), c);
        }
    }

    /// `block` is the rows and columns of C. Safety is as for
    /// [`Kernel::multiply`](crate::kernels::Kernel::multiply).
    #[inline]
    unsafe fn compute(
        &self,
        args: &MicrokernelArgs<'_>,
        block: [Span; 2],
        treatment: Treatment,
        scratch: &mut Scratch,
    ) {
        let KernelChoice { kernel, scheme, range_guard, .. } = *self.choice;
        let Treatment::Planes { scale_exponent, .. } = treatment else {
            // SAFETY: passed on from the caller.
            return unsafe { self.compute_in_fp32(args, block, scratch) };
        };
        let alpha =
            guard::unscaled(args.alpha, scale_exponent.into()).expect("the guard checked it");
        // An infinity that met the zeros of padding or of a lower plane would raise the invalid flag.
        let is_finite = range_guard && alpha.is_finite() && args.beta.is_finite();
        let _flag = (scheme.is_some() && !is_finite).then(InvalidFlag::keep);
        // SAFETY: passed on from the caller.
        unsafe { kernel.multiply(&MicrokernelArgs { alpha, ..*args }) };
    }

    /// The same for one tile, from the caller's values.
    #[inline(never)]
    unsafe fn compute_in_fp32(
        &self,
        args: &MicrokernelArgs<'_>,
        [rows, cols]: [Span; 2],
        scratch: &mut Scratch,
    ) {
        let Self { choice, operands: [a, b], depth } = *self;
        let (first, second) = scratch.split_at_mut(scratch.len() / 2);
        let a = match a.view(rows, depth) {
            Some(view) if view.has_contiguous_cols() => view,
            _ => copy_by_cols(choice, a.fetch(choice.routines, rows, depth, second), first),
        };
        let b = match b.view(cols, depth) {
            Some(view) if Storage::of(view) == Storage::General => {
                copy_by_cols(choice, view, second)
            }
            _ => b.fetch(choice.routines, cols, depth, second),
        };
        let kernel = choice.kernel.fp32();
        let mut args = MicrokernelArgs {
            a: PackedBlock::in_place(a, kernel.mr).panels,
            b: PackedBlock::in_place(b, kernel.nr).panels,
            prefetch: PrefetchCursor::NOTHING,
            ..*args
        };
        for cols in cols.pieces(kernel.nr) {
            args.cols = cols.len();
            // SAFETY: some columns of the same product, from FP32 views, and A is column-major.
            unsafe { kernel.multiply(&args) };
            (args.b, args.c) =
                (args.b.skip(1), args.c.wrapping_add(kernel.nr.wrapping_mul(args.ldc)));
        }
    }
}

/// Copies the elements of a tile that lie in `triangle`.
#[inline]
fn copy_within(
    triangle: Option<Uplo>,
    [rows, cols]: [Span; 2],
    from: MatRef<'_>,
    to: &mut MatMut<'_>,
) {
    for (j, col) in cols.pieces(1).enumerate() {
        let wanted = rows_within(triangle, rows, col).within(rows).range();
        match (from.col(j), to.col_mut(j)) {
            _ if wanted.is_empty() => {}
            (Some(from), Some(to)) => to[wanted.clone()].copy_from_slice(&from[wanted]),
            _ => wanted.for_each(|i| to[(i, j)] = from[(i, j)]),
        }
    }
}
