//! Packing a block of a factor into a kernel's panels, splitting it on the way.

use crate::driver::operand::Source;
use crate::kernels::{DEPTH_UNIT, LINE, Panels, Summary, Values, without_invalid_flag};
use crate::plan::Route;
use crate::span::Span;
use crate::{MatRef, Side};
use std::mem::MaybeUninit;

/// The lanes that are taken at once from a source that is read across them.
pub(super) const GROUP: usize = 96;

/// Words of scratch for [`pack`] and for the range guard: two of the widest panels in FP32.
pub(in crate::driver) fn scratch_words(kc: usize) -> usize {
    2 * (64 * kc).max(GROUP * DEPTH_UNIT).next_multiple_of(LINE)
}

/// One block of depth of some lanes, ready for the kernel.
#[derive(Clone, Copy)]
pub(in crate::driver) struct Slab {
    pub panels: Panels,
    /// One for each panel, if the route splits.
    pub summaries: *const Summary,
}

// SAFETY: these are addresses only. Whoever writes through them answers for doing so alone.
unsafe impl Sync for Slab {}

impl Slab {
    /// The words that `lanes` take when packed, a whole number of cache lines.
    pub fn words(route: &Route, side: Side, lanes: usize, depth: usize) -> usize {
        const SUMMARY_WORDS: usize = size_of::<Summary>() / size_of::<f32>();
        let count = lanes.div_ceil(route.kernel.width(side));
        (count * (route.panel_words(side, depth) + SUMMARY_WORDS)).next_multiple_of(LINE)
    }

    /// The layout of those words from `start`.
    pub fn at(route: &Route, side: Side, lanes: usize, depth: usize, start: *const f32) -> Self {
        let panels = route.kernel.panels(side, route.planes(side), depth, start);
        Self {
            panels,
            summaries: panels.skip(lanes.div_ceil(route.kernel.width(side))).start.cast(),
        }
    }

    /// The caller's own matrix, lanes by depth, as FP32 panels `width` wide.
    #[inline]
    pub fn in_place(view: MatRef<'_>, width: usize) -> Self {
        let (lane, step) = (view.row_stride(), view.col_stride());
        let panels =
            Panels { start: view.at(0, 0), panel: width.wrapping_mul(lane), plane: 0, lane, step };
        Self { panels, summaries: std::ptr::null() }
    }

    /// The same slab without its first `count` panels.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { panels: self.panels.skip(count), summaries: self.summaries.wrapping_add(count) }
    }
}

/// Packs `lanes` by `depth` of `source` as the operand on `side`.
///
/// # Safety
/// `to` is laid out by [`Slab::at`] for this route, side and depth, and nothing else is using the
/// panels for these lanes.
pub(super) unsafe fn pack(
    route: &Route,
    side: Side,
    source: &Source<'_>,
    lanes: Span,
    depth: Span,
    to: Slab,
    scratch: &mut [MaybeUninit<f32>],
) {
    // SAFETY: passed on from the caller.
    unsafe {
        match route.scheme {
            None => copy(route, route.kernel.width(side), source, lanes, depth, to, scratch),
            Some(_) => {
                let splitting = Splitting { route, side, source, depth };
                without_invalid_flag(|| splitting.run(lanes, to, scratch));
            }
        }
    }
}

/// The depth and lanes of pieces that follow the source's memory, and that stay in cache if they
/// pass through scratch.
fn piece_size(source: &Source<'_>, width: usize, depth: Span) -> (usize, usize) {
    if source.prefers_lanes() { (DEPTH_UNIT, GROUP / width * width) } else { (depth.len(), width) }
}

/// Packs FP32 panels. Safety is as for [`pack`].
unsafe fn copy(
    route: &Route,
    width: usize,
    source: &Source<'_>,
    lanes: Span,
    depth: Span,
    to: Slab,
    scratch: &mut [MaybeUninit<f32>],
) {
    if let Some(view) = source.view(lanes, depth) {
        // SAFETY: the panels have room for the view.
        return unsafe { route.routines.copy(view, to.panels, width) };
    }
    let (deep, wide) = piece_size(source, width, depth);
    for piece_depth in depth.pieces(deep) {
        let to = to.panels.deeper(piece_depth.start - depth.start);
        for (piece, piece_lanes) in lanes.pieces(wide).enumerate() {
            let view = source.fetch(piece_lanes, piece_depth, scratch);
            // SAFETY: the panels have room for the piece.
            unsafe { route.routines.copy(view, to.skip(piece * (wide / width)), width) };
        }
    }
}

/// One block of depth of a source, on its way into planes.
struct Splitting<'a> {
    route: &'a Route,
    side: Side,
    source: &'a Source<'a>,
    depth: Span,
}

impl Splitting<'_> {
    /// Leaves each panel with the lift that the guard wants for it. That is known only once its
    /// values have been read, so it is guessed, and a wrong guess splits the panel again.
    ///
    /// Safety is as for [`pack`].
    unsafe fn run(&self, lanes: Span, to: Slab, scratch: &mut [MaybeUninit<f32>]) {
        // SAFETY: each panel has a summary, which the first pass writes.
        unsafe {
            self.pass(lanes, to, 0, self.route.range_guard, scratch);
            if !self.route.range_guard {
                return;
            }
            for (panel, lanes) in lanes.pieces(self.route.kernel.width(self.side)).enumerate() {
                let summary = *to.skip(panel).summaries;
                if summary.lift != summary.wanted_lift() {
                    self.pass(lanes, to.skip(panel), summary.wanted_lift(), false, scratch);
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
        to: Slab,
        mut lift: u32,
        guesses: bool,
        scratch: &mut [MaybeUninit<f32>],
    ) {
        let Self { route: route @ Route { kernel, .. }, side, source, depth } = *self;
        let (width, planes) = (kernel.width(side), route.planes(side));
        let (deep, wide) = match *source {
            // Nothing passes through scratch, and deeper pieces need fewer summaries.
            Source::Dense(view) if side == Side::Left && view.row_stride() == 1 => {
                (4 * DEPTH_UNIT, width)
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
                    let (panel, kept) = (to.panels.deeper(kernel.words(offset)), to.summaries);
                    // SAFETY: `from` is one panel wide and contiguous as the side needs, and
                    // `offset` is a whole number of units. A panel's first piece writes its summary.
                    unsafe {
                        let mut summary =
                            if offset == 0 { Summary { lift, ..Summary::EMPTY } } else { *kept };
                        kernel.split(side, planes, from, panel, &mut summary);
                        if guesses && offset == 0 && summary.wanted_lift() != lift {
                            lift = summary.wanted_lift();
                            summary = Summary { lift, ..Summary::EMPTY };
                            kernel.split(side, planes, from, panel, &mut summary);
                        }
                        kept.cast_mut().write(summary);
                    }
                }
            }
        }
    }

    /// A piece, in the form that the kernel's split reads.
    fn values<'b>(
        &'b self,
        lanes: Span,
        depth: Span,
        scratch: &'b mut [MaybeUninit<f32>],
    ) -> Values<'b> {
        let Self { route, side, source, .. } = *self;
        match *source {
            Source::Bf16(view) if route.planes(side) == 1 && is_splittable(side, view) => {
                Values::Bf16(view.block(lanes.range(), depth.range()))
            }
            _ => {
                let (fetched, turned) = scratch.split_at_mut(scratch.len() / 2);
                Values::Fp32(splittable(route, side, source.fetch(lanes, depth, fetched), turned))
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
    route: &Route,
    side: Side,
    view: MatRef<'a>,
    scratch: &'a mut [MaybeUninit<f32>],
) -> MatRef<'a> {
    match side {
        _ if is_splittable(side, view) => view,
        Side::Left => copy_by_cols(route, view, scratch),
        Side::Right => copy_by_cols(route, view.transpose(), scratch).transpose(),
    }
}

/// A column-major copy in `scratch`.
pub(super) fn copy_by_cols<'a>(
    route: &Route,
    view: MatRef<'_>,
    scratch: &'a mut [MaybeUninit<f32>],
) -> MatRef<'a> {
    let (rows, cols) = view.shape();
    let start = scratch[..rows * cols].as_mut_ptr().cast::<f32>();
    // SAFETY: the copy fills exactly that part of `scratch`, which stays borrowed.
    unsafe {
        route.routines.copy(view, Panels { start, panel: 0, plane: 0, lane: 1, step: rows }, rows);
        MatRef::from_raw_parts(start, rows, cols, 1, rows)
    }
}
