//! Systems for which FP64 factors are the cheaper way to the same accuracy.

use crate::support::*;
use splitblas::lapack::{Transpose, getrs, potrs};
use splitblas::{Cause, Mode, Precision, Report, Strategy, Structure, Uplo};

const STRUCTURES: [(Structure, Option<Uplo>); 2] =
    [(Structure::General, None), (Structure::PositiveDefinite(Uplo::Lower), Some(Uplo::Lower))];

/// Solves by `solve` and by the LAPACK routine, which must keep A. Each equation must hold.
#[track_caller]
fn reports_and_iters(a: &Matrix, b: &Matrix) -> [(Report, i32); 2] {
    STRUCTURES.map(|(structure, triangle)| {
        let (x, report) = solved_by(a, b, &Strategy::default().with_structure(structure));
        assert_each_equation_holds(a, b, &x);
        let run = run_mixed(triangle, a, b, &options(Mode::Auto));
        let Ok((iter @ 0.., None)) = run.outcome else { panic!("{:?}", run.outcome) };
        run.a.assert_same_bits(&triangle.map_or_else(|| a.clone(), |uplo| a.only(uplo)), "A");
        assert_eq!(run.x, x);
        (report, iter)
    })
}

fn tridiagonal(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| [4.0, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0))
}

fn unit_vectors(n: usize, nrhs: usize) -> Matrix {
    Matrix::from_fn(n, nrhs, |i, j| f64::from(i == j))
}

#[test]
fn a_decaying_tail_is_chased_only_where_that_is_cheap() {
    for (n, nrhs, most_fallbacks) in [(300, 1, 1), (600, 4, 1), (600, 32, 0)] {
        for (report, iter) in reports_and_iters(&tridiagonal(n), &unit_vectors(n, nrhs)) {
            assert_eq!((report.precision, report.iterations, iter), (Precision::Fp64, 0, 0));
            assert!(matches!(fallbacks(&report)[..], [] | [(Cause::Cost, ..=3)]), "{report}");
            assert!(report.fallbacks.len() <= most_fallbacks, "{report}");
        }
    }
    for (report, iter) in reports_and_iters(&tridiagonal(1000), &unit_vectors(1000, 1)) {
        assert!(report.fallbacks.is_empty() && (10..=20).contains(&iter), "{report}");
    }
}

#[test]
fn slow_refinement_goes_over_budget_if_its_end_is_in_sight() {
    let (a, b) = (Matrix::conditioned(&mut rng(8), 300, 1e7), Matrix::uniform(&mut rng(8), 300, 4));
    let (_, report) = solved(&a, &b);
    assert!(report.fallbacks.is_empty() && report.iterations > 4, "{report}");
}

#[test]
fn many_right_hand_sides_start_in_fp64_and_few_do_not() {
    for (n, few, many) in [(300, 1, 40), (600, 3, 50)] {
        let a = Matrix::raised_noise(1, n);
        let scale = |i: usize| 2_f64.powi(i as i32 % 40 * 5);
        for a in [a.map(|i, j, x| x * scale(i) * scale(j)), a] {
            for (nrhs, most_iterations) in [(few, 3), (many, 1)] {
                for (report, iter) in reports_and_iters(&a, &Matrix::uniform(&mut rng(1), n, nrhs))
                {
                    assert_eq!(report.precision == Precision::Fp64, nrhs == many, "{report}");
                    assert!(report.fallbacks.is_empty() && iter <= most_iterations, "{report}");
                }
            }
        }
    }
}

#[test]
fn an_ill_conditioned_system_is_given_up_early() {
    let rhs = |n| Matrix::uniform(&mut rng(2), n, 1);
    for condition in [1e10, 1e13] {
        let (a, b) = (Matrix::conditioned(&mut rng(3), 200, condition), rhs(200));
        let (_, report) = solved(&a, &b);
        assert!(matches!(fallbacks(&report)[..], [(Cause::Stagnation, ..=1)]), "{report}");
        assert_eq!(run_dsgesv(&a, &b).outcome, Ok((-31, None)));

        let (a, b) = (Matrix::definite(3, 300, condition), rhs(300));
        let (_, report) = solved_by(&a, &b, &Strategy::default().with_structure(STRUCTURES[1].0));
        assert_eq!(fallbacks(&report), [(Cause::LostDefiniteness, 0)]);
        assert_eq!(run_dsposv(Uplo::Lower, &a, &b).outcome, Ok((-3, None)));
    }
}

/// Checks that the routine fell back with this `ITER`, and left factors of A that give its answer.
#[track_caller]
fn assert_leaves_factors(triangle: Option<Uplo>, a: &Matrix, b: &Matrix, iter: i32) {
    let options = options(Mode::Auto);
    let run = run_mixed(triangle, a, b, &options);
    assert_eq!(run.outcome, Ok((iter, None)));
    let x = b.updated(|x| match triangle {
        None => getrs(Transpose::No, run.a.view(), &run.pivots, x, &options),
        Some(uplo) => potrs(uplo, run.a.view(), x, &options),
    });
    assert_eq!(x, run.x);
    assert!(backward_error(a, b, &x) <= (3 * a.rows() + 1) as f64 * EPS);
    let is_unused = |i, j| triangle.is_some_and(|uplo| !is_in(uplo, i, j));
    assert!(a.indices().all(|(i, j)| run.a[(i, j)].is_nan() == is_unused(i, j)));
}

#[test]
fn iter_tells_of_ill_conditioning_even_if_fp32_was_not_tried() {
    for n in [50, 150] {
        let b = Matrix::uniform(&mut rng(4), n, 30);
        assert_leaves_factors(None, &Matrix::conditioned(&mut rng(4), n, 1e12), &b, -31);
        let a = Matrix::definite(4, n, 1e12);
        for a in [a.map(|i, j, x| x * ((1 + i) * (1 + j)) as f64), a] {
            for (uplo, layout) in
                TRIANGLES.into_iter().flat_map(|u| [(u, Layout::Cols), (u, Layout::Rows)])
            {
                assert_leaves_factors(Some(uplo), &a.stored(layout), &b, -31);
            }
        }
    }
}

#[test]
fn a_second_pass_over_many_right_hand_sides_is_left_to_solve() {
    // Elimination leaves rounding noise in unknowns that should be zero.
    let (n, is_fixed) = (100, |i: usize| i % 5 == 2);
    let a = Matrix::uniform(&mut rng(5), n, n)
        .map(|i, j, x| if is_fixed(i) && !is_fixed(j) { 0.0 } else { x });
    let b = |nrhs| {
        Matrix::uniform(&mut rng(6), n, nrhs).map(|i, _, x| if is_fixed(i) { 0.0 } else { x })
    };
    assert_leaves_factors(None, &a, &b(n), -31);
    assert_each_equation_holds(&a, &b(n), &solved(&a, &b(n)).0);
    let run = run_dsgesv(&a, &b(8));
    assert!(matches!(run.outcome, Ok((1..=4, None))), "{:?}", run.outcome);
    assert_each_equation_holds(&a, &b(8), &run.x);

    // This budget has room for one correction, which is all that FP64 factors need.
    let a =
        Matrix::from_fn(240, 240, |i, j| if i.max(j) < n { a[(i, j)] } else { f64::from(i == j) });
    let b = b(16);
    let b = Matrix::from_fn(240, 16, |i, j| b[(i % n, j)]);
    let run = run_dsgesv(&a, &b);
    assert_eq!(run.outcome, Ok((1, None)));
    assert_each_equation_holds(&a, &b, &run.x);
}

#[test]
fn a_large_system_with_many_right_hand_sides_is_solved_in_place() {
    let (a, b) = (Matrix::raised_noise(9, 650), Matrix::uniform(&mut rng(9), 650, 220));
    assert_leaves_factors(Some(Uplo::Upper), &a, &b, -1);
    assert_leaves_factors(None, &a, &b, -1);
}

/// Uneven columns make the rows uneven too, and scaling those picks pivots below the diagonal.
#[test]
fn a_band_with_uneven_columns_is_solved_as_well_as_an_even_one() {
    for (n, nrhs, steps) in [(64, 9, 20), (150, 20, 58), (150, 8, 140), (700, 300, 20)] {
        let (even, b) = (tridiagonal(n), Matrix::uniform(&mut rng(11), n, nrhs));
        let scale = |j: usize| 8_f64.powi(-(j.min(steps) as i32));
        let run = run_dsgesv(&even.map(|_, j, x| x * scale(j)), &b);
        assert!(matches!(run.outcome, Ok((_, None))), "{:?}", run.outcome);
        assert_each_equation_holds(&even, &b, &run.x.map(|i, _, x| x * scale(i)));
    }
}

#[test]
fn a_zero_pivot_of_the_scaled_matrix_is_reported_unless_scaling_made_it() {
    let (n, b) = (50, Matrix::uniform(&mut rng(10), 50, 20));
    let a = Matrix::uniform(&mut rng(10), n, n);
    let with_column =
        |size: f64| a.map(|i, j, x| x * if j == 7 { size } else { 1e100 * (1 + i * i) as f64 });
    assert_eq!(run_dsgesv(&with_column(0.0), &b).outcome, Ok((-3, Some(7))));
    assert_leaves_factors(None, &with_column(1e-250), &b.scaled(1e-100), -3);
}

#[test]
fn a_row_of_zeros_is_reported_with_the_factors_of_a_itself() {
    let (n, b) = (50, Matrix::uniform(&mut rng(10), 50, 2));
    let a = Matrix::uniform(&mut rng(11), n, n).map(|i, _, x| if i == 7 { 0.0 } else { x });
    let (run, mut pivots) = (run_dsgesv(&a, &b), vec![0_usize; n]);
    assert_eq!(run.outcome, Ok((-3, Some(n - 1))));
    let factors =
        a.updated(|a| splitblas::lapack::getrf(a, &mut pivots, &options(Mode::Auto)).map(drop));
    run.a.assert_same_bits(&factors, "A");
}

#[test]
fn a_test_that_would_read_most_of_a_for_each_column_is_left_to_solve() {
    let (n, band) = (160, tridiagonal(160));
    let (a, b) = (Matrix::from_fn(n, n, |i, j| band[((i + 110) % n, j)]), unit_vectors(n, n));
    // One full row keeps it from being stored as a sparse matrix.
    let a = a.map(|i, _, x| if i == 0 { x + 1e-3 } else { x });
    assert_leaves_factors(None, &a, &b, -31);
    assert_each_equation_holds(&a, &b, &solved(&a, &b).0);
}

#[test]
fn a_sparse_system_is_tested_from_its_non_zeros() {
    let (n, band) = (129, tridiagonal(129));
    let shuffled = Matrix::from_fn(n, n, |i, j| band[(i * 50 % n, j * 50 % n)]);
    let scale = |i: usize| 2_f64.powi(i as i32 % 8 * 2);
    for a in [shuffled.map(|i, j, x| x * scale(i) * scale(j)), shuffled] {
        for nrhs in [34, n] {
            for (report, iter) in reports_and_iters(&a, &unit_vectors(n, nrhs)) {
                assert!(report.precision == Precision::Fp64 && iter <= 2, "{report}");
            }
        }
    }
}

#[test]
fn a_sparse_row_of_like_terms_has_an_accurate_residual() {
    let (n, nrhs) = (1600, 32);
    let a = Matrix::from_fn(n, n, |i, j| {
        0.1 * f64::from(i.abs_diff(j) <= 31) + 12.5 * f64::from(i == j)
    });
    let sums = Vec::from_iter((0..n).map(|i| (0..n).map(|j| a[(i, j)]).sum::<f64>()));
    let b = Matrix::from_fn(n, nrhs, |i, j| sums[i] * (1.0 + j as f64 / 7.0));
    assert!(matches!(run_dsposv(Uplo::Lower, &a, &b).outcome, Ok((0..=2, None))));
}

#[test]
fn fp64_factors_take_right_hand_sides_at_the_ends_of_the_range() {
    let (n, mut rng) = (40, rng(7));
    let a = Matrix::uniform(&mut rng, n, n).scaled(2_f64.powi(40));
    let b = Matrix::uniform(&mut rng, n, 9);
    let (exact, _) = solved(&a, &b);
    for size in [2_f64.powi(1016), 2_f64.powi(-900)] {
        let (x, report) = try_solve(&a, &b.scaled(size), &Strategy::default()).unwrap();
        assert!(report.converged && x == exact.scaled(size), "{report}");
    }
}
