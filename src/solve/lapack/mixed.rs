//! The mixed-precision solvers, in the caller's workspace.

use super::general::check_factors;
use crate::call::Call;
use crate::error::{check_shape, check_system};
use crate::solve::dense::{copy, fill};
use crate::solve::factor::FactorKind;
use crate::solve::fallback::{self, SolveSummary, WorkArrays};
use crate::solve::pivot::Pivot;
use crate::solve::report::{Cause, Fallback};
use crate::solve::strategy::{Precision, Strategy};
use crate::solve::system::System;
use crate::{Error, MatMut, MatRef, Options, Uplo};
use std::cell::Cell;

/// Solves A·X = B to FP64 accuracy with FP32 storage for the factors: DSGESV.
///
/// `work` holds at least n·nrhs values and `single_work` n·(n + nrhs). Returns LAPACK's `ITER`, and
/// a zero pivot as [`getrf`](super::getrf) does. If `ITER` is negative, A has been overwritten with
/// its FP64 factors, because:
///
/// | `ITER` | Cause |
/// |---|---|
/// | −1 | n is 1, or there was no memory for a few vectors |
/// | −2 | B holds an infinity or NaN, which spoils its own column and no other |
/// | −3 | The low-precision factorisation failed |
/// | −31 | Refinement would not converge in 30 iterations |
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
    a: MatMut<f64>,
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
        if n == 0 {
            return Ok((0, None));
        }
        let arrays = WorkArrays::new(single_work, residuals, pivots);
        let mut cause = None;
        let answer = System::new(call, kind, a.as_ref(), b, true).and_then(|mut system| {
            if n == 1 {
                // For n = 1, the FP64 fallback is one division, which cannot be improved on.
                return Ok(None);
            }
            let note = |fallback: Fallback| cause = Some(fallback.cause);
            fallback::solve_in_fp32(&mut system, &Strategy::default(), arrays, x.reborrow(), note)
        });
        let iter = match answer {
            Ok(Some(answer)) => {
                end_with((answer.precision, answer.progress.iterations));
                return Ok((answer.progress.iterations as i32, None));
            }
            Ok(None) => match cause {
                None => -1,
                Some(Cause::ZeroPivot | Cause::LostDefiniteness) => -3,
                Some(_) => -31,
            },
            Err(Error::OutOfMemory) => -1,
            Err(Error::NonFinite { operand, .. }) if operand == "B" || kind != FactorKind::Lu => -2,
            Err(error) => {
                fill(x, f64::NAN);
                return Err(error);
            }
        };
        end_with((Precision::Fp64, 0));
        copy(x.reborrow(), b);
        Ok((iter, kind.factor_and_solve(call, a, pivots, x)))
    };
    Call::run(options, |f| summary.get().describe(f, n, nrhs), body)
}
