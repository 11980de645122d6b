//! A whole operand, packed ahead of time.

use super::pack::{Slab, pack, scratch_words};
use crate::driver::operand::Source;
use crate::plan::{Plan, Route};
use crate::span::Span;
use crate::{Error, MatRef, Side};
use aligned_vec::{AVec, ConstAlign};
use std::mem::MaybeUninit;

/// The slabs of an operand, one for each block of depth.
pub(crate) struct Store {
    route: Route,
    side: Side,
    lanes: usize,
    kc: usize,
    words: AVec<f32, ConstAlign<64>>,
}

impl Store {
    /// Packs `matrix`, lanes by depth, as the kernel's operand on `side`.
    pub fn new(route: Route, side: Side, kc: usize, matrix: MatRef<'_>) -> Result<Self, Error> {
        let (lanes, depth) = (Span::upto(matrix.rows()), Span::upto(matrix.cols()));
        let slab_words = Slab::words(&route, side, lanes.len(), kc);
        let total = slab_words.checked_mul(depth.count(kc)).ok_or(Error::OutOfMemory)?;
        let (mut words, mut scratch) = (AVec::new(64), Vec::new());
        words.try_reserve_exact(total).map_err(|_| Error::OutOfMemory)?;
        words.resize(total, 0.0);
        scratch.try_reserve_exact(scratch_words(kc)).map_err(|_| Error::OutOfMemory)?;
        scratch.resize(scratch_words(kc), MaybeUninit::uninit());

        for (block, words) in depth.pieces(kc).zip(words.chunks_exact_mut(slab_words)) {
            let slab = Slab::at(&route, side, lanes.len(), block.len(), words.as_mut_ptr());
            // SAFETY: the slab is laid out over words that are borrowed here.
            unsafe { pack(&route, side, &Source::Dense(matrix), lanes, block, slab, &mut scratch) };
        }
        Ok(Self { route, side, lanes: lanes.len(), kc, words })
    }

    /// Whether these are the panels that `plan` would pack for `side`.
    pub(in crate::driver) fn suits(&self, plan: &Plan, side: Side) -> bool {
        std::ptr::eq(self.route.kernel, plan.route.kernel)
            && self.route.range_guard == plan.route.range_guard
            && (self.side, self.kc, self.route.planes(side))
                == (side, plan.blocks.kc, plan.route.planes(side))
    }

    pub(super) fn slab(&self, depth: Span) -> Slab {
        let offset =
            depth.start / self.kc * Slab::words(&self.route, self.side, self.lanes, self.kc);
        Slab::at(&self.route, self.side, self.lanes, depth.len(), self.words[offset..].as_ptr())
    }
}
