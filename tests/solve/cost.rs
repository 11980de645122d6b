//! Systems for which FP64 factors are the cheaper way to the same accuracy.

use crate::support::*;
use splitblas::{Cause, Precision, Report, Strategy, Structure, Uplo};

const STRUCTURES: [(Structure, Option<Uplo>); 2] =
    [(Structure::General, None), (Structure::PositiveDefinite(Uplo::Lower), Some(Uplo::Lower))];

/// Solves by `solve` and by the LAPACK routine, which must keep A. Each equation must hold.
#[track_caller]
fn reports_and_iters(a: &Matrix, b: &Matrix) -> [(Report, i32); 2] {
    STRUCTURES.map(|(structure, triangle)| {
        let (x, report) = solved_by(a, b, &Strategy::default().with_structure(structure));
        assert_each_equation_holds(a, b, &x);
        let run = run_mixed(triangle, a, b, &options(splitblas::Mode::Auto));
        let Ok((iter @ 0.., None)) = run.outcome else { panic!("{:?}", run.outcome) };
        run.a.assert_same_bits(&triangle.map_or_else(|| a.clone(), |uplo| a.only(uplo)), "A");
        assert_eq!(run.x, x);
        (report, iter)
    })
}

#[test]
fn a_decaying_tail_is_not_chased() {
    let n = 600;
    let a = Matrix::from_fn(n, n, |i, j| [4.0, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0));
    for nrhs in [1, 4, 32] {
        let b = Matrix::from_fn(n, nrhs, |i, j| f64::from(i == j));
        for (report, iter) in reports_and_iters(&a, &b) {
            assert_eq!((report.precision, report.iterations, iter), (Precision::Fp64, 0, 0));
            match nrhs {
                32 => assert_eq!(fallbacks(&report), []),
                _ => assert!(matches!(fallbacks(&report)[..], [(Cause::Cost, ..=3)]), "{report}"),
            }
        }
    }
}

#[test]
fn many_right_hand_sides_start_in_fp64_and_few_do_not() {
    for (n, few, many) in [(130, 1, 130), (300, 4, 40)] {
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
    let b = Matrix::uniform(&mut rng(2), 200, 1);
    for condition in [1e10, 1e13] {
        let a = Matrix::conditioned(&mut rng(3), 200, condition);
        let (_, report) = solved(&a, &b);
        assert!(matches!(fallbacks(&report)[..], [(Cause::Stagnation, ..=1)]), "{report}");
        assert_eq!(run_dsgesv(&a, &b).outcome, Ok((-31, None)));

        let a = Matrix::definite(3, 200, condition);
        let (_, report) = solved_by(&a, &b, &Strategy::default().with_structure(STRUCTURES[1].0));
        assert_eq!(fallbacks(&report), [(Cause::LostDefiniteness, 0)]);
        assert_eq!(run_dsposv(Uplo::Lower, &a, &b).outcome, Ok((-3, None)));
    }
}
