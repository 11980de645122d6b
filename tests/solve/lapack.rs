//! The routines that work in place.

use crate::lu::KERNELS;
use crate::support::*;
use splitblas::lapack::{Transpose, gesv, getrf, getrs, posv};
use splitblas::{Error, MatMut, Mode, Scheme, Uplo};

const MODES: [Mode; 2] = [Mode::Auto, Mode::Split(Scheme::BF16X3_6)];

#[test]
fn pivots_stay_in_range_among_nans() {
    for (mode, n) in MODES.into_iter().flat_map(|mode| [1, 5, 20, 70, 200].map(|n| (mode, n))) {
        let mut some = Matrix::uniform(&mut rng(1), n, n).narrowed();
        (some[(n / 2, n / 3)], some[(n - 1, n - 1)]) = (f32::NAN, f32::INFINITY);
        for mut a in [some.map(|_, _, _| f32::NAN), some] {
            let mut pivots = vec![0_i32; n];
            getrf(a.view_mut(), &mut pivots, &options(mode)).unwrap();
            assert!(pivots.iter().zip(1..).all(|(pivot, i)| (i..=n as i32).contains(pivot)));
            assert!(!a[(n - 1, n - 1)].is_finite());
        }
    }
}

#[test]
fn subnormal_pivots_are_pivots() {
    for (mode, n) in MODES.into_iter().flat_map(|mode| [2, 20, 70, 150].map(|n| (mode, n))) {
        let mut a = Matrix::from_fn(n, n, |i, j| if i + j == n - 1 { 1e-40_f32 } else { 0.0 });
        let mut b = Matrix::filled(n, 1, 1e-40_f32);
        let zero_pivot = gesv(a.view_mut(), &mut vec![0_i64; n], b.view_mut(), &options(mode));
        assert_eq!(zero_pivot, Ok(None));
        assert_eq!(a, a.map(|i, j, _| if i == j { 1e-40 } else { 0.0 }));
        assert_eq!(b.values(), vec![1.0; n]);
    }
}

#[test]
fn the_first_zero_pivot_is_returned_and_b_left_alone() {
    for zero in [0, 7, 8, 41, 89] {
        let a = Matrix::uniform(&mut rng(2), 90, 90).narrowed();
        let mut a = a.map(|_, j, x| if j == zero || j == 89 { 0.0 } else { x });
        let mut b = Matrix::filled(90, 1, 1.0);
        let found = gesv(a.view_mut(), &mut [0_usize; 90], b.view_mut(), &options(Mode::Auto));
        assert_eq!((found, b.values()), (Ok(Some(zero)), &[1.0; 90][..]));
        assert!(a.values().iter().all(|x| x.is_finite()));
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn unused_lanes_raise_no_flags() {
    /// Clears the flags, and returns those for invalid operations, division by zero and overflow.
    fn take_flags() -> u32 {
        let mut found = 0_u32;
        // SAFETY: this stores to `found`, and loads the mode that Rust assumes.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut found, in(reg) &0x1F80_u32)
        };
        found & 0b1101
    }
    fn check<T: Value>(a: &Matrix<T>, nrhs: usize, options: &splitblas::Options) {
        let (n, mut pivots) = (a.rows(), vec![0_i32; a.rows()]);
        let columns = |count| Matrix::from_fn(n, count, |i, j| a[(i, j % n)]);
        let ([mut lu, mut lower, mut upper], mut b) = ([n; 3].map(columns), columns(nrhs));
        let (mut narrow, mut wide) = (columns(n.min(3)), columns(2 * n));
        take_flags();
        getrf(narrow.view_mut(), &mut pivots[..n.min(3)], options).unwrap();
        getrf(wide.view_mut(), &mut pivots, options).unwrap();
        assert_eq!(gesv(lu.view_mut(), &mut pivots, b.view_mut(), options), Ok(None));
        getrs(Transpose::Yes, lu.view(), &pivots, b.view_mut(), options).unwrap();
        assert_eq!(posv(Uplo::Lower, lower.view_mut(), b.view_mut(), options), Ok(None));
        assert_eq!(posv(Uplo::Upper, upper.view_mut(), b.view_mut(), options), Ok(None));
        assert_eq!(take_flags(), 0, "order {n} under {options:?}");
    }
    for (n, kernel) in (1..=70).chain([131]).flat_map(|n| KERNELS.map(|kernel| (n, kernel))) {
        let (a, options) = (Matrix::raised_noise(7, n), options(Mode::Auto).with_kernel(kernel));
        for nrhs in [1, 3, 35] {
            check(&a.narrowed(), nrhs, &options.with_threads(1));
            check(&a, nrhs, &options.with_threads(1));
        }
    }
}

#[test]
fn gaps_between_columns_are_neither_read_nor_written() {
    let (m, n, options) = (150, 131, options(Mode::Auto));
    let a = Matrix::uniform(&mut rng(3), m, n).narrowed();
    let factor = |a: Matrix<f32>| a.updated(|a| getrf(a, &mut vec![0_i32; n], &options).map(drop));
    assert_eq!(factor(a.stored(Layout::PaddedCols)), factor(a));
}

#[test]
fn bad_pivots_and_layouts_are_refused() {
    let (options, mut a) = (options(Mode::Auto), Matrix::from_rows(&[[1.0_f32, 0.0], [0.0, 1.0]]));
    assert_eq!(getrf(a.view_mut().transpose(), &mut [0_i32; 2], &options), Err(Error::Layout));
    assert!(matches!(getrf(a.view_mut(), &mut [0_i32; 3], &options), Err(Error::Length { .. })));
    for pivot in [0, 3, -1, i32::MIN] {
        let mut b = [1.0, 2.0];
        let x = MatMut::col_major(&mut b, 2, 1).unwrap();
        let refusal = getrs(Transpose::No, a.view(), &[2, pivot], x, &options);
        assert_eq!((refusal, b), (Err(Error::Pivot { index: 1 }), [1.0, 2.0]));
    }
}

#[test]
fn dsgesv_leaves_a_unchanged_when_it_converges() {
    let mut rng = rng(4);
    let (a, b) = (Matrix::uniform(&mut rng, 120, 120), Matrix::uniform(&mut rng, 120, 2));
    let run = run_dsgesv(&a, &b);
    assert!(matches!(run.outcome, Ok((1..=4, None))), "{:?}", run.outcome);
    assert!(run.a == a && run.pivots.iter().all(|pivot| (1..=120).contains(pivot)));
    assert_meets_dsgesv(&a, &b, &run.x);
}

#[test]
fn dsgesv_leaves_the_fp64_factors_of_a_itself_when_it_falls_back() {
    let mut rng = rng(5);
    let a = Matrix::conditioned(&mut rng, 120, 1e12).map(|i, _, x| x * (1 + i * i) as f64);
    let b = Matrix::uniform(&mut rng, 120, 2);
    let (run, mut x) = (run_dsgesv(&a, &b), b.clone());
    assert_eq!(run.outcome, Ok((-31, None)));
    getrs(Transpose::No, run.a.view(), &run.pivots, x.view_mut(), &options(Mode::Auto)).unwrap();
    assert_eq!(x, run.x);
    assert_meets_dsgesv(&a, &b, &x);
}

#[test]
fn dsgesv_reports_singular_and_non_finite_input() {
    let b = Matrix::from_rows(&[[1.0], [2.0]]);
    let run = |corner| run_dsgesv(&Matrix::from_rows(&[[1.0, 1.0], [1.0, corner]]), &b);
    assert_eq!(run(1.0).outcome, Ok((-3, Some(1))));
    assert_eq!(run(1.0 + 1e-10).outcome, Ok((-3, None)));
    for bad in [f64::NAN, f64::INFINITY].map(run) {
        assert_eq!(bad.outcome, Err(Error::NonFinite { operand: "A", row: 1, col: 1 }));
        assert!(bad.x.values().iter().all(|x| x.is_nan()));
    }
}

#[test]
fn a_right_hand_side_that_is_not_finite_spoils_no_other() {
    let (n, options) = (150, options(Mode::Auto));
    let (a, finite) = (Matrix::raised_noise(6, n), Matrix::uniform(&mut rng(6), n, 5));
    let first = |m: &Matrix| Matrix::from_fn(n, 1, |i, _| m[(i, 0)]);
    for (nrhs, bad) in [(2, f64::INFINITY), (5, f64::NEG_INFINITY), (5, f64::NAN)] {
        let b =
            Matrix::from_fn(n, nrhs, |i, j| if (i, j) == (77, 1) { bad } else { finite[(i, j)] });
        for run in [run_dsgesv(&a, &b), run_dsposv(Uplo::Upper, &a, &b)] {
            assert_eq!(run.outcome, Ok((-2, None)));
            assert_meets_dsgesv(&a, &first(&b), &first(&run.x));
            assert!(!run.x[(77, 1)].is_finite());
        }
        for options in [options, options.with_mode(MODES[1])] {
            let [mut by_lu, mut by_cholesky] = [b.narrowed(), b.narrowed()];
            gesv(a.narrowed().view_mut(), &mut vec![0_i32; n], by_lu.view_mut(), &options).unwrap();
            posv(Uplo::Lower, a.narrowed().view_mut(), by_cholesky.view_mut(), &options).unwrap();
            for x in [by_lu, by_cholesky].map(|x| x.widened()) {
                let bound = Mode::Auto.error_bound(3 * n);
                assert!(backward_error(&a, &first(&b), &first(&x)) <= bound);
            }
        }
    }
}
