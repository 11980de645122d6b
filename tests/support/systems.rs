//! FP64 matrices for the solvers, and backward errors computed without the library.

use super::matrix::{Element, Matrix, rng};
use rand::prelude::*;
use splitblas::Uplo;

pub fn is_in(uplo: Uplo, i: usize, j: usize) -> bool {
    if uplo == Uplo::Lower { i >= j } else { i <= j }
}

impl<T: Element + Into<f64>> Matrix<T> {
    pub fn widened(&self) -> Matrix<f64> {
        self.map(|_, _, x| x.into())
    }
}

impl Matrix<f64> {
    pub fn uniform(rng: &mut StdRng, rows: usize, cols: usize) -> Self {
        Self::from_fn(rows, cols, |_, _| rng.random_range(-0.5..0.5))
    }

    pub fn with_diagonal(rng: &mut StdRng, n: usize, added: f64) -> Self {
        Self::uniform(rng, n, n).map(|i, j, x| if i == j { x + added } else { x })
    }

    /// Singular values spaced logarithmically from 1 down, between random reflections.
    pub fn conditioned(rng: &mut StdRng, n: usize, condition: f64) -> Self {
        let sigma = |i| condition.powf(-(i as f64) / (n - 1) as f64);
        let a = Self::from_fn(n, n, |i, j| if i == j { sigma(i) } else { 0.0 });
        a.reflected(rng).transposed().reflected(rng).transposed()
    }

    /// Symmetric, with these eigenvalues and random eigenvectors.
    pub fn with_eigenvalues(seed: u64, n: usize, eigenvalue: impl Fn(usize) -> f64) -> Self {
        let a = Self::from_fn(n, n, |i, j| if i == j { eigenvalue(i) } else { 0.0 });
        a.reflected(&mut rng(seed)).transposed().reflected(&mut rng(seed)).mirrored()
    }

    /// Positive definite, with eigenvalues spaced logarithmically from 1 down.
    pub fn definite(seed: u64, n: usize, condition: f64) -> Self {
        Self::with_eigenvalues(seed, n, |i| condition.powf(-(i as f64) / (n - 1).max(1) as f64))
    }

    /// Positive definite and quick to make: noise whose eigenvalues are within ±0.6·√n, plus √n·I.
    pub fn raised_noise(seed: u64, n: usize) -> Self {
        Self::with_diagonal(&mut rng(seed), n, (n as f64).sqrt()).mirrored()
    }

    fn reflected(&self, rng: &mut StdRng) -> Self {
        let (n, mut values) = (self.rows(), self.values().to_vec());
        for _ in 0..n {
            let v = Self::uniform(rng, n, 1);
            let dot = |x: &[f64]| x.iter().zip(v.values()).map(|(x, v)| x * v).sum::<f64>();
            let scale = 2.0 / dot(v.values());
            for column in values.chunks_mut(n) {
                let along = scale * dot(column);
                column.iter_mut().zip(v.values()).for_each(|(x, v)| *x -= along * v);
            }
        }
        self.map(|i, j, _| values[i + j * n])
    }

    /// The symmetric matrix with the same lower triangle.
    pub fn mirrored(&self) -> Self {
        self.map(|i, j, _| self[(i.max(j), i.min(j))])
    }

    /// With NaN outside the triangle.
    pub fn only(&self, uplo: Uplo) -> Self {
        self.map(|i, j, x| if is_in(uplo, i, j) { x } else { f64::NAN })
    }

    pub fn narrowed(&self) -> Matrix<f32> {
        self.map(|_, _, x| x as f32)
    }

    pub fn times(&self, x: &Self) -> Self {
        let entry = |i, j| accurate_dot((0..self.cols()).map(|k| (self[(i, k)], x[(k, j)])));
        Self::from_fn(self.rows(), x.cols(), entry)
    }
}

/// A sum of products, as if in twice the precision.
fn accurate_dot(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    for (x, y) in pairs {
        let (product, old) = (x * y, sum);
        sum += product;
        let taken = sum - old;
        lost += x.mul_add(y, -product) + (old - (sum - taken)) + (product - taken);
    }
    sum + lost
}

/// A sum of products minus `entry`, and the sum of the products' magnitudes.
pub fn error_and_size(terms: impl Iterator<Item = (f64, f64)> + Clone, entry: f64) -> (f64, f64) {
    (accurate_dot(terms.clone().chain([(entry, -1.0)])), terms.map(|(x, y)| (x * y).abs()).sum())
}

/// The largest absolute value, where NaN counts as infinite.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|x| if x.is_nan() { f64::INFINITY } else { x.abs() }).fold(0.0, f64::max)
}

/// The largest ‖b − A·x‖∞ / (‖A‖∞ · ‖x‖∞) of any column.
pub fn backward_error(a: &Matrix<f64>, b: &Matrix<f64>, x: &Matrix<f64>) -> f64 {
    let all = || 0..a.rows();
    let norm = largest(all().map(|i| all().map(|k| a[(i, k)].abs()).sum()));
    largest((0..b.cols()).map(|j| {
        let terms = |i| all().map(move |k| (a[(i, k)], x[(k, j)])).chain([(b[(i, j)], -1.0)]);
        let residual = largest(all().map(|i| accurate_dot(terms(i))));
        if residual == 0.0 { 0.0 } else { residual / norm / largest(all().map(|k| x[(k, j)])) }
    }))
}

/// The largest |b − A·x| / (|b| + |A|·|x|) of any equation whose terms are well above underflow.
pub fn equation_error(a: &Matrix<f64>, b: &Matrix<f64>, x: &Matrix<f64>) -> f64 {
    let errors = b.map(|i, j, rhs| {
        let (error, size) = error_and_size((0..a.cols()).map(|k| (a[(i, k)], x[(k, j)])), rhs);
        error / (1e-300 + size + rhs.abs())
    });
    largest(errors.values().iter().copied())
}
