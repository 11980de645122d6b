//! Iterative refinement with one factorisation, until it converges or the factors prove too poor.

mod allowance;
mod cg;
mod gmres;
mod krylov;
mod tail;

use super::dense::{Dense, copy, fill, filled};
use super::factor::FactorKind;
use super::fp64::kernels;
use super::pivot::Pivot;
use super::real::Level3;
use super::report::Cause;
use super::strategy::{Method, Strategy};
use super::system::{Quality, System, Unmet};
use super::vector::{largest_in, noise, unit_scale};
use crate::plan::solve::{affords_tail, shuns_tails};
use crate::span::Span;
use crate::{Error, MatMut, MatRef, Mode};
use allowance::{Allowance, Forecast};
use krylov::{InnerResult, Preconditioner, Stopping, WINDOW, falls_short};
use tail::Tail;

/// By default, a Krylov method takes over if refinement would need more steps than this.
const REFINEMENT_STEPS: usize = 3;
/// Above this condition number, a small backward error may only mean that A is singular.
const SUSPECT_CONDITION: f64 = 1e12;
/// An equation lags if its error is this many times the normwise one.
const MAX_LAG: f64 = 1e3;
/// The error of an equation whose unknowns have no correct digit.
const NO_DIGIT: f64 = 0.125;
/// The componentwise tolerance divided by the normwise one. In a dense row, |A|·|x| is about a
/// quarter of the row's 1-norm times ‖x‖∞, so such a row needs no extra iterations.
pub(super) const EQUATION_SLACK: f64 = 4.0;

/// Solves with the factors of R·A·C if they `are_scaled`. Otherwise they are of A, and R = C. `narrowed`
/// is workspace for as many columns as are solved at a time.
pub(super) fn preconditioner<T: Level3, P: Pivot>(
    system: &System,
    factors: MatRef<T>,
    are_scaled: bool,
    pivots: &[P],
    mut narrowed: MatMut<T>,
) -> impl FnMut(MatRef<f64>, MatMut<f64>) {
    // A coarser mode would save little in these solves, and cost iterations.
    let mode = if system.call.options.mode == Mode::Fp32 { Mode::Fp32 } else { Mode::Auto };
    let options = system.call.options.with_mode(mode);
    let width = narrowed.cols().max(1);
    let mut solve = move |from: MatRef<f64>, mut to: MatMut<f64>| {
        let (n, nrhs) = from.shape();
        let mut narrowed = narrowed.reborrow().block(0..n, 0..nrhs);
        // Residuals shrink far below the range of FP32.
        let scale = |j| unit_scale(largest_in(system.call, from, j, 1.0, &system.scaling.cols)[0]);
        for j in 0..nrhs {
            let (scale, pairs) = (scale(j), narrowed.column_mut(j).iter_mut().zip(from.column(j)));
            for ((to, from), &inverse) in pairs.zip(&system.scaling.inverse_cols) {
                *to = T::nearest(from * scale * if are_scaled { 1.0 } else { inverse });
            }
        }
        let call = system.call.with_options(&options);
        system.kind().substitute(&call, factors, pivots, narrowed.reborrow());
        for j in 0..nrhs {
            let (unscale, solved) = (scale(j).recip(), narrowed.as_ref().column(j));
            let changes = solved.iter().zip(&system.scaling.cols);
            let changes = changes.map(|(&value, &col_scale)| {
                value.into() * unscale * if are_scaled { col_scale } else { 1.0 }
            });
            match to.col_mut(j) {
                Some(to) => to.iter_mut().zip(changes).for_each(|(to, change)| *to += change),
                None => changes.enumerate().for_each(|(i, change)| to[(i, j)] += change),
            }
        }
    };
    move |from, mut to| {
        for cols in Span::upto(from.cols()).pieces(width) {
            let rows = 0..from.rows();
            solve(from.block(rows.clone(), cols.range()), to.reborrow().block(rows, cols.range()));
        }
    }
}

/// Sets `x` to the first answer. `residuals` is workspace.
pub(super) fn start(
    system: &System,
    precondition: &mut Preconditioner,
    mut x: MatMut<f64>,
    mut residuals: MatMut<f64>,
) {
    fill(x.reborrow(), 0.0);
    copy(residuals.reborrow(), system.b);
    system.scale_by_rows(residuals.reborrow());
    precondition(residuals.as_ref(), x);
}

/// Where the iteration ended.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub method: Method,
    pub iterations: usize,
    pub quality: Quality,
    pub unmet_equations: usize,
    pub failure: Option<Cause>,
}

/// Improves `x`. `residuals` has its shape, and contiguous columns.
///
/// It first reduces the normwise error, and then corrects any equations that fail the componentwise
/// test. It gives up once the `affordable` iterations will clearly not do, or are spent with no end
/// in sight.
pub(super) fn iterate(
    system: &System,
    precondition: &mut Preconditioner,
    strategy: &Strategy,
    may_give_up: bool,
    affordable: usize,
    mut x: MatMut<f64>,
    mut residuals: MatMut<f64>,
) -> Result<Progress, Error> {
    // By default aim at half the tolerance, so that a residual rounded differently meets it too.
    let tolerance = strategy.tolerance.unwrap_or(system.tolerance());
    let target = strategy.tolerance.unwrap_or(tolerance / 2.0);
    let krylov =
        if system.kind() == FactorKind::Lu { Method::Gmres } else { Method::ConjugateGradients };
    let mut method = match strategy.method {
        Some(Method::ConjugateGradients) => krylov,
        chosen => chosen.unwrap_or(Method::Refinement),
    };
    let (mut iterations, mut steps) = (0, 1);
    let (mut previous_in_norm, mut previous_in_equations) = (f64::INFINITY, f64::INFINITY);
    let mut tail: Option<Tail> = None;
    let allowance = Allowance { affordable, most: strategy.max_iterations };
    let is_budgeted = allowance.is_budgeted();
    let (is_symmetric, lanes) = (system.kind() != FactorKind::Lu, kernels(system.call).lanes);
    let shuns_tails = may_give_up && shuns_tails(affordable, is_symmetric, lanes);
    let mut too_slow = if is_budgeted { Cause::Cost } else { Cause::Stagnation };
    loop {
        let quality = system.residuals(x.as_ref(), residuals.reborrow());
        let pace = (quality.error / previous_in_norm).powf((steps as f64).recip());
        let forecast = Forecast { iterations, error: quality.error, pace, target };
        // Meeting the norm is no end if some equations lag far behind it.
        let (is_spent, lag) =
            (allowance.is_spent(iterations), MAX_LAG * quality.error.max(tolerance));
        let overdraws = may_give_up
            && allowance.is_worth_overdrawing(forecast, tolerance)
            && system.equations(x.as_ref(), lag).hold(residuals.reborrow());
        let is_chasing = tail.is_some_and(|tail| tail.is_chased);
        let left = allowance.left(iterations, overdraws || is_chasing);
        let is_settled =
            quality.error <= tolerance && (previous_in_norm <= tolerance || left == 0 || is_spent);
        let norm_is_met = quality.error <= target || is_settled;
        let equations = |slack: f64| system.equations(x.as_ref(), slack * tolerance);
        let unmet = if !norm_is_met || !strategy.scaling {
            Unmet::default()
        } else if is_budgeted && left == 0 && !may_give_up {
            // This answer is final, so the test only decides what may be said of it.
            let hold = equations(EQUATION_SLACK).hold_cheaply(residuals.reborrow());
            Unmet { count: usize::from(!hold), ..Unmet::default() }
        } else if !is_chasing && equations(EQUATION_SLACK).hold(residuals.reborrow()) {
            Unmet::default()
        } else {
            equations(1.0).clear_met(residuals.reborrow(), EQUATION_SLACK)
        };
        let progress =
            Progress { method, iterations, quality, unmet_equations: unmet.count, failure: None };
        let fail = |cause| Ok(Progress { failure: Some(cause), ..progress });
        if quality.error.is_infinite() {
            return fail(Cause::Overflow);
        } else if norm_is_met && may_give_up && system.condition(x.as_ref()) > SUSPECT_CONDITION {
            return fail(Cause::IllConditioned);
        } else if norm_is_met && unmet.count == 0 {
            return Ok(progress);
        } else if left == 0 {
            return fail(too_slow);
        } else if shuns_tails
            && iterations == 0
            && !norm_is_met
            && !system.equations(x.as_ref(), NO_DIGIT).hold(residuals.reborrow())
        {
            return fail(Cause::Cost);
        }

        let (error, previous) = match norm_is_met {
            true => (unmet.error, previous_in_equations),
            false => (quality.error, previous_in_norm),
        };
        let rate = (error / previous).powf((steps as f64).recip());
        let is_slow = |steps| error > tolerance && falls_short(error, rate, steps, tolerance);
        if norm_is_met {
            let is_far = match &mut tail {
                Some(tail) => {
                    let gained = tail.advance(unmet, iterations);
                    gained * left < unmet.count * steps && is_slow(left) && !tail.is_chased
                }
                None => {
                    let is_chased = is_budgeted && affords_tail(affordable);
                    tail = Some(Tail::new(unmet, iterations, is_chased));
                    falls_short(error, f32::EPSILON.into(), left, tolerance)
                }
            };
            if is_budgeted && may_give_up && is_far {
                return fail(Cause::Cost);
            }
        } else if method == Method::Refinement && is_slow(strategy.max_iterations - iterations) {
            too_slow = Cause::Stagnation;
        }
        if strategy.method.is_none() && method == Method::Refinement {
            // A Krylov method is half as fast again, and needs some steps to show if it does better.
            if is_budgeted && !norm_is_met && left <= WINDOW && is_slow(left + left / 2) {
                return fail(too_slow);
            } else if is_slow(left.min(REFINEMENT_STEPS))
                && !(norm_is_met && tail.is_some_and(|tail| tail.is_chased))
            {
                method = krylov;
            }
        } else if may_give_up && !norm_is_met && is_slow(left) {
            return fail(too_slow);
        }

        let mut inner = InnerSolver { system, precondition, method, iterations: left, may_give_up };
        let result = if norm_is_met {
            previous_in_equations = error;
            inner.correct_equations(target / error, residuals.reborrow(), x.reborrow())?
        } else {
            inner.correct_normwise(target, residuals.reborrow(), x.reborrow())?
        };
        steps = result.steps.max(1);
        (iterations, previous_in_norm) = (iterations + steps, quality.error);
        if let Some(cause) = result.gave_up {
            let failure = Some(if cause == Cause::Stagnation { too_slow } else { cause });
            return Ok(Progress { method, iterations, failure, ..progress });
        }
    }
}

/// Computes one correction to x, by a step of refinement or a Krylov solve.
struct InnerSolver<'a, 'p> {
    system: &'a System<'a>,
    precondition: &'a mut Preconditioner<'p>,
    method: Method,
    iterations: usize,
    may_give_up: bool,
}

impl InnerSolver<'_, '_> {
    fn correct_normwise(
        &mut self,
        target: f64,
        residuals: MatMut<f64>,
        x: MatMut<f64>,
    ) -> Result<InnerResult, Error> {
        let wanted = if self.method == Method::Refinement { 0 } else { x.cols() };
        let mut reductions = filled(wanted, 0.0)?;
        for (j, reduction) in reductions.iter_mut().enumerate() {
            // Half, because the error is measured in the ∞-norm but minimised in the 2-norm.
            *reduction =
                0.5 * target / self.system.quality(x.as_ref(), residuals.as_ref(), j).error;
        }
        self.add(&reductions, residuals, x)
    }

    fn correct_equations(
        &mut self,
        reduction: f64,
        residuals: MatMut<f64>,
        mut x: MatMut<f64>,
    ) -> Result<InnerResult, Error> {
        // The set of failing equations changes as they converge, so each solve is kept short.
        const MAX_REDUCTION: f64 = 1e-5;
        /// An unknown has cancelled if it ends up below this fraction of its correction.
        const CANCELLED: f64 = 1.0 / 16.0;
        let (n, nrhs) = x.shape();
        let mut changes = Dense::zeros(n, nrhs)?;
        let reductions = filled(nrhs, reduction.max(MAX_REDUCTION))?;
        let result = self.add(&reductions, residuals, changes.view_mut())?;
        let inverses = &self.system.scaling.inverse_cols;
        for j in 0..nrhs {
            let change = changes.column(j);
            // What cancellation leaves is rounding noise, so set it to zero. Otherwise an unknown
            // that should be zero or tiny would only approach that by a few digits an iteration.
            let mut floor = 0.0_f64;
            for (i, (&change, inverse)) in change.iter().zip(inverses).enumerate() {
                x[(i, j)] += change;
                if x[(i, j)].abs() < CANCELLED * change.abs() {
                    floor = floor.max(CANCELLED * (change * inverse).abs());
                }
            }
            for (i, inverse) in inverses.iter().enumerate().take_while(|_| floor > 0.0) {
                if (x[(i, j)] * inverse).abs() < floor {
                    x[(i, j)] = 0.0;
                }
            }
        }
        Ok(result)
    }

    fn add(
        &mut self,
        reductions: &[f64],
        mut residuals: MatMut<f64>,
        x: MatMut<f64>,
    ) -> Result<InnerResult, Error> {
        let Self { system, ref mut precondition, method, iterations, may_give_up } = *self;
        let stop = Stopping { reductions, iterations, may_give_up };
        match method {
            Method::Refinement => {
                system.scale_by_rows(residuals.reborrow());
                precondition(residuals.as_ref(), x);
                Ok(InnerResult { steps: 1, gave_up: None })
            }
            Method::Gmres => gmres::solve(system, precondition, stop, residuals.as_ref(), x),
            Method::ConjugateGradients => {
                cg::solve(system, precondition, stop, residuals.as_ref(), x)
            }
        }
    }
}

/// A shifted or coarse Cholesky factor can exist for an indefinite A, and B may have no component along the
/// offending eigenvectors. So CG must also converge for a random right-hand side, which has one
/// along all of them. Returns the cause of a failure, and the steps taken.
pub(super) fn check_definiteness(
    system: &System,
    precondition: &mut Preconditioner,
    iterations: usize,
) -> Result<Option<(Cause, usize)>, Error> {
    let n = system.order();
    let (mut rhs, mut x) = (Dense::zeros(n, 1)?, Dense::zeros(n, 1)?);
    for (i, (value, scale)) in rhs.column_mut(0).iter_mut().zip(&system.scaling.rows).enumerate() {
        *value = noise(i) / scale;
    }
    // The component along any one eigenvector is seldom this small.
    let reductions = [1e-4 / (n as f64).sqrt()];
    let stop = Stopping { reductions: &reductions, iterations, may_give_up: true };
    let InnerResult { steps, gave_up } =
        cg::solve(system, precondition, stop, rhs.view(), x.view_mut())?;
    let is_huge = system.scaled_size(x.view(), 0) > SUSPECT_CONDITION;
    let cause = gave_up
        .or(is_huge.then_some(Cause::IllConditioned))
        .or((steps == iterations).then_some(Cause::Stagnation));
    Ok(cause.map(|cause| (cause, steps)))
}
