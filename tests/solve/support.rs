//! Test matrices, and measures of an answer that owe nothing to the library.

pub use rand::prelude::*;
use splitblas::lapack::{dsgesv, dsposv};
use splitblas::{Error, Isa, MatMut, MatRef, Mode, Options, Report, Strategy, Uplo, solve};
use std::ops::{Index, IndexMut};

/// The unit roundoff of FP64.
pub const EPS: f64 = f64::EPSILON / 2.0;

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// Options that owe nothing to the environment.
pub fn options(mode: impl Into<Mode>) -> Options {
    let options = Options::default().with_mode(mode.into()).with_kernel(Isa::Amx);
    options.with_threads(2).with_verbose(false)
}

pub const TRIANGLES: [Uplo; 2] = [Uplo::Lower, Uplo::Upper];

pub fn is_in(uplo: Uplo, i: usize, j: usize) -> bool {
    if uplo == Uplo::Lower { i >= j } else { i <= j }
}

/// Column-major.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix<T = f64> {
    pub rows: usize,
    pub cols: usize,
    pub values: Vec<T>,
}

impl<T: Copy> Matrix<T> {
    pub fn from_fn(rows: usize, cols: usize, mut value: impl FnMut(usize, usize) -> T) -> Self {
        let values = (0..rows * cols).map(|index| value(index % rows, index / rows)).collect();
        Self { rows, cols, values }
    }

    pub fn from_rows<const N: usize>(rows: &[[T; N]]) -> Self {
        Self::from_fn(rows.len(), N, |i, j| rows[i][j])
    }

    pub fn map<U: Copy>(&self, mut value: impl FnMut(usize, usize, T) -> U) -> Matrix<U> {
        Matrix::from_fn(self.rows, self.cols, |i, j| value(i, j, self[(i, j)]))
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)])
    }

    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::col_major(&self.values, self.rows, self.cols).unwrap()
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::col_major(&mut self.values, self.rows, self.cols).unwrap()
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        &self.values[i + j * self.rows]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        &mut self.values[i + j * self.rows]
    }
}

impl Matrix {
    pub fn uniform(rng: &mut StdRng, rows: usize, cols: usize) -> Self {
        Self::from_fn(rows, cols, |_, _| rng.random_range(-0.5..0.5))
    }

    pub fn with_diagonal(rng: &mut StdRng, n: usize, added: f64) -> Self {
        Self::uniform(rng, n, n).map(|i, j, x| if i == j { x + added } else { x })
    }

    /// Singular values spaced logarithmically from 1 down, between random reflections.
    pub fn conditioned(rng: &mut StdRng, n: usize, condition: f64) -> Self {
        let sigma = |i| condition.powf(-(i as f64) / (n - 1) as f64);
        let mut a = Self::from_fn(n, n, |i, j| if i == j { sigma(i) } else { 0.0 });
        for _ in 0..2 {
            a = a.reflected(rng).transposed();
        }
        a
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

    fn reflected(mut self, rng: &mut StdRng) -> Self {
        let n = self.rows;
        for _ in 0..n {
            let v = Self::uniform(rng, n, 1).values;
            let dot = |x: &[f64]| x.iter().zip(&v).map(|(x, v)| x * v).sum::<f64>();
            let scale = 2.0 / dot(&v);
            for column in self.values.chunks_mut(n) {
                let along = scale * dot(column);
                column.iter_mut().zip(&v).for_each(|(x, v)| *x -= along * v);
            }
        }
        self
    }

    /// The symmetric matrix with the same lower triangle.
    pub fn mirrored(&self) -> Self {
        self.map(|i, j, _| self[(i.max(j), i.min(j))])
    }

    /// With NaN outside the triangle.
    pub fn only(&self, uplo: Uplo) -> Self {
        self.map(|i, j, x| if is_in(uplo, i, j) { x } else { f64::NAN })
    }

    pub fn scaled(&self, factor: f64) -> Self {
        self.map(|_, _, x| x * factor)
    }

    pub fn narrowed(&self) -> Matrix<f32> {
        self.map(|_, _, x| x as f32)
    }

    pub fn times(&self, x: &Self) -> Self {
        let entry = |i, j| accurate_dot((0..self.cols).map(|k| (self[(i, k)], x[(k, j)])));
        Self::from_fn(self.rows, x.cols, entry)
    }
}

/// A sum of products, as if in twice the precision.
pub fn accurate_dot(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    for (x, y) in pairs {
        let (product, old) = (x * y, sum);
        sum += product;
        let taken = sum - old;
        lost += x.mul_add(y, -product) + (old - (sum - taken)) + (product - taken);
    }
    sum + lost
}

/// The largest absolute value, where NaN counts as infinite.
pub fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|x| if x.is_nan() { f64::INFINITY } else { x.abs() }).fold(0.0, f64::max)
}

/// The largest ‖b − A·x‖∞ / (‖A‖∞ · ‖x‖∞) of any column.
pub fn backward_error(a: &Matrix, b: &Matrix, x: &Matrix) -> f64 {
    let all = || 0..a.rows;
    let norm = largest(all().map(|i| all().map(|k| a[(i, k)].abs()).sum()));
    largest((0..b.cols).map(|j| {
        let terms = |i| all().map(move |k| (a[(i, k)], x[(k, j)])).chain([(b[(i, j)], -1.0)]);
        let residual = largest(all().map(|i| accurate_dot(terms(i))));
        if residual == 0.0 { 0.0 } else { residual / norm / largest(all().map(|k| x[(k, j)])) }
    }))
}

/// The largest |b − A·x| / (|b| + |A|·|x|) of any equation whose terms are well above underflow.
pub fn equation_error(a: &Matrix, b: &Matrix, x: &Matrix) -> f64 {
    let errors = b.map(|i, j, side| {
        let terms = || (0..a.cols).map(|k| (a[(i, k)], x[(k, j)])).chain([(side, -1.0)]);
        accurate_dot(terms()) / terms().fold(1e-300, |sum, (a, x)| sum + (a * x).abs())
    });
    largest(errors.values.into_iter())
}

#[track_caller]
pub fn assert_meets_dsgesv(a: &Matrix, b: &Matrix, x: &Matrix) {
    let (error, tolerance) = (backward_error(a, b, x), (a.rows as f64).sqrt() * EPS);
    assert!(error <= tolerance, "{error:e} > {tolerance:e} at n = {}, nrhs = {}", a.rows, b.cols);
}

pub fn try_solve(
    a: &Matrix,
    b: &Matrix,
    strategy: &Strategy,
    options: &Options,
) -> Result<(Matrix, Report), Error> {
    let mut x = b.scaled(f64::NAN);
    let report = solve(a.view(), b.view(), x.view_mut(), strategy, options)?;
    Ok((x, report))
}

/// Solves, and checks that the answer converged both by the report and in fact.
#[track_caller]
pub fn solved_by(a: &Matrix, b: &Matrix, strategy: &Strategy) -> (Matrix, Report) {
    let (x, report) = try_solve(a, b, strategy, &options(Mode::Auto)).unwrap();
    assert!(report.converged && report.within_tolerance, "{report}");
    assert_meets_dsgesv(a, b, &x);
    (x, report)
}

#[track_caller]
pub fn solved(a: &Matrix, b: &Matrix) -> (Matrix, Report) {
    solved_by(a, b, &Strategy::default())
}

/// What DSGESV or DSPOSV returned and left.
pub struct Run {
    pub outcome: Result<(i32, Option<usize>), Error>,
    pub a: Matrix,
    pub pivots: Vec<i32>,
    pub x: Matrix,
}

pub fn run_dsgesv(a: &Matrix, b: &Matrix) -> Run {
    run_mixed(None, a.clone(), b)
}

pub fn run_dsposv(uplo: Uplo, a: &Matrix, b: &Matrix) -> Run {
    run_mixed(Some(uplo), a.only(uplo), b)
}

fn run_mixed(triangle: Option<Uplo>, mut a: Matrix, b: &Matrix) -> Run {
    let (n, options) = (a.rows, options(Mode::Auto));
    let (mut x, mut pivots) = (b.scaled(7.0), vec![0; n]);
    let (work, single) = (&mut vec![f64::NAN; n * b.cols], &mut vec![f32::NAN; n * (n + b.cols)]);
    let (matrix, answer) = (a.view_mut(), x.view_mut());
    let outcome = match triangle {
        None => dsgesv(matrix, &mut pivots, b.view(), answer, work, single, &options),
        Some(uplo) => dsposv(uplo, matrix, b.view(), answer, work, single, &options),
    };
    Run { outcome, a, pivots, x }
}
