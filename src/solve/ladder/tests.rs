//! The default ladder as it is on CPUs other than this one.

use super::*;
use rand::prelude::*;

/// The scheme that each mode takes for large products.
fn amx(mode: Mode) -> Option<Scheme> {
    mode.scheme()
}

fn dot_pairs(mode: Mode) -> Option<Scheme> {
    mode.scheme().filter(|&scheme| scheme == Scheme::BF16X1 || mode == Mode::Split(scheme))
}

fn no_unit(mode: Mode) -> Option<Scheme> {
    mode.scheme().filter(|&scheme| mode == Mode::Split(scheme))
}

#[test]
fn one_plane_comes_first_only_where_it_is_faster_allowed_and_likely_to_do() {
    for (route, mode, easy, expected) in [
        (amx as fn(_) -> _, "auto", true, "bf16x1 bf16x3_6"),
        (amx, "auto", false, "bf16x3_6"),
        (amx, "auto16", true, "bf16x1 bf16x2_3 bf16x3_6"),
        (amx, "auto8", true, "bf16x1 bf16x3_6"),
        (amx, "fp32", true, "fp32"),
        (amx, "bf16x3_9", true, "bf16x3_9"),
        (dot_pairs, "auto", true, "bf16x1 fp32"),
        (dot_pairs, "auto16", false, "fp32"),
        (no_unit, "auto", true, "fp32"),
        (no_unit, "auto8", true, "fp32"),
        (no_unit, "bf16x2_3", true, "bf16x2_3 fp32"),
    ] {
        let options = Options::BUILT_IN.with_mode(mode.parse().unwrap());
        let strategy = Strategy::default();
        let rungs = rungs(&strategy, &options, easy, route);
        let names: Vec<_> = rungs.map(|(_, name)| name.to_string()).collect();
        assert_eq!(names.join(" "), expected, "{mode}");
    }
}

/// Whether the matrix passes the cheap test, and the iterations that one plane then takes, if it
/// gets there at all.
fn forecast_and_outcome(entry: impl Fn(usize, usize, f64) -> f64) -> (bool, Option<usize>) {
    const N: usize = 1024;
    let mut rng = StdRng::seed_from_u64(1);
    let a: Vec<_> = (0..N * N).map(|k| entry(k % N, k / N, rng.random_range(-0.5..0.5))).collect();
    let b: Vec<_> = (0..N).map(|_| rng.random_range(-0.5..0.5)).collect();
    let (a, b) = (MatRef::col_major(&a, N, N).unwrap(), MatRef::col_major(&b, N, 1).unwrap());
    let strategy = Strategy::default().with_precision(Some(Mode::Split(Scheme::BF16X1).into()));
    let body = |call: &Call| {
        let mut system = System::new(call, a, b, true).unwrap();
        let report = solve_system(&mut system, &strategy, Dense::zeros(N, 1).unwrap().view_mut());
        let report = report.unwrap();
        (system.looks_easy(), report.fallbacks.is_empty().then_some(report.iterations))
    };
    Call::run(&Options::BUILT_IN, |_| Ok(()), body)
}

#[test]
fn the_cheap_test_tells_where_one_plane_pays() {
    let raised = |by: f64| move |i, j, x| if i == j { x + by } else { x };
    assert!(matches!(forecast_and_outcome(raised(1024.0)), (true, Some(..=3))));
    assert!(matches!(forecast_and_outcome(raised(16.0)), (true, Some(..=6))));
    let reversed = |i: usize, j, x| raised(1024.0)(1023 - i, j, x) * (1 + i * i) as f64;
    assert!(matches!(forecast_and_outcome(reversed), (true, Some(..=3))));
    assert!(matches!(forecast_and_outcome(raised(0.0)), (false, None | Some(12..))));
}
