//! The mixed-precision solve that owns its memory, and reports what it did.

use super::dense::{Dense, filled, reserved};
use super::factor::FactorKind;
use super::fallback::{self, Answer, Fp64Factors, SolveSummary, WorkArrays};
use super::iterate::Progress;
use super::report::{Cause, Factorisation, Fallback, Report};
use super::strategy::{Method, Precision, Strategy, Structure};
use super::system::{System, is_symmetric};
use crate::call::Call;
use crate::error::{check_shape, check_system};
use crate::kernels::ErrorFlags;
use crate::{Error, MatMut, MatRef, Mode, Options, Uplo};
use std::cell::Cell;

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
/// - [`Error::NotPositiveDefinite`] if A is said to be, and Cholesky in FP64 finds that it is not.
///   Without falling back, failure in low precision is [`Error::Breakdown`].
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
    let (n, nrhs) = check_system(a.shape(), b.shape())?;
    check_shape("X", x.shape(), b.shape())?;
    if strategy.tolerance.is_some_and(|tolerance| !(0.0..f64::INFINITY).contains(&tolerance)) {
        return Err(Error::Tolerance);
    }
    let kind = match strategy.structure {
        Structure::PositiveDefinite(uplo) => FactorKind::Cholesky(uplo),
        Structure::General | Structure::Unknown => FactorKind::Lu,
    };
    let summary = Cell::new(SolveSummary { kind: kind.factorisation(), end: None });
    let body = |call: &Call| {
        let _flags = ErrorFlags::keep();
        let report = match n {
            0 => empty_report(kind, strategy),
            _ => solve_by(call, kind, a, b, x, strategy)?,
        };
        let end = Some((report.precision, report.iterations));
        summary.set(SolveSummary { kind: report.factorisation, end });
        Ok(report)
    };
    Call::run(options, |f| summary.get().describe(f, n, nrhs), body)
}

fn empty_report(kind: FactorKind, strategy: &Strategy) -> Report {
    Report {
        factorisation: kind.factorisation(),
        precision: strategy.precision.unwrap_or(Precision::Mode(Mode::Fp32)),
        method: strategy.method.unwrap_or(Method::Refinement),
        iterations: 0,
        backward_error: 0.0,
        converged: true,
        within_tolerance: true,
        unmet_equations: 0,
        shift: 0.0,
        scaled: false,
        fallbacks: Vec::new(),
    }
}

/// Solves by `kind`. If the structure is unknown and A is symmetric with a positive diagonal, tries
/// Cholesky first.
fn solve_by(
    call: &Call,
    kind: FactorKind,
    a: MatRef<f64>,
    b: MatRef<f64>,
    mut x: MatMut<f64>,
    strategy: &Strategy,
) -> Result<Report, Error> {
    let mut fallbacks = reserved(2 * fallback::MAX_LEVELS + 1)?;
    let mut attempt = |kind, fallbacks: &mut Vec<Fallback>| {
        let mut system = System::new(call, kind, a, b, strategy.scaling)?;
        solve_system(&mut system, strategy, x.reborrow(), fallbacks)
    };
    let has_positive_diagonal = || (0..a.rows()).all(|i| a[(i, i)] > 0.0);
    if strategy.structure == Structure::Unknown && has_positive_diagonal() && is_symmetric(a) {
        let cause = match attempt(FactorKind::Cholesky(Uplo::Lower), &mut fallbacks) {
            Err(Error::NotPositiveDefinite { .. } | Error::Breakdown { .. }) => {
                Cause::LostDefiniteness
            }
            Err(Error::IllConditioned) => Cause::IllConditioned,
            Err(Error::NotConverged) => Cause::Stagnation,
            end => return end,
        };
        let precision = match strategy.fallback {
            true => Precision::Fp64,
            false => strategy.precision.unwrap_or(call.options.mode.into()),
        };
        let factorisation = Factorisation::Cholesky;
        fallbacks.push(Fallback { factorisation, precision, iterations: 0, cause });
        call.note_restart();
    }
    attempt(kind, &mut fallbacks)
}

fn solve_system(
    system: &mut System,
    strategy: &Strategy,
    mut x: MatMut<f64>,
    fallbacks: &mut Vec<Fallback>,
) -> Result<Report, Error> {
    let (n, nrhs) = x.shape();
    let (mut residuals, mut pivots) = (Dense::zeros(n, nrhs)?, filled(n, 0_usize)?);
    let (mut answer, budget) = (None, fallback::budget(system, strategy));
    if strategy.precision != Some(Precision::Fp64) && !budget.is_some_and(|it| it.starts_in_fp64) {
        let mut single = Dense::zeros(n, n + nrhs)?;
        let arrays = WorkArrays::new(single.view_mut(), residuals.view_mut(), &mut pivots);
        answer = fallback::solve_in_fp32(system, strategy, budget, arrays, x.reborrow(), |step| {
            fallbacks.push(step)
        })?;
    }
    let Answer { precision, shift, progress } = match answer {
        Some(answer) => answer,
        None => {
            let mut factors = Fp64Factors::new(system, &mut pivots)?;
            factors.solve(
                system,
                strategy,
                usize::MAX,
                residuals.view_mut(),
                &pivots,
                x.reborrow(),
            )?
        }
    };

    let Progress { method, iterations, quality, unmet_equations, .. } = progress;
    let backward_error = quality.normwise;
    let converged = backward_error <= system.tolerance();
    let within_tolerance = strategy.tolerance.map_or(converged, |most| backward_error <= most);
    if strategy.fallback {
        if backward_error.is_infinite() {
            return Err(Error::Overflow);
        } else if !converged && !within_tolerance {
            return Err(Error::NotConverged);
        } else if system.condition(x.as_ref()) * f64::EPSILON >= 1.0 {
            return Err(Error::IllConditioned);
        }
    }
    Ok(Report {
        factorisation: system.kind().factorisation(),
        precision,
        method,
        iterations,
        backward_error,
        converged,
        within_tolerance,
        unmet_equations,
        shift,
        scaled: system.scaling.mattered,
        fallbacks: std::mem::take(fallbacks),
    })
}
