//! LU and Cholesky in FP32, and FP64 systems. A is m×n, and has k right-hand sides.

use std::cell::Cell;
use std::collections::BTreeSet;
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
use crate::args::{Args, Peer, Shape};
use crate::library::{Library, fortran};
use crate::matrix::{Matrix, copies_in_cache};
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
    fn matrix<T: Element + Default>(self, args: &Args, m: usize, n: usize) -> Result<Matrix<T>> {
        if let Self::Definite(condition, _) = self {
            return definite(args, n, condition);
        }
        let (mut next, mut previous) = (uniform(), 0.0);
        Matrix::new(args, m, n, |i, j| {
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

/// A·X = B. LAPACK overwrites `factors`, `pivots` and `x`.
struct System<T> {
    kind: Kind,
    original: Matrix<T>,
    b: Matrix<T>,
    factors: Matrix<T>,
    pivots: Matrix<c_int>,
    x: Matrix<T>,
}

impl<T: Element + Default> System<T> {
    fn new(args: &Args, Shape { m, n, k }: Shape, kind: Kind) -> Result<Self> {
        let original = kind.matrix(args, m, n)?;
        // Skipping a value keeps the columns of B from being multiples of a uniform A's.
        let mut next = uniform();
        next();
        let b = Matrix::new(args, m, k, |_, _| T::nearest(next()))?;
        Self::given(args, kind, original, b)
    }

    fn given(args: &Args, kind: Kind, original: Matrix<T>, b: Matrix<T>) -> Result<Self> {
        let (m, n, k) = (original.rows, original.cols, b.cols);
        let copies = copies_in_cache(original.bytes() + b.bytes());
        Ok(Self {
            kind,
            original,
            b,
            factors: Matrix::copies(args, m, n, copies)?,
            pivots: Matrix::zeros(args, m, 1)?,
            x: Matrix::copies(args, m, k, copies)?,
        })
    }

    /// m, n and the number of right-hand sides.
    fn sizes(&self) -> [c_int; 3] {
        [self.original.rows, self.original.cols, self.b.cols].map(|size| size as c_int)
    }

    fn flops(&self, stage: Stage) -> f64 {
        let [m, n, k] = self.sizes().map(f64::from);
        let lu = m.min(n).powi(2) * (m.max(n) - m.min(n) / 3.0);
        let factor = if self.kind.triangle().is_some() { lu / 2.0 } else { lu };
        match stage {
            Factor => factor,
            Substitute(_) => 2.0 * n * n * k,
            Both => factor + 2.0 * n * n * k,
        }
    }

    fn reset(&self, stage: Stage) {
        if !matches!(stage, Substitute(_)) {
            self.factors.restore(&self.original);
            self.pivots.fill(|_, _| 0);
        }
        self.x.restore(&self.b);
    }

    /// Whether ‖b − op(A)·x‖∞ ≤ `bound` · ‖op(A)‖∞ · ‖x‖∞ in the first, middle and last columns.
    fn is_solved(&self, transposed: bool, bound: f64) -> bool {
        let (Self { original: a, b, x, .. }, n) = (self, self.x.rows);
        BTreeSet::from([0, x.cols / 2, x.cols - 1]).into_iter().all(|column| {
            let x = Vec::from_iter((0..n).map(|i| x.get(i, column).into()));
            let mut rows = Vec::from_iter((0..n).map(|i| (b.get(i, column).into(), 0.0)));
            for j in 0..n {
                for i in 0..n {
                    let (entry, (i, j)) =
                        (a.get(i, j).into(), if transposed { (j, i) } else { (i, j) });
                    rows[i] = (rows[i].0 - entry * x[j], rows[i].1 + entry.abs());
                }
            }
            let x_norm = x.iter().map(|x| x.abs()).fold(0.0, f64::max);
            let tolerance = bound * x_norm * rows.iter().map(|row| row.1).fold(0.0, f64::max);
            tolerance.is_finite() && rows.iter().all(|row| row.0.abs() <= tolerance)
        })
    }
}

/// What an FP32 routine does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Factor,
    /// With the `trans` of `sgetrs`.
    Substitute(u8),
    Both,
}

pub struct Single {
    system: System<f32>,
    stage: Stage,
}

impl Single {
    pub fn new(args: &Args, shape: Shape, kind: Kind, stage: Stage) -> Result<Self> {
        let (system, n) = (System::new(args, shape, kind)?, shape.n);
        if let Substitute(_) = stage {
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
        let Matrix { rows: m, cols: n, .. } = self.factors;
        let mut rows: Vec<_> = (0..m).collect();
        for i in 0..m.min(n) {
            match self.pivots.get(i, 0) as usize {
                pivot if (1..=m).contains(&pivot) => rows.swap(i, pivot - 1),
                _ => return false,
            }
        }
        let lower = |i, p| if p == i { 1.0 } else { self.factors.get(i, p) };
        self.factors.probes(m.min(n)).all(|(i, j)| {
            let terms = (0..=i.min(j)).map(|p| product(lower(i, p), self.factors.get(p, j)));
            self.factors.get(i, j).is_finite() && is_sum(self.original.get(rows[i], j), terms, mode)
        })
    }

    fn has_cholesky_factor(&self, uplo: Uplo, mode: Mode) -> bool {
        let lower = |i, p| self.factors.op(uplo == Uplo::Upper, i, p);
        self.factors.probes(self.factors.rows).all(|(i, j)| {
            let terms = (0..=i.min(j)).map(|p| product(lower(i, p), lower(j, p)));
            lower(i.max(j), i.min(j)).is_finite() && is_sum(self.original.get(i, j), terms, mode)
        })
    }
}

impl Problem for Single {
    fn flops(&self) -> f64 {
        self.system.flops(self.stage)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let System { kind, factors, pivots, x, .. } = &self.system;
        let ([m, n, k], (a, ld), pivots) = (self.system.sizes(), factors.raw(), pivots.raw().0);
        // SAFETY: the arguments are LAPACK's; the arrays have the sizes it asks for and outlive
        // the call.
        Ok(vec![unsafe {
            match (kind.triangle(), self.stage) {
                (None, Factor) => {
                    fortran!(library, "sgetrf_", [], &m, &n, factors.next(), &ld, pivots, &mut 0)
                }
                (None, Substitute(trans)) => fortran! {
                    library, "sgetrs_", [trans], &n, &k, a, &ld, pivots, x.next(), &ld, &mut 0
                },
                (None, Both) => fortran! {
                    library, "sgesv_", [], &n, &k, factors.next(), &ld, pivots, x.next(), &ld, &mut 0
                },
                (Some(uplo), Factor) => {
                    fortran!(library, "spotrf_", [uplo], &n, factors.next(), &ld, &mut 0)
                }
                (Some(uplo), Substitute(_)) => {
                    fortran!(library, "spotrs_", [uplo], &n, &k, a, &ld, x.next(), &ld, &mut 0)
                }
                (Some(uplo), Both) => fortran! {
                    library, "sposv_", [uplo], &n, &k, factors.next(), &ld, x.next(), &ld, &mut 0
                },
            }
        }])
    }

    fn reset(&self) {
        self.system.reset(self.stage);
    }

    fn calls_per_reset(&self) -> Option<usize> {
        Some(self.system.x.copies)
    }

    fn is_solved(&self, mode: Mode) -> bool {
        match (self.stage, self.system.kind) {
            (Factor, Kind::Definite(_, uplo)) => self.system.has_cholesky_factor(uplo, mode),
            (Factor, _) => self.system.has_lu_factors(mode),
            // The factorisation and two substitutions, without growth.
            (stage, _) => {
                let bound = mode.error_bound(3 * self.system.x.rows);
                self.system.is_solved(stage == Substitute(b'T'), bound)
            }
        }
    }
}

/// An FP64 system, to be solved in mixed precision or in FP64 throughout.
pub struct Double {
    system: Rc<System<f64>>,
    /// LAPACK's `work` and `swork`, or `None` for FP64 throughout.
    workspace: Option<(Matrix<f64>, Matrix<f32>)>,
    /// Whether A is singular, and `info`, which must then say so.
    is_singular: bool,
    info: Cell<c_int>,
}

impl Double {
    /// The mixed-precision problem and then the FP64 one, on the same buffers.
    pub fn pair(args: &Args, shape: Shape, kind: Kind) -> Result<[Self; 2]> {
        Self::both(args, System::new(args, shape, kind)?, false)
    }

    /// The same for this A and B. If A is definite, it is given by one `triangle`.
    pub fn given(
        args: &Args,
        a: Matrix<f64>,
        b: Matrix<f64>,
        triangle: Option<Uplo>,
        is_singular: bool,
    ) -> Result<[Self; 2]> {
        let kind = triangle.map_or(Kind::Uniform, |uplo| Kind::Definite(f64::NAN, uplo));
        Self::both(args, System::given(args, kind, a, b)?, is_singular)
    }

    fn both(args: &Args, system: System<f64>, is_singular: bool) -> Result<[Self; 2]> {
        let (n, k, system) = (system.b.rows, system.b.cols, Rc::new(system));
        let mixed = Some((Matrix::zeros(args, n, k)?, Matrix::zeros(args, n, n + k)?));
        Ok([mixed, None].map(|workspace| Self {
            system: Rc::clone(&system),
            workspace,
            is_singular,
            info: Cell::new(0),
        }))
    }
}

impl Problem for Double {
    fn flops(&self) -> f64 {
        self.system.flops(Both)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let System { kind, factors: a, pivots, b, x, .. } = &*self.system;
        let ([_, n, k], (b, ld), pivots) = (self.system.sizes(), b.raw(), pivots.raw().0);
        let workspace = self.workspace.as_ref().map(|(work, swork)| (work.raw().0, swork.raw().0));
        let info = self.info.as_ptr();
        // SAFETY: as for the FP32 routines.
        Ok(vec![unsafe {
            match (kind.triangle(), workspace) {
                (None, Some((work, swork))) => fortran! {
                    library, "dsgesv_", [], &n, &k, a.next(), &ld, pivots, b, &ld, x.next(), &ld,
                    work, swork, &mut 0, info
                },
                (None, None) => fortran! {
                    library, "dgesv_", [], &n, &k, a.next(), &ld, pivots, x.next(), &ld, info
                },
                (Some(uplo), Some((work, swork))) => fortran! {
                    library, "dsposv_", [uplo], &n, &k, a.next(), &ld, b, &ld, x.next(), &ld, work,
                    swork, &mut 0, info
                },
                (Some(uplo), None) => fortran! {
                    library, "dposv_", [uplo], &n, &k, a.next(), &ld, x.next(), &ld, info
                },
            }
        }])
    }

    fn reset(&self) {
        self.system.reset(Both);
        self.info.set(0);
    }

    fn calls_per_reset(&self) -> Option<usize> {
        Some(self.system.x.copies)
    }

    /// The answer has FP64 accuracy in every mode.
    fn is_solved(&self, _: Mode) -> bool {
        if self.is_singular {
            return self.info.get() > 0;
        }
        // γ(3n) for the solve, without growth, and γ(n + 1) for this residual.
        self.system.is_solved(false, (4 * self.system.x.rows + 1) as f64 * (f64::EPSILON / 2.0))
    }
}
