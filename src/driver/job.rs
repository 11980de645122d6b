//! What all threads of one product see.

use super::memory::Memory;
use super::product::Input;
use crate::Side;
use crate::call::Call;
use crate::plan::Plan;
use std::sync::atomic::AtomicUsize;

/// A product with its plan and memory.
pub(super) struct PlannedProduct<'a> {
    pub call: &'a Call<'a>,
    pub plan: &'a Plan,
    pub memory: &'a Memory,
    pub a: Input<'a>,
    pub b: Input<'a>,
    pub guarded_tiles: AtomicUsize,
}

impl PlannedProduct<'_> {
    /// The factor on `side`, and whether the plan packs it.
    pub fn operand(&self, side: Side) -> (&Input<'_>, bool) {
        match side {
            Side::Left => (&self.a, self.plan.blocks.pack_a),
            Side::Right => (&self.b, self.plan.blocks.pack_b),
        }
    }
}
