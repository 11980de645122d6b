//! The FP64 product against which errors are measured. It shares no code with the library.

use anyhow::Result;
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;
use splitblas::{MatRef, Mode, Order};

use crate::matrix::{Element, Matrix, Shape};

/// The fewest columns for a thread. With fewer, it would spend much of its time packing A.
const FEWEST_COLS: usize = 64;

pub struct Reference {
    product: Matrix<f64>,
}

impl Reference {
    pub fn new<T: Element>(a: MatRef<T>, b: MatRef<T>) -> Result<Self> {
        Self::on_threads(a, b, 1)
    }

    pub fn on_threads<T: Element>(a: MatRef<T>, b: MatRef<T>, threads: usize) -> Result<Self> {
        let (m, k, n) = (a.rows(), a.cols(), b.cols());
        assert_eq!(k, b.rows(), "the inner dimensions differ");
        let (a, b) = (widen(a)?, widen(b)?);
        let mut product = Matrix::zeros(Shape::Matrix(m, n), Order::ColMajor)?;
        let multiply = |(b, c): (&[f64], &mut [f64])| {
            let (n, lda, ldb) = (c.len() / m.max(1), m as isize, k as isize);
            let (a, b, c) = (a.values().as_ptr(), b.as_ptr(), c.as_mut_ptr());
            // SAFETY: a, b and c are distinct, dense, column-major buffers of m×k, k×n and m×n
            // values.
            unsafe { matrixmultiply::dgemm(m, k, n, 1.0, a, 1, lda, b, 1, ldb, 0.0, c, 1, lda) };
        };
        let (b, c, cols) = (b.values(), product.values_mut(), n.div_ceil(threads).max(FEWEST_COLS));
        let start_pool = || ThreadPoolBuilder::new().num_threads(n.div_ceil(cols)).build().ok();
        match (cols < n && m.min(k) > 0).then(start_pool).flatten() {
            Some(pool) => pool.install(|| {
                b.par_chunks(k * cols).zip(c.par_chunks_mut(m * cols)).for_each(multiply)
            }),
            None => multiply((b, c)),
        }
        Ok(Self { product })
    }

    /// How many entries are Inf or NaN, and so have no error to measure.
    pub fn non_finite_entries(&self) -> usize {
        self.product.values().iter().filter(|value| !value.is_finite()).count()
    }

    /// The position and true value of the first entry of `c` outside FP32's error bound. The bound
    /// uses the product of the row's and the column's 2-norms, which is at least |a|·|b|.
    pub fn first_wrong_entry(
        &self,
        a: MatRef,
        b: MatRef,
        c: MatRef,
    ) -> Option<((usize, usize), f64)> {
        let k = a.cols();
        let lengths = |x: MatRef| -> Vec<f64> {
            let length = |i| (0..k).map(|p| f64::from(x[(i, p)]).powi(2)).sum::<f64>().sqrt();
            (0..x.rows()).map(length).collect()
        };
        let (rows, cols) = (lengths(a), lengths(b.transpose()));
        let (bound, underflow) = (Mode::Fp32.error_bound(k), 2.0 * k as f64 * f32::SMALLEST_NORMAL);
        let entries = self.product.values().iter().enumerate();
        entries.map(|(index, &exact)| (self.product.position(index), exact)).find(|&(at, exact)| {
            let scale = rows[at.0] * cols[at.1];
            let cannot_overflow = scale * (1.0 + bound) < f64::from(f32::MAX);
            let error = (f64::from(c[at]) - exact).abs();
            cannot_overflow && (error.is_nan() || error > bound * scale + underflow)
        })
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
