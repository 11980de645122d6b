//! The FP64 product against which errors are measured. It shares no code with the library.

use anyhow::Result;
use splitblas::{MatRef, Order};

use crate::matrix::{Element, Matrix, Shape};

pub struct Reference {
    product: Matrix<f64>,
}

impl Reference {
    pub fn new<T: Element>(a: MatRef<T>, b: MatRef<T>) -> Result<Self> {
        let (m, k, n) = (a.rows(), a.cols(), b.cols());
        assert_eq!(k, b.rows(), "the inner dimensions differ");
        let (a, b) = (widen(a)?, widen(b)?);
        let mut product = Matrix::zeros(Shape::Matrix(m, n), Order::ColMajor)?;
        let (a, b, c) =
            (a.values().as_ptr(), b.values().as_ptr(), product.values_mut().as_mut_ptr());
        let (lda, ldb) = (m as isize, k as isize);
        // SAFETY: a, b and c are distinct, dense, column-major buffers of m×k, k×n and m×n values.
        unsafe { matrixmultiply::dgemm(m, k, n, 1.0, a, 1, lda, b, 1, ldb, 0.0, c, 1, lda) };
        Ok(Self { product })
    }

    /// How many entries are Inf or NaN, and so have no error to measure.
    pub fn non_finite_entries(&self) -> usize {
        self.product.values().iter().filter(|value| !value.is_finite()).count()
    }

    /// ‖C − reference‖ / ‖reference‖ in the Frobenius norm, over the reference's finite entries.
    /// It is infinite where `c` has overflowed.
    pub fn relative_error(&self, c: MatRef) -> f64 {
        let (mut error, mut norm) = (0.0, 0.0);
        for (index, exact) in self.product.values().iter().enumerate() {
            if exact.is_finite() {
                error += (f64::from(c[self.product.position(index)]) - exact).powi(2);
                norm += exact.powi(2);
            }
        }
        if error == 0.0 {
            0.0
        } else if error.is_nan() {
            f64::INFINITY
        } else {
            error.sqrt() / norm.sqrt()
        }
    }
}

fn widen<T: Element>(matrix: MatRef<T>) -> Result<Matrix<f64>> {
    Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| matrix[(i, j)].into())
}
