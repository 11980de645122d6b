//! Packing a block of a factor into a kernel's panels, splitting it on the way.

use super::Source;
use crate::kernels::{DEPTH_UNIT, LINE, Panels, Summary, Values};
use crate::plan::Route;
use crate::span::Span;
use crate::{MatRef, Side};
use std::mem::MaybeUninit;

/// The lanes that are taken at once from a source that is read across them.
pub(super) const GROUP: usize = 96;

/// Words of scratch for [`pack`] and for the range guard: two of the widest panels in FP32.
pub(super) fn scratch_words(kc: usize) -> usize {
    2 * (64 * kc).max(GROUP * DEPTH_UNIT).next_multiple_of(LINE)
}

/// One block of depth of some lanes, ready for the kernel.
#[derive(Clone, Copy)]
pub(super) struct Slab {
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
    let (width, planes) = (route.kernel.width(side), route.planes(side));
    if route.scheme.is_some() {
        for panel in 0..lanes.count(width) {
            // SAFETY: each panel has a summary.
            unsafe { to.summaries.cast_mut().add(panel).write(Summary::EMPTY) };
        }
    } else if let Some(view) = source.view(lanes, depth) {
        // SAFETY: the panels have room for the view.
        return unsafe { route.routines.copy(view, to.panels, width) };
    }

    let (fetched, turned) = scratch.split_at_mut(scratch.len() / 2);
    // Pieces that follow the source's memory, and that stay in cache if they pass through scratch.
    let (deep, wide) = if source.prefers_lanes() {
        (DEPTH_UNIT, GROUP / width * width)
    } else {
        (depth.len(), width)
    };
    for piece_depth in depth.pieces(deep) {
        let offset = piece_depth.start - depth.start;
        for (piece, piece_lanes) in lanes.pieces(wide).enumerate() {
            let to = to.skip(piece * (wide / width));
            if route.scheme.is_none() {
                let view = source.fetch(piece_lanes, piece_depth, fetched);
                // SAFETY: the panels have room for the piece.
                unsafe { route.routines.copy(view, to.panels.deeper(offset), width) };
                continue;
            }
            let values = match *source {
                Source::Bf16(view) if planes == 1 && is_splittable(side, view) => {
                    Values::Bf16(view.block(piece_lanes.range(), piece_depth.range()))
                }
                _ => {
                    let view = source.fetch(piece_lanes, piece_depth, fetched);
                    Values::Fp32(splittable(route, side, view, turned))
                }
            };
            for (panel, lanes) in Span::upto(piece_lanes.len()).pieces(width).enumerate() {
                let (lanes, depth, to) = (lanes.range(), 0..piece_depth.len(), to.skip(panel));
                let from = match values {
                    Values::Fp32(view) => Values::Fp32(view.block(lanes, depth)),
                    Values::Bf16(view) => Values::Bf16(view.block(lanes, depth)),
                };
                let panel = to.panels.deeper(route.kernel.words(offset));
                // SAFETY: `from` is one panel wide and contiguous as the side needs, and `offset`
                // is a whole number of units. The summary was initialised above.
                unsafe {
                    route.kernel.split(side, planes, from, panel, &mut *to.summaries.cast_mut());
                }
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
