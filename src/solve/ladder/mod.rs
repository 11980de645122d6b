//! The mixed-precision solve: which precisions are tried, and in what order.

use super::dense::{Dense, filled, reserved};
use super::factor::{factor, zero_pivot};
use super::lapack::Pivot;
use super::real::Level3;
use super::refine::{Progress, corrector, iterate};
use super::system::System;
use super::{Cause, Fallback, Method, Precision, Report, Strategy, rounded};
use crate::call::Call;
use crate::error::check_shape;
use crate::{Error, MatMut, MatRef, Mode, Options, Plan, Scheme};
use half::{bf16, f16};
use std::cell::Cell;
use std::fmt;

/// The most factorisations that come before the one in FP64.
const RUNGS: usize = 3;

/// Solves A·X = B to FP64 accuracy, with the cubic work in low precision where that will do.
///
/// Besides some vectors it allocates one FP32 copy of A, which gives way to an FP64 copy if it has
/// to fall back. The answer does not depend on the number of threads.
///
/// # Errors
/// - [`Error::Shape`] unless A is n×n, and B and X are both n×nrhs.
/// - [`Error::NonFinite`] if A or B holds an infinity or NaN.
/// - [`Error::Tolerance`] if the strategy's is negative or not finite.
/// - [`Error::Singular`] if the last factorisation tried has a zero pivot.
/// - [`Error::IllConditioned`], [`Error::Overflow`] or [`Error::NotConverged`] if falling back to
///   FP64 gave no answer to trust.
/// - [`Error::OutOfMemory`].
///
/// After any but the first three, X holds the last answer tried.
///
/// ```
/// use splitblas::{MatMut, MatRef, Options, Strategy, solve};
/// let a = MatRef::row_major(&[4.0, 1.0, 1.0, 3.0], 2, 2)?;
/// let (b, mut x) = (MatRef::col_major(&[1.0, 2.0], 2, 1)?, [0.0; 2]);
/// let answer = MatMut::col_major(&mut x, 2, 1)?;
/// let report = solve(a, b, answer, &Strategy::default(), &Options::default())?;
/// assert!(report.converged && (x[0] - 1.0 / 11.0).abs() < 1e-15);
/// println!("{report}");
/// # Ok::<(), splitblas::Error>(())
/// ```
pub fn solve(
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    x: MatMut<'_, f64>,
    strategy: &Strategy,
    options: &Options,
) -> Result<Report, Error> {
    let (n, sides) = check_system(a, b)?;
    check_shape("X", x.shape(), b.shape())?;
    if strategy.tolerance.is_some_and(|tolerance| !(0.0..f64::INFINITY).contains(&tolerance)) {
        return Err(Error::Tolerance);
    }
    let outcome = Cell::new(None);
    let body = |call: &Call| {
        let report = match n {
            0 => empty_report(strategy),
            _ => solve_system(&mut System::new(call, a, b, strategy.scaling)?, strategy, x)?,
        };
        outcome.set(Some((report.precision, report.iterations)));
        Ok(report)
    };
    Call::run(options, |f| describe(f, n, sides, outcome.get()), body)
}

/// The order and the number of right-hand sides, if A is square and fits B.
pub(super) fn check_system<T>(a: MatRef<T>, b: MatRef<T>) -> Result<(usize, usize), Error> {
    let (n, sides) = (a.rows(), b.cols());
    check_shape("A", a.shape(), (n, n))?;
    check_shape("B", b.shape(), (n, sides))?;
    Ok((n, sides))
}

/// The start of the verbose line.
pub(super) fn describe(
    f: &mut fmt::Formatter<'_>,
    n: usize,
    sides: usize,
    outcome: Option<(Precision, usize)>,
) -> fmt::Result {
    write!(f, "dsgesv n={n} nrhs={sides}")?;
    outcome
        .map_or(Ok(()), |(precision, count)| write!(f, " factors={precision} iterations={count}"))
}

fn empty_report(strategy: &Strategy) -> Report {
    Report {
        precision: strategy.precision.unwrap_or(Precision::Mode(Mode::Fp32)),
        method: strategy.method.unwrap_or(Method::Refinement),
        iterations: 0,
        backward_error: 0.0,
        converged: true,
        within_tolerance: true,
        scaled: false,
        fallbacks: Vec::new(),
    }
}

fn solve_system(
    system: &mut System,
    strategy: &Strategy,
    mut x: MatMut<f64>,
) -> Result<Report, Error> {
    let (n, sides) = x.shape();
    let (mut residuals, mut pivots) = (Dense::zeros(n, sides)?, filled(n, 0_usize)?);
    let (mut fallbacks, mut answer) = (reserved(RUNGS)?, None);
    if strategy.precision != Some(Precision::Fp64) {
        let mut single = Dense::zeros(n, n + sides)?;
        let space = Space::new(single.view_mut(), residuals.view_mut(), &mut pivots);
        answer = climb(system, strategy, space, x.reborrow(), |step| fallbacks.push(step))?;
    }
    let (precision, Progress { method, iterations, quality, .. }) = match answer {
        Some(answer) => answer,
        None => {
            let mut double = Dense::<f64>::zeros(n, n + sides)?;
            let mut space = Space::new(double.view_mut(), residuals.view_mut(), &mut pivots);
            system.narrow(space.factors.reborrow());
            factor(system.call, space.factors.reborrow(), space.pivots);
            (Precision::Fp64, space.iterate(system, strategy, false, x)?)
        }
    };

    let backward_error = quality.normwise;
    let converged = backward_error <= system.tolerance();
    let within_tolerance = strategy.tolerance.map_or(converged, |most| backward_error <= most);
    if strategy.fallback {
        if backward_error.is_infinite() {
            return Err(Error::Overflow);
        } else if !converged && !within_tolerance {
            return Err(Error::NotConverged);
        } else if quality.condition * f64::EPSILON >= 1.0 {
            return Err(Error::IllConditioned);
        }
    }
    let scaled = system.scaled;
    Ok(Report {
        precision,
        method,
        iterations,
        backward_error,
        converged,
        within_tolerance,
        scaled,
        fallbacks,
    })
}

/// The memory of one factorisation and its iterations. All columns are contiguous.
pub(super) struct Space<'a, T, P> {
    factors: MatMut<'a, T>,
    narrowed: MatMut<'a, T>,
    residuals: MatMut<'a, f64>,
    pivots: &'a mut [P],
}

impl<'a, T: Level3, P: Pivot> Space<'a, T, P> {
    /// `work` is n×(n + nrhs).
    pub fn new(work: MatMut<'a, T>, residuals: MatMut<'a, f64>, pivots: &'a mut [P]) -> Self {
        let (factors, narrowed) = work.split_at_col(pivots.len());
        Self { factors, narrowed, residuals, pivots }
    }

    fn iterate(
        &mut self,
        system: &System,
        strategy: &Strategy,
        may_give_up: bool,
        x: MatMut<f64>,
    ) -> Result<Progress, Error> {
        let factors = self.factors.as_ref();
        if let Some(pivot) = zero_pivot(factors) {
            return Err(Error::Singular { pivot });
        }
        let mut correct = corrector(system, factors, self.pivots, self.narrowed.reborrow());
        iterate(system, &mut correct, strategy, may_give_up, x, self.residuals.reborrow())
    }
}

/// Tries the precisions below FP64 in turn, and tells `note` of each that is abandoned.
pub(super) fn climb<P: Pivot>(
    system: &mut System,
    strategy: &Strategy,
    mut space: Space<f32, P>,
    mut x: MatMut<f64>,
    mut note: impl FnMut(Fallback),
) -> Result<Option<(Precision, Progress)>, Error> {
    let (call, (n, sides)) = (system.call, x.shape());
    system.narrow(space.factors.reborrow());
    let route = |mode| Plan::new(n / 2, n / 2, n / 2, &call.options.with_mode(mode)).scheme();
    let easy = one_plane_repays(n, sides) && system.looks_easy();
    for (index, (rung, precision)) in rungs(strategy, call.options, easy, route).enumerate() {
        if index > 0 {
            system.narrow(space.factors.reborrow());
        }
        let (factors, pivots) = (space.factors.reborrow(), &mut *space.pivots);
        match rung {
            Precision::Mode(mode) => {
                factor(&call.with_options(&call.options.with_mode(mode)), factors, pivots);
            }
            Precision::Bf16 => rounded::factor(factors, pivots, |x| bf16::from_f32(x).to_f32()),
            Precision::Fp16 => rounded::factor(factors, pivots, |x| f16::from_f32(x).to_f32()),
            Precision::Fp64 => break,
        }
        let (cause, iterations) =
            match space.iterate(system, strategy, strategy.fallback, x.reborrow()) {
                Ok(Progress { failure: Some(cause), iterations, .. }) if strategy.fallback => {
                    (cause, iterations)
                }
                Err(Error::Singular { .. }) if strategy.fallback => (Cause::ZeroPivot, 0),
                end => return end.map(|progress| Some((precision, progress))),
            };
        note(Fallback { precision, iterations, cause });
    }
    Ok(None)
}

/// Whether a faster factorisation outweighs the few more iterations that it needs.
fn one_plane_repays(n: usize, sides: usize) -> bool {
    n >= 1024 && sides <= n / 64
}

/// The precisions to try, each with the name of what it comes to. `route` gives the scheme that a
/// mode takes on this CPU.
fn rungs(
    strategy: &Strategy,
    options: &Options,
    easy: bool,
    route: impl Fn(Mode) -> Option<Scheme>,
) -> impl Iterator<Item = (Precision, Precision)> {
    let free = strategy.precision.is_none() && matches!(options.mode, Mode::Auto | Mode::Auto16);
    let one_plane = free && easy && route(Mode::Auto8) == Some(Scheme::BF16X1);
    let asked = strategy.precision.unwrap_or(options.mode.into());
    let is_coarse = match asked {
        Precision::Mode(mode) => route(mode).is_some_and(|scheme| scheme.planes() != (3, 3)),
        other => other != Precision::Fp64,
    };
    let full = if options.mode == Mode::Fp32 { Mode::Fp32 } else { Mode::Auto };
    let rungs: [_; RUNGS] =
        [one_plane.then_some(Mode::Auto8.into()), Some(asked), is_coarse.then_some(full.into())];
    rungs.into_iter().flatten().map(move |rung| match rung {
        Precision::Mode(mode) => (rung, route(mode).map_or(Mode::Fp32, Mode::Split).into()),
        other => (other, other),
    })
}

#[cfg(test)]
mod tests;
