//! A whole operand, packed ahead of time.

use super::pack::{PackedBlock, pack, scratch_words};
use crate::driver::operand::Operand;
use crate::plan::{KernelChoice, Plan};
use crate::span::Span;
use crate::{Error, MatRef, Side};
use aligned_vec::{AVec, ConstAlign};
use std::mem::MaybeUninit;

/// The slabs of an operand, one for each block of depth.
pub(crate) struct Prepacked {
    choice: KernelChoice,
    side: Side,
    lanes: usize,
    kc: usize,
    words: AVec<f32, ConstAlign<64>>,
}

impl Prepacked {
    /// Packs `matrix`, lanes by depth, as the kernel's operand on `side`.
    pub fn new(
        choice: KernelChoice,
        side: Side,
        kc: usize,
        matrix: MatRef<'_>,
    ) -> Result<Self, Error> {
        let (lanes, depth) = (Span::upto(matrix.rows()), Span::upto(matrix.cols()));
        let slab_words = PackedBlock::words(&choice, side, lanes.len(), kc);
        let total = slab_words.checked_mul(depth.count(kc)).ok_or(Error::OutOfMemory)?;
        let (mut words, mut scratch) = (AVec::new(64), Vec::new());
        words.try_reserve_exact(total).map_err(|_| Error::OutOfMemory)?;
        words.resize(total, 0.0);
        scratch.try_reserve_exact(scratch_words(kc)).map_err(|_| Error::OutOfMemory)?;
        scratch.resize(scratch_words(kc), MaybeUninit::uninit());

        for (block, words) in depth.pieces(kc).zip(words.chunks_exact_mut(slab_words)) {
            let slab = PackedBlock::at(&choice, side, lanes.len(), block.len(), words.as_mut_ptr());
            // SAFETY: the slab is laid out over words that are borrowed here.
            unsafe {
                pack(&choice, side, &Operand::Dense(matrix), lanes, block, slab, &mut scratch)
            };
        }
        Ok(Self { choice, side, lanes: lanes.len(), kc, words })
    }

    /// Whether these are the panels that `plan` would pack for `side`.
    pub(in crate::driver) fn suits(&self, plan: &Plan, side: Side) -> bool {
        std::ptr::eq(self.choice.kernel, plan.choice.kernel)
            && self.choice.range_guard == plan.choice.range_guard
            && (self.side, self.kc, self.choice.planes(side))
                == (side, plan.blocks.kc, plan.choice.planes(side))
    }

    pub(super) fn slab(&self, depth: Span) -> PackedBlock {
        let offset = depth.start / self.kc
            * PackedBlock::words(&self.choice, self.side, self.lanes, self.kc);
        PackedBlock::at(
            &self.choice,
            self.side,
            self.lanes,
            depth.len(),
            self.words[offset..].as_ptr(),
        )
    }
}
