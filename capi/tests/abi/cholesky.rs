//! The Cholesky routines. `.ci/lapack` puts their 32-bit forms through LAPACK's own tests.

use std::ptr::null_mut;

use crate::support::*;

#[test]
fn both_widths_and_triangles_solve_and_log_one_line_a_call() {
    fn solve<I: Width>(n: usize, uplo: u8) {
        let mut system = System::<I>::definite(n, uplo);
        let log = stderr_of(|| system.call());
        system.assert_solved();
        assert_eq!(routines_in(&log), ["sposv", "spotrf", "spotrs", "dsposv"], "{log}");
    }
    in_each_mode(|| {
        set_number("verbose", 1);
        for (n, uplo) in [(1, b'L'), (75, b'L'), (75, b'u'), (333, b'U')] {
            solve::<i32>(n, uplo);
            solve::<i64>(n, uplo);
        }
    });
}

#[test]
fn a_stack_of_64_kib_is_enough() {
    in_each_mode(|| {
        let mut system = System::<i32>::definite(1000, b'U');
        on_small_stack(&mut || system.call());
        system.assert_solved();
    });
}

#[test]
fn memory_may_run_out_at_any_stage() {
    for (spare, uplo) in [0, 1 << 17, 1 << 20, 3 << 20, 9 << 20].into_iter().zip(*b"LULUL") {
        in_each_mode(|| {
            let mut system = System::<i32>::definite(400, uplo);
            with_spare_memory(spare, || system.call());
            system.assert_solved();
        });
    }
}

#[test]
fn info_names_bad_arguments_and_the_first_minor_that_is_not_positive() {
    in_each_mode(|| {
        let mut system = System::<i64>::definite(200, b'L');
        let (potrf, potrs, posv, mixed) = system.cholesky;
        let (mut infos, none, wide_none) = ([99; 6], null_mut(), null_mut());
        // SAFETY: the one legal call has no elements.
        let log = stderr_of(|| unsafe {
            potrf(&b'X', &2, none, &2, &mut infos[0]);
            potrf(&b'L', &2, none, &1, &mut infos[1]);
            potrs(&b'L', &2, &-1, none, &2, none, &2, &mut infos[2]);
            posv(&b'U', &2, &1, none, &2, none, &1, &mut infos[3]);
            let (a, b, x) = (wide_none, wide_none, wide_none);
            mixed(&b'U', &2, &1, a, &2, b, &2, x, &1, wide_none, none, &mut 0, &mut infos[4]);
            mixed(&b'U', &0, &1, a, &1, b, &1, x, &1, wide_none, none, &mut 0, &mut infos[5]);
        });
        assert_eq!((infos, log.lines().count()), ([-1, -4, -3, -7, -9, 0], 5), "{log}");

        let diagonal = (150, 150);
        system.double[diagonal] = -1.0;
        system.single.iter_mut().for_each(|a| a[diagonal] = -1.0);
        system.call();
        assert_eq!((system.infos, system.iter < 0), ([151, 151, 0, 151], true));
        assert!(system.single_x[0].widened() == system.b);
    });
}
