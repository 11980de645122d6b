//! LU and Cholesky in FP32, and FP64 systems with one right-hand side.

use std::f64::consts::TAU;
use std::ffi::c_int;
use std::rc::Rc;

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use splitblas::{MatMut, Mode, Options, Uplo, lapack};
use splitblas_cli::matrix::{Element, uniform};

use super::{Call, Problem, is_sum, product};
use crate::args::{Args, Peer};
use crate::library::{Library, fortran};
use crate::matrix::Matrix;
use Stage::{Both, Factor, Substitute};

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
    fn matrix<T: Element + Default>(self, args: &Args, n: usize) -> Result<Matrix<T>> {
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
            T::nearest(previous)
        })
    }

    /// The `uplo` argument, if the factorisation is Cholesky.
    fn triangle(self) -> Option<u8> {
        let Self::Definite(_, uplo) = self else { return None };
        Some(if uplo == Uplo::Lower { b'L' } else { b'U' })
    }

    fn factor_flops(self, n: usize) -> f64 {
        (n as f64).powi(3) / if self.triangle().is_some() { 3.0 } else { 1.5 }
    }
}

/// A symmetrically permuted circulant, with log-spaced eigenvalues in random order. It is as dense
/// as a matrix with random eigenvectors, but takes only O(n²) time to make.
fn definite<T: Element + Default>(args: &Args, n: usize, condition: f64) -> Result<Matrix<T>> {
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
        T::nearest(entries[distance.min(n - distance)] / n as f64)
    })
}

fn has_lapack(library: &Library) -> bool {
    matches!(library.peer, None | Some(Peer::Openblas | Peer::Mkl))
}

/// A·x = b. LAPACK overwrites `factors`, `pivots` and `x`.
struct System<T> {
    kind: Kind,
    original: Matrix<T>,
    b: Matrix<T>,
    factors: Matrix<T>,
    pivots: Matrix<c_int>,
    x: Matrix<T>,
}

impl<T: Element + Default> System<T> {
    fn new(args: &Args, n: usize, kind: Kind) -> Result<Self> {
        // The random stream is reversed, or b would be a multiple of a uniform A's first column.
        let values: Vec<_> = std::iter::repeat_with(uniform()).take(n).collect();
        Ok(Self {
            kind,
            original: kind.matrix(args, n)?,
            b: Matrix::new(args, n, 1, |i, _| T::nearest(values[n - 1 - i]))?,
            factors: Matrix::zeros(args, n, n)?,
            pivots: Matrix::zeros(args, n, 1)?,
            x: Matrix::zeros(args, n, 1)?,
        })
    }

    fn reset(&self, keeps_factors: bool) {
        if !keeps_factors {
            self.factors.fill(|i, j| self.original.get(i, j));
            self.pivots.fill(|_, _| 0);
        }
        self.x.fill(|i, _| self.b.get(i, 0));
    }

    /// Whether ‖b − A·x‖∞ ≤ `bound` · ‖A‖∞ · ‖x‖∞.
    fn is_solved(&self, bound: f64) -> bool {
        let (Self { original: a, b, x, .. }, n) = (self, self.x.rows);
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
}

/// What an FP32 routine does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Factor,
    Substitute,
    Both,
}

pub struct Single {
    system: System<f32>,
    stage: Stage,
}

impl Single {
    pub fn new(args: &Args, n: usize, kind: Kind, stage: Stage) -> Result<Self> {
        let system = System::new(args, n, kind)?;
        if stage == Substitute {
            let mut values: Vec<_> =
                (0..n * n).map(|k| system.original.get(k % n, k / n)).collect();
            let (factors, mut pivots) = (MatMut::col_major(&mut values, n, n)?, vec![0; n]);
            let options = Options::default().with_mode(Mode::Fp32);
            match kind {
                Kind::Definite(_, uplo) => lapack::potrf(uplo, factors, &options)?,
                _ => lapack::getrf(factors, &mut pivots, &options)?,
            };
            system.factors.fill(|i, j| values[i + j * n]);
            system.pivots.fill(|i, _| pivots[i]);
        }
        Ok(Self { system, stage })
    }
}

impl System<f32> {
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
        let (kind, n) = (self.system.kind, self.system.x.rows);
        if self.stage == Substitute { (2 * n * n) as f64 } else { kind.factor_flops(n) }
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let System { kind, factors, pivots, x, .. } = &self.system;
        let (n, (a, ld), pivots, x) = (x.rows as c_int, factors.raw(), pivots.raw().0, x.raw().0);
        // SAFETY: the arguments are LAPACK's; the arrays have the sizes it asks for and outlive
        // the call.
        Ok(vec![unsafe {
            match (kind.triangle(), self.stage) {
                (None, Factor) => fortran!(library, "sgetrf_", [], &n, &n, a, &ld, pivots, &mut 0),
                (None, Both) => {
                    fortran!(library, "sgesv_", [], &n, &1, a, &ld, pivots, x, &ld, &mut 0)
                }
                (None, Substitute) => {
                    fortran!(library, "sgetrs_", [b'N'], &n, &1, a, &ld, pivots, x, &ld, &mut 0)
                }
                (Some(uplo), Factor) => fortran!(library, "spotrf_", [uplo], &n, a, &ld, &mut 0),
                (Some(uplo), stage) => {
                    let name = if stage == Both { "sposv_" } else { "spotrs_" };
                    fortran!(library, name, [uplo], &n, &1, a, &ld, x, &ld, &mut 0)
                }
            }
        }])
    }

    fn reset(&self) {
        self.system.reset(self.stage == Substitute);
    }

    fn is_in_place(&self) -> bool {
        true
    }

    fn is_solved(&self, mode: Mode) -> bool {
        match (self.stage, self.system.kind) {
            (Factor, Kind::Definite(_, uplo)) => self.system.has_cholesky_factor(uplo, mode),
            (Factor, _) => self.system.has_lu_factors(mode),
            // The factorisation and two substitutions, without growth.
            _ => self.system.is_solved(mode.error_bound(3 * self.system.x.rows)),
        }
    }
}

/// An FP64 system, to be solved in mixed precision or in FP64 throughout.
pub struct Double {
    system: Rc<System<f64>>,
    /// LAPACK's `work` and `swork`, or `None` for FP64 throughout.
    workspace: Option<(Matrix<f64>, Matrix<f32>)>,
}

impl Double {
    /// The mixed-precision problem and then the FP64 one, on the same buffers.
    pub fn pair(args: &Args, n: usize, kind: Kind) -> Result<[Self; 2]> {
        let system = Rc::new(System::new(args, n, kind)?);
        let mixed = Some((Matrix::zeros(args, n, 1)?, Matrix::zeros(args, n, n + 1)?));
        Ok([mixed, None].map(|workspace| Self { system: Rc::clone(&system), workspace }))
    }
}

impl Problem for Double {
    fn flops(&self) -> f64 {
        self.system.kind.factor_flops(self.system.x.rows)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let System { kind, factors, pivots, b, x, .. } = &*self.system;
        let (n, (a, ld), pivots) = (x.rows as c_int, factors.raw(), pivots.raw().0);
        let (b, x) = (b.raw().0, x.raw().0);
        let workspace = self.workspace.as_ref().map(|(work, swork)| (work.raw().0, swork.raw().0));
        // SAFETY: as for the FP32 routines.
        Ok(vec![unsafe {
            match (kind.triangle(), workspace) {
                (None, Some((work, swork))) => fortran! {
                    library, "dsgesv_", [], &n, &1, a, &ld, pivots, b, &ld, x, &ld, work, swork,
                    &mut 0, &mut 0
                },
                (None, None) => {
                    fortran!(library, "dgesv_", [], &n, &1, a, &ld, pivots, x, &ld, &mut 0)
                }
                (Some(uplo), Some((work, swork))) => fortran! {
                    library, "dsposv_", [uplo], &n, &1, a, &ld, b, &ld, x, &ld, work, swork,
                    &mut 0, &mut 0
                },
                (Some(uplo), None) => {
                    fortran!(library, "dposv_", [uplo], &n, &1, a, &ld, x, &ld, &mut 0)
                }
            }
        }])
    }

    fn reset(&self) {
        self.system.reset(false);
    }

    fn is_in_place(&self) -> bool {
        true
    }

    /// The answer has FP64 accuracy in every mode.
    fn is_solved(&self, _: Mode) -> bool {
        // γ(3n) for the solve, without growth, and γ(n + 1) for this residual.
        self.system.is_solved((4 * self.system.x.rows + 1) as f64 * (f64::EPSILON / 2.0))
    }
}
