//! What the driver and a kernel hand each other. docs/architecture.md explains the contract.
//!
//! Both operands are seen as *lanes* by *depth*: a lane is a row of A or a column of B. Packed data
//! is counted in 32-bit words, each one FP32 value or two BF16 values that are neighbours in depth.

pub(crate) use super::prefetch::LINE;
use super::prefetch::PrefetchCursor;
use crate::scheme::Pair;
use crate::{MatRef, bf16};

/// The most elements in the tile of any kernel.
pub(crate) const MAX_TILE: usize = 32 * 32;
/// Split panels are padded with zeros to a multiple of this depth.
pub(crate) const K_STEP: usize = 32;
/// Words in 128 bits, and so the most rows in a fringe.
pub(super) const QUAD: usize = 4;

/// Micro-panels, each one tile wide: where they start, and their strides in words.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Panels {
    pub start: *const f32,
    pub panel: usize,
    pub plane: usize,
    /// In FP32 it is 1 for A, and for B this or `step` is 1.
    pub inc: usize,
    /// From one word of depth to the next.
    pub step: usize,
}

impl Panels {
    /// The same panels without the first `count`.
    #[inline]
    pub fn skip(self, count: usize) -> Self {
        Self { start: self.start.wrapping_add(count * self.panel), ..self }
    }

    /// The same panels from `words` further along their depth.
    #[inline]
    pub fn deeper(self, words: usize) -> Self {
        Self { start: self.start.wrapping_add(words * self.step), ..self }
    }
}

/// One call of a microkernel: C = alpha·A·B + beta·C for any number of panels of A and one of B.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MicrokernelArgs<'a> {
    pub rows: usize,
    /// From 1 to the kernel's `nr`.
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
    pub prefetch: PrefetchCursor,
    /// Whether C is unlikely to be in cache.
    pub cold_c: bool,
}

/// The values of one micro-panel, lanes by depth, before they are split.
#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    Fp32(MatRef<'a>),
    /// These make one plane.
    Bf16(MatRef<'a, bf16>),
}

/// What splitting saw of the values in one micro-panel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PanelRange {
    /// The bits of the smallest magnitude less one, so that zero wraps round to the top.
    pub min: u32,
    /// The bits of the largest magnitude, where NaN is above infinity.
    pub max: u32,
    /// The planes up to the last that holds anything, or would but for flushing.
    pub planes: u32,
    /// Given to the split, not found by it: the planes are those of the values times 2^`lift`.
    pub scale_exponent: u32,
}

impl PanelRange {
    pub const EMPTY: Self = Self { min: u32::MAX, max: 0, planes: 1, scale_exponent: 0 };
}
