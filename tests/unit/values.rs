//! Values that have broken other libraries, in every kernel and mode.

use super::kernels;
use super::support::*;
use crate::{Mode, Options, Scheme};

/// A product with an edge tile each way, and three blocks of depth under [`tiny_blocks`].
const M: usize = 67;
const N: usize = 35;
const K: usize = 70;
/// Where the odd value goes, as (i, j, k): first of all, and in an edge tile and the last block.
const PLACES: [(usize, usize, usize); 2] = [(0, 0, 0), (M - 1, N - 1, K - 3)];

/// Every kernel, with each mode that takes a path of its own through the guard and the driver.
fn settings() -> impl Iterator<Item = Options> {
    let schemes = [Scheme::BF16X1, Scheme::BF16X2_3, Scheme::BF16X3_6];
    let schemes = schemes.into_iter().chain([Scheme::BF16X3X2_5.with_fp64_sum()]);
    let modes = schemes.map(Mode::Split).chain([Mode::Auto]);
    kernels().into_iter().flat_map(move |kernel| {
        let tiny = modes.clone().map(move |mode| tiny_blocks(kernel, mode));
        tiny.chain([options(kernel, Mode::Auto)])
    })
}

fn label(options: &Options) -> String {
    format!("{} {} {:?}", options.kernel, options.mode, options.tuning)
}

/// Checks that the wanted settings give the FP64 result exactly, with the operands either way round.
#[track_caller]
fn assert_exact(wanted: impl Fn(&Options) -> bool, a: Matrix, b: Matrix) -> Expected {
    let problem = Problem::product(a, b);
    let swapped = Problem::product(problem.b.transposed(), problem.a.transposed());
    let expected = problem.expected();
    for options in settings().filter(wanted) {
        expected.check(&problem.run(&options), 0.0, label(&options));
        expected.check(&swapped.run(&options).transposed(), 0.0, label(&options) + " swapped");
    }
    expected
}

/// Checks that `x`·`y` is `result`, alone and at each place in larger matrices of zeros.
#[track_caller]
fn assert_dot(x: &[f32], y: &[f32], result: f32) {
    assert_dot_under(|_| true, x, y, result);
}

#[track_caller]
fn assert_dot_under(wanted: impl Fn(&Options) -> bool, x: &[f32], y: &[f32], result: f32) {
    let sizes = [((1, 1, x.len()), (0, 0, 0))].into_iter().chain(PLACES.map(|at| ((M, N, K), at)));
    for ((m, n, k), (i, j, first)) in sizes {
        let (mut a, mut b) = (Matrix::filled(m, k, 0.0), Matrix::filled(k, n, 0.0));
        for (l, (&x, &y)) in (first..).zip(x.iter().zip(y)) {
            (a[(i, l)], b[(l, j)]) = (x, y);
        }
        assert!(assert_exact(&wanted, a, b).admits((i, j), result, 0.0));
    }
}

#[test]
fn an_infinity_fills_its_row_and_no_other() {
    for ((m, n, k), (i, _, l)) in [((64, 64, 64), PLACES[0]), ((M, N, K), PLACES[1])] {
        let mut a = Matrix::filled(m, k, 1.0);
        a[(i, l)] = f32::INFINITY;
        let expected = assert_exact(|_| true, a, Matrix::filled(k, n, 1.0));
        assert_eq!([expected.value((i, 1)), expected.value((1, 1))], [f64::INFINITY, k as f64]);
    }
}

#[test]
fn infinities_of_one_sign_add_up() {
    assert_dot(&[f32::INFINITY, 0.0, f32::NEG_INFINITY], &[0.75, 0.25, -0.25], f32::INFINITY);
}

#[test]
fn the_largest_values_stay_finite() {
    for x in [0x7F7F_FFFF, 0x7F7F_8000].map(f32::from_bits) {
        assert_dot(&[x], &[0.5], x / 2.0);
    }
}

#[test]
fn a_nan_with_a_low_payload_does_not_become_infinite() {
    assert_dot(&[f32::from_bits(0x7F80_0001)], &[1.0], f32::NAN);
}

#[test]
fn a_subnormal_value_is_not_lost() {
    assert_dot(&[power(-127)], &[power(100)], power(-27));
}

#[test]
fn a_subnormal_plane_is_not_lost() {
    let x = 1.0 + power(-9);
    let has_bits_for_it = |options: &Options| options.mode != Scheme::BF16X1.into();
    assert_dot_under(has_bits_for_it, &[x * power(-120)], &[power(100)], x * power(-20));
}

#[test]
fn products_near_the_subnormals_lose_no_more_to_underflow_than_fp32() {
    let mut rng = rng(1);
    for exponent in [-52, -60, -64, -70] {
        let [a, b] = [(19, K), (K, 9)]
            .map(|(rows, cols)| Matrix::random(&mut rng, rows, cols).scaled(power(exponent)));
        let problem = Problem::product(a, b);
        let expected = problem.expected().with_underflows(K + 2);
        for options in settings() {
            expected.check(&problem.run(&options), options.mode.error_bound(K), label(&options));
        }
    }
}

#[test]
fn nan_does_not_leak_through_the_padding_of_k() {
    for (k, finite_row) in [(33, 0), (33, M - 1), (65, M - 1)] {
        let a = Matrix::from_fn(M, k, |i, _| if i == finite_row { 1.0 } else { f32::NAN });
        let problem = Problem::product(a, Matrix::filled(k, 7, 1.0));
        let expected = problem.expected();
        assert_eq!(expected.value((finite_row, 0)), k as f64);
        for (options, layout) in settings().flat_map(|o| [(o, Layout::Cols), (o, Layout::Rows)]) {
            // Without the guard it is the BF16 kernel itself that meets the NaN.
            for options in [options, options.with_range_guard(false)] {
                let found = problem.stored([layout, Layout::Cols, Layout::Cols]).run(&options);
                expected.check(&found, 0.0, label(&options));
            }
        }
    }
}

#[test]
fn small_integers_are_exact_in_every_mode_and_transposition() {
    let mut rng = rng(2);
    let kernels = kernels();
    for k in [1, 3, 17, 33] {
        let [a, b] =
            [(18, k), (k, 7)].map(|(rows, cols)| Matrix::integers(&mut rng, rows, cols, 100));
        let problem = Problem::product(a, b);
        let expected = problem.expected();
        for layouts in Layout::triples(&[Layout::Cols, Layout::Rows]) {
            let problem = problem.stored(layouts);
            for (&kernel, mode) in kernels.iter().flat_map(|k| Mode::all().map(move |m| (k, m))) {
                let found = problem.run(&options(kernel, mode));
                expected.check(&found, 0.0, format_args!("{kernel} {mode} {layouts:?} k={k}"));
            }
        }
    }
}

#[test]
fn a_zero_factor_hides_its_operand() {
    let mut rng = rng(3);
    let nan = |matrix: &Matrix| matrix.map(|_, _, _| f32::NAN);
    let settings: Vec<_> = settings().collect();
    for shape in [(M, 7, 35), (M, 1, 35), (1, 1, 1), (3, 2, 4200)] {
        for layout in Layout::KINDS {
            let problem = Problem::random(&mut rng, shape).stored([layout; 3]);
            let no_c = Problem { beta: 0.0, c: nan(&problem.c), ..problem.clone() };
            let no_ab = Problem { alpha: 0.0, a: nan(&problem.a), b: nan(&problem.b), ..problem };
            let nothing = Problem { beta: -0.0, c: nan(&no_ab.c), ..no_ab.clone() };
            for options in &settings {
                for problem in [&no_c, &no_ab, &nothing] {
                    let found = problem.check(options);
                    assert!(found.indices().all(|at| found[at].is_finite()));
                }
            }
        }
    }
}

#[test]
fn an_empty_sum_clears_c() {
    let problem = Problem::product(Matrix::filled(M, 0, 1.0), Matrix::filled(0, N, 1.0));
    for (options, layout) in settings().flat_map(|o| Layout::COMMON.map(|layout| (o, layout))) {
        let found = problem.stored([layout; 3]).run(&options);
        found.assert_same_bits(&Matrix::filled(M, N, 0.0), label(&options));
    }
}
