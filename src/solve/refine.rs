//! Iterating with one factorisation until the answer is good or the factors prove too poor.

use super::dense::{copy, fill};
use super::factor::substitute;
use super::lapack::{Pivot, Transpose};
use super::real::Level3;
use super::system::{Quality, System, largest, unit_scale};
use super::{Cause, Method, Strategy, gmres};
use crate::{Error, MatMut, MatRef, Mode};

/// Unless the method is chosen, GMRES takes over if refinement would need more steps than this.
const REFINEMENT_STEPS: usize = 5;
/// Past this, an answer may owe its small backward error to A being singular.
const SUSPECT_CONDITION: f64 = 1e12;

/// Adds an approximation of (R·A)⁻¹ times its first argument to its second.
pub(super) type Correct<'a> = dyn FnMut(MatRef<f64>, MatMut<f64>) + 'a;

/// Corrects by the factors of R·A·C. `narrowed` has room for all the right-hand sides.
pub(super) fn corrector<T: Level3, P: Pivot>(
    system: &System,
    factors: MatRef<T>,
    pivots: &[P],
    mut narrowed: MatMut<T>,
) -> impl FnMut(MatRef<f64>, MatMut<f64>) {
    // Fewer bits here would save little, and cost iterations.
    let mode = if system.call.options.mode == Mode::Fp32 { Mode::Fp32 } else { Mode::Auto };
    let options = system.call.options.with_mode(mode);
    move |from, mut to| {
        let (n, sides) = from.shape();
        let mut narrowed = narrowed.reborrow().block(0..n, 0..sides);
        // Residuals shrink far below the range of FP32.
        let scale = |j| unit_scale(largest(from.column(j).iter().copied()));
        for j in 0..sides {
            let (scale, pairs) = (scale(j), narrowed.column_mut(j).iter_mut().zip(from.column(j)));
            pairs.for_each(|(to, from)| *to = T::nearest(from * scale));
        }
        let call = system.call.with_options(&options);
        substitute(&call, factors, pivots, Transpose::No, narrowed.reborrow());
        for j in 0..sides {
            let (unscale, solved) = (scale(j).recip(), narrowed.as_ref().column(j));
            for (i, (&value, col_scale)) in solved.iter().zip(&system.col_scales).enumerate() {
                to[(i, j)] += value.into() * unscale * col_scale;
            }
        }
    }
}

/// Where the iteration ended.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub method: Method,
    pub iterations: usize,
    pub quality: Quality,
    pub failure: Option<Cause>,
}

/// What is left to do, and with what.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub error: f64,
    pub iterations: usize,
    /// Whether there are better factors to turn to.
    pub may_give_up: bool,
}

/// Whether an error that has just changed by `rate` a step would miss `target` after `steps` more.
pub(super) fn falls_short(error: f64, rate: f64, steps: usize, target: f64) -> bool {
    error * rate.powf(steps as f64) > target
}

/// Solves from scratch into `x`. `residuals` has its shape, and contiguous columns.
pub(super) fn iterate(
    system: &System,
    correct: &mut Correct,
    strategy: &Strategy,
    may_give_up: bool,
    mut x: MatMut<f64>,
    mut residuals: MatMut<f64>,
) -> Result<Progress, Error> {
    // By default aim below the tolerance, so that a residual that is rounded otherwise meets it too.
    let tolerance = strategy.tolerance.unwrap_or(system.tolerance());
    let target = strategy.tolerance.unwrap_or(tolerance / 2.0);
    fill(x.reborrow(), 0.0);
    copy(residuals.reborrow(), system.b);
    system.scale_by_rows(residuals.reborrow());
    correct(residuals.as_ref(), x.reborrow());

    let mut method = strategy.method.unwrap_or(Method::Refinement);
    let (mut iterations, mut steps, mut previous) = (0, 1, f64::INFINITY);
    loop {
        let quality = system.residuals(x.as_ref(), residuals.reborrow());
        let (error, left) = (quality.error, strategy.max_iterations - iterations);
        let end = |failure| Ok(Progress { method, iterations, quality, failure });
        if error.is_infinite() {
            return end(Some(Cause::Overflow));
        } else if error <= target || (error <= tolerance && (previous <= tolerance || left == 0)) {
            let suspect = may_give_up && quality.condition > SUSPECT_CONDITION;
            return end(suspect.then_some(Cause::IllConditioned));
        } else if left == 0 {
            return end(Some(Cause::Stagnation));
        }

        let rate = (error / previous).powf((steps as f64).recip());
        let is_slow = |steps| error > tolerance && falls_short(error, rate, steps, tolerance);
        if strategy.method.is_none() && method == Method::Refinement {
            if is_slow(left.min(REFINEMENT_STEPS)) {
                method = Method::Gmres;
            }
        } else if may_give_up && is_slow(left) {
            return end(Some(Cause::Stagnation));
        }

        steps = 1;
        if method == Method::Refinement {
            system.scale_by_rows(residuals.reborrow());
            correct(residuals.as_ref(), x.reborrow());
        } else {
            let goal = Goal { error: target, iterations: left, may_give_up };
            let cycle = gmres::cycle(system, correct, goal, residuals.as_ref(), x.reborrow())?;
            steps = cycle.steps.max(1);
            if cycle.gave_up {
                let (iterations, failure) = (iterations + steps, Some(Cause::Stagnation));
                return Ok(Progress { method, iterations, quality, failure });
            }
        }
        (iterations, previous) = (iterations + steps, error);
    }
}
