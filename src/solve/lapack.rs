//! The solvers with LAPACK's contracts: in place, in the caller's memory, and correct even when
//! nothing can be allocated. [`Lu`](crate::Lu) and [`solve`](crate::solve()) are easier to use.
//!
//! ```
//! use splitblas::{MatMut, Options, lapack};
//! let (mut a, mut b, mut pivots) = ([1.0_f32, 2.0, 3.0, 2.0], [7.0, 6.0], [0_i32; 2]);
//! let (a, x) = (MatMut::col_major(&mut a, 2, 2)?, MatMut::col_major(&mut b, 2, 1)?);
//! let zero_pivot = lapack::gesv(a, &mut pivots, x, &Options::default())?;
//! assert_eq!((zero_pivot, pivots, b), (None, [2, 2], [1.0, 2.0]));
//! # Ok::<(), splitblas::Error>(())
//! ```

use super::dense::{copy, fill};
use super::factor::{factor, substitute, zero_pivot};
use super::ladder::{self, Space};
use super::system::System;
use super::{Cause, Fallback, Precision, Real, Strategy};
use crate::call::Call;
use crate::error::{check_length, check_shape};
use crate::{Error, MatMut, MatRef, Options};
use std::cell::Cell;

/// A row number: `usize` counts from 0, and `i32` and `i64` count from 1 as LAPACK does.
#[expect(private_bounds)]
pub trait Pivot: RowNumber {}

pub(super) trait RowNumber: Copy + Send + Sync {
    const MOST_ROWS: u64;

    fn of_row(row: usize) -> Self;
    /// The row counted from 0. A number before the first row gives one past any last.
    fn row(self) -> usize;
}

macro_rules! pivots {
    ($($type:ty: $first:literal),*) => {$(
        impl Pivot for $type {}

        impl RowNumber for $type {
            const MOST_ROWS: u64 = <$type>::MAX as u64;

            #[inline]
            fn of_row(row: usize) -> Self {
                row as Self + $first
            }

            #[inline]
            fn row(self) -> usize {
                usize::try_from(self).map_or(usize::MAX, |number| number.wrapping_sub($first))
            }
        }
    )*};
}
pivots!(usize: 0, i32: 1, i64: 1);

/// Whether to solve with a matrix or with its transpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transpose {
    /// A·X = B
    No,
    /// Aᵀ·X = B
    Yes,
}

/// Overwrites the m×n matrix A with its factors L and U: SGETRF or DGETRF.
///
/// Returns the index, from 0, of the first pivot that is exactly zero. The factorisation is
/// completed all the same. Infinities and NaN spread through the factors, and are no error.
///
/// # Errors
/// [`Error::Layout`] unless the columns of A are contiguous, [`Error::Length`] unless there are
/// min(m, n) pivots, and [`Error::Pivot`] if their type cannot count the rows.
pub fn getrf<T: Real, P: Pivot>(
    mut a: MatMut<'_, T>,
    pivots: &mut [P],
    options: &Options,
) -> Result<Option<usize>, Error> {
    check_factors(a.as_ref(), pivots)?;
    let (m, n) = a.shape();
    Ok(Call::run(
        options,
        |f| write!(f, "{}getrf m={m} n={n}", T::LETTER),
        |call| {
            factor(call, a.reborrow(), pivots);
            zero_pivot(a.as_ref())
        },
    ))
}

/// Overwrites B with the solution, given what [`getrf`] left: SGETRS or DGETRS.
///
/// # Errors
/// [`Error::Shape`] or [`Error::Length`] unless the factors are square and fit B and the pivots,
/// and [`Error::Pivot`] if one of those is no row.
pub fn getrs<T: Real, P: Pivot>(
    trans: Transpose,
    factors: MatRef<'_, T>,
    pivots: &[P],
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<(), Error> {
    let (n, sides) = ladder::check_system(factors, b.as_ref())?;
    check_length("the pivot list", pivots.len(), n)?;
    if sides > 0
        && let Some(index) = pivots.iter().position(|pivot| pivot.row() >= n)
    {
        return Err(Error::Pivot { index });
    }
    let flag = if trans == Transpose::No { 'N' } else { 'T' };
    Call::run(
        options,
        |f| write!(f, "{}getrs {flag} n={n} nrhs={sides}", T::LETTER),
        |call| substitute(call, factors, pivots, trans, b),
    );
    Ok(())
}

/// [`getrf`] and then, unless it returns a zero pivot, [`getrs`]: SGESV or DGESV. Fails like them.
pub fn gesv<T: Real, P: Pivot>(
    a: MatMut<'_, T>,
    pivots: &mut [P],
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<Option<usize>, Error> {
    let (n, sides) = ladder::check_system(a.as_ref(), b.as_ref())?;
    check_factors(a.as_ref(), pivots)?;
    Ok(Call::run(
        options,
        |f| write!(f, "{}gesv n={n} nrhs={sides}", T::LETTER),
        |call| factor_and_solve(call, a, pivots, b),
    ))
}

/// Solves A·X = B to FP64 accuracy with FP32 storage for the factors: DSGESV.
///
/// `work` holds at least n·nrhs values and `single_work` n·(n + nrhs). Returns LAPACK's `ITER`, and
/// a zero pivot as [`getrf`] does. If `ITER` is negative, A has been overwritten with its FP64
/// factors, because:
///
/// | `ITER` | Cause |
/// |---|---|
/// | −1 | n is 1, or there was no memory for a few vectors |
/// | −3 | The low-precision factors had a zero pivot |
/// | −31 | Refinement would not converge in 30 iterations |
///
/// # Errors
/// As for [`gesv`], and [`Error::OutOfBounds`] if a workspace is too short. If A or B holds an
/// infinity or NaN, X is filled with NaN and the error is [`Error::NonFinite`].
pub fn dsgesv<P: Pivot>(
    a: MatMut<'_, f64>,
    pivots: &mut [P],
    b: MatRef<'_, f64>,
    mut x: MatMut<'_, f64>,
    work: &mut [f64],
    single_work: &mut [f32],
    options: &Options,
) -> Result<(i32, Option<usize>), Error> {
    let (n, sides) = ladder::check_system(a.as_ref(), b)?;
    check_shape("X", x.shape(), b.shape())?;
    check_factors(a.as_ref(), pivots)?;
    let residuals = MatMut::col_major(work, n, sides)?;
    let single_work = MatMut::col_major(single_work, n, n.saturating_add(sides))?;

    let outcome = Cell::new(None);
    let body = |call: &Call| {
        if n == 0 {
            return Ok((0, None));
        }
        let strategy = Strategy::default();
        let space = Space::new(single_work, residuals, pivots);
        let mut cause = None;
        let answer = System::new(call, a.as_ref(), b, true).and_then(|mut system| {
            if n == 1 {
                // One division is the best answer there is.
                return Ok(None);
            }
            let note = |fallback: Fallback| cause = Some(fallback.cause);
            ladder::climb(&mut system, &strategy, space, x.reborrow(), note)
        });
        let iter = match answer {
            Ok(Some((precision, progress))) => {
                outcome.set(Some((precision, progress.iterations)));
                return Ok((progress.iterations as i32, None));
            }
            Ok(None) => cause.map_or(-1, |cause| if cause == Cause::ZeroPivot { -3 } else { -31 }),
            Err(Error::OutOfMemory) => -1,
            Err(error) => {
                fill(x, f64::NAN);
                return Err(error);
            }
        };
        outcome.set(Some((Precision::Fp64, 0)));
        copy(x.reborrow(), b);
        Ok((iter, factor_and_solve(call, a, pivots, x)))
    };
    Call::run(options, |f| ladder::describe(f, n, sides, outcome.get()), body)
}

fn factor_and_solve<T: Real, P: Pivot>(
    call: &Call,
    mut a: MatMut<T>,
    pivots: &mut [P],
    b: MatMut<T>,
) -> Option<usize> {
    factor(call, a.reborrow(), pivots);
    let zero = zero_pivot(a.as_ref());
    if zero.is_none() {
        substitute(call, a.as_ref(), pivots, Transpose::No, b);
    }
    zero
}

fn check_factors<T, P: Pivot>(a: MatRef<T>, pivots: &[P]) -> Result<(), Error> {
    check_length("the pivot list", pivots.len(), a.rows().min(a.cols()))?;
    if pivots.is_empty() {
        Ok(())
    } else if !a.has_contiguous_cols() {
        Err(Error::Layout)
    } else if a.rows() as u64 > P::MOST_ROWS {
        Err(Error::Pivot { index: 0 })
    } else {
        Ok(())
    }
}
