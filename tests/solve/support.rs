//! Calls of the solvers that several tests make.

pub use crate::matrix::{Element, Layout, rng};
pub use crate::systems::*;
pub use rand::prelude::*;
use splitblas::lapack::{dsgesv, dsposv};
use splitblas::*;

pub type Matrix<T = f64> = crate::matrix::Matrix<T>;

pub trait Value: Real + Element + Into<f64> {}
impl<T: Real + Element + Into<f64>> Value for T {}

/// The unit roundoff of FP64.
pub const EPS: f64 = f64::EPSILON / 2.0;
pub const TRIANGLES: [Uplo; 2] = [Uplo::Lower, Uplo::Upper];
pub const ONE_PLANE: Precision = Precision::Mode(Mode::Split(Scheme::BF16X1));

/// Options that do not depend on the environment.
pub fn options(mode: impl Into<Mode>) -> Options {
    let options = Options::default().with_mode(mode.into()).with_kernel(Isa::Amx);
    options.with_threads(2).with_verbose(false)
}

/// The default's first precision. Naming it keeps the solver from weighing costs.
pub fn at_any_cost() -> Strategy {
    Strategy::default().with_precision(Some(Mode::Auto.into()))
}

/// The cause of each fallback, and the iterations spent before it.
pub fn fallbacks(report: &Report) -> Vec<(Cause, usize)> {
    report.fallbacks.iter().map(|fallback| (fallback.cause, fallback.iterations)).collect()
}

/// The solver's own residual may err by a rounding of the terms.
#[track_caller]
pub fn assert_each_equation_holds(a: &Matrix, b: &Matrix, x: &Matrix) {
    let tolerance = (4.0 * (a.rows() as f64).sqrt() + 1.0) * EPS;
    let error = equation_error(a, b, x);
    assert!(error <= tolerance, "{error:e} > {tolerance:e}");
}

#[track_caller]
pub fn assert_meets_dsgesv(a: &Matrix, b: &Matrix, x: &Matrix) {
    let (error, tolerance) = (backward_error(a, b, x), (a.rows() as f64).sqrt() * EPS);
    assert!(error <= tolerance, "{error:e} > {tolerance:e} for B = {b:?}");
}

pub fn try_solve(a: &Matrix, b: &Matrix, strategy: &Strategy) -> Result<(Matrix, Report), Error> {
    try_solve_with(a, b, strategy, &options(Mode::Auto))
}

pub fn try_solve_with(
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
    let (x, report) = try_solve(a, b, strategy).unwrap();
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
    run_mixed(None, a, b, &options(Mode::Auto))
}

pub fn run_dsposv(uplo: Uplo, a: &Matrix, b: &Matrix) -> Run {
    run_mixed(Some(uplo), a, b, &options(Mode::Auto))
}

pub fn run_mixed(triangle: Option<Uplo>, a: &Matrix, b: &Matrix, options: &Options) -> Run {
    let (n, mut a) = (a.rows(), triangle.map_or_else(|| a.clone(), |uplo| a.only(uplo)));
    let (mut x, mut pivots) = (b.scaled(7.0), vec![0; n]);
    let work = &mut vec![f64::NAN; n * b.cols()];
    let single = &mut vec![f32::NAN; n * (n + b.cols())];
    let (matrix, answer) = (a.view_mut(), x.view_mut());
    let outcome = match triangle {
        None => dsgesv(matrix, &mut pivots, b.view(), answer, work, single, options),
        Some(uplo) => dsposv(uplo, matrix, b.view(), answer, work, single, options),
    };
    Run { outcome, a, pivots, x }
}
