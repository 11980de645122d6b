//! The mixed-precision solvers, in the caller's workspace.

use super::general::check_factors;
use crate::call::Call;
use crate::error::{check_shape, check_system};
use crate::kernels::ErrorFlags;
use crate::kernels::fp64::{SMALL_ORDER, SmallSystem};
use crate::plan::solve::{MAX_COPIED_ORDER, tests_fp64_answer};
use crate::solve::dense::{copy, copy_on_threads, fill};
use crate::solve::factor::FactorKind;
use crate::solve::fallback::{self, Answer, Fp64Factors, SolveSummary, WorkArrays};
use crate::solve::fp64;
use crate::solve::iterate::{EQUATION_SLACK, Progress};
use crate::solve::pivot::Pivot;
use crate::solve::report::{Cause, Fallback};
use crate::solve::strategy::{Precision, Strategy};
use crate::solve::system::{self, System};
use crate::{Error, MatMut, MatRef, Mode, Options, Uplo};
use std::cell::Cell;

/// Solves A·X = B to FP64 accuracy with FP32 storage for the factors: DSGESV. Where FP64 factors
/// are the faster way, as for a small system or many right-hand sides, it factors a copy of A.
///
/// `work` holds at least n·nrhs values and `single_work` n·(n + nrhs). Returns LAPACK's `ITER`, and
/// a zero pivot as [`getrf`](super::getrf) does. If `ITER` is negative, A has been overwritten with
/// its FP64 factors, because:
///
/// | `ITER` | Cause |
/// |---|---|
/// | −1 | n is 1, memory was short, or FP64 was the faster way and the system too large to copy and test |
/// | −2 | B holds an infinity or NaN, which spoils its own column and no other |
/// | −3 | The first factorisation failed |
/// | −31 | Refinement would not converge, or not as cheaply as FP64 factors solve |
///
/// # Errors
/// As for [`gesv`](super::gesv), and [`Error::OutOfBounds`] if a workspace is too short. If A holds
/// an infinity or NaN, X is filled with NaN and the error is [`Error::NonFinite`].
pub fn dsgesv<P: Pivot>(
    a: MatMut<'_, f64>,
    pivots: &mut [P],
    b: MatRef<'_, f64>,
    x: MatMut<'_, f64>,
    work: &mut [f64],
    single_work: &mut [f32],
    options: &Options,
) -> Result<(i32, Option<usize>), Error> {
    check_system(a.shape(), b.shape())?;
    check_factors(a.as_ref(), pivots)?;
    solve(FactorKind::Lu, a, pivots, b, x, (work, single_work), options)
}

/// [`dsgesv`] for a symmetric positive definite A, of which only the `uplo` triangle is used: DSPOSV.
///
/// Returns `ITER`, and a pivot of the FP64 factorisation as [`potrf`](super::potrf) does. An
/// infinity or NaN in A is treated like one in B.
///
/// # Errors
/// [`Error::Shape`] unless A is n×n, and B and X are both n×nrhs, and [`Error::OutOfBounds`] if a
/// workspace is too short.
pub fn dsposv(
    uplo: Uplo,
    a: MatMut<'_, f64>,
    b: MatRef<'_, f64>,
    x: MatMut<'_, f64>,
    work: &mut [f64],
    single_work: &mut [f32],
    options: &Options,
) -> Result<(i32, Option<usize>), Error> {
    check_system(a.shape(), b.shape())?;
    solve::<usize>(FactorKind::Cholesky(uplo), a, &mut [], b, x, (work, single_work), options)
}

fn solve<P: Pivot>(
    kind: FactorKind,
    mut a: MatMut<f64>,
    pivots: &mut [P],
    b: MatRef<f64>,
    mut x: MatMut<f64>,
    (work, single_work): (&mut [f64], &mut [f32]),
    options: &Options,
) -> Result<(i32, Option<usize>), Error> {
    let (n, nrhs) = b.shape();
    check_shape("X", x.shape(), b.shape())?;
    let residuals = MatMut::col_major(work, n, nrhs)?;
    let single_work = MatMut::col_major(single_work, n, n.saturating_add(nrhs))?;

    let summary = Cell::new(SolveSummary { kind: kind.factorisation(), end: None });
    let end_with = |end| summary.set(SolveSummary { end: Some(end), ..summary.get() });
    let body = |call: &Call| {
        let _flags = ErrorFlags::keep();
        if n == 0 {
            return Ok((0, None));
        }
        if let Some(iterations) = solve_small(call, kind, a.as_ref(), pivots, b, x.reborrow()) {
            end_with((Precision::Fp64, iterations));
            return Ok((iterations as i32, None));
        }
        let outcome = System::new(call, kind, a.as_ref(), b, true).and_then(|system| {
            solve_keeping_a(system, single_work, residuals, pivots, x.reborrow())
        });
        let (iter, copied) = match outcome {
            Ok(Outcome::Converged(answer)) => {
                end_with((answer.precision, answer.progress.iterations));
                return Ok((answer.progress.iterations as i32, None));
            }
            Ok(Outcome::Abandoned(cause)) => (iter_for(cause), None),
            Ok(Outcome::Factored { cause, factors, has_answer }) => {
                (iter_for(cause), Some((factors, has_answer)))
            }
            Err(Error::OutOfMemory) => (-1, None),
            Err(Error::NonFinite { operand, .. }) if operand == "B" || kind != FactorKind::Lu => {
                (-2, None)
            }
            Err(error) => {
                fill(x, f64::NAN);
                return Err(error);
            }
        };
        end_with((Precision::Fp64, 0));
        let Some((mut factors, has_answer)) = copied else {
            copy(x.reborrow(), b);
            return Ok((iter, kind.factor_and_solve(call, a, pivots, x)));
        };
        // The copy of a symmetric matrix is transposed if that suits its storage order.
        let to = if factors.kind == kind { a.reborrow() } else { a.reborrow().transpose() };
        copy_on_threads(call, system::triangle(factors.kind), to, factors.views().0.as_ref());
        if !has_answer {
            copy(x.reborrow(), b);
            if factors.failure.is_none() {
                kind.substitute(call, a.as_ref(), pivots, x);
            }
        }
        Ok((iter, factors.failure))
    };
    Call::run(options, |f| summary.get().describe(f, n, nrhs), body)
}

fn iter_for(cause: Cause) -> i32 {
    match cause {
        Cause::Cost => -1,
        Cause::ZeroPivot | Cause::LostDefiniteness => -3,
        Cause::Overflow | Cause::Stagnation | Cause::IllConditioned => -31,
    }
}

/// Solves an ordinary small system in FP64, and returns the iterations that took.
#[inline]
fn solve_small<P: Pivot>(
    call: &Call,
    kind: FactorKind,
    a: MatRef<f64>,
    pivots: &mut [P],
    b: MatRef<f64>,
    x: MatMut<f64>,
) -> Option<usize> {
    if !(2..=SMALL_ORDER).contains(&a.rows()) || matches!(call.options.mode, Mode::Split(_)) {
        return None;
    }
    let (triangle, tolerance) = (system::triangle(kind), system::tolerance(a.rows()));
    let equation_tolerance = EQUATION_SLACK * tolerance;
    let mut small =
        SmallSystem { a, triangle, b, x, pivots: [0; _], tolerance, equation_tolerance };
    let iterations = fp64::kernels(call).solve_small(&mut small)?;
    pivots.iter_mut().zip(small.pivots).for_each(|(pivot, row)| *pivot = P::of_row(row.into()));
    call.note_fp64();
    Some(iterations)
}

/// How far a solve got without changing A.
enum Outcome {
    Converged(Answer),
    /// A is to be factored in place.
    Abandoned(Cause),
    /// A is to receive these factors, which are not scaled.
    Factored {
        cause: Cause,
        factors: Fp64Factors,
        has_answer: bool,
    },
}

#[inline(never)]
fn solve_keeping_a<P: Pivot>(
    mut system: System,
    single_work: MatMut,
    mut residuals: MatMut<f64>,
    pivots: &mut [P],
    mut x: MatMut<f64>,
) -> Result<Outcome, Error> {
    let ((n, nrhs), is_lu) = (system.b.shape(), system.kind() == FactorKind::Lu);
    let (strategy, mut cause) = (Strategy::default(), Cause::Cost);
    if n == 1 {
        // One division cannot be improved on.
        return Ok(Outcome::Abandoned(cause));
    }
    if is_lu && system.scaling.row_norms.contains(&0.0) {
        // No factorisation can help a row of zeros.
        return Ok(Outcome::Abandoned(Cause::ZeroPivot));
    }
    // Falling back leaves the factors of A itself. They are no substitute if the scaling is extreme, or
    // changes the pivots of LU.
    let needs_scaling = system.scaling.is_extreme() || is_lu && system.scaling.mattered;
    let may_copy = tests_fp64_answer(n, nrhs, !is_lu, fp64::kernels(system.call).lanes)
        || needs_scaling && n <= MAX_COPIED_ORDER;
    let budget = fallback::budget(&system, &strategy).filter(|_| may_copy || !needs_scaling);
    let starts_in_fp64 = budget.is_some_and(|budget| budget.starts_in_fp64);
    if !starts_in_fp64 {
        let arrays = WorkArrays::new(single_work, residuals.reborrow(), pivots);
        let note = |fallback: Fallback| cause = fallback.cause;
        if let Some(answer) =
            fallback::solve_in_fp32(&mut system, &strategy, budget, arrays, x.reborrow(), note)?
        {
            return Ok(Outcome::Converged(answer));
        }
    }
    if cause != Cause::Cost || !may_copy {
        return Ok(Outcome::Abandoned(cause));
    }

    // Scaled pivots can be far worse than DGESV's, as for a band with uneven columns. So their answer
    // is refined until each equation holds, or else dropped.
    let mut factors = Fp64Factors::new(&mut system, pivots)?;
    let (cause, has_answer) = if factors.failure.is_some() {
        (Cause::ZeroPivot, false)
    } else if !(is_lu && factors.are_scaled) && factors.has_negligible_pivot(&system) {
        // ITER still tells the caller of a matrix that is singular to FP32 precision.
        (Cause::IllConditioned, false)
    } else {
        let most = budget.and_then(|budget| budget.fp64_iterations);
        let most = most.filter(|_| starts_in_fp64 && !factors.are_scaled).unwrap_or(usize::MAX);
        let answer = factors.solve(&system, &strategy, most, residuals, pivots, x)?;
        let Progress { failure: Some(cause), iterations, quality, .. } = answer.progress else {
            return Ok(Outcome::Converged(answer));
        };
        // An answer that was not corrected is already DGESV's. Any failed test gives an ITER of −31.
        let is_first = cause == Cause::Cost && iterations == 0;
        (Cause::Stagnation, is_first || quality.normwise <= system.tolerance())
    };
    Ok(match factors.are_scaled {
        true => Outcome::Abandoned(cause),
        false => Outcome::Factored { cause, factors, has_answer },
    })
}
