//! A Cholesky factorisation that owns its factor.

use super::dense::{Dense, check_finite, copy_triangle};
use super::lapack;
use super::real::Real;
use crate::error::check_shape;
use crate::{Error, MatMut, MatRef, Options, Uplo};
use std::fmt;

/// A = L·Lᵀ for a symmetric positive definite A, for any number of solves.
///
/// For `f32` the updates, which are nearly all the work, run in the mode of the options. For `f64`
/// the mode plays no part. The factor does not depend on the number of threads.
///
/// ```
/// use splitblas::{Cholesky, MatMut, MatRef, Options, Uplo};
/// let options = Options::default();
/// let a = MatRef::row_major(&[4.0_f32, 2.0, f32::NAN, 10.0], 2, 2)?;
/// let cholesky = Cholesky::new(Uplo::Upper, a, &options)?;
/// assert_eq!(cholesky.factor()[(1, 1)], 3.0);
///
/// let mut b = [8.0, 22.0];
/// cholesky.solve(MatMut::col_major(&mut b, 2, 1)?, &options)?;
/// assert_eq!(b, [1.0, 2.0]);
/// # Ok::<(), splitblas::Error>(())
/// ```
#[derive(Clone)]
pub struct Cholesky<T = f32> {
    factor: Dense<T>,
}

impl<T: Real> Cholesky<T> {
    /// Factors a copy of the symmetric matrix that the `uplo` triangle of `a` gives.
    ///
    /// # Errors
    /// [`Error::Shape`] unless `a` is square, [`Error::NonFinite`] if that triangle holds an infinity
    /// or NaN, [`Error::NotPositiveDefinite`] if a pivot is not positive in this type and mode, and
    /// [`Error::OutOfMemory`].
    pub fn new(uplo: Uplo, a: MatRef<'_, T>, options: &Options) -> Result<Self, Error> {
        let n = a.rows();
        check_shape("A", a.shape(), (n, n))?;
        let mut factor = Dense::zeros(n, n)?;
        let lower = if uplo == Uplo::Lower { a } else { a.transpose() };
        copy_triangle(Uplo::Lower, factor.view_mut(), lower);
        // The copy is faster to scan, but the error must give the position in the original.
        check_finite("A", factor.view(), Some(Uplo::Lower))
            .or_else(|_| check_finite("A", a, Some(uplo)))?;
        match lapack::potrf(Uplo::Lower, factor.view_mut(), options)? {
            Some(pivot) => Err(Error::NotPositiveDefinite { pivot }),
            None => Ok(Self { factor }),
        }
    }

    /// L, with zeros above the diagonal, whichever triangle was given.
    pub fn factor(&self) -> MatRef<'_, T> {
        self.factor.view()
    }

    /// Overwrites B with the solution of A·X = B.
    ///
    /// # Errors
    /// [`Error::Shape`] unless B has as many rows as A, and [`Error::NonFinite`] if it holds an
    /// infinity or NaN.
    pub fn solve(&self, b: MatMut<'_, T>, options: &Options) -> Result<(), Error> {
        check_finite("B", b.as_ref(), None)?;
        lapack::potrs(Uplo::Lower, self.factor(), b, options)
    }
}

impl<T: Real> fmt::Debug for Cholesky<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cholesky").field("order", &self.factor().rows()).finish()
    }
}
