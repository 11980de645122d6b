//! Systems at the ends of the range, and those that have no answer.

use crate::support::*;
use splitblas::{Error, Method, Precision, Strategy};

fn refusal(a: &Matrix, b: &Matrix) -> Error {
    try_solve(a, b, &Strategy::default()).unwrap_err()
}

fn scalar(value: f64) -> Matrix {
    Matrix::from_rows(&[[value]])
}

#[test]
fn an_answer_beyond_fp32_is_found() {
    let (x, report) = solved(&scalar(1e-30), &scalar(1e30));
    assert!((x.values()[0] / 1e60 - 1.0).abs() <= 4.0 * EPS && report.scaled);
}

#[test]
fn an_answer_beyond_fp64_is_an_error() {
    assert_eq!(refusal(&scalar(1e-300), &scalar(1e300)), Error::Overflow);
    assert_eq!(refusal(&scalar(1e300), &scalar(1e-300)), Error::Overflow);
    assert_eq!(refusal(&scalar(1e300), &scalar(1e-20)), Error::NotConverged);
    let strategy = Strategy::default().with_fallback(false);
    let attempt = try_solve(&scalar(1e-300), &scalar(1e300), &strategy);
    let (_, report) = attempt.unwrap();
    assert!(!report.converged && report.backward_error == f64::INFINITY);
}

#[test]
fn powers_of_two_in_a_or_b_change_nothing_else() {
    let mut rng = rng(1);
    let (a, b) = (Matrix::uniform(&mut rng, 90, 90), Matrix::uniform(&mut rng, 90, 1));
    for method in [Method::Refinement, Method::Gmres] {
        let strategy = Strategy::default().with_method(Some(method));
        let (x, plain) = solved_by(&a, &b, &strategy);
        assert!(!plain.scaled && plain.iterations <= 3);
        for (of_a, of_b) in [(0, -166), (0, 800), (0, -800), (700, 0), (-700, 0), (900, 900)] {
            let [of_a, of_b] = [of_a, of_b].map(|exponent| 2_f64.powi(exponent));
            let (found, report) = solved_by(&a.scaled(of_a), &b.scaled(of_b), &strategy);
            assert!(found == x.scaled(of_b / of_a) && report.iterations == plain.iterations);
            assert!(report.fallbacks.is_empty() && report.scaled == (of_a != 1.0));
        }
    }
}

#[test]
fn a_norm_beyond_fp64_does_not_pass_every_answer() {
    let (mut rng, big) = (rng(2), 2_f64.powi(1023));
    let (a, b) = (Matrix::with_diagonal(&mut rng, 60, 1.0), Matrix::uniform(&mut rng, 60, 1));
    let (x, report) =
        try_solve(&a.scaled(big), &b.scaled(big / 1024.0), &Strategy::default()).unwrap();
    assert!(report.converged && report.scaled && report.fallbacks.is_empty(), "{report}");
    assert_meets_dsgesv(&a, &b, &x.scaled(1024.0));
}

#[test]
fn uneven_rows_and_columns_are_solved_as_well_as_even_ones() {
    let (n, mut rng) = (70, rng(3));
    let (a, b) = (Matrix::with_diagonal(&mut rng, n, 20.0), Matrix::uniform(&mut rng, n, 1));
    let (exact, _) = solved(&a, &b);
    for (by_row, by_col) in [(12, 0), (0, 12), (1, 0), (0, 1)] {
        let scale = |step: i32, index: usize| 2_f64.powi(step * (index as i32 - 35));
        let uneven = a.map(|i, j, x| x * scale(by_row, i) * scale(by_col, j));
        let (x, report) = solved(&uneven, &b.map(|i, _, x| x * scale(by_row, i)));
        assert!(report.scaled && report.fallbacks.is_empty(), "{report}");
        // By the norm alone, an answer of FP32 accuracy would have passed.
        let error = largest((0..n).map(|i| x[(i, 0)] * scale(by_col, i) - exact[(i, 0)]));
        assert!(error <= 1e-12 * largest(exact.values().iter().copied()), "{error:e}");
    }
}

#[test]
fn without_scaling_a_matrix_beyond_fp32_falls_back() {
    let mut rng = rng(4);
    let (a, b) = (Matrix::uniform(&mut rng, 40, 40), Matrix::uniform(&mut rng, 40, 1));
    for size in [1e60, 1e-60] {
        let (_, report) = solved_by(&a.scaled(size), &b, &Strategy::default().with_scaling(false));
        assert!(!report.scaled && report.precision == Precision::Fp64, "{report}");
    }
}

#[test]
fn growth_beyond_fp32_is_survived() {
    // Wilkinson's matrix, whose last column doubles at every step.
    let wilkinson = |n| {
        Matrix::from_fn(n, n, |i, j| if i == j || j == n - 1 { 1.0 } else { -f64::from(i > j) })
    };
    for n in [30, 60, 150] {
        let (a, b) = (wilkinson(n), Matrix::uniform(&mut rng(5), n, 1));
        match try_solve(&a, &b, &Strategy::default()) {
            Ok((x, _)) => assert_meets_dsgesv(&a, &b, &x),
            Err(error) => assert!(n > 60 && error == Error::NotConverged, "n = {n}: {error}"),
        }
    }
}

#[test]
fn singular_matrices_are_errors_whether_or_not_a_pivot_is_zero() {
    let (n, mut rng) = (100, rng(6));
    let (a, b) = (Matrix::uniform(&mut rng, n, n), Matrix::uniform(&mut rng, n, 1));
    assert_eq!(refusal(&a.scaled(0.0), &b), Error::Singular { pivot: 0 });
    let without_column = a.map(|_, j, x| x * f64::from(j != 41));
    assert_eq!(refusal(&without_column, &b), Error::Singular { pivot: 41 });
    let without_row = a.map(|i, _, x| x * f64::from(i != 41));
    assert_eq!(refusal(&without_row, &b), Error::Singular { pivot: 99 });

    let counting = Matrix::from_fn(3, 3, |i, j| (3 * i + j + 1) as f64);
    for (a, b) in [
        (a.map(|i, j, x| if i == 70 { a[(3, j)] } else { x }), b.clone()),
        (a.map(|i, j, x| if j == 70 { a[(i, 3)] } else { x }), b),
        (counting, Matrix::from_rows(&[[1.0], [0.0], [0.0]])),
    ] {
        assert!(matches!(refusal(&a, &b), Error::Singular { .. } | Error::IllConditioned));
    }
}

#[test]
fn values_that_are_not_finite_are_located() {
    let mut rng = rng(7);
    let (a, b) = (Matrix::uniform(&mut rng, 50, 50), Matrix::uniform(&mut rng, 50, 3));
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let spoil = |m: &Matrix, at| m.map(|i, j, x| if (i, j) == at { bad } else { x });
        let located = |operand, row, col| Error::NonFinite { operand, row, col };
        assert_eq!(refusal(&spoil(&a, (49, 48)), &b), located("A", 49, 48));
        assert_eq!(refusal(&a, &spoil(&b, (7, 2))), located("B", 7, 2));
    }
}
