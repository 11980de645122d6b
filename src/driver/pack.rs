//! Packing a block of an operand into a kernel's micro-panels, splitting it on the way.

use super::operand::{Operand, Scratch};
use crate::kernels::{InvalidFlag, K_STEP, LINE, MAX_PANEL_DIM, PanelRange, Panels, Values};
use crate::plan::KernelChoice;
use crate::span::Span;
use crate::{MatRef, Side};

/// The rows that are converted at once from an operand that is read by columns.
const PIECE_ROWS: usize = 96;

/// Words of scratch for [`pack`] and for the range guard: two of the widest micro-panels in FP32.
pub(super) fn scratch_words(kc: usize) -> usize {
    2 * (MAX_PANEL_DIM * kc).max(PIECE_ROWS * K_STEP).next_multiple_of(LINE)
}

/// Some rows of an operand over one block of k, as the kernel reads them.
#[derive(Clone, Copy)]
pub(super) struct PackedBlock {
    pub panels: Panels,
    /// One for each micro-panel, if the values are split.
    pub ranges: *const PanelRange,
}

impl PackedBlock {
    /// The words that a block takes when packed, a whole number of cache lines.
    pub fn words(choice: &KernelChoice, side: Side, rows: usize, depth: usize) -> usize {
        let range_words = choice.scheme.map_or(0, |_| size_of::<PanelRange>() / size_of::<f32>());
        let count = rows.div_ceil(choice.kernel.panel_dim(side));
        (count * (choice.panel_words(side, depth) + range_words)).next_multiple_of(LINE)
    }

    /// The layout of those words from `start`.
    pub fn at(
        choice: &KernelChoice,
        side: Side,
        rows: usize,
        depth: usize,
        start: *const f32,
    ) -> Self {
        let panels = choice.kernel.panels(side, choice.planes(side), depth, start);
        let count = rows.div_ceil(choice.kernel.panel_dim(side));
        Self { panels, ranges: panels.skip(count).start.cast() }
    }

    /// The caller's own matrix, as FP32 micro-panels of `panel_dim` rows.
    #[inline]
    pub fn in_place(view: MatRef<'_>, panel_dim: usize) -> Self {
        let (start, inc, step) = (view.at(0, 0), view.row_stride(), view.col_stride());
        let panels = Panels { start, panel: panel_dim.wrapping_mul(inc), plane: 0, inc, step };
        Self { panels, ranges: std::ptr::null() }
    }

    /// The same block without its first `count` micro-panels.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { panels: self.panels.skip(count), ranges: self.ranges.wrapping_add(count) }
    }
}

/// Packs some rows and depth of the operand on `side`.
///
/// # Safety
/// `to` is laid out by [`PackedBlock::at`] for this kernel, side and depth, and nothing else is using
/// the micro-panels for these rows.
pub(super) unsafe fn pack(
    choice: &KernelChoice,
    side: Side,
    operand: &Operand<'_>,
    [rows, depth]: [Span; 2],
    to: PackedBlock,
    scratch: &mut Scratch,
) {
    let packer = Packer { choice, side, operand, depth };
    // SAFETY: passed on from the caller.
    unsafe {
        match choice.scheme {
            None => packer.copy(rows, to.panels, scratch),
            Some(_) => {
                let _flag = InvalidFlag::keep();
                packer.split(rows, to, scratch)
            }
        }
    }
}

/// One block of k of an operand. The safety of its methods is as for [`pack`].
struct Packer<'a> {
    choice: &'a KernelChoice,
    side: Side,
    operand: &'a Operand<'a>,
    depth: Span,
}

impl Packer<'_> {
    /// The rows and depth of pieces that follow the operand's memory, and that stay in cache if they
    /// pass through scratch.
    fn piece_size(&self) -> (usize, usize) {
        let panel_dim = self.choice.kernel.panel_dim(self.side);
        match self.operand.is_read_by_cols() {
            true => (PIECE_ROWS / panel_dim * panel_dim, K_STEP),
            false => (panel_dim, self.depth.len()),
        }
    }

    unsafe fn copy(&self, rows: Span, to: Panels, scratch: &mut Scratch) {
        let Self { choice: KernelChoice { kernel, routines, .. }, side, operand, depth } = *self;
        let panel_dim = kernel.panel_dim(side);
        if let Some(view) = operand.view(rows, depth) {
            // SAFETY: the micro-panels have room for the view.
            return unsafe { routines.copy(view, to, panel_dim) };
        }
        let (height, width) = self.piece_size();
        for piece_depth in depth.pieces(width) {
            let to = to.deeper(piece_depth.start - depth.start);
            for (piece, piece_rows) in rows.pieces(height).enumerate() {
                operand.prefetch_after(piece_rows, piece_depth);
                let view = operand.fetch(routines, piece_rows, piece_depth, scratch);
                // SAFETY: the micro-panels have room for the piece.
                unsafe { routines.copy(view, to.skip(piece * (height / panel_dim)), panel_dim) };
            }
        }
    }

    /// Leaves each micro-panel with the scale that the range guard wants for it. That is known only
    /// once its values have been read, so it is guessed, and a wrong guess splits the panel again.
    unsafe fn split(&self, rows: Span, to: PackedBlock, scratch: &mut Scratch) {
        // SAFETY: each micro-panel has a range, which the first pass writes.
        unsafe {
            self.split_scaled(rows, to, 0, self.choice.range_guard, scratch);
            if !self.choice.range_guard {
                return;
            }
            for (panel, rows) in rows.pieces(self.choice.kernel.panel_dim(self.side)).enumerate() {
                let (to, range) = (to.skip(panel), *to.skip(panel).ranges);
                if range.scale_exponent != range.wanted_exponent() {
                    self.split_scaled(rows, to, range.wanted_exponent(), false, scratch);
                }
            }
        }
    }

    /// Splits `rows` times 2^`exponent`. If it `guesses`, each micro-panel takes the exponent that its
    /// first piece wants, and the next one tries that first.
    unsafe fn split_scaled(
        &self,
        rows: Span,
        to: PackedBlock,
        mut exponent: u32,
        guesses: bool,
        scratch: &mut Scratch,
    ) {
        let Self { choice: choice @ KernelChoice { kernel, .. }, side, operand, depth } = *self;
        let (panel_dim, planes) = (kernel.panel_dim(side), choice.planes(side));
        let (height, width) = match *operand {
            // Nothing passes through scratch, and deeper pieces update the range less often.
            Operand::Dense(view) if side == Side::Left && view.row_stride() == 1 => {
                (panel_dim, 4 * K_STEP)
            }
            _ => self.piece_size(),
        };
        for piece_depth in depth.pieces(width) {
            let offset = piece_depth.start - depth.start;
            for (piece, piece_rows) in rows.pieces(height).enumerate() {
                let values = self.values(piece_rows, piece_depth, scratch);
                for (panel, rows) in Span::upto(piece_rows.len()).pieces(panel_dim).enumerate() {
                    let (rows, depth) = (rows.range(), 0..piece_depth.len());
                    let from = match values {
                        Values::Fp32(view) => Values::Fp32(view.block(rows, depth)),
                        Values::Bf16(view) => Values::Bf16(view.block(rows, depth)),
                    };
                    let to = to.skip(piece * (height / panel_dim) + panel);
                    let panel = to.panels.deeper(kernel.words(offset));
                    // SAFETY: `from` is one micro-panel, contiguous as the side needs, and `offset` is
                    // a multiple of `K_STEP`. The first piece of a micro-panel writes its range.
                    unsafe {
                        let mut range =
                            if offset == 0 { PanelRange::empty(exponent) } else { *to.ranges };
                        kernel.split(side, planes, from, panel, &mut range);
                        if guesses && offset == 0 && range.wanted_exponent() != exponent {
                            exponent = range.wanted_exponent();
                            range = PanelRange::empty(exponent);
                            kernel.split(side, planes, from, panel, &mut range);
                        }
                        to.ranges.cast_mut().write(range);
                    }
                }
            }
        }
    }

    /// A piece in the storage that the kernel's split reads: column-major for A, row-major for Bᵀ.
    fn values<'b>(&'b self, rows: Span, depth: Span, scratch: &'b mut Scratch) -> Values<'b> {
        fn oriented<T>(side: Side, view: MatRef<'_, T>) -> MatRef<'_, T> {
            if side == Side::Left { view } else { view.transpose() }
        }
        let Self { choice, side, operand, .. } = *self;
        if let Operand::Bf16(view) = *operand
            && choice.planes(side) == 1
            && oriented(side, view).has_contiguous_cols()
        {
            return Values::Bf16(view.block(rows.range(), depth.range()));
        }
        let (fetched, copied) = scratch.split_at_mut(scratch.len() / 2);
        operand.prefetch_after(rows, depth);
        let view = oriented(side, operand.fetch(choice.routines, rows, depth, fetched));
        let view =
            if view.has_contiguous_cols() { view } else { copy_by_cols(choice, view, copied) };
        Values::Fp32(oriented(side, view))
    }
}

/// A column-major copy in `scratch`.
pub(super) fn copy_by_cols<'a>(
    choice: &KernelChoice,
    view: MatRef<'_>,
    scratch: &'a mut Scratch,
) -> MatRef<'a> {
    let (rows, cols) = view.shape();
    let start = scratch[..rows * cols].as_mut_ptr().cast::<f32>();
    // SAFETY: the copy fills exactly that part of `scratch`, which stays borrowed.
    unsafe {
        choice.routines.copy(view, Panels::col_major(start, rows), rows);
        MatRef::from_raw_parts(start, rows, cols, 1, rows)
    }
}
