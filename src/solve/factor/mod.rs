//! LU and Cholesky in place. Both work even if no memory can be allocated.

mod cholesky;
pub(super) mod lu;
mod rounded;
mod substitution;
mod swap;

use super::pivot::Pivot;
use super::real::Level3;
use super::report::Factorisation;
use crate::call::Call;
use crate::{MatMut, MatRef, Options, Uplo};
use lu::Transpose;
use std::fmt;

/// Which factorisation a matrix gets. Cholesky uses one triangle, and no pivots.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FactorKind {
    Lu,
    Cholesky(Uplo),
}

impl FactorKind {
    pub fn factorisation(self) -> Factorisation {
        if self == Self::Lu { Factorisation::Lu } else { Factorisation::Cholesky }
    }

    /// Overwrites `a` with its factors. Returns the first pivot that is zero, or for Cholesky not
    /// positive.
    #[inline(always)]
    pub fn factor<T: Level3, P: Pivot>(
        self,
        call: &Call,
        a: MatMut<T>,
        pivots: &mut [P],
    ) -> Option<usize> {
        T::note(call);
        match self {
            Self::Lu => lu::factor(call, a, pivots),
            Self::Cholesky(uplo) => {
                cholesky::factor(call, if uplo == Uplo::Lower { a } else { a.transpose() })
            }
        }
    }

    /// The same with every stored value rounded.
    pub fn factor_rounded<P: Pivot>(
        self,
        mut a: MatMut,
        pivots: &mut [P],
        round: impl Fn(f32) -> f32,
    ) -> Option<usize> {
        match self {
            Self::Lu => {
                rounded::lu(a.reborrow(), pivots, round);
                lu::zero_pivot(a.as_ref())
            }
            Self::Cholesky(Uplo::Lower) => rounded::cholesky(a, round),
            Self::Cholesky(Uplo::Upper) => rounded::cholesky(a.transpose(), round),
        }
    }

    /// B = A⁻¹·B
    #[inline(always)]
    pub fn substitute<T: Level3, P: Pivot>(
        self,
        call: &Call,
        factors: MatRef<T>,
        pivots: &[P],
        b: MatMut<T>,
    ) {
        match self {
            Self::Lu => lu::substitute(call, factors, pivots, Transpose::No, b),
            Self::Cholesky(uplo) => {
                let l = if uplo == Uplo::Lower { factors } else { factors.transpose() };
                cholesky::substitute(call, l, b);
            }
        }
    }

    /// [`factor`](Self::factor) and, if that succeeds, [`substitute`](Self::substitute).
    #[inline(always)]
    pub fn factor_and_solve<T: Level3, P: Pivot>(
        self,
        call: &Call,
        mut a: MatMut<T>,
        pivots: &mut [P],
        b: MatMut<T>,
    ) -> Option<usize> {
        let failure = self.factor(call, a.reborrow(), pivots);
        if failure.is_none() {
            self.substitute(call, a.as_ref(), pivots, b);
        }
        failure
    }
}

/// Runs a routine that is not tiny, out of line. Even preparing its frame would show in a tiny one.
#[inline(never)]
pub(super) fn run<R>(
    options: &Options,
    describe: impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result,
    body: impl FnOnce(&Call<'_>) -> R,
) -> R {
    Call::run(options, describe, body)
}
