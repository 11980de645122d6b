//! An FP64 system with its scaling, and the backward errors of a solution.
//!
//! The factors are those of R·A·C, where R and C are diagonal powers of two. A itself is never
//! changed. Answers and residuals are measured unscaled, where nothing has underflowed.

mod coefficients;
mod equations;
mod scaling;
mod sparse;
mod symmetric;

pub(super) use equations::Unmet;
pub(super) use scaling::Scaling;
pub(super) use symmetric::{Symmetric, is_symmetric};

use super::dense::{check_finite, copy_on_threads, scale_rows};
use super::factor::FactorKind;
use super::fp64::kernels;
use super::vector::{largest, largest_in};
use crate::call::Call;
use crate::kernels::solver::Element;
use crate::plan::solve::residual_blocks;
use crate::{Error, MatMut, MatRef, Uplo};
use coefficients::Coefficients;
use equations::Equations;
use sparse::SparseRows;
use std::sync::{Mutex, PoisonError};

pub(super) struct System<'a> {
    pub call: &'a Call<'a>,
    a: Coefficients<'a>,
    sparse: Option<SparseRows>,
    pub b: MatRef<'a, f64>,
    pub scaling: Scaling,
}

/// The backward errors of a solution. Neither is NaN.
#[derive(Clone, Copy, Default)]
pub(super) struct Quality {
    /// The backward error as DSGESV measures it.
    pub normwise: f64,
    /// The larger of that and the error in any row of the scaled system. The norm alone would accept
    /// a wrong answer in the small rows and columns of a badly scaled system.
    pub error: f64,
}

impl Quality {
    pub fn worst(self, other: Self) -> Self {
        Self { normwise: self.normwise.max(other.normwise), error: self.error.max(other.error) }
    }
}

impl<'a> System<'a> {
    /// Computes the scaling of A, which is not empty. `NonFinite` takes precedence over
    /// `OutOfMemory`.
    pub fn new(
        call: &'a Call<'a>,
        kind: FactorKind,
        a: MatRef<'a, f64>,
        b: MatRef<'a, f64>,
        scales: bool,
    ) -> Result<Self, Error> {
        let triangle = triangle(kind);
        let check = || check_finite("A", a, triangle);
        let read = || {
            check_finite("B", b, None)?;
            let Some(uplo) = triangle else {
                let scaling = Scaling::of_general(call, a, scales, check)?;
                return Ok((scaling, Coefficients::General(a)));
            };
            let a = Symmetric::new(uplo, a, |to, from| kernels(call).copy(to, from))?;
            Ok((Scaling::of_symmetric(call, &a, scales, check)?, Coefficients::Symmetric(a)))
        };
        let (scaling, a) = read().or_else(|error| check().and(Err(error)))?;
        let sparse = SparseRows::new(&a, b.rows(), b.cols())?;
        Ok(Self { call, a, sparse, b, scaling })
    }

    pub fn order(&self) -> usize {
        self.b.rows()
    }

    /// The factorisation for the matrix that [`narrow`](Self::narrow) writes.
    pub fn kind(&self) -> FactorKind {
        match &self.a {
            Coefficients::General(_) => FactorKind::Lu,
            Coefficients::Symmetric(a) => FactorKind::Cholesky(a.uplo),
        }
    }

    pub fn tolerance(&self) -> f64 {
        tolerance(self.order())
    }

    /// Rounds R·A·C into `to`.
    pub fn narrow<T: Element>(&mut self, to: MatMut<T>) {
        match &self.a {
            Coefficients::General(a) => self.scaling.narrow(self.call, *a, to),
            Coefficients::Symmetric(a) => a.narrow(self.call, &self.scaling.rows, to),
        }
    }

    /// The same for FP64 factors, which need no scaling of A as a whole. Nor does Cholesky need any
    /// other that is not extreme, since it changes no digit. Returns whether the copy is scaled.
    pub fn copy_to_fp64(&mut self, to: MatMut<f64>) -> bool {
        self.scaling.drop_unless_it_mattered();
        match &self.a {
            Coefficients::Symmetric(a) if !self.scaling.is_extreme() => {
                a.copy_to(self.call, to);
                false
            }
            _ => {
                self.narrow(to);
                self.scaling.mattered
            }
        }
    }

    /// Y = Y − A·X
    pub fn subtract_product(&self, x: MatRef<f64>, y: MatMut<f64>) {
        self.subtract_part(x.cols(), x, y);
    }

    /// The same, rounded as it is in a product with `total_cols` columns.
    fn subtract_part(&self, total_cols: usize, x: MatRef<f64>, y: MatMut<f64>) {
        match &self.sparse {
            Some(sparse) => sparse.subtract_product(x, y),
            None => self.a.subtract_product(self.call, total_cols, x, y),
        }
    }

    /// Y = R·Y
    pub fn scale_by_rows(&self, y: MatMut<f64>) {
        scale_rows(y, &self.scaling.rows);
    }

    /// Sets `residuals` to B − A·X, and returns the quality of the worst column.
    pub fn residuals(&self, x: MatRef<f64>, residuals: MatMut<f64>) -> Quality {
        let ((n, nrhs), worst) = (x.shape(), Mutex::new(Quality::default()));
        let (threads, width) = residual_blocks(n, nrhs, |useful| self.call.reserve_threads(useful));
        self.call.for_each_cols(threads, residuals, width, |cols, mut residuals| {
            let x = x.block(0..n, cols.range());
            copy_on_threads(
                self.call,
                None,
                residuals.reborrow(),
                self.b.block(0..n, cols.range()),
            );
            self.subtract_part(nrhs, x, residuals.reborrow());
            let quality = |j| self.quality(x, residuals.as_ref(), j);
            let found = (0..x.cols()).map(quality).fold(Quality::default(), Quality::worst);
            let mut worst = worst.lock().unwrap_or_else(PoisonError::into_inner);
            *worst = worst.worst(found);
        });
        worst.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// The quality of column `j` of X, given the residuals.
    pub fn quality(&self, x: MatRef<f64>, residuals: MatRef<f64>, j: usize) -> Quality {
        let Scaling { rows_over_norms, norm, norm_scale, is_enabled, .. } = &self.scaling;
        let [size, scaled_size] = largest_in(self.call, x, j, 1.0, &self.scaling.inverse_cols);
        // If x is tiny, the scaled residuals could underflow to zero and pass the test.
        let boost = if scaled_size < 1e-200 { 2_f64.powi(200) } else { 1.0 };
        let [residual_size, scaled_residual] =
            largest_in(self.call, residuals, j, boost, rows_over_norms);
        if !size.is_finite() || !residual_size.is_finite() {
            return Quality { normwise: f64::INFINITY, error: f64::INFINITY };
        }
        let normwise = over_product(residual_size, *norm, size) * norm_scale;
        if !is_enabled {
            return Quality { normwise, error: normwise };
        }
        Quality { normwise, error: normwise.max(ratio(scaled_residual, scaled_size * boost)) }
    }

    /// The largest entry in column `j` of C⁻¹·X.
    pub fn scaled_size(&self, x: MatRef<f64>, j: usize) -> f64 {
        largest_in(self.call, x, j, 1.0, &self.scaling.inverse_cols)[1]
    }

    /// If X has a small error, a lower bound on the condition number of the scaled system.
    pub fn condition(&self, x: MatRef<f64>) -> f64 {
        let rhs_size = |j| largest_in(self.call, self.b, j, 1.0, &self.scaling.rows)[1];
        let growth = largest((0..x.cols()).map(|j| ratio(self.scaled_size(x, j), rhs_size(j))));
        growth * largest(self.scaling.row_norms.iter().copied())
    }

    /// The test of each residual against `tolerance` times its own terms.
    pub fn equations<'e>(&'e self, x: MatRef<'e, f64>, tolerance: f64) -> Equations<'e> {
        let Self { call, a, sparse, b, scaling } = self;
        Equations {
            call,
            a,
            sparse: sparse.as_ref(),
            b: *b,
            x,
            row_scales: &scaling.rows,
            tolerance,
        }
    }
}

/// The triangle that holds A, if it is symmetric.
pub(super) fn triangle(kind: FactorKind) -> Option<Uplo> {
    if let FactorKind::Cholesky(uplo) = kind { Some(uplo) } else { None }
}

/// DSGESV's bound on the backward error.
pub(super) fn tolerance(order: usize) -> f64 {
    (order as f64).sqrt() * f64::EPSILON / 2.0
}

/// A quotient for which 0 / 0 is 0.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

/// `numerator / (x · y)`, ordered so that no intermediate underflows and hides a large error.
fn over_product(numerator: f64, x: f64, y: f64) -> f64 {
    ratio(ratio(numerator, x.min(y)), x.max(y))
}
