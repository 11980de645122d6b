//! The progress of the equations that still fail once the norm is met.
//!
//! An equation's error stays near 1 until its unknowns have a correct digit. Along a tail that decays,
//! only a few more of them get one at each step.

use super::krylov::{WINDOW, falls_short};
use crate::solve::system::Unmet;

#[derive(Clone, Copy)]
pub(super) struct Tail {
    /// The iteration at which the norm was first met, and the size of the failing equations then.
    start: (usize, f64),
    count: usize,
    /// Whether they are followed down until they hold by underflow, if need be over budget.
    pub is_chased: bool,
}

impl Tail {
    pub fn new(unmet: Unmet, iteration: usize, is_chased: bool) -> Self {
        Self { start: (iteration, unmet.size), count: unmet.count, is_chased }
    }

    /// Returns how many fewer fail than before.
    pub fn advance(&mut self, unmet: Unmet, iteration: usize) -> usize {
        // Good factors shrink them by FP32's roundoff at each step, or by much more. Single steps
        // are erratic.
        let (steps, size) = (iteration - self.start.0, self.start.1);
        self.is_chased &=
            steps < WINDOW || falls_short(size, f32::EPSILON.into(), steps, unmet.size);
        std::mem::replace(&mut self.count, unmet.count).saturating_sub(unmet.count)
    }
}
