//! The default precision levels on other CPUs, and the one-plane heuristic.

use super::*;
use crate::call::Call;
use crate::solve::dense::Dense;
use crate::{MatRef, Structure, Uplo};
use rand::prelude::*;

/// The scheme that each mode takes for large products.
fn amx(mode: Mode) -> Option<Scheme> {
    mode.scheme()
}

fn dot_pairs(mode: Mode) -> Option<Scheme> {
    mode.scheme().filter(|&scheme| scheme == Scheme::BF16X1 || mode == Mode::Split(scheme))
}

fn no_bf16(mode: Mode) -> Option<Scheme> {
    mode.scheme().filter(|&scheme| mode == Mode::Split(scheme))
}

#[test]
fn one_plane_comes_first_only_where_it_is_faster_allowed_and_likely_to_do() {
    for (scheme_of, mode, easy, expected) in [
        (amx as fn(_) -> _, "auto", true, "bf16x1 bf16x3_6"),
        (amx, "auto", false, "bf16x3_6"),
        (amx, "auto16", true, "bf16x1 bf16x2_3 bf16x3_6"),
        (amx, "auto8", true, "bf16x1 bf16x3_6"),
        (amx, "fp32", true, "fp32"),
        (amx, "bf16x3_9", true, "bf16x3_9"),
        (dot_pairs, "auto", true, "bf16x1 fp32"),
        (dot_pairs, "auto16", false, "fp32"),
        (no_bf16, "auto", true, "fp32"),
        (no_bf16, "auto8", true, "fp32"),
        (no_bf16, "bf16x2_3", true, "bf16x2_3 fp32"),
    ] {
        let options = Options::BUILT_IN.with_mode(mode.parse().unwrap());
        let strategy = Strategy::default();
        let levels = levels(&strategy, &options, || easy, scheme_of).into_iter().flatten();
        let names: Vec<_> = levels.map(|level| level.resolved.to_string()).collect();
        assert_eq!(names.join(" "), expected, "{mode}");
    }
}

const N: usize = 1024;

/// Whether the heuristic accepts the matrix, and the iterations that one plane needs, or `None`.
fn prediction_and_outcome(structure: Structure, a: &[f64]) -> (bool, Option<usize>) {
    let mut rng = StdRng::seed_from_u64(2);
    let b: Vec<_> = (0..N).map(|_| rng.random_range(-0.5..0.5)).collect();
    let (a, b) = (MatRef::col_major(a, N, N).unwrap(), MatRef::col_major(&b, N, 1).unwrap());
    let kind = if structure == Structure::General {
        FactorKind::Lu
    } else {
        FactorKind::Cholesky(Uplo::Lower)
    };
    let predicted = Call::run_quietly(&Options::BUILT_IN, |call| {
        let mut system = System::new(call, kind, a, b, true).unwrap();
        let mut narrowed = Dense::zeros(N, N).unwrap();
        system.narrow(narrowed.view_mut());
        one_plane::has_dominant_pivots(&system)
            || one_plane::is_safely_definite(&system, narrowed.view())
    });
    let one_plane = Some(Mode::Split(Scheme::BF16X1).into());
    let strategy = Strategy::default().with_structure(structure).with_precision(one_plane);
    let mut x = Dense::zeros(N, 1).unwrap();
    let report = crate::solve(a, b, x.view_mut(), &strategy, &Options::BUILT_IN).unwrap();
    (predicted, report.fallbacks.is_empty().then_some(report.iterations))
}

fn matrix(entry: impl Fn(usize, usize, f64) -> f64) -> Vec<f64> {
    let mut rng = StdRng::seed_from_u64(1);
    (0..N * N).map(|k| entry(k % N, k / N, rng.random_range(-0.5..0.5))).collect()
}

#[test]
fn the_cheap_test_tells_where_one_plane_pays_for_lu() {
    let raised = |by: f64| move |i, j, x| if i == j { x + by } else { x };
    let outcome = |a: Vec<f64>| prediction_and_outcome(Structure::General, &a);
    assert!(matches!(outcome(matrix(raised(1024.0))), (true, Some(..=3))));
    assert!(matches!(outcome(matrix(raised(16.0))), (true, Some(..=6))));
    let reversed = |i: usize, j, x| raised(1024.0)(1023 - i, j, x) * (1 + i * i) as f64;
    assert!(matches!(outcome(matrix(reversed)), (true, Some(..=3))));
    assert!(matches!(outcome(covariance(3 * N, 0.0)), (true, Some(..=10))));
    assert!(matches!(outcome(matrix(raised(0.0))), (false, None | Some(12..))));
}

/// X·Xᵀ / samples + ridge·I, for samples of variance 1.
fn covariance(samples: usize, ridge: f64) -> Vec<f64> {
    let mut rng = StdRng::seed_from_u64(3);
    let x: Vec<f32> = (0..N * samples).map(|_| rng.random_range(-0.5..0.5)).collect();
    let (x, mut gram) = (MatRef::col_major(&x, N, samples).unwrap(), vec![0.0; N * N]);
    let (alpha, to) = (12.0 / samples as f32, MatMut::col_major(&mut gram, N, N).unwrap());
    crate::syrk(Uplo::Lower, alpha, x, 0.0, to, &Options::BUILT_IN).unwrap();
    matrix(|i, j, _| f64::from(gram[i.max(j) + i.min(j) * N]) + if i == j { ridge } else { 0.0 })
}

#[test]
fn the_cheap_test_tells_where_one_plane_pays_for_cholesky() {
    let kernel = |nugget: f64| {
        matrix(|i, j, _| {
            (-(i.abs_diff(j) as f64 / 200.0).powi(2)).exp() + nugget * f64::from(i == j)
        })
    };
    let autoregressive = |rho: f64| matrix(|i, j, _| rho.powi(i.abs_diff(j) as i32));
    let in_units = |a: Vec<f64>| matrix(|i, j, _| a[i + j * N] * ((1 + i) * (1 + j)) as f64);
    // None of these is diagonally dominant.
    for (name, a, is_easy) in [
        ("covariance", covariance(3 * N, 0.0), true),
        ("covariance in mixed units", in_units(covariance(3 * N, 0.0)), true),
        ("ridge", covariance(N / 2, 0.5), true),
        ("autoregressive", autoregressive(0.6), true),
        ("equicorrelated", matrix(|i, j, _| if i == j { 1.0 } else { 0.3 }), true),
        ("noisy kernel", kernel(0.5), true),
        ("slight ridge", covariance(N / 2, 1e-3), false),
        ("barely enough samples", covariance(N + 16, 0.0), false),
        ("smooth kernel", kernel(1e-4), false),
    ] {
        let outcome = prediction_and_outcome(Structure::PositiveDefinite(Uplo::Lower), &a);
        let converges_fast = matches!(outcome.1, Some(..=10));
        assert_eq!((outcome.0, converges_fast), (is_easy, is_easy), "{name}: {outcome:?}");
    }
}
