//! What the driver and a kernel hand each other. docs/architecture.md explains the contract.
//!
//! Both operands are passed with k columns: A as it is, and B transposed. A micro-panel is mr rows of
//! A or nr rows of Bᵀ, which BLIS calls its `panel_dim`. Packed data is counted in 32-bit words, each
//! one FP32 value or two BF16 values that are neighbours along k.

use super::prefetch::PrefetchCursor;
use crate::scheme::Pair;
use crate::span::Span;
use crate::{MatRef, Uplo, bf16};

/// The largest mr or nr, and the largest mr·nr, of any kernel.
pub(crate) const MAX_PANEL_DIM: usize = 64;
pub(crate) const MAX_TILE: usize = 32 * 32;
/// The depth of a split micro-panel is padded with zeros to a multiple of this.
pub(crate) const K_STEP: usize = 32;
/// Words in 128 bits, and so the most rows in a fringe.
pub(crate) const QUAD: usize = 4;

/// A sequence of micro-panels: where they start, and their strides in words.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Panels {
    pub start: *const f32,
    /// From one micro-panel to the next, and from one plane to the next.
    pub panel: usize,
    pub plane: usize,
    /// From one row to the next. In FP32 it is 1 for A, and for B this or `step` is 1.
    pub inc: usize,
    /// From one word to the next along k.
    pub step: usize,
}

impl Panels {
    /// One FP32 panel with contiguous columns.
    #[inline(always)]
    pub fn col_major(start: *const f32, ld: usize) -> Self {
        Self { start, panel: 0, plane: 0, inc: 1, step: ld }
    }

    /// The same micro-panels without the first `count`.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { start: self.start.wrapping_add(count * self.panel), ..self }
    }

    /// The same micro-panels from `words` further along k.
    #[inline]
    pub fn deeper(self, words: usize) -> Self {
        Self { start: self.start.wrapping_add(words * self.step), ..self }
    }
}

/// C = alpha·A·B + beta·C for one column of tiles: any number of micro-panels of A, and one of B.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MicrokernelArgs<'a> {
    pub rows: usize,
    /// From 1 to nr.
    pub cols: usize,
    /// At least 1, in elements.
    pub depth: usize,
    pub a: Panels,
    pub b: Panels,
    /// The plane products to add, smallest first. An FP32 kernel ignores them.
    pub pairs: &'a [Pair],
    pub alpha: f32,
    /// If zero, C is not read.
    pub beta: f32,
    /// Has contiguous columns, `ldc` apart.
    pub c: *mut f32,
    pub ldc: usize,
    /// What the driver will need next.
    pub prefetch: PrefetchCursor,
    /// Whether C is unlikely to be in cache.
    pub cold_c: bool,
}

/// The part of a block that lies in a triangle of the whole matrix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Triangle {
    pub uplo: Uplo,
    /// Element (i, j) of the block is on the diagonal if j − i is this.
    pub diagoff: isize,
}

impl Triangle {
    /// For the block that starts at element (i, j) of this one.
    #[inline(always)]
    pub fn at(self, i: usize, j: usize) -> Self {
        Self { diagoff: self.diagoff + i as isize - j as isize, ..self }
    }

    /// Those of `m` rows that meet the triangle in any of `cols`.
    #[inline(always)]
    pub fn rows(self, m: usize, cols: Span) -> Span {
        let diagonal = |j: usize| (j as isize - self.diagoff).clamp(0, m as isize) as usize;
        match self.uplo {
            Uplo::Lower => Span { start: diagonal(cols.start), end: m },
            Uplo::Upper => Span::upto(diagonal(cols.end)),
        }
    }
}

impl From<Uplo> for Triangle {
    #[inline(always)]
    fn from(uplo: Uplo) -> Self {
        Self { uplo, diagoff: 0 }
    }
}

/// The values of one micro-panel, before they are split.
#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    Fp32(MatRef<'a>),
    /// These make one plane.
    Bf16(MatRef<'a, bf16>),
}

/// What splitting saw of the values in one micro-panel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PanelRange {
    /// The bits of the smallest magnitude, less one. Zeros wrap round to the top, and so do not count.
    pub min: u32,
    /// The bits of the largest magnitude, where NaN is above infinity.
    pub max: u32,
    /// The planes up to the last that is not all zeros, or would not be without flushing.
    pub planes: u32,
    /// An input to the split: the planes are those of the values times 2^`scale_exponent`.
    pub scale_exponent: u32,
}

impl PanelRange {
    pub const fn empty(scale_exponent: u32) -> Self {
        Self { min: u32::MAX, max: 0, planes: 1, scale_exponent }
    }
}
