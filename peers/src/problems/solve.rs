//! LU in FP32, and FP64 systems with one right-hand side.

use std::ffi::c_int;

use anyhow::Result;
use splitblas::Mode;

use super::{Call, Problem, is_sum, product};
use crate::args::{Args, Peer};
use crate::library::Library;
use crate::matrix::{Matrix, uniform};

type Getrf = unsafe extern "C" fn(&c_int, &c_int, *mut f32, &c_int, *mut c_int, &mut c_int);
type Gesv = unsafe extern "C" fn(
    &c_int,
    &c_int,
    *mut f64,
    &c_int,
    *mut c_int,
    *mut f64,
    &c_int,
    &mut c_int,
);
type MixedGesv = unsafe extern "C" fn(
    &c_int,
    &c_int,
    *mut f64,
    &c_int,
    *mut c_int,
    *const f64,
    &c_int,
    *mut f64,
    &c_int,
    *mut f64,
    *mut f32,
    &mut c_int,
    &mut c_int,
);

fn has_lapack(library: &Library) -> bool {
    matches!(library.peer, None | Some(Peer::Openblas | Peer::Mkl))
}

fn lu_flops(n: usize) -> f64 {
    2.0 / 3.0 * (n as f64).powi(3)
}

pub struct Lu {
    original: Matrix<f32>,
    factors: Matrix<f32>,
    pivots: Matrix<c_int>,
}

impl Lu {
    pub fn new(args: &Args, n: usize) -> Result<Self> {
        let mut next = uniform();
        let original = Matrix::new(args, n, n, |_, _| next() as f32)?;
        Ok(Self {
            original,
            factors: Matrix::zeros(args, n, n)?,
            pivots: Matrix::zeros(args, n, 1)?,
        })
    }
}

impl Problem for Lu {
    fn flops(&self) -> f64 {
        lu_flops(self.factors.rows)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        // SAFETY: this is the signature of sgetrf.
        let sgetrf: Getrf = unsafe { library.symbol("sgetrf_") }?;
        let (n, (a, ld), (pivots, _)) =
            (self.factors.rows as c_int, self.factors.raw(), self.pivots.raw());
        // SAFETY: the arrays have these sizes and outlive the call.
        Ok(vec![Box::new(move || unsafe { sgetrf(&n, &n, a, &ld, pivots, &mut 0) })])
    }

    fn reset(&self) {
        self.factors.fill(|i, j| self.original.get(i, j));
        self.pivots.fill(|_, _| 0);
    }

    fn is_in_place(&self) -> bool {
        true
    }

    fn is_solved(&self, mode: Mode) -> bool {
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
}

#[derive(Clone, Copy)]
pub enum Kind {
    Dominant,
    Uniform,
    /// Singular to FP32 precision, so that a mixed-precision solver must fall back to FP64.
    NearlySingular,
}

pub struct System {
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
        let mut next = uniform();
        let mut previous = 0.0;
        let original = Matrix::new(args, n, n, |i, j| {
            previous = match kind {
                Kind::Dominant if i == j => n as f64,
                // Rows come in near-equal pairs. With only a few small singular values, GMRES
                // could still converge.
                Kind::NearlySingular if i % 2 == 1 => previous + 1e-10 * next(),
                _ => 0.5 * next(),
            };
            previous
        })?;
        Ok(Self {
            original,
            b: Matrix::new(args, n, 1, |_, _| next())?,
            a: Matrix::zeros(args, n, n)?,
            x: Matrix::zeros(args, n, 1)?,
            pivots: Matrix::zeros(args, n, 1)?,
            work: Matrix::zeros(args, n, 1)?,
            single_work: Matrix::zeros(args, n, n + 1)?,
        })
    }
}

/// A system with the routine that is to solve it.
pub enum Solve<'a> {
    Dsgesv(&'a System),
    Dgesv(&'a System),
}

impl Solve<'_> {
    fn system(&self) -> &System {
        let (Self::Dsgesv(system) | Self::Dgesv(system)) = self;
        system
    }
}

impl Problem for Solve<'_> {
    fn flops(&self) -> f64 {
        lu_flops(self.system().a.rows)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !has_lapack(library) {
            return Ok(vec![]);
        }
        let system = self.system();
        let n = system.a.rows as c_int;
        let ((a, ld), (b, _), (x, _)) = (system.a.raw(), system.b.raw(), system.x.raw());
        let (pivots, work, single_work) =
            (system.pivots.raw().0, system.work.raw().0, system.single_work.raw().0);
        // SAFETY: the signatures are LAPACK's; the arrays have the sizes it asks for and outlive
        // the call.
        let call: Call = unsafe {
            match self {
                Self::Dsgesv(_) => {
                    let f: MixedGesv = library.symbol("dsgesv_")?;
                    Box::new(move || {
                        f(&n, &1, a, &ld, pivots, b, &ld, x, &ld, work, single_work, &mut 0, &mut 0)
                    })
                }
                Self::Dgesv(_) => {
                    let f: Gesv = library.symbol("dgesv_")?;
                    Box::new(move || f(&n, &1, a, &ld, pivots, x, &ld, &mut 0))
                }
            }
        };
        Ok(vec![call])
    }

    fn reset(&self) {
        let system = self.system();
        system.a.fill(|i, j| system.original.get(i, j));
        system.x.fill(|i, _| system.b.get(i, 0));
    }

    fn is_in_place(&self) -> bool {
        true
    }

    /// The answer has FP64 accuracy in every mode.
    fn is_solved(&self, _: Mode) -> bool {
        let System { original: a, b, x, .. } = self.system();
        let n = a.rows;
        let x_norm = (0..n).map(|i| x.get(i, 0).abs()).fold(0.0, f64::max);
        let a_norm = (0..n).map(|i| (0..n).map(|j| a.get(i, j).abs()).sum()).fold(0.0, f64::max);
        // γ(3n) for the solve, without growth, and γ(n + 1) for this residual.
        let tolerance = (4 * n + 1) as f64 * (f64::EPSILON / 2.0) * a_norm * x_norm;
        let residual = |i| b.get(i, 0) - (0..n).map(|j| a.get(i, j) * x.get(j, 0)).sum::<f64>();
        tolerance.is_finite() && (0..n).all(|i| residual(i).abs() <= tolerance)
    }
}
