//! The Cholesky factorisation, and solves with it.

use crate::lu::{KERNELS, systems};
use crate::support::*;
use splitblas::lapack::{posv, potrf, potrs};
use splitblas::{Cholesky, Error, Isa, Mode, Options, Scheme, Uplo};

/// Factors a triangle in place, among NaN that must stay, and returns L.
#[track_caller]
fn factor_of<T: Value>(uplo: Uplo, mut a: Matrix<T>, options: &Options) -> Matrix {
    assert_eq!(potrf(uplo, a.view_mut(), options), Ok(None));
    let factor = a.map(|i, j, x| {
        assert_eq!(x.into().is_nan(), !is_in(uplo, i, j), "({i}, {j}) under {options:?}");
        if is_in(uplo, i, j) { x.into() } else { 0.0 }
    });
    if uplo == Uplo::Lower { factor } else { factor.transposed() }
}

/// Checks |A − L·Lᵀ| ≤ bound · |L|·|Lᵀ| entry by entry, and returns the error's Frobenius norm.
#[track_caller]
fn check_factor<T: Value>(uplo: Uplo, a: &Matrix<T>, options: &Options, bound: f64) -> f64 {
    let rows = factor_of(uplo, a.clone(), options).transposed();
    let errors = a.map(|i, j, entry| {
        if !is_in(uplo, i, j) {
            return 0.0;
        }
        let terms = (0..=i.min(j)).map(|k| (rows[(k, i)], rows[(k, j)]));
        let (error, size) = error_and_size(terms, entry.into());
        assert!(error.abs() <= bound * size, "({i}, {j}) of {uplo:?} under {options:?}");
        error * error
    });
    errors.values().iter().sum::<f64>().sqrt()
}

#[test]
fn either_triangle_meets_the_bound_of_every_mode() {
    let orders = [1, 2, 17, 32, 33, 100, 131];
    for (n, uplo) in orders.into_iter().flat_map(|n| TRIANGLES.map(|u| (n, u))) {
        let a = Matrix::raised_noise(1, n).only(uplo).narrowed();
        for mode in Mode::all() {
            // A square root and a division come on top of the sum.
            check_factor(uplo, &a, &options(mode), mode.error_bound(n + 1));
        }
    }
}

#[test]
fn both_types_meet_their_bounds_on_every_kernel() {
    for (n, uplo) in (1..=70).chain([290, 515]).flat_map(|n| TRIANGLES.map(|u| (n, u))) {
        let a = Matrix::raised_noise(2, n).only(uplo);
        for kernel in KERNELS {
            let options = options(Mode::Fp32).with_kernel(kernel);
            check_factor(uplo, &a.narrowed(), &options, Mode::Fp32.error_bound(n + 1));
            check_factor(uplo, &a, &options, (n + 2) as f64 * EPS);
        }
    }
}

#[test]
fn the_updates_do_run_in_the_mode() {
    let a = Matrix::raised_noise(3, 400).only(Uplo::Lower).narrowed();
    let [one, two, three] = [Scheme::BF16X1, Scheme::BF16X2_3, Scheme::BF16X3_6]
        .map(|scheme| check_factor(Uplo::Lower, &a, &options(scheme), scheme.error_bound(401)));
    assert!(one > 100.0 * two && two > three, "{one} {two} {three}");
}

#[test]
fn the_thread_count_changes_no_bit() {
    let modes = [Mode::Auto, Mode::Auto8, Mode::Split(Scheme::BF16X2_3)];
    for uplo in TRIANGLES {
        // A few tiny rows give the range guard something to decide.
        let scale = |i: usize| if i % 301 == 300 { 2_f64.powi(-55) } else { 1.0 };
        let a = Matrix::raised_noise(4, 1301).map(|i, j, x| x * scale(i) * scale(j)).only(uplo);
        for mode in modes {
            let factor =
                |threads| factor_of(uplo, a.narrowed(), &options(mode).with_threads(threads));
            let alone = factor(1);
            assert!([2, 7].into_iter().all(|threads| factor(threads) == alone), "{uplo:?} {mode}");
        }
        let factor =
            |threads| factor_of(uplo, a.clone(), &options(Mode::Auto).with_threads(threads));
        assert!(factor(1) == factor(5), "{uplo:?}");
    }
}

#[test]
fn the_first_bad_pivot_is_returned_and_b_left_alone() {
    let (n, modes) = (700, [Mode::Auto, Mode::Split(Scheme::BF16X3_6)]);
    let definite = Matrix::raised_noise(5, n);
    let cases =
        [(0, 0.0), (31, -1.0), (32, f64::NAN), (63, 0.0), (64, -0.0), (333, f64::NAN), (699, 0.0)];
    for (index, (pivot, value)) in cases.into_iter().enumerate() {
        let (uplo, mode) = (TRIANGLES[index % 2], modes[index / 2 % 2]);
        let spoilt = definite.map(|i, j, x| if (i, j) == (pivot, pivot) { value } else { x });
        let [alone, shared] = [1, 3].map(|threads| {
            let (mut a, mut b) = (spoilt.only(uplo).narrowed(), Matrix::filled(n, 1, 1.0));
            let options = options(mode).with_threads(threads);
            assert_eq!(posv(uplo, a.view_mut(), b.view_mut(), &options), Ok(Some(pivot)));
            assert_eq!(b.values(), vec![1.0; n]);
            a.map(|_, _, x| if x.is_nan() { 0.0 } else { x })
        });
        shared.assert_same_bits(&alone, format_args!("pivot {pivot}"));
    }
}

#[test]
fn a_leaf_stops_at_any_bad_pivot_with_the_leading_block_factored() {
    for (n, uplo) in (1..=21).flat_map(|n| TRIANGLES.map(|u| (n, u))) {
        let (a, options) = (Matrix::raised_noise(7, n).only(uplo).narrowed(), options(Mode::Auto));
        let whole = a.updated(|a| potrf(uplo, a, &options).map(drop));
        for pivot in 0..n {
            let mut a = a.map(|i, j, x| if (i, j) == (pivot, pivot) { 0.0 } else { x });
            assert_eq!(potrf(uplo, a.view_mut(), &options), Ok(Some(pivot)));
            assert!(a[(pivot, pivot)] <= 0.0);
            let mut leading = a.indices().filter(|&(i, j)| i.max(j) < pivot);
            assert!(leading.all(|at| a[at].to_bits() == whole[at].to_bits()));
        }
    }
}

#[test]
fn a_leaf_has_the_same_factor_in_any_layout() {
    for (n, uplo) in [3, 8, 13, 30].into_iter().flat_map(|n| TRIANGLES.map(|u| (n, u))) {
        // The other triangle is finite, so that any write to it shows.
        let a = Matrix::raised_noise(8, n).narrowed();
        for kernel in KERNELS {
            let options = options(Mode::Auto).with_kernel(kernel);
            let factor = |layout| a.stored(layout).updated(|a| potrf(uplo, a, &options).map(drop));
            let expected = factor(Layout::Cols);
            assert!(a.indices().all(|(i, j)| is_in(uplo, i, j) || expected[(i, j)] == a[(i, j)]));
            for layout in [Layout::PaddedCols, Layout::PaddedRows, Layout::Scattered] {
                factor(layout).assert_same_bits(&expected, format_args!("{n} {uplo:?} {kernel}"));
            }
        }
    }
}

#[test]
fn one_factor_serves_any_layout_and_number_of_right_hand_sides() {
    for ((n, nrhs), kernel) in systems().flat_map(|size| KERNELS.map(|kernel| (size, kernel))) {
        let (a, b) = (Matrix::raised_noise(6, n), Matrix::uniform(&mut rng(6), n, nrhs));
        for uplo in TRIANGLES {
            let (single, roundoff) = (a.only(uplo).narrowed(), f64::from(f32::EPSILON) / 2.0);
            check_solves(kernel, uplo, &single, &b.narrowed(), roundoff);
            check_solves(kernel, uplo, &a.only(uplo), &b, EPS);
        }
    }
}

fn check_solves<T: Value>(kernel: Isa, uplo: Uplo, a: &Matrix<T>, b: &Matrix<T>, roundoff: f64) {
    let options = options(Mode::Auto).with_kernel(kernel);
    let cholesky = Cholesky::new(uplo, a.stored(Layout::Rows).view(), &options).unwrap();
    assert!((1..a.rows()).all(|j| cholesky.factor()[(j - 1, j)].into() == 0.0));
    let solve = |layout| b.stored(layout).updated(|b| cholesky.solve(b, &options));
    let factor = a.updated(|a| potrf(uplo, a, &options).map(drop));
    let in_place = b.updated(|b| potrs(uplo, factor.view(), b, &options));
    let whole = if uplo == Uplo::Lower { a.clone() } else { a.transposed() }.widened().mirrored();
    for x in [solve(Layout::Cols), solve(Layout::Rows), in_place] {
        // γ(3n + 1)
        let bound = (3 * a.rows() + 1) as f64 * roundoff;
        assert!(backward_error(&whole, &b.widened(), &x.widened()) <= bound);
    }
}

#[test]
fn what_cannot_be_factored_is_named() {
    let options = options(Mode::Auto);
    let new =
        |rows: &[[f32; 2]]| Cholesky::new(Uplo::Upper, Matrix::from_rows(rows).view(), &options);
    let singular = new(&[[1.0, 2.0], [0.0, 4.0]]).unwrap_err();
    assert_eq!(singular, Error::NotPositiveDefinite { pivot: 1 });
    assert!(matches!(new(&[[1.0, 0.0]]), Err(Error::Shape { operand: "A", .. })));
    let infinite = new(&[[1.0, f32::INFINITY], [0.0, 1.0]]).unwrap_err();
    assert_eq!(infinite, Error::NonFinite { operand: "A", row: 0, col: 1 });
    let solve = |b: &[[f32; 1]]| {
        new(&[[1.0, 0.0], [0.0, 1.0]]).unwrap().solve(Matrix::from_rows(b).view_mut(), &options)
    };
    assert!(matches!(solve(&[[1.0]; 3]), Err(Error::Shape { operand: "B", .. })));
    assert_eq!(solve(&[[0.0], [f32::NAN]]), Err(Error::NonFinite { operand: "B", row: 1, col: 0 }));
    assert_eq!(potrf(Uplo::Lower, Matrix::filled(0, 0, 0.0_f32).view_mut(), &options), Ok(None));
}
