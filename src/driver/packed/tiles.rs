//! A strip whose tiles are not all alike: they may differ in planes and lift, fall to the range
//! guard, or be unable to update C in place.

use super::pack::{PackedBlock, copy_by_cols};
use crate::MatRef;
use crate::driver::guard;
use crate::driver::operand::Operand;
use crate::driver::output::Output;
use crate::kernels::{MAX_TILE, MicrokernelArgs, Panels, PrefetchCursor, without_invalid_flag};
use crate::plan::{KernelChoice, Storage};
use crate::scheme::PairList;
use crate::span::Span;
use std::mem::MaybeUninit;

/// What the strips of one block of depth share.
pub(super) struct Runs<'a> {
    pub choice: &'a KernelChoice,
    pub target: &'a Output<'a>,
    /// A and B, which the range guard reads again.
    pub sources: [&'a Operand<'a>; 2],
    pub depth: Span,
}

/// How the sums of a tile are formed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sums {
    /// By the kernel, from this many planes of A and of B, and 2^`lift` times too large.
    Planes { a: u8, b: u8, scale_exponent: u8 },
    /// In FP32 from the sources, because the range guard says so.
    Guarded,
}

/// Tiles of one strip that get the same treatment.
#[derive(Clone, Copy)]
struct Run {
    rows: Span,
    cols: Span,
    sums: Sums,
}

impl Runs<'_> {
    /// Computes `strip`, which is `rows` by `cols` of the target, in runs of like tiles. Returns the
    /// number of tiles that the guard took.
    ///
    /// # Safety
    /// The slabs hold the strip's operands, the kernel is in session, and no other thread is using
    /// that part of the target.
    pub unsafe fn multiply(
        &self,
        args: &MicrokernelArgs<'_>,
        rows: Span,
        cols: Span,
        [a, b]: [PackedBlock; 2],
        scratch: &mut [MaybeUninit<f32>],
    ) -> usize {
        let mr = self.choice.kernel.mr;
        let wanted = self.target.rows_wanted(rows, cols);
        if wanted.is_empty() {
            return 0;
        }
        let in_place = |panel| self.target.takes_in_place(rows.piece(mr, panel), cols);
        // SAFETY: the slabs hold these panels.
        let sums_of = |panel| unsafe { self.sums(a.skip(panel), b) };
        let (mut panel, end) =
            ((wanted.start - rows.start) / mr, (wanted.end - rows.start).div_ceil(mr));
        let (mut ahead, mut guarded) = (args.prefetch, 0);
        while panel < end {
            let sums = sums_of(panel);
            let mut next = panel + 1;
            if sums != Sums::Guarded && in_place(panel) {
                next += (next..end)
                    .take_while(|&other| in_place(other) && sums_of(other) == sums)
                    .count();
            }
            let rows = Span::new(rows.piece(mr, panel).start, rows.piece(mr, next - 1).end);
            let (run, pairs) = (Run { rows, cols, sums }, self.pairs(sums));
            let args = MicrokernelArgs {
                rows: rows.len(),
                a: a.skip(panel).panels,
                b: b.panels,
                pairs: pairs.as_slice(),
                c: self.target.c.at(rows.start, cols.start),
                prefetch: std::mem::replace(&mut ahead, PrefetchCursor::NOTHING),
                ..*args
            };
            // SAFETY: the run is a part of the strip, and one tile if it is staged or guarded.
            unsafe {
                if in_place(panel) {
                    self.compute(&args, run, scratch);
                } else {
                    self.compute_staged(args, run, scratch);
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
    unsafe fn sums(&self, a: PackedBlock, b: PackedBlock) -> Sums {
        if self.choice.scheme.is_none() {
            return Sums::Planes { a: 1, b: 1, scale_exponent: 0 };
        }
        // SAFETY: a route that splits leaves a summary with each panel.
        let (a, b) = unsafe { (*a.ranges, *b.ranges) };
        let scale_exponent = a.scale_exponent + b.scale_exponent;
        let alpha = if self.target.wide.is_some() { 1.0 } else { self.target.alpha };
        let is_safe = || {
            guard::is_safe(a, b, self.depth.len())
                && guard::lowered(alpha, scale_exponent).is_some()
        };
        if self.choice.range_guard && !is_safe() {
            return Sums::Guarded;
        }
        Sums::Planes { a: a.planes as u8, b: b.planes as u8, scale_exponent: scale_exponent as u8 }
    }

    /// The scheme's pairs in which neither plane is zero.
    #[inline]
    fn pairs(&self, sums: Sums) -> PairList {
        let KernelChoice { scheme, swapped, .. } = *self.choice;
        let (Some(scheme), Sums::Planes { a, b, .. }) = (scheme, sums) else {
            return PairList::default();
        };
        let oriented = scheme.pairs().iter().map(|&(i, j)| if swapped { (j, i) } else { (i, j) });
        oriented.filter(|&(i, j)| i < a && j < b).collect()
    }

    /// Computes one tile in a buffer, because it crosses the diagonal, C has odd strides or the
    /// sum is in FP64. Safety is as for [`multiply`](Self::multiply).
    #[inline(never)]
    unsafe fn compute_staged(
        &self,
        args: MicrokernelArgs<'_>,
        run: Run,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let Run { rows, cols, .. } = run;
        let mut buffer = MaybeUninit::<[f32; MAX_TILE]>::uninit();
        let (tile, ldc) = (buffer.as_mut_ptr().cast::<f32>(), rows.len());
        let args = MicrokernelArgs { c: tile, ldc, cold_c: false, ..args };
        let slot = |i: usize, j: usize| tile.wrapping_add(i - rows.start + (j - cols.start) * ldc);
        let c = &self.target.c;
        // SAFETY: the buffer holds a tile, which is written before it is read. The elements of C
        // and of the FP64 sums that are visited belong to this strip.
        unsafe {
            if let Some(wide) = &self.target.wide {
                // The lift comes off in FP64, where a small plane product cannot underflow.
                let (sums, scale) = match run.sums {
                    Sums::Planes { a, b, scale_exponent } => (
                        Sums::Planes { a, b, scale_exponent: 0 },
                        1.0 / (1u128 << scale_exponent) as f64,
                    ),
                    Sums::Guarded => (Sums::Guarded, 1.0),
                };
                // The guard forms the whole sum at once, and has no pairs.
                for first in 0..args.pairs.len().max(1) {
                    let pairs = args.pairs.get(first..=first).unwrap_or_default();
                    let args = MicrokernelArgs { pairs, alpha: 1.0, beta: 0.0, ..args };
                    self.compute(&args, Run { sums, ..run }, scratch);
                    let add = |i, j| *wide.at(i, j) += scale * f64::from(*slot(i, j));
                    self.target.for_each(rows, cols, add);
                }
                return;
            }
            if self.target.triangle.is_none() {
                let routines = self.choice.routines;
                let c = c.alias(rows.range(), cols.range());
                if args.beta != 0.0 {
                    let panel = Panels { start: tile, panel: 0, plane: 0, inc: 1, step: ldc };
                    routines.copy(c.as_ref(), panel, ldc);
                }
                self.compute(&args, run, scratch);
                return routines.assign(c, MatRef::from_raw_parts(tile, ldc, cols.len(), 1, ldc));
            }
            if args.beta != 0.0 {
                tile.write_bytes(0, ldc * cols.len());
                self.target.for_each(rows, cols, |i, j| *slot(i, j) = *c.at(i, j));
            }
            // Elements beyond the diagonal are not the caller's.
            without_invalid_flag(|| self.compute(&args, run, scratch));
            self.target.for_each(rows, cols, |i, j| c.at(i, j).write(*slot(i, j)));
        }
    }

    /// Safety is as for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
    #[inline]
    unsafe fn compute(
        &self,
        args: &MicrokernelArgs<'_>,
        run: Run,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let KernelChoice { kernel, scheme, range_guard, .. } = *self.choice;
        let Sums::Planes { scale_exponent, .. } = run.sums else {
            // SAFETY: passed on from the caller.
            return unsafe { self.compute_in_fp32(args, run, scratch) };
        };
        let alpha =
            guard::lowered(args.alpha, scale_exponent.into()).expect("the guard has tried it");
        // SAFETY: passed on from the caller.
        let multiply = || unsafe { kernel.multiply(&MicrokernelArgs { alpha, ..*args }) };
        // Otherwise an infinity could meet the zeros of padding or of a lower plane.
        let is_finite = range_guard && alpha.is_finite() && args.beta.is_finite();
        if scheme.is_none() || is_finite { multiply() } else { without_invalid_flag(multiply) }
    }

    /// The same for one tile, from the sources.
    #[inline(never)]
    unsafe fn compute_in_fp32(
        &self,
        args: &MicrokernelArgs<'_>,
        Run { rows, cols, .. }: Run,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let Self { choice, sources: [a, b], depth, .. } = *self;
        let (first, second) = scratch.split_at_mut(scratch.len() / 2);
        let a = match a.view(rows, depth) {
            Some(view) if view.has_contiguous_cols() => view,
            _ => copy_by_cols(choice, a.fetch(rows, depth, second), first),
        };
        let b = match b.view(cols, depth) {
            Some(view) if Storage::of(view) == Storage::Other => copy_by_cols(choice, view, second),
            _ => b.fetch(cols, depth, second),
        };
        let kernel = choice.kernel.fp32();
        let mut args = MicrokernelArgs {
            a: PackedBlock::in_place(a, kernel.mr).panels,
            b: PackedBlock::in_place(b, kernel.nr).panels,
            prefetch: PrefetchCursor::NOTHING,
            ..*args
        };
        for cols in Span::upto(args.cols).pieces(kernel.nr) {
            args.cols = cols.len();
            // SAFETY: a part of the same product, from FP32 views whose lanes of A are contiguous.
            unsafe { kernel.multiply(&args) };
            (args.b, args.c) =
                (args.b.skip(1), args.c.wrapping_add(kernel.nr.wrapping_mul(args.ldc)));
        }
    }
}
