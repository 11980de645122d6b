//! The LU routines. `.ci/lapack` puts their 32-bit forms through LAPACK's own tests.

use std::{ptr, thread};

use crate::support::*;

/// Solves an easy and a hard system with `host` around the calls, and returns each `ITER`.
pub fn solve_under<I: Width>(n: usize, host: impl Fn(&mut (dyn FnMut() + Send))) -> [i64; 2] {
    let mut systems = [false, true].map(|hard| System::<I>::general(n, hard));
    host(&mut || systems.iter_mut().for_each(System::call));
    systems.map(|system| system.assert_solved())
}

#[test]
fn both_integer_widths_solve_and_log_one_line_a_call() {
    in_each_mode(|| {
        assert!(matches!(solve_under::<i32>(75, |calls| calls()), [1..=4, ..0]));
        set_number("verbose", 1);
        let log =
            stderr_of(|| assert!(matches!(solve_under::<i64>(75, |calls| calls()), [1..=4, ..0])));
        assert_eq!(routines_in(&log), ["sgesv", "sgetrf", "sgetrs", "dsgesv"].repeat(2), "{log}");
        assert!(log.contains("dsgesv n=75 nrhs=1 factors=fp64"), "{log}");
    });
}

#[test]
fn a_coarse_automatic_mode_leaves_factors_alone_but_a_scheme_does_not() {
    // A rate that puts the automatic modes on the BF16 unit of any CPU that has one.
    in_child(&[("SPLITBLAS_TUNING", "bf16_rate=400,crossover=16")], || {
        let answers = |setting, mode| {
            let mut systems = [System::<i32>::general(400, false), System::definite(400, b'L')];
            set_name(setting, Some(mode));
            systems.iter_mut().for_each(System::call);
            set_name(setting, None);
            systems.map(|system| [system.single, system.single_x]).as_flattened().concat()
        };
        let accurate = answers("mode", c"auto");
        let same_bits = |(x, y): (&Matrix, _)| x.first_difference(y).is_none();
        for setting in ["mode", "thread_mode"] {
            for mode in [c"auto16", c"auto8"] {
                assert!(answers(setting, mode).iter().zip(&accurate).all(same_bits));
            }
        }
        assert!(!answers("mode", c"bf16x1").iter().zip(&accurate).any(same_bits));
    });
}

#[test]
fn a_stack_of_64_kib_is_enough() {
    in_each_mode(|| {
        let iters = solve_under::<i32>(1000, on_small_stack);
        assert!(matches!(iters, [1..=6, ..0]), "{iters:?}");
    });
}

#[test]
fn many_threads_may_solve_at_once() {
    in_each_mode(|| {
        let answers = || {
            let mut system = System::<i32>::general(300, true);
            system.call();
            (system.single_x, system.x)
        };
        let alone = answers();
        thread::scope(|scope| {
            let callers: Vec<_> = (0..24).map(|_| scope.spawn(answers)).collect();
            assert!(callers.into_iter().all(|caller| caller.join().unwrap() == alone));
        });
    });
}

#[test]
fn memory_may_run_out_at_any_stage() {
    for spare in [0, 1 << 17, 1 << 18, 1 << 20, 3 << 20, 7 << 20, 9 << 20, 20 << 20] {
        in_each_mode(|| {
            let iters = solve_under::<i32>(400, |calls| with_spare_memory(spare, calls));
            assert!(spare > 0 || iters == [-1, -1], "{iters:?}");
        });
    }
}

#[test]
fn no_copy_of_the_matrix_is_made() {
    in_child(&[("SPLITBLAS_NUM_THREADS", "2")], || {
        // An FP32 copy would take 44 MiB, and two threads may have 40 as workspace.
        let mut system = System::<i32>::general(3400, false);
        assert_only_workspace_is_used(|| system.call());
        assert!(system.assert_solved() > 0);
    });
}

#[test]
fn offsets_may_pass_2_to_the_32() {
    in_each_mode(|| {
        let (n, lead) = (40, 1 << 27);
        let memory = Mapping::zeroed(n * lead * size_of::<f64>());
        for hard in [false, true] {
            let (mut system, a) = (System::<i32>::general(n, hard), memory.start().cast::<f64>());
            system.call();
            let (order, mut x) = (n as i32, vec![0.0; n]);
            let (work, single_work) = (system.work.0.as_mut_ptr(), system.work.1.as_mut_ptr());
            let (pivots, b) = (system.pivots.as_mut_ptr(), system.b.as_mut_ptr());
            let (dsgesv, given) = (system.lu.3, &system.a[1]);
            // SAFETY: the mapping holds `n` columns at this distance.
            unsafe {
                given.indices().for_each(|(i, j)| *a.add(i + j * lead) = given[(i, j)]);
                let (n, lead, x) = (&order, &(lead as i32), x.as_mut_ptr());
                dsgesv(n, &1, a, lead, pivots, b, n, x, n, work, single_work, &mut 0, &mut 0);
            }
            assert_eq!(x, system.x.values());
        }
    });
}

#[test]
fn info_names_bad_arguments_bad_values_and_zero_pivots() {
    in_each_mode(|| {
        let mut system = System::<i64>::general(2, false);
        let (getrf, getrs, gesv, _) = system.lu;
        let (mut a, mut b, mut pivots) = ([1.0, 2.0, 2.0, 4.0], [1.0; 2], [3, 1]);
        let (a, b, pivots) = (a.as_mut_ptr(), b.as_mut_ptr(), pivots.as_mut_ptr());
        let mut infos = [99; 7];
        // SAFETY: the calls that are legal fit these arrays.
        let log = stderr_of(|| unsafe {
            getrf(&2, &-1, a, &2, pivots, &mut infos[0]);
            getrf(&2, &2, a, &1, pivots, &mut infos[1]);
            getrs(&b'X', &2, &1, a, &2, pivots, b, &2, &mut infos[2]);
            getrs(&b'N', &2, &1, a, &2, pivots, b, &2, &mut infos[3]);
            gesv(&2, &1, a, &2, pivots, b, &1, &mut infos[4]);
            gesv(&2, &1, a, &2, pivots, b, &2, &mut infos[5]);
            gesv(&0, &1, ptr::null_mut(), &1, ptr::null_mut(), ptr::null_mut(), &1, &mut infos[6]);
        });
        assert_eq!((infos, log.lines().count()), ([-2, -4, -1, -6, -7, 2, 0], 5), "{log}");

        system.b[(1, 0)] = f64::INFINITY;
        system.call();
        assert!((system.infos[3], system.iter) == (0, -2) && !system.x[(1, 0)].is_finite());
        system.double[(1, 0)] = f64::NAN;
        system.call();
        assert_eq!((system.infos[3], system.iter), (-3, -2));
    });
}
