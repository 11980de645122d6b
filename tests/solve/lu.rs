//! The factorisation, and solves with it.

use crate::support::*;
use splitblas::lapack::getrf;
use splitblas::{Error, Isa, Lu, Mode, Options, Scheme};

pub const KERNELS: [Isa; 3] = [Isa::Scalar, Isa::Avx2, Isa::Amx];

/// Orders and numbers of right-hand sides that reach every route of a solve, and its short blocks.
pub fn systems() -> impl Iterator<Item = (usize, usize)> {
    let small = (1..=25).flat_map(|n| [1, 2, 7, 70].map(|nrhs| (n, nrhs)));
    small.chain([(45, 1), (131, 1), (130, 3), (70, 300), (130, 37), (256, 17), (257, 17)])
}

const SHAPES: [(usize, usize); 12] = [
    (1, 1),
    (1, 9),
    (9, 1),
    (7, 7),
    (8, 8),
    (9, 9),
    (5, 30),
    (33, 17),
    (40, 71),
    (100, 100),
    (150, 67),
    (131, 131),
];

/// Checks |P·A − L·U| ≤ bound · |L|·|U| entry by entry, and returns the error's Frobenius norm.
#[track_caller]
fn check_factors<T: Value>(a: &Matrix<T>, options: &Options, bound: f64) -> f64 {
    let lu = Lu::new(a.view(), options).unwrap();
    let mut rows: Vec<usize> = (0..a.rows()).collect();
    lu.pivots().iter().enumerate().for_each(|(i, &pivot)| rows.swap(i, pivot));
    let factor = |i, j| lu.factors()[(i, j)].into();
    let errors = a.map(|i, j, _| {
        let term = |k| (if k == i { 1.0 } else { factor(i, k) }, factor(k, j));
        let (error, size) = error_and_size((0..=i.min(j)).map(term), a[(rows[i], j)].into());
        assert!(error.abs() <= bound * size, "({i}, {j}) of {lu:?} under {options:?}");
        assert!(i <= j || factor(i, j).abs() <= 1.0, "pivot {j} was not the largest");
        error * error
    });
    errors.values().iter().sum::<f64>().sqrt()
}

#[test]
fn factors_meet_the_bound_of_every_mode() {
    for (m, n) in SHAPES {
        let a = Matrix::uniform(&mut rng(1), m, n).narrowed();
        for mode in Mode::all() {
            check_factors(&a, &options(mode), mode.error_bound(m.min(n)));
        }
    }
}

#[test]
fn both_types_meet_their_bounds_on_every_kernel() {
    for (m, n) in SHAPES.into_iter().chain([
        (9, 300),
        (63, 600),
        (200, 250),
        (300, 420),
        (333, 590),
        (520, 401),
    ]) {
        let (a, steps) = (Matrix::uniform(&mut rng(2), m, n), m.min(n));
        for kernel in KERNELS {
            let options = options(Mode::Fp32).with_kernel(kernel);
            check_factors(&a.narrowed(), &options, Mode::Fp32.error_bound(steps));
            check_factors(&a, &options, (steps + 2) as f64 * EPS);
        }
    }
}

#[test]
fn every_height_of_a_leaf_meets_the_bound() {
    for m in 1..=150 {
        for n in [1, 2, 3, 5, 8, 9, 31, m.min(70)] {
            let (a, steps) = (Matrix::uniform(&mut rng(m as u64), m, n), m.min(n));
            for kernel in KERNELS {
                let options = options(Mode::Fp32).with_kernel(kernel);
                check_factors(&a.narrowed(), &options, Mode::Fp32.error_bound(steps));
                check_factors(&a, &options, (steps + 2) as f64 * EPS);
            }
        }
    }
}

#[test]
fn the_updates_do_run_in_the_mode() {
    let a = Matrix::uniform(&mut rng(3), 120, 120).narrowed();
    let [one, two, three] = [Scheme::BF16X1, Scheme::BF16X2_3, Scheme::BF16X3_6]
        .map(|scheme| check_factors(&a, &options(scheme), scheme.error_bound(120)));
    assert!(one > 100.0 * two && two > 10.0 * three, "{one} {two} {three}");
}

#[test]
fn one_factorisation_serves_either_system_in_any_layout() {
    for ((n, nrhs), kernel) in systems().flat_map(|size| KERNELS.map(|kernel| (size, kernel))) {
        let mut rng = rng(4);
        let a = Matrix::uniform(&mut rng, n, n).narrowed();
        let b = Matrix::uniform(&mut rng, n, nrhs).narrowed();
        check_solves(kernel, &a, &b, f64::from(f32::EPSILON) / 2.0);
        check_solves(kernel, &a.widened(), &b.widened(), EPS);
    }
}

fn check_solves<T: Value>(kernel: Isa, a: &Matrix<T>, b: &Matrix<T>, roundoff: f64) {
    let options = options(Mode::Auto).with_kernel(kernel);
    let lu = Lu::new(a.stored(Layout::Rows).view(), &options).unwrap();
    for b in [b.stored(Layout::Cols), b.stored(Layout::Rows)] {
        let plain = (a.clone(), b.updated(|b| lu.solve(b, &options)));
        for (a, x) in [plain, (a.transposed(), b.updated(|b| lu.solve_transposed(b, &options)))] {
            // γ(3n), with no allowance for growth.
            let bound = (3 * a.rows()) as f64 * roundoff;
            assert!(backward_error(&a.widened(), &b.widened(), &x.widened()) <= bound);
        }
    }
}

#[test]
fn the_thread_count_changes_no_bit() {
    fn factors<T: Value>(a: &Matrix<T>, options: Options) -> (Vec<usize>, Matrix) {
        let lu = Lu::new(a.view(), &options).unwrap();
        (lu.pivots().to_vec(), a.map(|i, j, _| lu.factors()[(i, j)].into()))
    }
    let a = Matrix::uniform(&mut rng(5), 1500, 1111);
    for mode in [Mode::Auto, Mode::Auto8, Scheme::BF16X2_3.into()] {
        let [alone, few, many] =
            [1, 2, 7].map(|n| factors(&a.narrowed(), options(mode).with_threads(n)));
        assert!(alone == few && alone == many, "{mode}");
    }
    let wide = Matrix::uniform(&mut rng(5), 60, 9000).narrowed();
    let [alone, shared] = [1, 3].map(|n| factors(&wide, options(Mode::Auto).with_threads(n)));
    assert!(alone == shared);
    let [alone, shared] = [1, 3].map(|n| factors(&a, options(Mode::Auto).with_threads(n)));
    assert!(alone == shared);
}

#[test]
fn the_first_of_equal_pivots_wins() {
    let a = Matrix::from_fn(100, 1, |i, _| match i {
        37 => -2.0_f32,
        38 | 70 | 99 => 2.0,
        _ => 1.0,
    });
    assert_eq!(Lu::new(a.view(), &options(Mode::Auto)).unwrap().pivots(), [37]);
}

/// With one run of ones in each row, elimination is exact, and nearly every pivot is a tie or zero.
#[test]
fn ties_and_zero_pivots_go_as_in_plain_elimination() {
    let (mut rng, heights) = (rng(6), (1..=40).chain([64, 65, 128, 129, 300]));
    for (m, n) in heights.flat_map(|m| [(m, 3), (m, 8), (m, 30), (m, m)]) {
        let runs: Vec<_> = (0..m).map(|_| [(); 2].map(|()| rng.random_range(0..n))).collect();
        let a = Matrix::from_fn(m, n, |i, j| f32::from((j >= runs[i][0]) != (j > runs[i][1])));
        let (mut expected, mut pivots) = (a.clone(), Vec::new());
        for k in 0..m.min(n) {
            let row = (k..m).find(|&i| expected[(i, k)] != 0.0).unwrap_or(k);
            pivots.push(row);
            let swapped = |i| {
                if i == k {
                    row
                } else if i == row {
                    k
                } else {
                    i
                }
            };
            let old = expected.map(|i, j, _| expected[(swapped(i), j)]);
            // The pivot is 0 or ±1, so multiplying by it divides.
            expected = old.map(|i, j, x| match i > k && j >= k {
                true if j == k => x * old[(k, k)],
                true => x - old[(i, k)] * old[(k, k)] * old[(k, j)],
                false => x,
            });
        }
        let zero_pivot = (0..m.min(n)).find(|&k| expected[(k, k)] == 0.0);
        for kernel in KERNELS {
            let (mut factors, mut found) = (a.stored(Layout::PaddedCols), vec![0; m.min(n)]);
            let outcome =
                getrf(factors.view_mut(), &mut found, &options(Mode::Fp32).with_kernel(kernel));
            assert_eq!((outcome, &found), (Ok(zero_pivot), &pivots), "{m}×{n} on {kernel}");
            assert!(a.indices().all(|at| factors[at] == expected[at]), "{m}×{n} on {kernel}");
        }
    }
}

#[test]
fn what_cannot_be_solved_is_named() {
    let options = options(Mode::Auto);
    let new = |rows: &[[f32; 2]]| Lu::new(Matrix::from_rows(rows).view(), &options);
    let solve = |rows, b: &[[f32; 1]]| {
        let mut x = Matrix::from_rows(b);
        let error = new(rows).unwrap().solve(x.view_mut(), &options).unwrap_err();
        assert_eq!(x, Matrix::from_rows(b));
        error
    };
    let (identity, ones) = ([[1.0, 0.0], [0.0, 1.0]], [[1.0]; 3]);
    assert_eq!(solve(&[[1.0, 2.0], [2.0, 4.0]], &ones[..2]), Error::Singular { pivot: 1 });
    assert!(matches!(solve(&identity[..1], &ones[..1]), Error::Shape { operand: "A", .. }));
    assert!(matches!(solve(&identity, &ones), Error::Shape { operand: "B", .. }));
    let infinite = solve(&identity, &[[0.0], [f32::INFINITY]]);
    assert_eq!(infinite, Error::NonFinite { operand: "B", row: 1, col: 0 });
    let nan = new(&[[1.0, f32::NAN], [0.0, 1.0]]).unwrap_err();
    assert_eq!(nan, Error::NonFinite { operand: "A", row: 0, col: 1 });
    assert_eq!(new(&[[1.0, f32::MAX], [-1.0, f32::MAX]]).unwrap_err(), Error::Overflow);
}
