//! A whole operand, packed ahead of time.

use super::operand::Operand;
use super::pack::{PackedBlock, pack, scratch_words};
use crate::plan::{KernelChoice, Plan};
use crate::span::Span;
use crate::{Error, MatRef, Side};
use aligned_vec::{AVec, ConstAlign};
use std::mem::MaybeUninit;

/// One packed block for each kc of depth.
pub(crate) struct Prepacked {
    choice: KernelChoice,
    side: Side,
    rows: usize,
    kc: usize,
    words: AVec<f32, ConstAlign<64>>,
}

impl Prepacked {
    /// Packs `matrix`, which has k columns, as the kernel's operand on `side`.
    pub fn new(
        choice: KernelChoice,
        side: Side,
        kc: usize,
        matrix: MatRef<'_>,
    ) -> Result<Self, Error> {
        let (rows, depth) = (Span::upto(matrix.rows()), Span::upto(matrix.cols()));
        let block_words = PackedBlock::words(&choice, side, rows.len(), kc);
        let total = block_words.checked_mul(depth.count(kc)).ok_or(Error::OutOfMemory)?;
        let (mut words, mut scratch) = (AVec::new(64), Vec::new());
        words.try_reserve_exact(total).map_err(|_| Error::OutOfMemory)?;
        words.resize(total, 0.0);
        scratch.try_reserve_exact(scratch_words(kc)).map_err(|_| Error::OutOfMemory)?;
        scratch.resize(scratch_words(kc), MaybeUninit::uninit());

        for (depth, words) in depth.pieces(kc).zip(words.chunks_exact_mut(block_words)) {
            let to = PackedBlock::at(&choice, side, rows.len(), depth.len(), words.as_mut_ptr());
            // SAFETY: the block is laid out over words that are borrowed here.
            unsafe {
                pack(&choice, side, &Operand::Dense(matrix), [rows, depth], to, &mut scratch)
            };
        }
        Ok(Self { choice, side, rows: rows.len(), kc, words })
    }

    /// Whether these are the micro-panels that `plan` would pack for `side`.
    pub(super) fn suits(&self, plan: &Plan, side: Side) -> bool {
        std::ptr::eq(self.choice.kernel, plan.choice.kernel)
            && self.choice.range_guard == plan.choice.range_guard
            && (self.side, self.kc, self.choice.planes(side))
                == (side, plan.blocks.kc, plan.choice.planes(side))
    }

    pub(super) fn block(&self, depth: Span) -> PackedBlock {
        let Self { ref choice, side, rows, kc, .. } = *self;
        let offset = depth.start / kc * PackedBlock::words(choice, side, rows, kc);
        PackedBlock::at(choice, side, rows, depth.len(), self.words[offset..].as_ptr())
    }
}
