//! The mixed-precision solve with Cholesky.

use crate::support::*;
use splitblas::lapack::potrs;
use splitblas::*;

fn by_triangle(uplo: Uplo) -> Strategy {
    Strategy::default().with_structure(Structure::PositiveDefinite(uplo))
}

/// Solves from each triangle alone, and checks the answers against the whole.
#[track_caller]
fn solved_from_triangles(a: &Matrix, b: &Matrix, strategy: Strategy) -> Report {
    let [report, _] = TRIANGLES.map(|uplo| {
        let strategy = strategy.with_structure(Structure::PositiveDefinite(uplo));
        let (x, report) = try_solve(&a.only(uplo), b, &strategy).unwrap();
        assert!(report.converged && report.factorisation == Factorisation::Cholesky, "{report}");
        assert_meets_dsgesv(a, b, &x);
        report
    });
    report
}

#[test]
fn every_condition_number_gets_an_fp64_answer() {
    for (n, exponent) in [12, 50, 200].into_iter().flat_map(|n| (0..=14).map(move |e| (n, e))) {
        let mut rng = rng(exponent as u64);
        let a = Matrix::definite(100 + exponent as u64, n, 10_f64.powi(exponent));
        let random = Matrix::uniform(&mut rng, n, 1);
        for b in [a.times(&random), random, Matrix::uniform(&mut rng, n, 19)] {
            solved_from_triangles(&a, &b, Strategy::default());
            let report = solved_from_triangles(&a, &b, at_any_cost());
            let fell_back = report.precision == Precision::Fp64;
            assert_eq!(fell_back, !report.fallbacks.is_empty());
            assert!(exponent > 6 || !fell_back, "1e{exponent} at n = {n}: {report}");
            assert!(exponent > 4 || report.iterations <= 4, "1e{exponent} at n = {n}: {report}");
            let run = run_dsposv(TRIANGLES[exponent as usize % 2], &a, &b);
            assert!(matches!(run.outcome, Ok((iter, None)) if iter >= 0 || exponent > 6));
            // Without refinement, FP64 Cholesky promises γ(3n + 1).
            assert!(backward_error(&a, &b, &run.x) <= (3 * n + 1) as f64 * EPS);
        }
    }
}

#[test]
fn every_precision_and_method_ends_at_an_fp64_answer() {
    let named = [Precision::Bf16, Precision::Fp16, Precision::Fp64];
    let methods = [Method::Refinement, Method::Gmres, Method::ConjugateGradients];
    for condition in [1e1, 1e5, 1e13] {
        let (a, b) = (Matrix::definite(1, 70, condition), Matrix::uniform(&mut rng(2), 70, 2));
        for precision in Mode::all().map(Precision::Mode).chain(named) {
            for method in methods.map(Some).into_iter().chain([None]) {
                let strategy = Strategy::default().with_precision(Some(precision));
                let report = solved_from_triangles(&a, &b, strategy.with_method(method));
                assert!(method.is_none_or(|method| method == report.method));
                assert!(condition > 10.0 || report.fallbacks.is_empty(), "{report}");
            }
        }
    }
}

#[test]
fn a_shift_restores_what_rounding_took() {
    let b = Matrix::uniform(&mut rng(3), 100, 2);
    let a = Matrix::with_eigenvalues(3, 100, |i| if i < 6 { 1e-9 } else { 1.0 });
    let report = solved_from_triangles(&a, &b, at_any_cost());
    assert!(report.shift > 0.0 && report.fallbacks.is_empty(), "{report}");
    assert_eq!(report.method, Method::ConjugateGradients);

    let a = Matrix::with_eigenvalues(3, 100, |i| if i < 6 { 1e-5 } else { 1.0 });
    let strategy = Strategy::default().with_precision(Some(ONE_PLANE)).with_fallback(false);
    let report = solved_from_triangles(&a, &b, strategy);
    assert!(report.shift > 0.0 && report.precision == ONE_PLANE, "{report}");
}

#[test]
fn only_fp64_calls_a_matrix_indefinite_and_it_always_does() {
    for (n, seed) in [(2, 1), (9, 2), (60, 3), (150, 4)] {
        for exponent in 0..=12 {
            let least = -(10_f64.powi(-exponent));
            let a = Matrix::with_eigenvalues(seed, n, |i| if i == 0 { least } else { 1.0 });
            let random = Matrix::uniform(&mut rng(9), n, 1);
            // The first has next to nothing along the bad direction.
            for (b, uplo) in [a.times(&a.times(&random)), random].iter().zip(TRIANGLES) {
                let run = run_dsposv(uplo, &a, b);
                // FP32 can lose an eigenvalue below its own roundoff, for LAPACK as for us.
                if matches!(run.outcome, Ok((0.., None))) && exponent >= 7 {
                    assert_meets_dsgesv(&a, b, &run.x);
                    continue;
                }
                let Ok((..0, Some(pivot))) = run.outcome else {
                    panic!("{least:e} at n = {n}: {:?}", run.outcome)
                };
                let refusal = try_solve(&a, b, &by_triangle(uplo));
                assert_eq!(refusal, Err(Error::NotPositiveDefinite { pivot }));
            }
        }
    }
    let (a, b) = (Matrix::from_rows(&[[1.0, 9.0], [9.0, 1.0]]), Matrix::from_rows(&[[1.0], [1.0]]));
    let strategy = by_triangle(Uplo::Lower).with_fallback(false);
    assert_eq!(try_solve(&a, &b, &strategy), Err(Error::Breakdown { pivot: 1 }));
}

#[test]
fn semidefinite_matrices_are_refused_even_if_b_is_in_their_range() {
    let n = 80;
    let definite = Matrix::raised_noise(5, n);
    let ones = Matrix::filled(n, n, 1.0);
    let emptied = definite.map(|i, j, x| if i == 41 || j == 41 { 0.0 } else { x });
    let low_rank = Matrix::with_eigenvalues(5, n, |i| f64::from(i < 50));
    for (a, pivots) in [(ones, 1..=1), (emptied, 41..=41), (low_rank, 50..=60)] {
        let random = Matrix::uniform(&mut rng(5), n, 1);
        for (b, uplo) in [a.times(&random), random].iter().zip(TRIANGLES) {
            let outcome = run_dsposv(uplo, &a, b).outcome;
            assert!(matches!(outcome, Ok((..0, Some(i))) if pivots.contains(&i)), "{outcome:?}");
            let refusal = try_solve(&a, b, &by_triangle(uplo));
            assert!(matches!(refusal, Err(Error::NotPositiveDefinite { .. })), "{refusal:?}");
        }
    }
}

#[test]
fn an_unknown_structure_gets_cholesky_where_that_succeeds() {
    let (n, strategy) = (90, Strategy::default().with_structure(Structure::Unknown));
    let (definite, b) = (Matrix::raised_noise(6, n), Matrix::uniform(&mut rng(6), n, 1));
    assert_eq!(solved_by(&definite, &b, &strategy).1.factorisation, Factorisation::Cholesky);

    let lopsided = definite.map(|i, j, x| if (i, j) == (3, 88) { x.next_up() } else { x });
    let saddle = definite.map(|i, j, x| if i.min(j) >= 80 { 0.0 } else { x });
    for a in [lopsided, saddle] {
        let (_, report) = solved_by(&a, &b, &strategy);
        assert!(report.factorisation == Factorisation::Lu && report.fallbacks.is_empty());
    }

    let indefinite = Matrix::with_eigenvalues(6, n, |i| if i == 0 { -1.0 } else { 1.0 });
    let (_, report) = solved_by(&indefinite, &b, &strategy);
    let last = report.fallbacks.last().unwrap();
    assert_eq!((last.precision, last.cause), (Precision::Fp64, Cause::LostDefiniteness));
    assert_eq!(last.factorisation, Factorisation::Cholesky);
    assert_eq!(report.factorisation, Factorisation::Lu);
}

#[test]
fn any_units_and_any_range_are_scaled_away() {
    let n = 70;
    let (a, b) = (Matrix::raised_noise(7, n), Matrix::uniform(&mut rng(7), n, 1));
    let strategy = by_triangle(Uplo::Upper);
    let (exact, _) = solved_by(&a, &b, &strategy);
    for (step, offset) in [(12, 0), (1, 0), (0, 400), (0, -400), (0, 510)] {
        let scale = |i: usize| 2_f64.powi(offset + step * (i as i32 - 35));
        let (a, b) = (a.map(|i, j, x| x * scale(i) * scale(j)), b.map(|i, _, x| x * scale(i)));
        let (x, report) = try_solve(&a, &b, &strategy).unwrap();
        assert!(report.scaled && report.fallbacks.is_empty(), "{report}");
        let error = largest((0..n).map(|i| x[(i, 0)] * scale(i) - exact[(i, 0)]));
        assert!(error <= 1e-13 * largest(exact.values().iter().copied()), "{error:e}");
    }
}

#[test]
fn dsposv_leaves_a_unchanged_or_else_its_fp64_factor() {
    let b = Matrix::uniform(&mut rng(8), 300, 2);
    for uplo in TRIANGLES {
        let a = Matrix::definite(8, 300, 1e3);
        let run = run_dsposv(uplo, &a, &b);
        assert!(matches!(run.outcome, Ok((1..=4, None))));
        run.a.assert_same_bits(&a.only(uplo), "A");

        let (run, mut x) = (run_dsposv(uplo, &Matrix::definite(8, 300, 1e13), &b), b.clone());
        assert!(matches!(run.outcome, Ok((-3 | -31, None))), "{:?}", run.outcome);
        assert!(a.indices().all(|(i, j)| run.a[(i, j)].is_nan() != is_in(uplo, i, j)));
        potrs(uplo, run.a.view(), x.view_mut(), &options(Mode::Auto)).unwrap();
        assert_eq!(x, run.x);

        let spoilt = a.map(|i, j, x| if i + j == 120 && i.max(j) == 99 { f64::NAN } else { x });
        assert_eq!(run_dsposv(uplo, &spoilt, &b).outcome, Ok((-2, Some(99))));
        let (row, col) = if uplo == Uplo::Lower { (99, 21) } else { (21, 99) };
        let refusal = try_solve(&spoilt, &b, &by_triangle(uplo));
        assert_eq!(refusal, Err(Error::NonFinite { operand: "A", row, col }));
    }
}

#[test]
fn threads_change_no_bit_and_any_strides_will_do() {
    let n = 1100;
    let (a, b) = (Matrix::raised_noise(9, n), Matrix::uniform(&mut rng(9), n, 2));
    let strategy = by_triangle(Uplo::Lower).with_method(Some(Method::ConjugateGradients));
    let on =
        |threads| try_solve_with(&a, &b, &strategy, &options(Mode::Auto).with_threads(threads));
    assert!(on(1) == on(3));

    for layout in [Layout::Scattered, Layout::Rows] {
        let (stored, mut x) = (a.only(Uplo::Lower).stored(layout), b.clone());
        let report =
            solve(stored.view(), b.view(), x.view_mut(), &strategy, &options(Mode::Auto)).unwrap();
        assert!(report.fallbacks.is_empty(), "{report}");
        assert_meets_dsgesv(&a, &b, &x);
    }
}

#[test]
fn small_systems_converge_too() {
    for (n, seed) in (1..40).flat_map(|n| (0..if n < 5 { 300 } else { 10 }).map(move |s| (n, s))) {
        let b = Matrix::uniform(&mut rng(1000 + seed), n, seed as usize % 5);
        let report =
            solved_from_triangles(&Matrix::definite(seed, n, 30.0), &b, Strategy::default());
        assert!(report.fallbacks.is_empty(), "n = {n}, seed {seed}: {report}");
    }
}

#[test]
fn an_infinite_pivot_is_positive_at_every_order() {
    for (n, uplo) in (2..=70).chain([150, 300]).flat_map(|n| TRIANGLES.map(|uplo| (n, uplo))) {
        for at in [0, n / 2, n - 1] {
            let pivot = |i| if i == at { f64::INFINITY } else { 1.0 };
            let a = Matrix::from_fn(n, n, |i, j| if i == j { pivot(i) } else { 0.0 });
            let run = run_dsposv(uplo, &a, &Matrix::filled(n, 1, 1.0));
            assert_eq!(run.outcome, Ok((-2, None)), "{n} {at} {uplo:?}");
            assert_eq!(run.x, Matrix::from_fn(n, 1, |i, _| f64::from(i != at)));
        }
    }
}

#[test]
fn one_plane_hides_no_negative_eigenvalue() {
    let (n, pair) = (2000, [500, 1500]);
    let a = Matrix::from_fn(n, n, |i, j| match [i, j].map(|it| pair.contains(&it)) {
        [true, true] if i != j => 1.002,
        [true, true] if i == pair[1] => 1.003,
        _ if i == j => 1.0,
        [false, false] if i.abs_diff(j) == 1 => 0.4,
        _ => 0.0,
    });
    let b = Matrix::from_fn(n, 1, |i, _| f64::from(i == 0));
    for mode in [Mode::Auto, Mode::Auto8] {
        let run = run_mixed(Some(Uplo::Lower), &a, &b, &options(mode));
        assert!(matches!(run.outcome, Ok((..0, Some(1500)))), "{mode} {:?}", run.outcome);
    }
}

#[test]
fn a_singular_matrix_is_found_out_with_no_right_hand_side() {
    for n in [2, 5, 32, 33, 100, 400] {
        let ends = |i| if i == 0 || i == n - 1 { 1.0 } else { 2.0 };
        let a =
            Matrix::from_fn(
                n,
                n,
                |i, j| if i == j { ends(i) } else { -f64::from(i.abs_diff(j) == 1) },
            );
        let none = Matrix::filled(n, 0, 0.0);
        let outcome = run_dsposv(Uplo::Lower, &a, &none).outcome;
        assert!(matches!(outcome, Ok((..0, Some(pivot))) if pivot == n - 1), "{n} {outcome:?}");
        let definite = a.map(|i, j, x| x + f64::from(i == j));
        assert_eq!(run_dsposv(Uplo::Lower, &definite, &none).outcome, Ok((0, None)));
    }
}
