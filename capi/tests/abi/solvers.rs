//! The LU routines. `.ci/lapack` puts their 32-bit forms through LAPACK's own tests.

use std::{ptr, thread};

use crate::cholesky::Definite;
use crate::support::child::{in_child, in_each_mode, stderr_of};
use crate::support::lapack::{Int, assert_solves, entries, routine};
use crate::support::library;
use crate::support::mapping::Mapping;
use crate::support::process::{assert_only_workspace_is_used, with_spare_memory};

type Getrf<I> = unsafe extern "C" fn(&I, &I, *mut f32, &I, *mut I, &mut I);
type Getrs<I> = unsafe extern "C" fn(&u8, &I, &I, *const f32, &I, *const I, *mut f32, &I, &mut I);
type Gesv<I> = unsafe extern "C" fn(&I, &I, *mut f32, &I, *mut I, *mut f32, &I, &mut I);
#[rustfmt::skip]
type MixedGesv<I> = unsafe extern "C" fn(
    &I, &I, *mut f64, &I, *mut I, *const f64, &I, *mut f64, &I, *mut f64, *mut f32, &mut I, &mut I,
);

/// One system for every routine, with all its memory and symbols found beforehand.
struct System<I> {
    n: usize,
    a: Vec<f64>,
    b: Vec<f64>,
    routines: (Getrf<I>, Getrs<I>, Gesv<I>, MixedGesv<I>),
    single: [Vec<f32>; 2],
    /// The answers of SGESV, and of SGETRS with the transpose.
    single_x: [Vec<f32>; 2],
    double: Vec<f64>,
    x: Vec<f64>,
    work: (Vec<f64>, Vec<f32>),
    pivots: Vec<I>,
    iter: I,
    infos: [I; 4],
}

impl<I: Int> System<I> {
    /// If `hard`, the rows of DSGESV's matrix come in pairs that FP32 cannot tell apart.
    fn new(n: usize, hard: bool) -> Self {
        let (plain, b) = (entries(n * n, 1), entries(n, 2));
        let narrowed = |values: &[f64]| values.iter().map(|&x| x as f32).collect::<Vec<_>>();
        let paired =
            |k: usize| if k % n % 2 == 1 { plain[k - 1] + 1e-10 * plain[k] } else { plain[k] };
        let a: Vec<_> = if hard { (0..n * n).map(paired).collect() } else { plain.clone() };
        Self {
            n,
            // SAFETY: these are their types.
            routines: unsafe {
                let (getrf, getrs) = (routine::<I, _>("sgetrf"), routine::<I, _>("sgetrs"));
                (getrf, getrs, routine::<I, _>("sgesv"), routine::<I, _>("dsgesv"))
            },
            single: [(); 2].map(|()| narrowed(&plain)),
            single_x: [(); 2].map(|()| narrowed(&b)),
            double: a.clone(),
            x: vec![f64::NAN; n],
            work: (vec![f64::NAN; n], vec![f32::NAN; n * (n + 1)]),
            pivots: vec![0.into(); n],
            iter: 99.into(),
            infos: [99.into(); 4],
            a,
            b,
        }
    }

    fn call(&mut self) {
        let (getrf, getrs, gesv, mixed) = self.routines;
        let (n, one, pivots) = (&I::from(self.n as i32), &I::from(1), self.pivots.as_mut_ptr());
        let [first, second] = self.single.each_mut().map(|a| a.as_mut_ptr());
        let [x, transposed_x] = self.single_x.each_mut().map(|x| x.as_mut_ptr());
        let [gesv_info, getrf_info, getrs_info, info] = &mut self.infos;
        let (work, single_work) = (self.work.0.as_mut_ptr(), self.work.1.as_mut_ptr());
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        unsafe {
            gesv(n, one, first, n, pivots, x, n, gesv_info);
            getrf(n, n, second, n, pivots, getrf_info);
            getrs(&b't', n, one, second, n, pivots, transposed_x, n, getrs_info);
            let (a, b, x) = (self.double.as_mut_ptr(), self.b.as_ptr(), self.x.as_mut_ptr());
            mixed(n, one, a, n, pivots, b, n, x, n, work, single_work, &mut self.iter, info);
        }
    }

    /// Returns DSGESV's `ITER`.
    fn assert_solved(&self) -> i64 {
        assert_eq!(self.infos.map(Into::into), [0; 4]);
        let (n, plain) = (self.n, entries(self.n * self.n, 1));
        let single = f64::from(f32::EPSILON);
        assert_solves(|i, j| plain[i + j * n], &self.b, &self.single_x[0], single);
        assert_solves(|i, j| plain[j + i * n], &self.b, &self.single_x[1], single);
        assert_solves(|i, j| self.a[i + j * n], &self.b, &self.x, f64::EPSILON);
        let iter = self.iter.into();
        assert_eq!(self.double == self.a, iter >= 0, "ITER must say whether A was overwritten");
        iter
    }
}

/// Solves an easy and a hard system with `host` around the calls, and returns each `ITER`.
pub fn solve_under<I: Int>(n: usize, host: impl Fn(&mut (dyn FnMut() + Send))) -> [i64; 2] {
    let mut systems = [false, true].map(|hard| System::<I>::new(n, hard));
    host(&mut || systems.iter_mut().for_each(System::call));
    systems.map(|system| system.assert_solved())
}

#[test]
fn both_integer_widths_solve_and_log_one_line_a_call() {
    in_each_mode(|| {
        assert!(matches!(solve_under::<i32>(75, |calls| calls()), [1..=4, ..0]));
        library::set_number("verbose", 1);
        let log =
            stderr_of(|| assert!(matches!(solve_under::<i64>(75, |calls| calls()), [1..=4, ..0])));
        let names: Vec<_> = log.lines().map(|line| line.split(' ').nth(1).unwrap()).collect();
        assert_eq!(names, ["sgesv", "sgetrf", "sgetrs", "dsgesv"].repeat(2), "{log}");
        assert!(log.contains("dsgesv n=75 nrhs=1 factors=fp64"), "{log}");
    });
}

#[test]
fn a_coarse_automatic_mode_leaves_factors_alone_but_a_scheme_does_not() {
    // A rate that puts the automatic modes on the BF16 unit of any CPU that has one.
    in_child(&[("SPLITBLAS_TUNING", "bf16_rate=400,crossover=16")], || {
        let answers = |setting, mode| {
            let (mut lu, mut cholesky) =
                (System::<i32>::new(400, false), Definite::<i32>::new(400, b'L'));
            library::set_name(setting, Some(mode));
            lu.call();
            cholesky.call();
            library::set_name(setting, None);
            let arrays = [lu.single, lu.single_x, cholesky.single, cholesky.single_x];
            let bits = |array: &Vec<f32>| array.iter().map(|x| x.to_bits()).collect::<Vec<_>>();
            arrays.iter().flatten().map(bits).collect::<Vec<_>>()
        };
        let accurate = answers("mode", c"auto");
        for setting in ["mode", "thread_mode"] {
            assert!([c"auto16", c"auto8"].iter().all(|mode| answers(setting, mode) == accurate));
        }
        let coarse = answers("mode", c"bf16x1");
        assert!(coarse.iter().zip(&accurate).all(|(x, y)| x != y));
    });
}

#[test]
fn a_stack_of_64_kib_is_enough() {
    in_each_mode(|| {
        let iters = solve_under::<i32>(1000, |calls| {
            thread::scope(|scope| {
                thread::Builder::new().stack_size(64 << 10).spawn_scoped(scope, calls).unwrap();
            });
        });
        assert!(matches!(iters, [1..=6, ..0]), "{iters:?}");
    });
}

#[test]
fn many_threads_may_solve_at_once() {
    in_each_mode(|| {
        let answers = || {
            let mut system = System::<i32>::new(300, true);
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
        let mut system = System::<i32>::new(3400, false);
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
            let (mut system, a) = (System::<i32>::new(n, hard), memory.start().cast::<f64>());
            system.call();
            let (order, mut x) = (n as i32, vec![0.0; n]);
            let (work, single_work) = (system.work.0.as_mut_ptr(), system.work.1.as_mut_ptr());
            // SAFETY: the mapping holds `n` columns at this distance.
            unsafe {
                (0..n).for_each(|j| a.add(j * lead).copy_from(system.a[j * n..].as_ptr(), n));
                let (pivots, b) = (system.pivots.as_mut_ptr(), system.b.as_ptr());
                let (n, lead, x) = (&order, &(lead as i32), x.as_mut_ptr());
                system.routines.3(
                    n,
                    &1,
                    a,
                    lead,
                    pivots,
                    b,
                    n,
                    x,
                    n,
                    work,
                    single_work,
                    &mut 0,
                    &mut 0,
                );
            }
            assert_eq!(x, system.x);
        }
    });
}

#[test]
fn info_names_bad_arguments_bad_values_and_zero_pivots() {
    in_each_mode(|| {
        let mut system = System::<i64>::new(2, false);
        let (getrf, getrs, gesv, _) = system.routines;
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

        system.b[1] = f64::INFINITY;
        system.call();
        assert!((system.infos[3], system.iter) == (0, -2) && !system.x[1].is_finite());
        system.double[1] = f64::NAN;
        system.call();
        assert_eq!((system.infos[3], system.iter), (-3, -2));
    });
}
