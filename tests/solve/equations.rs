//! Systems in which some equations have far smaller terms than others.

use crate::support::*;
use splitblas::{Cause, Precision, Strategy, Structure, Uplo};

/// Solves by every routine that suits A, and checks each equation. Returns the answers.
#[track_caller]
fn assert_equations_hold(a: &Matrix, b: &Matrix) -> Vec<Matrix> {
    let mut runs = vec![run_dsgesv(a, b)];
    let mut strategies = vec![
        Strategy::default(),
        at_any_cost(),
        Strategy::default().with_precision(Some(Precision::Fp64)),
    ];
    if *a == a.transposed() {
        runs.push(run_dsposv(Uplo::Lower, a, b));
        let definite = Structure::PositiveDefinite(Uplo::Upper);
        strategies
            .extend([Strategy::default(), at_any_cost()].map(|it| it.with_structure(definite)));
    }
    let mut answers = Vec::new();
    for run in runs {
        assert!(matches!(run.outcome, Ok((0.., None))), "{:?}", run.outcome);
        answers.push(run.x);
    }
    for strategy in strategies {
        let (x, report) = solved_by(a, b, &strategy);
        assert_eq!(report.unmet_equations, 0, "{report}");
        assert!(matches!(fallbacks(&report)[..], [] | [(Cause::Cost, _)]), "{report}");
        answers.push(x);
    }
    answers.iter().for_each(|x| assert_each_equation_holds(a, b, x));
    answers
}

#[test]
fn a_penalised_unknown_has_full_precision() {
    let b = Matrix::from_rows(&[[1.0], [1.0]]);
    for coupling in [3.0, 2.0] {
        for x in assert_equations_hold(&Matrix::from_rows(&[[1e50, 2.0], [coupling, 4.0]]), &b) {
            let error =
                largest([x.values()[0] / 5e-51 - 1.0, x.values()[1] / 0.25 - 1.0].into_iter());
            assert!(error <= 4.0 * EPS, "{error:e}");
        }
    }
}

/// The five-point Laplacian on a square grid.
fn laplacian(side: usize) -> Matrix {
    Matrix::from_fn(side * side, side * side, |i, j| {
        match (i / side).abs_diff(j / side) + (i % side).abs_diff(j % side) {
            0 => 4.0,
            1 => -1.0,
            _ => 0.0,
        }
    })
}

#[test]
fn penalties_of_any_size_and_value_leave_every_equation_solved() {
    let n = 144;
    let matrices = [laplacian(12), Matrix::definite(1, n, 1e4), Matrix::uniform(&mut rng(1), n, n)];
    let loads = Matrix::uniform(&mut rng(2), n, 6);
    for a in &matrices {
        for penalties in [[1e8; 2], [1e20; 2], [1e30; 2], [1e50, 1e15], [1e200, 1e100]] {
            let penalty = |i: usize| i.is_multiple_of(7).then(|| penalties[i % 2]);
            let a = a.map(|i, j, x| penalty(i).filter(|_| i == j).unwrap_or(x));
            // The unknown is fixed at zero, left to its load, fixed at a value, or some of each.
            let b = loads.map(|i, j, x| match (penalty(i), if j < 3 { j } else { i % 3 }) {
                (Some(_), 0) => 0.0,
                (Some(penalty), 2) => penalty * x,
                _ => x,
            });
            assert_equations_hold(&a, &b);
            for j in 0..3 {
                assert_equations_hold(&a, &Matrix::from_fn(n, 1, |i, _| b[(i, j)]));
            }
        }
    }
}

#[test]
fn unknowns_that_are_fixed_at_zero_come_out_as_zero() {
    let (n, mut rng) = (144, rng(3));
    let is_fixed = |i: usize| i % 5 == 2;
    for a in [laplacian(12), Matrix::uniform(&mut rng, n, n)] {
        // Mixing the fixed unknowns among themselves keeps elimination from finding them exactly.
        let a = a.map(|i, j, x| match (is_fixed(i), is_fixed(j)) {
            (true, true) => f64::from(i == j) + rng.random_range(-0.01..0.01),
            (true, false) => 0.0,
            (false, true) => 9.0 * x,
            (false, false) => x,
        });
        let b = Matrix::uniform(&mut rng, n, 2).map(|i, _, x| if is_fixed(i) { 0.0 } else { x });
        for x in assert_equations_hold(&a, &b) {
            assert!(x.indices().all(|(i, j)| (x[(i, j)] == 0.0) == is_fixed(i)));
        }
    }
}

#[test]
fn an_answer_that_decays_keeps_its_digits() {
    let n = 200;
    let a = Matrix::from_fn(n, n, |i, j| [4.1, -1.3].get(i.abs_diff(j)).copied().unwrap_or(0.0));
    for x in assert_equations_hold(&a, &Matrix::from_fn(n, 1, |i, _| f64::from(i == 0))) {
        assert!((1e-95..1e-85).contains(&x.values()[n - 1]), "{:e}", x.values()[n - 1]);
    }
}
