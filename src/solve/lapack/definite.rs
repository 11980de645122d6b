//! Cholesky.

use crate::call::Call;
use crate::error::{check_shape, check_system};
use crate::kernels::solver::TINY_CHOLESKY_ORDER;
use crate::solve::factor::{FactorKind, run};
use crate::solve::real::Real;
use crate::{Error, MatMut, MatRef, Options, Uplo};

/// Overwrites the `uplo` triangle of the symmetric A with L, where A = L·Lᵀ, or with Lᵀ: SPOTRF or
/// DPOTRF. The other triangle is neither read nor written.
///
/// Stops at the first pivot that is not positive or is NaN, and returns its index, from 0.
///
/// # Errors
/// [`Error::Shape`] unless A is square.
#[inline(always)]
pub fn potrf<T: Real>(
    uplo: Uplo,
    a: MatMut<'_, T>,
    options: &Options,
) -> Result<Option<usize>, Error> {
    let n = a.rows();
    check_shape("A", a.shape(), (n, n))?;
    if (1..=TINY_CHOLESKY_ORDER).contains(&n) && !options.verbose {
        return Ok(Call::run_quietly(
            options,
            #[inline(always)]
            |call| {
                call.solver_routines().tiny_cholesky(if uplo == Uplo::Lower {
                    a
                } else {
                    a.transpose()
                })
            },
        ));
    }
    Ok(run(
        options,
        move |f| write!(f, "{}potrf {} n={n}", T::LETTER, letter(uplo)),
        #[inline(always)]
        move |call| FactorKind::Cholesky(uplo).factor::<T, usize>(call, a, &mut []),
    ))
}

/// Overwrites B with the solution, given what [`potrf`] left: SPOTRS or DPOTRS.
///
/// # Errors
/// [`Error::Shape`] unless the factor is square and fits B.
#[inline(always)]
pub fn potrs<T: Real>(
    uplo: Uplo,
    factor: MatRef<'_, T>,
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<(), Error> {
    let (n, nrhs) = check_system(factor.shape(), b.shape())?;
    run(
        options,
        move |f| write!(f, "{}potrs {} n={n} nrhs={nrhs}", T::LETTER, letter(uplo)),
        #[inline(always)]
        move |call| FactorKind::Cholesky(uplo).substitute::<T, usize>(call, factor, &[], b),
    );
    Ok(())
}

/// [`potrf`] and then, unless it returns a pivot, [`potrs`]: SPOSV or DPOSV. Fails like them.
#[inline(always)]
pub fn posv<T: Real>(
    uplo: Uplo,
    a: MatMut<'_, T>,
    b: MatMut<'_, T>,
    options: &Options,
) -> Result<Option<usize>, Error> {
    let (n, nrhs) = check_system(a.shape(), b.shape())?;
    Ok(run(
        options,
        move |f| write!(f, "{}posv {} n={n} nrhs={nrhs}", T::LETTER, letter(uplo)),
        #[inline(always)]
        move |call| FactorKind::Cholesky(uplo).factor_and_solve::<T, usize>(call, a, &mut [], b),
    ))
}

fn letter(uplo: Uplo) -> char {
    if uplo == Uplo::Lower { 'L' } else { 'U' }
}
