//! Refinement, GMRES and the precision fallback.

use crate::support::*;
use splitblas::{Cause, Error, Isa, Method, Mode, Precision, Strategy, solve};

fn fixed(precision: Precision, method: Method) -> Strategy {
    let strategy = Strategy::default().with_precision(Some(precision)).with_method(Some(method));
    strategy.with_fallback(false).with_max_iterations(100)
}

#[test]
fn every_condition_number_gets_an_fp64_answer() {
    for (n, exponent) in [12, 50, 200].into_iter().flat_map(|n| (1..=14).map(move |e| (n, e))) {
        let mut rng = rng(exponent as u64);
        let a = Matrix::conditioned(&mut rng, n, 10_f64.powi(exponent));
        let random = Matrix::uniform(&mut rng, n, 1);
        // A right-hand side made by multiplying by A has a small answer, and any other a large one.
        for b in [a.times(&random), random, Matrix::uniform(&mut rng, n, 19)] {
            solved(&a, &b);
            let (_, report) = solved_by(&a, &b, &at_any_cost());
            let fell_back = report.precision == Precision::Fp64;
            assert_eq!(fell_back, !report.fallbacks.is_empty());
            assert!(exponent > 6 || !fell_back, "1e{exponent} at n = {n}: {report}");
            assert!(exponent > 4 || report.iterations <= 4, "1e{exponent} at n = {n}: {report}");
            if n == 200 && exponent >= 12 {
                assert!(fell_back && report.fallbacks[0].iterations <= 8, "1e{exponent}: {report}");
            }
        }
    }
}

#[test]
fn every_precision_and_method_ends_at_an_fp64_answer() {
    let named = [Precision::Bf16, Precision::Fp16, Precision::Fp64];
    for condition in [1e1, 1e5, 1e13] {
        let mut rng = rng(1);
        let (a, b) =
            (Matrix::conditioned(&mut rng, 60, condition), Matrix::uniform(&mut rng, 60, 2));
        for precision in Mode::all().map(Precision::Mode).chain(named) {
            assert_eq!(precision.to_string().to_uppercase().parse(), Ok(precision));
            for method in [None, Some(Method::Refinement), Some(Method::Gmres)] {
                let strategy = Strategy::default().with_precision(Some(precision));
                let (_, report) = solved_by(&a, &b, &strategy.with_method(method));
                assert!(method.is_none_or(|method| method == report.method));
            }
        }
    }
}

#[test]
fn one_plane_falls_back_only_as_far_as_it_must() {
    let (n, mut rng) = (300, rng(2));
    let (b, strategy) = (Matrix::uniform(&mut rng, n, 1), Strategy::default());
    let report_of = |a| solved_by(&a, &b, &strategy.with_precision(Some(ONE_PLANE))).1;

    let easy = report_of(Matrix::with_diagonal(&mut rng, n, n as f64));
    assert!(easy.precision == ONE_PLANE && easy.iterations <= 3, "{easy}");

    let middling = report_of(Matrix::conditioned(&mut rng, n, 1e5));
    let [abandoned] = middling.fallbacks[..] else { panic!("{middling}") };
    assert!(middling.precision != Precision::Fp64 && abandoned.iterations <= 8, "{middling}");
    assert_eq!((abandoned.precision, abandoned.cause), (ONE_PLANE, Cause::Stagnation));

    let hard = report_of(Matrix::conditioned(&mut rng, n, 1e11));
    assert!(hard.precision == Precision::Fp64 && hard.fallbacks.len() == 2, "{hard}");
}

#[test]
fn gmres_converges_where_refinement_cannot() {
    let mut rng = rng(3);
    let (a, b) = (Matrix::conditioned(&mut rng, 50, 1e4), Matrix::uniform(&mut rng, 50, 1));
    let strategy = fixed(Precision::Bf16, Method::Refinement);
    let (x, report) = try_solve(&a, &b, &strategy).unwrap();
    assert!(!report.converged && !report.within_tolerance && report.fallbacks.is_empty());
    assert!(report.iterations == 100 && backward_error(&a, &b, &x) > 1e-8, "{report}");
    solved_by(&a, &b, &fixed(Precision::Bf16, Method::Gmres));

    let (_, report) = solved_by(&Matrix::conditioned(&mut rng, 50, 1e8), &b, &at_any_cost());
    assert!(report.method == Method::Gmres && report.fallbacks.is_empty(), "{report}");
}

#[test]
fn coarser_factors_take_more_iterations() {
    let mut rng = rng(4);
    let (a, b) = (Matrix::with_diagonal(&mut rng, 50, 25.0), Matrix::uniform(&mut rng, 50, 1));
    for method in [Method::Refinement, Method::Gmres] {
        let counts = [Precision::Fp64, Mode::Fp32.into(), Precision::Fp16, Precision::Bf16]
            .map(|precision| solved_by(&a, &b, &fixed(precision, method)).1.iterations);
        assert!(counts.is_sorted_by(|a, b| a < b) && counts[3] <= 8, "{method}: {counts:?}");
    }
}

#[test]
fn a_loose_tolerance_stops_early_but_is_not_called_converged() {
    let mut rng = rng(5);
    let (a, b) = (Matrix::conditioned(&mut rng, 50, 10.0), Matrix::uniform(&mut rng, 50, 1));
    let attempt = |tolerance| {
        let strategy = fixed(Precision::Fp16, Method::Refinement).with_tolerance(Some(tolerance));
        try_solve(&a, &b, &strategy)
    };
    let (x, report) = attempt(1e-8).unwrap();
    assert!(report.within_tolerance && !report.converged, "{report}");
    assert!((report.backward_error - backward_error(&a, &b, &x)).abs() <= 8.0 * EPS);
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_eq!(attempt(bad), Err(Error::Tolerance));
    }
}

#[test]
fn right_hand_sides_of_any_size_and_difficulty_converge_together() {
    let mut rng = rng(6);
    let a = Matrix::conditioned(&mut rng, 80, 1e3);
    let size = |j: usize| if j % 7 == 3 { 0.0 } else { 10_f64.powi(10 * j as i32 - 200) };
    let b = Matrix::uniform(&mut rng, 80, 37).map(|_, j, x| x * size(j));
    solved_by(&a, &b, &fixed(Precision::Fp16, Method::Gmres));
    solved_by(&a, &b, &fixed(Mode::Fp32.into(), Method::Refinement));
}

#[test]
fn small_systems_converge_too() {
    for (n, seed) in
        (1..40).flat_map(|n| (0..if n < 5 { 500 } else { 20 }).map(move |seed| (n, seed)))
    {
        let mut rng = rng(seed);
        let a = Matrix::with_diagonal(&mut rng, n, if seed % 2 == 0 { n as f64 } else { 0.0 });
        let (_, report) = solved(&a, &Matrix::uniform(&mut rng, n, 1 + seed as usize % 5));
        assert!(report.fallbacks.is_empty(), "n = {n}, seed {seed}: {report}");
    }
}

#[test]
fn threads_and_layout_change_no_bit() {
    let (n, mut rng) = (701, rng(7));
    let (a, b) = (Matrix::uniform(&mut rng, n, n), Matrix::uniform(&mut rng, n, 2));
    for (precision, kernel) in [(Mode::Auto.into(), Isa::Amx), (Precision::Fp64, Isa::Scalar)] {
        let strategy = fixed(precision, Method::Gmres);
        let options = options(Mode::Auto).with_kernel(kernel);
        let (x, report) = try_solve_with(&a, &b, &strategy, &options.with_threads(1)).unwrap();
        assert_meets_dsgesv(&a, &b, &x);

        let [a, b, mut other] = [&a, &b, &b].map(|matrix| matrix.stored(Layout::Rows));
        let found =
            solve(a.view(), b.view(), other.view_mut(), &strategy, &options.with_threads(3));
        assert_eq!((found, other), (Ok(report), x));
    }
}

#[test]
fn empty_systems_are_solved_and_wrong_shapes_refused() {
    let zeros = |rows, cols| Matrix::filled(rows, cols, 0.0);
    solved(&zeros(0, 0), &zeros(0, 3));
    solved(&Matrix::from_rows(&[[2.0]]), &zeros(1, 0));
    for (a, b, operand) in [(zeros(2, 3), zeros(2, 1), "A"), (zeros(2, 2), zeros(3, 1), "B")] {
        let error = try_solve(&a, &b, &Strategy::default()).unwrap_err();
        assert!(matches!(error, Error::Shape { operand: found, .. } if found == operand));
    }
}
