//! LU.

use crate::call::Call;
use crate::error::{check_length, check_system};
use crate::kernels::Cpu;
use crate::plan::factor::is_tiny_solve;
use crate::solve::factor::lu::{self, LuLeaf, Transpose};
use crate::solve::factor::{FactorKind, run};
use crate::solve::pivot::Pivot;
use crate::solve::real::Real;
use crate::{Error, MatMut, MatRef, Options};

/// Overwrites the m×n matrix A with its factors L and U: SGETRF or DGETRF.
///
/// Returns the index, from 0, of the first pivot that is exactly zero. The factorisation is
/// completed all the same. Infinities and NaN spread through the factors, and are no error.
///
/// # Errors
/// [`Error::Layout`] unless the columns of A are contiguous, [`Error::Length`] unless there are
/// min(m, n) pivots, and [`Error::Pivot`] if their type cannot count the rows.
#[inline(always)]
pub fn getrf<T: Real, P: Pivot>(
    mut a: MatMut<'_, T>,
    pivots: &mut [P],
    options: &Options,
) -> Result<Option<usize>, Error> {
    check_factors(a.as_ref(), pivots)?;
    if !options.verbose
        && let Some(leaf) = LuLeaf::of::<T>(Cpu::host(), options, a.shape())
    {
        return Ok(Call::run_quietly(
            options,
            #[inline(always)]
            |call| leaf.factor(call, &mut a, pivots),
        ));
    }
    let (m, n) = a.shape();
    Ok(run(
        options,
        move |f| write!(f, "{}getrf m={m} n={n}", T::LETTER),
        #[inline(always)]
        move |call| FactorKind::Lu.factor(call, a, pivots),
    ))
}

/// Overwrites B with the solution, given what [`getrf`] left: SGETRS or DGETRS.
///
/// # Errors
/// [`Error::Shape`] or [`Error::Length`] unless the factors are square and fit B and the pivots,
/// and [`Error::Pivot`] if one of those is no row.
#[inline(always)]
pub fn getrs<T: Real, P: Pivot>(
    trans: Transpose,
    factors: MatRef<'_, T>,
    pivots: &[P],
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<(), Error> {
    let (n, nrhs) = check_system(factors.shape(), b.shape())?;
    check_length("the pivot list", pivots.len(), n)?;
    if nrhs > 0
        && let Some(index) = pivots.iter().position(|pivot| pivot.row() >= n)
    {
        return Err(Error::Pivot { index });
    }
    if is_tiny_solve(b.as_ref()) && !options.verbose {
        Call::run_quietly(
            options,
            #[inline(always)]
            |call| lu::substitute_tiny(call, &factors, pivots, trans, b),
        );
        return Ok(());
    }
    let flag = if trans == Transpose::No { 'N' } else { 'T' };
    run(
        options,
        move |f| write!(f, "{}getrs {flag} n={n} nrhs={nrhs}", T::LETTER),
        #[inline(always)]
        move |call| lu::substitute(call, factors, pivots, trans, b),
    );
    Ok(())
}

/// [`getrf`] and then, unless it returns a zero pivot, [`getrs`]: SGESV or DGESV. Fails like them.
#[inline(always)]
pub fn gesv<T: Real, P: Pivot>(
    mut a: MatMut<'_, T>,
    pivots: &mut [P],
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<Option<usize>, Error> {
    let (n, nrhs) = check_system(a.shape(), b.shape())?;
    check_factors(a.as_ref(), pivots)?;
    if is_tiny_solve(b.as_ref()) && !options.verbose {
        return Ok(Call::run_quietly(
            options,
            #[inline(always)]
            |call| {
                let zero_pivot = LuLeaf::Tiny.factor(call, &mut a, pivots);
                if zero_pivot.is_none() {
                    lu::substitute_tiny(call, &a.as_ref(), pivots, Transpose::No, b);
                }
                zero_pivot
            },
        ));
    }
    Ok(run(
        options,
        move |f| write!(f, "{}gesv n={n} nrhs={nrhs}", T::LETTER),
        #[inline(always)]
        move |call| FactorKind::Lu.factor_and_solve(call, a, pivots, b),
    ))
}

#[inline(always)]
pub(super) fn check_factors<T, P: Pivot>(a: MatRef<T>, pivots: &[P]) -> Result<(), Error> {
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
