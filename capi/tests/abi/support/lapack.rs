//! One linear system, for all four routines of LU or of Cholesky.

use splitblas::Uplo;

use super::call::Width;
use super::common::matrix::{Matrix, rng};
use super::common::systems::backward_error;
use super::library::symbol;

type Getrf<I> = unsafe extern "C" fn(&I, &I, *mut f32, &I, *mut I, &mut I);
type Getrs<I> = unsafe extern "C" fn(&u8, &I, &I, *const f32, &I, *const I, *mut f32, &I, &mut I);
type Gesv<I> = unsafe extern "C" fn(&I, &I, *mut f32, &I, *mut I, *mut f32, &I, &mut I);
#[rustfmt::skip]
type MixedGesv<I> = unsafe extern "C" fn(
    &I, &I, *mut f64, &I, *mut I, *const f64, &I, *mut f64, &I, *mut f64, *mut f32, &mut I, &mut I,
);
type Potrf<I> = unsafe extern "C" fn(&u8, &I, *mut f32, &I, &mut I);
/// SPOTRS has the same parameters.
type Posv<I> = unsafe extern "C" fn(&u8, &I, &I, *mut f32, &I, *mut f32, &I, &mut I);
#[rustfmt::skip]
type MixedPosv<I> = unsafe extern "C" fn(
    &u8, &I, &I, *mut f64, &I, *const f64, &I, *mut f64, &I, *mut f64, *mut f32, &mut I, &mut I,
);

/// All its memory and symbols are found beforehand.
pub struct System<I> {
    pub lu: (Getrf<I>, Getrs<I>, Gesv<I>, MixedGesv<I>),
    pub cholesky: (Potrf<I>, Posv<I>, Posv<I>, MixedPosv<I>),
    /// For Cholesky. The other triangle is passed as NaN.
    uplo: Option<u8>,
    /// The whole matrix of the FP32 routines, and that of the mixed one.
    pub a: [Matrix<f64>; 2],
    pub b: Matrix<f64>,
    /// The factors and answers of xxSV, and of xxTRF and xxTRS. SGETRS solves with the transpose.
    pub single: [Matrix; 2],
    pub single_x: [Matrix; 2],
    pub double: Matrix<f64>,
    pub x: Matrix<f64>,
    pub work: (Vec<f64>, Vec<f32>),
    pub pivots: Vec<I>,
    pub iter: I,
    pub infos: [I; 4],
}

impl<I: Width> System<I> {
    /// If `hard`, the rows of DSGESV's matrix come in pairs that FP32 cannot tell apart.
    pub fn general(n: usize, hard: bool) -> Self {
        let a = Matrix::uniform(&mut rng(1), n, n).narrowed().widened();
        let paired =
            a.map(|i, j, x| if hard && i % 2 == 1 { a[(i - 1, j)] + 1e-10 * x } else { x });
        Self::new(None, [a, paired])
    }

    pub fn definite(n: usize, uplo: u8) -> Self {
        let a = Matrix::raised_noise(3, n).narrowed().widened();
        Self::new(Some(uplo), [a.clone(), a])
    }

    fn new(uplo: Option<u8>, a: [Matrix<f64>; 2]) -> Self {
        let n = a[0].rows();
        let b = Matrix::uniform(&mut rng(2), n, 1).narrowed();
        let [single, double] = a.each_ref().map(|a| as_passed(uplo, a));
        let name = |name: &str| format!("{name}{}", I::SUFFIX);
        let lu = ["sgetrf", "sgetrs", "sgesv", "dsgesv"].map(name);
        let po = ["spotrf", "spotrs", "sposv", "dsposv"].map(name);
        Self {
            // SAFETY: these are their types.
            lu: unsafe { (symbol(&lu[0]), symbol(&lu[1]), symbol(&lu[2]), symbol(&lu[3])) },
            // SAFETY: as above.
            cholesky: unsafe { (symbol(&po[0]), symbol(&po[1]), symbol(&po[2]), symbol(&po[3])) },
            uplo,
            a,
            b: b.widened(),
            single: [single.narrowed(), single.narrowed()],
            single_x: [b.clone(), b],
            double,
            x: Matrix::filled(n, 1, f64::NAN),
            work: (vec![f64::NAN; n], vec![f32::NAN; n * (n + 1)]),
            pivots: vec![0.into(); n],
            iter: 99.into(),
            infos: [99.into(); 4],
        }
    }

    /// Allocates nothing.
    pub fn call(&mut self) {
        let (n, one, pivots) =
            (&I::from(self.b.rows() as i32), &I::from(1), self.pivots.as_mut_ptr());
        let [first, second] = self.single.each_mut().map(Matrix::as_mut_ptr);
        let [first_x, second_x] = self.single_x.each_mut().map(Matrix::as_mut_ptr);
        let [a, b, x] = [&mut self.double, &mut self.b, &mut self.x].map(Matrix::as_mut_ptr);
        let [driver_info, factor_info, solve_info, info] = &mut self.infos;
        let (work, single_work) = (self.work.0.as_mut_ptr(), self.work.1.as_mut_ptr());
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        unsafe {
            if let Some(uplo) = &self.uplo {
                let (potrf, potrs, posv, mixed) = self.cholesky;
                posv(uplo, n, one, first, n, first_x, n, driver_info);
                potrf(uplo, n, second, n, factor_info);
                potrs(uplo, n, one, second, n, second_x, n, solve_info);
                mixed(uplo, n, one, a, n, b, n, x, n, work, single_work, &mut self.iter, info);
            } else {
                let (getrf, getrs, gesv, mixed) = self.lu;
                gesv(n, one, first, n, pivots, first_x, n, driver_info);
                getrf(n, n, second, n, pivots, factor_info);
                getrs(&b't', n, one, second, n, pivots, second_x, n, solve_info);
                mixed(n, one, a, n, pivots, b, n, x, n, work, single_work, &mut self.iter, info);
            }
        }
    }

    /// Returns the mixed routine's `ITER`.
    pub fn assert_solved(&self) -> i64 {
        assert_eq!(self.infos.map(Into::into), [0; 4]);
        let ([single, double], n, iter) = (&self.a, self.b.rows(), self.iter.into());
        // γ(3n) for the solve, with nothing for growth, and γ(n) to spare.
        let solves = |a, x, epsilon| backward_error(a, &self.b, x) <= 2.0 * n as f64 * epsilon;
        let [x, transposed_x] = self.single_x.each_ref().map(Matrix::widened);
        let (transposed, epsilon) = (single.transposed(), f32::EPSILON.into());
        assert!(solves(single, &x, epsilon) && solves(&transposed, &transposed_x, epsilon));
        assert!(solves(double, &self.x, f64::EPSILON));
        let nans = |factor: &Matrix| factor.values().iter().filter(|x| x.is_nan()).count();
        assert_eq!(self.single.each_ref().map(nans), [self.uplo.map_or(0, |_| n * (n - 1) / 2); 2]);
        let is_kept = self.double.first_difference(&as_passed(self.uplo, double)).is_none();
        assert_eq!(is_kept, iter >= 0, "ITER must say whether A was overwritten");
        iter
    }
}

fn as_passed(uplo: Option<u8>, a: &Matrix<f64>) -> Matrix<f64> {
    uplo.map_or_else(
        || a.clone(),
        |uplo| a.only(if uplo == b'L' { Uplo::Lower } else { Uplo::Upper }),
    )
}

/// The routine that each line of a verbose log names.
pub fn routines_in(log: &str) -> Vec<&str> {
    log.lines().map(|line| line.split(' ').nth(1).unwrap()).collect()
}
