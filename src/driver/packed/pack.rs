//! Packing a block of a factor into a kernel's panels, splitting it on the way.

use crate::driver::operand::Operand;
use crate::kernels::{K_STEP, LINE, PanelRange, Panels, Values, without_invalid_flag};
use crate::plan::KernelChoice;
use crate::span::Span;
use crate::{MatRef, Side};
use std::mem::MaybeUninit;

/// The lanes that are taken at once from a source that is read across them.
pub(super) const GROUP: usize = 96;

/// Words of scratch for [`pack`] and for the range guard: two of the widest panels in FP32.
pub(in crate::driver) fn scratch_words(kc: usize) -> usize {
    2 * (64 * kc).max(GROUP * K_STEP).next_multiple_of(LINE)
}

/// One block of depth of some lanes, ready for the kernel.
#[derive(Clone, Copy)]
pub(in crate::driver) struct PackedBlock {
    pub panels: Panels,
    /// One for each panel, if the route splits.
    pub ranges: *const PanelRange,
}

// SAFETY: these are addresses only. Whoever writes through them answers for doing so alone.
unsafe impl Sync for PackedBlock {}

impl PackedBlock {
    /// The words that `lanes` take when packed, a whole number of cache lines.
    pub fn words(choice: &KernelChoice, side: Side, lanes: usize, depth: usize) -> usize {
        const SUMMARY_WORDS: usize = size_of::<PanelRange>() / size_of::<f32>();
        let count = lanes.div_ceil(choice.kernel.width(side));
        (count * (choice.panel_words(side, depth) + SUMMARY_WORDS)).next_multiple_of(LINE)
    }

    /// The layout of those words from `start`.
    pub fn at(
        choice: &KernelChoice,
        side: Side,
        lanes: usize,
        depth: usize,
        start: *const f32,
    ) -> Self {
        let panels = choice.kernel.panels(side, choice.planes(side), depth, start);
        Self { panels, ranges: panels.skip(lanes.div_ceil(choice.kernel.width(side))).start.cast() }
    }

    /// The caller's own matrix, lanes by depth, as FP32 panels `width` wide.
    #[inline]
    pub fn in_place(view: MatRef<'_>, width: usize) -> Self {
        let (lane, step) = (view.row_stride(), view.col_stride());
        let panels = Panels {
            start: view.at(0, 0),
            panel: width.wrapping_mul(lane),
            plane: 0,
            inc: lane,
            step,
        };
        Self { panels, ranges: std::ptr::null() }
    }

    /// The same slab without its first `count` panels.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { panels: self.panels.skip(count), ranges: self.ranges.wrapping_add(count) }
    }
}

/// Packs `lanes` by `depth` of `source` as the operand on `side`.
///
/// # Safety
/// `to` is laid out by [`PackedBlock::at`] for this route, side and depth, and nothing else is using the
/// panels for these lanes.
pub(super) unsafe fn pack(
    choice: &KernelChoice,
    side: Side,
    source: &Operand<'_>,
    lanes: Span,
    depth: Span,
    to: PackedBlock,
    scratch: &mut [MaybeUninit<f32>],
) {
    // SAFETY: passed on from the caller.
    unsafe {
        match choice.scheme {
            None => copy(choice, choice.kernel.width(side), source, lanes, depth, to, scratch),
            Some(_) => {
                let splitting = Splitting { choice, side, source, depth };
                without_invalid_flag(|| splitting.run(lanes, to, scratch));
            }
        }
    }
}

/// The depth and lanes of pieces that follow the source's memory, and that stay in cache if they
/// pass through scratch.
fn piece_size(source: &Operand<'_>, width: usize, depth: Span) -> (usize, usize) {
    if source.prefers_lanes() { (K_STEP, GROUP / width * width) } else { (depth.len(), width) }
}

/// Packs FP32 panels. Safety is as for [`pack`].
unsafe fn copy(
    choice: &KernelChoice,
    width: usize,
    source: &Operand<'_>,
    lanes: Span,
    depth: Span,
    to: PackedBlock,
    scratch: &mut [MaybeUninit<f32>],
) {
    if let Some(view) = source.view(lanes, depth) {
        // SAFETY: the panels have room for the view.
        return unsafe { choice.routines.copy(view, to.panels, width) };
    }
    let (deep, wide) = piece_size(source, width, depth);
    for piece_depth in depth.pieces(deep) {
        let to = to.panels.deeper(piece_depth.start - depth.start);
        for (piece, piece_lanes) in lanes.pieces(wide).enumerate() {
            let view = source.fetch(piece_lanes, piece_depth, scratch);
            // SAFETY: the panels have room for the piece.
            unsafe { choice.routines.copy(view, to.skip(piece * (wide / width)), width) };
        }
    }
}

/// One block of depth of a source, on its way into planes.
struct Splitting<'a> {
    choice: &'a KernelChoice,
    side: Side,
    source: &'a Operand<'a>,
    depth: Span,
}

impl Splitting<'_> {
    /// Leaves each panel with the lift that the guard wants for it. That is known only once its
    /// values have been read, so it is guessed, and a wrong guess splits the panel again.
    ///
    /// Safety is as for [`pack`].
    unsafe fn run(&self, lanes: Span, to: PackedBlock, scratch: &mut [MaybeUninit<f32>]) {
        // SAFETY: each panel has a summary, which the first pass writes.
        unsafe {
            self.pass(lanes, to, 0, self.choice.range_guard, scratch);
            if !self.choice.range_guard {
                return;
            }
            for (panel, lanes) in lanes.pieces(self.choice.kernel.width(self.side)).enumerate() {
                let range = *to.skip(panel).ranges;
                if range.scale_exponent != range.wanted_scale_exponent() {
                    self.pass(lanes, to.skip(panel), range.wanted_scale_exponent(), false, scratch);
                }
            }
        }
    }

    /// Splits `lanes` with `lift`. If it `guesses`, each panel takes the lift that its first piece
    /// wants, and the next panel tries that first.
    ///
    /// Safety is as for [`pack`].
    unsafe fn pass(
        &self,
        lanes: Span,
        to: PackedBlock,
        mut scale_exponent: u32,
        guesses: bool,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let Self { choice: choice @ KernelChoice { kernel, .. }, side, source, depth } = *self;
        let (width, planes) = (kernel.width(side), choice.planes(side));
        let (deep, wide) = match *source {
            // Nothing passes through scratch, and deeper pieces need fewer summaries.
            Operand::Dense(view) if side == Side::Left && view.row_stride() == 1 => {
                (4 * K_STEP, width)
            }
            _ => piece_size(source, width, depth),
        };
        for piece_depth in depth.pieces(deep) {
            let offset = piece_depth.start - depth.start;
            for (piece, piece_lanes) in lanes.pieces(wide).enumerate() {
                let values = self.values(piece_lanes, piece_depth, scratch);
                for (panel, lanes) in Span::upto(piece_lanes.len()).pieces(width).enumerate() {
                    let (lanes, depth) = (lanes.range(), 0..piece_depth.len());
                    let from = match values {
                        Values::Fp32(view) => Values::Fp32(view.block(lanes, depth)),
                        Values::Bf16(view) => Values::Bf16(view.block(lanes, depth)),
                    };
                    let to = to.skip(piece * (wide / width) + panel);
                    let (panel, kept) = (to.panels.deeper(kernel.words(offset)), to.ranges);
                    // SAFETY: `from` is one panel wide and contiguous as the side needs, and
                    // `offset` is a whole number of units. A panel's first piece writes its summary.
                    unsafe {
                        let mut range = if offset == 0 {
                            PanelRange { scale_exponent, ..PanelRange::EMPTY }
                        } else {
                            *kept
                        };
                        kernel.split(side, planes, from, panel, &mut range);
                        if guesses && offset == 0 && range.wanted_scale_exponent() != scale_exponent
                        {
                            scale_exponent = range.wanted_scale_exponent();
                            range = PanelRange { scale_exponent, ..PanelRange::EMPTY };
                            kernel.split(side, planes, from, panel, &mut range);
                        }
                        kept.cast_mut().write(range);
                    }
                }
            }
        }
    }

    /// A piece, in the variant that the kernel's split reads.
    fn values<'b>(
        &'b self,
        lanes: Span,
        depth: Span,
        scratch: &'b mut [MaybeUninit<f32>],
    ) -> Values<'b> {
        let Self { choice, side, source, .. } = *self;
        match *source {
            Operand::Bf16(view) if choice.planes(side) == 1 && is_splittable(side, view) => {
                Values::Bf16(view.block(lanes.range(), depth.range()))
            }
            _ => {
                let (fetched, turned) = scratch.split_at_mut(scratch.len() / 2);
                Values::Fp32(splittable(choice, side, source.fetch(lanes, depth, fetched), turned))
            }
        }
    }
}

/// Whether a view is contiguous in the direction that the split of `side` reads it.
fn is_splittable<T>(side: Side, view: MatRef<'_, T>) -> bool {
    if side == Side::Left { view } else { view.transpose() }.has_contiguous_cols()
}

/// The same matrix, copied to `scratch` if the split of `side` cannot read it as it is.
fn splittable<'a>(
    choice: &KernelChoice,
    side: Side,
    view: MatRef<'a>,
    scratch: &'a mut [MaybeUninit<f32>],
) -> MatRef<'a> {
    match side {
        _ if is_splittable(side, view) => view,
        Side::Left => copy_by_cols(choice, view, scratch),
        Side::Right => copy_by_cols(choice, view.transpose(), scratch).transpose(),
    }
}

/// A column-major copy in `scratch`.
pub(super) fn copy_by_cols<'a>(
    choice: &KernelChoice,
    view: MatRef<'_>,
    scratch: &'a mut [MaybeUninit<f32>],
) -> MatRef<'a> {
    let (rows, cols) = view.shape();
    let start = scratch[..rows * cols].as_mut_ptr().cast::<f32>();
    // SAFETY: the copy fills exactly that part of `scratch`, which stays borrowed.
    unsafe {
        choice.routines.copy(view, Panels { start, panel: 0, plane: 0, inc: 1, step: rows }, rows);
        MatRef::from_raw_parts(start, rows, cols, 1, rows)
    }
}
