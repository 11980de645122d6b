//! The Cholesky routines. `.ci/lapack` puts their 32-bit forms through LAPACK's own tests.

use std::ptr::null_mut;
use std::thread;

use crate::support::child::{in_each_mode, stderr_of};
use crate::support::lapack::{Int, assert_solves, entries, routine};
use crate::support::library;
use crate::support::process::with_spare_memory;

type Potrf<I> = unsafe extern "C" fn(&u8, &I, *mut f32, &I, &mut I);
/// SPOTRS has the same parameters.
type Posv<I> = unsafe extern "C" fn(&u8, &I, &I, *mut f32, &I, *mut f32, &I, &mut I);
#[rustfmt::skip]
type MixedPosv<I> = unsafe extern "C" fn(
    &u8, &I, &I, *mut f64, &I, *const f64, &I, *mut f64, &I, *mut f64, *mut f32, &mut I, &mut I,
);

/// One system for every routine, with NaN in the triangle that they must leave alone.
pub struct Definite<I> {
    n: usize,
    uplo: u8,
    a: Vec<f64>,
    b: Vec<f64>,
    routines: (Potrf<I>, Posv<I>, Posv<I>, MixedPosv<I>),
    /// The factors of SPOSV and SPOTRF, and the answers of SPOSV and SPOTRS.
    pub single: [Vec<f32>; 2],
    pub single_x: [Vec<f32>; 2],
    double: Vec<f64>,
    x: Vec<f64>,
    work: (Vec<f64>, Vec<f32>),
    iter: I,
    infos: [I; 4],
}

impl<I: Int> Definite<I> {
    pub fn new(n: usize, uplo: u8) -> Self {
        let (noise, b) = (entries(n * n, 3), entries(n, 4));
        // The eigenvalues of the noise lie within 0.6·√n.
        let diagonal = (n.isqrt() + 2) as f64;
        let entry =
            |(i, j): (usize, usize)| if i == j { diagonal } else { noise[i.min(j) + i.max(j) * n] };
        let positions = || (0..n * n).map(|k| (k % n, k / n));
        let is_held = |(i, j)| i == j || (i > j) == (uplo == b'L');
        let double: Vec<_> =
            positions().map(|at| if is_held(at) { entry(at) } else { f64::NAN }).collect();
        let narrowed = |values: &[f64]| values.iter().map(|&x| x as f32).collect::<Vec<_>>();
        Self {
            n,
            uplo,
            a: positions().map(entry).collect(),
            // SAFETY: these are their types.
            routines: unsafe {
                let (potrf, potrs) = (routine::<I, _>("spotrf"), routine::<I, _>("spotrs"));
                (potrf, potrs, routine::<I, _>("sposv"), routine::<I, _>("dsposv"))
            },
            single: [(); 2].map(|()| narrowed(&double)),
            single_x: [(); 2].map(|()| narrowed(&b)),
            x: vec![f64::NAN; n],
            work: (vec![f64::NAN; n], vec![f32::NAN; n * (n + 1)]),
            iter: 99.into(),
            infos: [99.into(); 4],
            double,
            b,
        }
    }

    /// Allocates nothing.
    pub fn call(&mut self) {
        let (potrf, potrs, posv, mixed) = self.routines;
        let (uplo, n, one) = (&self.uplo, &I::from(self.n as i32), &I::from(1));
        let [first, second] = self.single.each_mut().map(|a| a.as_mut_ptr());
        let [first_x, second_x] = self.single_x.each_mut().map(|x| x.as_mut_ptr());
        let [posv_info, potrf_info, potrs_info, info] = &mut self.infos;
        let (work, single_work) = (self.work.0.as_mut_ptr(), self.work.1.as_mut_ptr());
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        unsafe {
            posv(uplo, n, one, first, n, first_x, n, posv_info);
            potrf(uplo, n, second, n, potrf_info);
            potrs(uplo, n, one, second, n, second_x, n, potrs_info);
            let (a, b, x) = (self.double.as_mut_ptr(), self.b.as_ptr(), self.x.as_mut_ptr());
            mixed(uplo, n, one, a, n, b, n, x, n, work, single_work, &mut self.iter, info);
        }
    }

    fn assert_solved(&self) {
        assert_eq!(self.infos.map(Into::into), [0; 4]);
        let (n, a) = (self.n, |i, j| self.a[i + j * self.n]);
        assert_solves(a, &self.b, &self.x, f64::EPSILON);
        for (factor, x) in self.single.iter().zip(&self.single_x) {
            assert_solves(a, &self.b, x, f32::EPSILON.into());
            assert_eq!(factor.iter().filter(|value| value.is_nan()).count(), n * (n - 1) / 2);
        }
        let is_kept = |(given, full): (&f64, &f64)| given.is_nan() || given == full;
        assert_eq!(self.double.iter().zip(&self.a).all(is_kept), self.iter.into() >= 0);
    }
}

#[test]
fn both_widths_and_triangles_solve_and_log_one_line_a_call() {
    fn solve<I: Int>(n: usize, uplo: u8) {
        let mut system = Definite::<I>::new(n, uplo);
        let log = stderr_of(|| system.call());
        system.assert_solved();
        let names: Vec<_> = log.lines().map(|line| line.split(' ').nth(1).unwrap()).collect();
        assert_eq!(names, ["sposv", "spotrf", "spotrs", "dsposv"], "{log}");
    }
    in_each_mode(|| {
        library::set_number("verbose", 1);
        for (n, uplo) in [(1, b'L'), (75, b'L'), (75, b'u'), (333, b'U')] {
            solve::<i32>(n, uplo);
            solve::<i64>(n, uplo);
        }
    });
}

#[test]
fn a_stack_of_64_kib_is_enough() {
    in_each_mode(|| {
        let mut system = Definite::<i32>::new(1000, b'U');
        thread::scope(|scope| {
            let small = thread::Builder::new().stack_size(64 << 10);
            small.spawn_scoped(scope, || system.call()).unwrap();
        });
        system.assert_solved();
    });
}

#[test]
fn memory_may_run_out_at_any_stage() {
    for (spare, uplo) in [0, 1 << 17, 1 << 20, 3 << 20, 9 << 20].into_iter().zip(*b"LULUL") {
        in_each_mode(|| {
            let mut system = Definite::<i32>::new(400, uplo);
            with_spare_memory(spare, || system.call());
            system.assert_solved();
        });
    }
}

#[test]
fn info_names_bad_arguments_and_the_first_minor_that_is_not_positive() {
    in_each_mode(|| {
        let mut system = Definite::<i64>::new(200, b'L');
        let (potrf, potrs, posv, mixed) = system.routines;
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

        let diagonal = 150 * 201;
        system.double[diagonal] = -1.0;
        system.single.iter_mut().for_each(|a| a[diagonal] = -1.0);
        system.call();
        assert_eq!((system.infos, system.iter < 0), ([151, 151, 0, 151], true));
        assert!(system.single_x[0].iter().zip(&system.b).all(|(&x, &b)| f64::from(x) == b));
    });
}
