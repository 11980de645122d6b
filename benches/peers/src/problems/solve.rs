//! LU and Cholesky in FP32, and FP64 systems with one right-hand side.

use std::f64::consts::TAU;
use std::ffi::{c_char, c_int};

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use splitblas::{MatMut, Mode, Options, Uplo, lapack};

use super::{Call, Problem, is_sum, product};
use crate::args::{Args, Peer};
use crate::library::Library;
use crate::matrix::{Matrix, uniform};

type Int<'a> = &'a c_int;
type Info<'a> = &'a mut c_int;
type Getrf = unsafe extern "C" fn(Int, Int, *mut f32, Int, *mut c_int, Info);
type Getrs =
    unsafe extern "C" fn(&c_char, Int, Int, *mut f32, Int, *mut c_int, *mut f32, Int, Info, usize);
type Gesv<T> = unsafe extern "C" fn(Int, Int, *mut T, Int, *mut c_int, *mut T, Int, Info);
type Potrf = unsafe extern "C" fn(&c_char, Int, *mut f32, Int, Info, usize);
/// Also `spotrs_`.
type Posv<T> = unsafe extern "C" fn(&c_char, Int, Int, *mut T, Int, *mut T, Int, Info, usize);
#[rustfmt::skip]
type MixedGesv = unsafe extern "C" fn(
    Int, Int, *mut f64, Int, *mut c_int, *const f64, Int, *mut f64, Int, *mut f64, *mut f32, Info, Info,
);
#[rustfmt::skip]
type MixedPosv = unsafe extern "C" fn(
    &c_char, Int, Int, *mut f64, Int, *const f64, Int, *mut f64, Int, *mut f64, *mut f32, Info, Info, usize,
);

#[derive(Clone, Copy)]
pub enum Kind {
    Dominant,
    Uniform,
    /// Singular to FP32 precision, so that a mixed-precision solver must fall back to FP64.
    NearlySingular,
    /// Positive definite with this condition number, and given by this triangle.
    Definite(f64, Uplo),
}

impl Kind {
    fn matrix(self, args: &Args, n: usize) -> Result<Matrix<f64>> {
        if let Self::Definite(condition, _) = self {
            return definite(args, n, condition);
        }
        let (mut next, mut previous) = (uniform(), 0.0);
        Matrix::new(args, n, n, |i, j| {
            previous = match self {
                Self::Dominant if i == j => n as f64,
                // Rows come in near-equal pairs. With only a few small singular values, GMRES
                // could still converge.
                Self::NearlySingular if i % 2 == 1 => previous + 1e-10 * next(),
                _ => 0.5 * next(),
            };
            previous
        })
    }

    /// The `uplo` argument, if the factorisation is Cholesky.
    fn triangle(self) -> Option<c_char> {
        let Self::Definite(_, uplo) = self else { return None };
        Some((if uplo == Uplo::Lower { b'L' } else { b'U' }) as c_char)
    }

    fn factor_flops(self, n: usize) -> f64 {
        (n as f64).powi(3) / if self.triangle().is_some() { 3.0 } else { 1.5 }
    }
}

/// A shuffled circulant, whose eigenvalues are spaced logarithmically and dealt out at random. It is
/// dense like one with random eigenvectors, but takes only quadratic time to make.
fn definite(args: &Args, n: usize, condition: f64) -> Result<Matrix<f64>> {
    let (mut rng, half) = (SmallRng::seed_from_u64(2), n / 2);
    let eigenvalue = |k| condition.powf(-(k as f64) / half.max(1) as f64);
    let (mut eigenvalues, mut order): (Vec<_>, Vec<_>) =
        ((0..=half).map(eigenvalue).collect(), (0..n).collect());
    eigenvalues.shuffle(&mut rng);
    order.shuffle(&mut rng);
    let cosines: Vec<_> = (0..n).map(|k| (TAU * k as f64 / n as f64).cos()).collect();
    let term = |k: usize, distance: usize| eigenvalues[k.min(n - k)] * cosines[k * distance % n];
    let entries: Vec<f64> =
        (0..=half).map(|distance| (0..n).map(|k| term(k, distance)).sum()).collect();
    Matrix::new(args, n, n, |i, j| {
        let distance = order[i].abs_diff(order[j]);
        entries[distance.min(n - distance)] / n as f64
    })
}

/// Reversed, or it would be a multiple of the first column of a uniform matrix.
fn side<T: Copy + Default>(args: &Args, n: usize, round: fn(f64) -> T) -> Result<Matrix<T>> {
    let values: Vec<_> = std::iter::repeat_with(uniform()).take(n).collect();
    Matrix::new(args, n, 1, |i, _| round(values[n - 1 - i]))
}

fn has_lapack(library: &Library) -> bool {
    matches!(library.peer, None | Some(Peer::Openblas | Peer::Mkl))
}

/// Whether ‖b − A·x‖∞ ≤ `bound` · ‖A‖∞ · ‖x‖∞.
fn solves<T: Copy + Default + Into<f64>>([a, b, x]: [&Matrix<T>; 3], bound: f64) -> bool {
    let n = a.rows;
    let mut rows: Vec<(f64, f64)> = (0..n).map(|i| (b.get(i, 0).into(), 0.0)).collect();
    for j in 0..n {
        for (i, (residual, weight)) in rows.iter_mut().enumerate() {
            *residual -= a.get(i, j).into() * x.get(j, 0).into();
            *weight += a.get(i, j).into().abs();
        }
    }
    let x_norm = (0..n).map(|i| x.get(i, 0).into().abs()).fold(0.0, f64::max);
    let tolerance = bound * x_norm * rows.iter().map(|row| row.1).fold(0.0, f64::max);
    tolerance.is_finite() && rows.iter().all(|row| row.0.abs() <= tolerance)
}

/// What an FP32 routine does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Factor,
    Substitute,
    Both,
}

pub struct Single {
    kind: Kind,
    stage: Stage,
    original: Matrix<f32>,
    factors: Matrix<f32>,
    pivots: Matrix<c_int>,
    b: Matrix<f32>,
    x: Matrix<f32>,
}

impl Single {
    pub fn new(args: &Args, n: usize, kind: Kind, stage: Stage) -> Result<Self> {
        let wide = kind.matrix(args, n)?;
        let original = Matrix::new(args, n, n, |i, j| wide.get(i, j) as f32)?;
        let mut values: Vec<_> = (0..n * n).map(|k| original.get(k % n, k / n)).collect();
        let (factors, mut pivots) = (MatMut::col_major(&mut values, n, n)?, vec![0; n]);
        match kind {
            _ if stage != Stage::Substitute => None,
            Kind::Definite(_, uplo) => {
                lapack::potrf(uplo, factors, &Options::default().with_mode(Mode::Fp32))?
            }
            _ => lapack::getrf(factors, &mut pivots, &Options::default().with_mode(Mode::Fp32))?,
        };
        Ok(Self {
            kind,
            stage,
            original,
            factors: Matrix::new(args, n, n, |i, j| values[i + j * n])?,
            pivots: Matrix::new(args, n, 1, |i, _| pivots[i])?,
            b: side(args, n, |x| x as f32)?,
            x: Matrix::zeros(args, n, 1)?,
        })
    }

    fn has_lu_factors(&self, mode: Mode) -> bool {
        let n = self.factors.rows;
        let mut rows: Vec<_> = (0..n).collect();
        for i in 0..n {
            match self.pivots.get(i, 0) as usize {
                pivot if (1..=n).contains(&pivot) => rows.swap(i, pivot - 1),
                _ => return false,
            }
        }
        let lower = |i, p| if p == i { 1.0 } else { self.factors.get(i, p) };
        self.factors.probes().all(|(i, j)| {
            let terms = (0..=i.min(j)).map(|p| product(lower(i, p), self.factors.get(p, j)));
            self.factors.get(i, j).is_finite() && is_sum(self.original.get(rows[i], j), terms, mode)
        })
    }

    fn has_cholesky_factor(&self, uplo: Uplo, mode: Mode) -> bool {
        let lower = |i, p| self.factors.op(uplo == Uplo::Upper, i, p);
        self.factors.probes().all(|(i, j)| {
            let terms = (0..=i.min(j)).map(|p| product(lower(i, p), lower(j, p)));
            lower(i.max(j), i.min(j)).is_finite() && is_sum(self.original.get(i, j), terms, mode)
        })
    }
}

impl Problem for Single {
    fn flops(&self) -> f64 {
        let n = self.factors.rows;
        if self.stage == Stage::Substitute { (2 * n * n) as f64 } else { self.kind.factor_flops(n) }
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let (n, (a, ld)) = (self.factors.rows as c_int, self.factors.raw());
        let (pivots, x, plain) = (self.pivots.raw().0, self.x.raw().0, b'N' as c_char);
        // SAFETY: the signatures are LAPACK's; the arrays have the sizes it asks for and outlive
        // the call.
        let call: Call = unsafe {
            match (self.kind.triangle(), self.stage) {
                (None, Stage::Factor) => {
                    let f: Getrf = library.symbol("sgetrf_")?;
                    Box::new(move || f(&n, &n, a, &ld, pivots, &mut 0))
                }
                (None, Stage::Substitute) => {
                    let f: Getrs = library.symbol("sgetrs_")?;
                    Box::new(move || f(&plain, &n, &1, a, &ld, pivots, x, &ld, &mut 0, 1))
                }
                (None, Stage::Both) => {
                    let f: Gesv<f32> = library.symbol("sgesv_")?;
                    Box::new(move || f(&n, &1, a, &ld, pivots, x, &ld, &mut 0))
                }
                (Some(uplo), Stage::Factor) => {
                    let f: Potrf = library.symbol("spotrf_")?;
                    Box::new(move || f(&uplo, &n, a, &ld, &mut 0, 1))
                }
                (Some(uplo), stage) => {
                    let name = if stage == Stage::Both { "sposv_" } else { "spotrs_" };
                    let f: Posv<f32> = library.symbol(name)?;
                    Box::new(move || f(&uplo, &n, &1, a, &ld, x, &ld, &mut 0, 1))
                }
            }
        };
        Ok(vec![call])
    }

    fn reset(&self) {
        if self.stage != Stage::Substitute {
            self.factors.fill(|i, j| self.original.get(i, j));
            self.pivots.fill(|_, _| 0);
        }
        self.x.fill(|i, _| self.b.get(i, 0));
    }

    fn is_in_place(&self) -> bool {
        true
    }

    fn is_solved(&self, mode: Mode) -> bool {
        match (self.stage, self.kind) {
            (Stage::Factor, Kind::Definite(_, uplo)) => self.has_cholesky_factor(uplo, mode),
            (Stage::Factor, _) => self.has_lu_factors(mode),
            // The factorisation and two substitutions, without growth.
            _ => solves([&self.original, &self.b, &self.x], mode.error_bound(3 * self.x.rows)),
        }
    }
}

pub struct System {
    kind: Kind,
    original: Matrix<f64>,
    b: Matrix<f64>,
    a: Matrix<f64>,
    x: Matrix<f64>,
    pivots: Matrix<c_int>,
    work: Matrix<f64>,
    single_work: Matrix<f32>,
}

impl System {
    pub fn new(args: &Args, n: usize, kind: Kind) -> Result<Self> {
        Ok(Self {
            kind,
            original: kind.matrix(args, n)?,
            b: side(args, n, |x| x)?,
            a: Matrix::zeros(args, n, n)?,
            x: Matrix::zeros(args, n, 1)?,
            pivots: Matrix::zeros(args, n, 1)?,
            work: Matrix::zeros(args, n, 1)?,
            single_work: Matrix::zeros(args, n, n + 1)?,
        })
    }
}

/// A system, to be solved in mixed precision or in FP64 throughout.
pub struct Solve<'a> {
    pub system: &'a System,
    pub is_mixed: bool,
}

impl Problem for Solve<'_> {
    fn flops(&self) -> f64 {
        self.system.kind.factor_flops(self.system.a.rows)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let (system, n) = (self.system, self.system.a.rows as c_int);
        let ((a, ld), (b, _), (x, _)) = (system.a.raw(), system.b.raw(), system.x.raw());
        let (pivots, work, single) =
            (system.pivots.raw().0, system.work.raw().0, system.single_work.raw().0);
        // SAFETY: as for the FP32 routines.
        let call: Call = unsafe {
            match (system.kind.triangle(), self.is_mixed) {
                (None, true) => {
                    let f: MixedGesv = library.symbol("dsgesv_")?;
                    Box::new(move || {
                        f(&n, &1, a, &ld, pivots, b, &ld, x, &ld, work, single, &mut 0, &mut 0)
                    })
                }
                (None, false) => {
                    let f: Gesv<f64> = library.symbol("dgesv_")?;
                    Box::new(move || f(&n, &1, a, &ld, pivots, x, &ld, &mut 0))
                }
                (Some(uplo), true) => {
                    let f: MixedPosv = library.symbol("dsposv_")?;
                    Box::new(move || {
                        f(&uplo, &n, &1, a, &ld, b, &ld, x, &ld, work, single, &mut 0, &mut 0, 1)
                    })
                }
                (Some(uplo), false) => {
                    let f: Posv<f64> = library.symbol("dposv_")?;
                    Box::new(move || f(&uplo, &n, &1, a, &ld, x, &ld, &mut 0, 1))
                }
            }
        };
        Ok(vec![call])
    }

    fn reset(&self) {
        self.system.a.fill(|i, j| self.system.original.get(i, j));
        self.system.x.fill(|i, _| self.system.b.get(i, 0));
    }

    fn is_in_place(&self) -> bool {
        true
    }

    /// The answer has FP64 accuracy in every mode.
    fn is_solved(&self, _: Mode) -> bool {
        let System { original, b, x, .. } = self.system;
        // γ(3n) for the solve, without growth, and γ(n + 1) for this residual.
        solves([original, b, x], (4 * x.rows + 1) as f64 * (f64::EPSILON / 2.0))
    }
}
