//! Every exported form of every routine. Each matrix ends at an unreadable page, and holds NaN
//! wherever the routine must not look.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use crate::support::*;

fn each_form() -> impl Iterator<Item = (&'static str, Form)> {
    ROUTINES.into_iter().flat_map(|routine| Form::ALL.map(|form| (routine, form)))
}

#[test]
fn every_form_is_exact_on_integers() {
    let shapes = [(1, 1, 1), SMALL, (8, 8, 8), (17, 33, 3), (35, 2, 17), (1, 19, 33), (19, 1, 33)];
    in_each_mode(|| {
        for (routine, form) in each_form() {
            for (shape, seed) in shapes.into_iter().cycle().zip(0..70) {
                Problem::new(Spec::new(routine, form, shape, seed)).solve();
            }
        }
    });
}

#[test]
fn threaded_calls_stay_within_their_matrices() {
    in_each_mode(|| solve_all_under(|calls| calls()));
}

#[test]
fn empty_sizes_and_a_zero_alpha_are_legal() {
    in_each_mode(|| {
        let stderr = stderr_of(|| {
            for ((routine, form), seed) in each_form().zip(0..) {
                for shape in [(0, 4, 3), (4, 0, 3), (4, 3, 0), (0, 0, 0)] {
                    Problem::new(Spec::new(routine, form, shape, seed)).solve();
                }
                Problem::new(Spec { alpha: 0.0, ..Spec::new(routine, form, SMALL, seed) }).solve();
            }
        });
        assert_eq!(stderr, "");
    });
}

#[test]
fn operands_that_are_not_read_may_be_null() {
    in_each_mode(|| {
        let (sgemm, order, plain) = (Product::new(SMALL).sgemm, COL_MAJOR.1, NO_TRANS.1);
        let mut c = [1.0, 2.0, 3.0, 4.0];
        // SAFETY: BLAS reads neither A nor B when alpha or k is 0, nor C when m is.
        unsafe {
            sgemm(order, plain, plain, 2, 2, 2, 0.0, null(), 2, null(), 2, 2.0, c.as_mut_ptr(), 2);
            sgemm(order, plain, plain, 2, 2, 0, 1.0, null(), 2, null(), 1, 2.0, c.as_mut_ptr(), 2);
            sgemm(order, plain, plain, 0, 2, 2, 1.0, null(), 1, null(), 2, 2.0, null_mut(), 1);
        }
        assert_eq!(c, [4.0, 8.0, 12.0, 16.0]);
    });
}

#[test]
fn with_no_other_blas_an_empty_matrix_may_have_a_leading_dimension_of_0() {
    in_each_mode(|| {
        let (sgemm, order, plain) = (Product::new(SMALL).sgemm, ROW_MAJOR.1, NO_TRANS.1);
        let mut c = [f32::NAN; 4];
        // SAFETY: only C of the first call has elements.
        let stderr = stderr_of(|| unsafe {
            sgemm(order, plain, plain, 2, 2, 0, 1.0, null(), 0, null(), 2, 0.0, c.as_mut_ptr(), 2);
            sgemm(order, plain, plain, 2, 0, 0, 1.0, null(), 0, null(), 0, 0.0, null_mut(), 0);
        });
        assert_eq!((c, &*stderr), ([0.0; 4], ""));
    });
}

#[test]
fn an_illegal_argument_is_named_on_stderr_and_nothing_is_written() {
    in_child(&[], || {
        for (routine, form) in each_form() {
            for seed in 0..4 {
                let mut refused = 0;
                for position in 1..=18 {
                    let mut problem = Problem::new(Spec::new(routine, form, SMALL, seed));
                    let mut was_illegal = false;
                    let stderr = stderr_of(|| was_illegal = problem.call_spoiling(position));
                    if !was_illegal {
                        assert_eq!(stderr, "");
                        continue;
                    }
                    let prefix = if form.is_cblas() { "cblas_" } else { "" };
                    let start = format!("splitblas: {prefix}{routine}: parameter {position} (");
                    assert!(stderr.starts_with(&start), "{stderr:?} for {:?}", problem.spec);
                    assert_eq!(stderr.lines().count(), 1);
                    problem.assert_untouched();
                    refused += 1;
                }
                assert!(refused >= 6, "{routine}");
            }
        }
    });
}

#[test]
fn a_batch_may_share_inputs_and_interleave_outputs_but_not_overlap_them() {
    #[rustfmt::skip]
    type Batch = unsafe extern "C" fn(
        c_int, c_int, c_int, c_int, c_int, c_int, f32, *const f32, c_int, c_int,
        *const f32, c_int, c_int, f32, *mut f32, c_int, c_int, c_int,
    );
    in_each_mode(|| {
        // One column times each of two rows.
        let (a, b) = ([1.0, 2.0], [1.0, 10.0, 100.0, 1000.0]);
        let outer_products = |ldc, stridec| {
            let (mut c, order, plain) = ([0.0; 8], COL_MAJOR.1, NO_TRANS.1);
            // SAFETY: this is its type, and the callers' strides stay within `c`.
            let stderr = stderr_of(|| unsafe {
                let batch: Batch = symbol("cblas_sgemm_batch_strided");
                let (a, b, c) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr());
                batch(order, plain, plain, 2, 2, 1, 1.0, a, 2, 0, b, 1, 2, 0.0, c, ldc, stridec, 2);
            });
            (c.map(|value| value as i32), stderr.contains("parameter 17 (stridec)"))
        };
        assert_eq!(outer_products(2, 4), ([1, 2, 10, 20, 100, 200, 1000, 2000], false));
        assert_eq!(outer_products(4, 2), ([1, 2, 100, 200, 10, 20, 1000, 2000], false));
        for (ldc, stridec) in [(2, 0), (2, 3), (3, 2), (4, 1)] {
            assert_eq!(outer_products(ldc, stridec), ([0; 8], true));
        }
    });
}
