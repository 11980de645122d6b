//! An LU factorisation that owns its factors.

use super::dense::{Dense, check_finite, copy, filled};
use super::lapack::{self, Transpose};
use super::real::Real;
use crate::error::check_shape;
use crate::{Error, MatMut, MatRef, Options};
use std::fmt;

/// P·A = L·U with partial pivoting, for any number of solves.
///
/// For `f32` the updates, which are nearly all the work, run in the mode of the options. For `f64`
/// the mode plays no part. The factors do not depend on the number of threads.
///
/// ```
/// use splitblas::{Lu, MatMut, MatRef, Options};
/// let options = Options::default();
/// let lu = Lu::new(MatRef::row_major(&[1.0_f32, 3.0, 2.0, 2.0], 2, 2)?, &options)?;
/// assert_eq!(lu.pivots(), [1, 1]);
/// assert_eq!(lu.factors()[(1, 0)], 0.5);
///
/// let mut b = [7.0, 6.0];
/// lu.solve(MatMut::col_major(&mut b, 2, 1)?, &options)?;
/// assert_eq!(b, [1.0, 2.0]);
/// # Ok::<(), splitblas::Error>(())
/// ```
#[derive(Clone)]
pub struct Lu<T = f32> {
    factors: Dense<T>,
    pivots: Vec<usize>,
    zero_pivot: Option<usize>,
}

impl<T: Real> Lu<T> {
    /// Factors a copy of the m×n matrix `a`. A singular matrix has factors too, but no solves.
    ///
    /// # Errors
    /// [`Error::NonFinite`] if `a` holds an infinity or NaN, [`Error::Overflow`] if its factors
    /// would, and [`Error::OutOfMemory`].
    pub fn new(a: MatRef<'_, T>, options: &Options) -> Result<Self, Error> {
        let (m, n) = a.shape();
        let (mut factors, mut pivots) = (Dense::zeros(m, n)?, filled(m.min(n), 0)?);
        let mut zero_pivot = None;
        if !pivots.is_empty() {
            copy(factors.view_mut(), a);
            check_finite("A", factors.view(), None)?;
            zero_pivot = lapack::getrf(factors.view_mut(), &mut pivots, options)?;
            check_finite("LU", factors.view(), None).map_err(|_| Error::Overflow)?;
        }
        Ok(Self { factors, pivots, zero_pivot })
    }

    /// U on and above the diagonal, and L below it. The diagonal of L is all ones.
    pub fn factors(&self) -> MatRef<'_, T> {
        self.factors.view()
    }

    /// The row, counted from 0, that was swapped with each row in turn.
    pub fn pivots(&self) -> &[usize] {
        &self.pivots
    }

    /// Overwrites B with the solution of A·X = B.
    ///
    /// # Errors
    /// [`Error::Shape`] unless A is square and has as many rows as B, [`Error::Singular`] if a
    /// pivot is zero, and [`Error::NonFinite`] if B holds an infinity or NaN.
    pub fn solve(&self, b: MatMut<'_, T>, options: &Options) -> Result<(), Error> {
        self.substitute(Transpose::No, b, options)
    }

    /// Overwrites B with the solution of Aᵀ·X = B. Fails like [`solve`](Self::solve).
    pub fn solve_transposed(&self, b: MatMut<'_, T>, options: &Options) -> Result<(), Error> {
        self.substitute(Transpose::Yes, b, options)
    }

    fn substitute(&self, trans: Transpose, b: MatMut<T>, options: &Options) -> Result<(), Error> {
        let factors = self.factors();
        check_shape("A", factors.shape(), (factors.rows(), factors.rows()))?;
        if let Some(pivot) = self.zero_pivot {
            return Err(Error::Singular { pivot });
        }
        check_finite("B", b.as_ref(), None)?;
        lapack::getrs(trans, factors, &self.pivots, b, options)
    }
}

impl<T: Real> fmt::Debug for Lu<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lu").field("shape", &self.factors().shape()).finish()
    }
}
