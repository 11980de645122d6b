//! What GMRES and conjugate gradients share: the preconditioner and the stopping criteria.

use crate::solve::report::Cause;
use crate::{MatMut, MatRef};

/// The steps over which the rate of convergence is judged.
pub(super) const WINDOW: usize = 4;

/// Adds an approximation of (R·A)⁻¹ times its first argument to its second.
pub(in crate::solve) type Preconditioner<'a> = dyn FnMut(MatRef<f64>, MatMut<f64>) + 'a;

/// When an inner solve stops.
#[derive(Clone, Copy)]
pub(super) struct Stopping<'a> {
    /// The factor by which the scaled residual of each right-hand side should fall.
    pub reductions: &'a [f64],
    pub iterations: usize,
    /// Whether a more precise factorisation remains to fall back to.
    pub may_give_up: bool,
}

#[derive(Default)]
pub(super) struct InnerResult {
    /// The most steps that any right-hand side took.
    pub steps: usize,
    pub gave_up: Option<Cause>,
}

/// Whether an error that has just changed by `rate` a step would miss `target` after `steps` more.
pub(super) fn falls_short(error: f64, rate: f64, steps: usize, target: f64) -> bool {
    error * rate.powf(steps as f64) > target
}

/// The same for an error that changed by `reduction` over the last [`WINDOW`] Krylov steps.
pub(super) fn is_hopeless(error: f64, reduction: f64, steps_left: usize, target: f64) -> bool {
    // Krylov methods tend to converge superlinearly, so allow twice the steps.
    let steps = steps_left.saturating_mul(2);
    steps > 0 && falls_short(error, reduction.powf((WINDOW as f64).recip()), steps, target)
}
