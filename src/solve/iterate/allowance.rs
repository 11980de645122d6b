//! How many iterations may be spent on one factorisation.

use super::krylov::falls_short;

#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// The iterations that cost as much as better factors would.
    pub affordable: usize,
    /// The strategy's limit.
    pub most: usize,
}

/// How the normwise error is falling.
#[derive(Clone, Copy)]
pub(super) struct Forecast {
    pub iterations: usize,
    pub error: f64,
    /// The factor by which each iteration has reduced it.
    pub pace: f64,
    pub target: f64,
}

impl Forecast {
    fn meets_target_by(self, end: usize) -> bool {
        !falls_short(self.error, self.pace, end.saturating_sub(self.iterations), self.target)
    }
}

impl Allowance {
    /// Whether cost limits the iterations before the strategy does.
    pub fn is_budgeted(self) -> bool {
        self.affordable < self.most
    }

    pub fn is_spent(self, iterations: usize) -> bool {
        iterations >= self.affordable
    }

    fn times(self, factor: usize) -> usize {
        self.affordable.saturating_mul(factor).min(self.most)
    }

    /// Whether the budget will not do, but the end is in sight, so that going on is cheaper than new
    /// factors.
    pub fn is_worth_overdrawing(self, forecast: Forecast, tolerance: f64) -> bool {
        let is_spent = self.is_spent(forecast.iterations);
        self.is_budgeted()
            && forecast.iterations > 0
            && (is_spent || !forecast.meets_target_by(self.affordable))
            && (forecast.error <= tolerance
                || forecast.meets_target_by(self.times(if is_spent { 3 } else { 2 })))
    }

    /// The iterations left. A forecast may be too hopeful, so an overdraft ends well beyond it.
    pub fn left(self, iterations: usize, overdraws: bool) -> usize {
        self.times(if overdraws { 3 } else { 1 }).saturating_sub(iterations)
    }
}
