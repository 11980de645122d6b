//! The symmetric and triangular routines of Level 3.

use std::ffi::c_int;

use anyhow::Result;
use splitblas::Mode;
use splitblas_cli::matrix::uniform;

use super::{Call, Problem, Sum, initial, is_sum, product};
use crate::args::{Args, Shape};
use crate::case::Case;
use crate::case::Routine::{Sgemmt, Ssymm, Ssyr2k, Ssyrk, Strmm, Strsm};
use crate::library::{Library, fortran};
use crate::matrix::{Matrix, copies_in_cache};

/// The answer is always in C, which for the in-place routines starts as a copy of B.
pub struct Structured {
    /// Its k is the order of A, if the routine has a side.
    case: Case,
    a: Matrix<f32>,
    b: Matrix<f32>,
    c: Matrix<f32>,
}

impl Structured {
    pub fn new(args: &Args, mut case: Case) -> Result<Self> {
        let (Case { routine, shape: Shape { m, n, .. }, .. }, mut next) = (case, uniform());
        if routine.has_side() {
            case.shape.k = if case.side == b'L' { m } else { n };
        }
        let (k, [ta, tb]) = (case.shape.k, case.transposed());
        let panel = |transposed| if transposed { (k, n) } else { (n, k) };
        let (a, b) = match routine {
            Sgemmt => (panel(ta), panel(!tb)),
            Ssyr2k => (panel(ta), panel(ta)),
            Ssyrk => (panel(ta), (1, 1)),
            _ => ((k, k), (m, n)),
        };
        // The inverse of a plain random triangle overflows.
        let scale = if routine.is_triangular() { (k as f64).sqrt().recip() } else { 1.0 };
        let a = Matrix::new(args, a.0, a.1, |i, j| {
            (if routine.is_triangular() && i == j { 2.0 + next() } else { scale * next() }) as f32
        })?;
        let b = Matrix::new(args, b.0, b.1, |_, _| next() as f32)?;
        let copies = if routine.is_triangular() { copies_in_cache(b.bytes()) } else { 1 };
        Ok(Self { case, a, b, c: Matrix::copies(args, m, n, copies)? })
    }

    fn in_triangle(&self, i: usize, j: usize) -> bool {
        if self.case.uplo == b'L' { i >= j } else { i <= j }
    }

    /// An entry of the symmetric or triangular matrix op(A).
    fn structured(&self, i: usize, j: usize) -> f32 {
        let is_triangular = self.case.routine.is_triangular();
        let (i, j) = if self.case.transposed()[0] { (j, i) } else { (i, j) };
        match self.in_triangle(i, j) {
            true if is_triangular && i == j && self.case.diag == b'U' => 1.0,
            true => self.a.get(i, j),
            false if is_triangular => 0.0,
            false => self.a.get(j, i),
        }
    }

    fn is_solved_at(&self, i: usize, j: usize, mode: Mode) -> bool {
        let Self { case: Case { routine, side, beta, shape, .. }, a, b, c } = self;
        let (i, j) = if routine.has_side() || self.in_triangle(i, j) { (i, j) } else { (j, i) };
        let [ta, tb] = self.case.transposed();
        let sided = |other: &Matrix<f32>, p| match side {
            b'L' => product(self.structured(i, p), other.get(p, j)),
            _ => product(other.get(i, p), self.structured(p, j)),
        };
        let outer = |x: &Matrix<f32>, y: &Matrix<f32>, p| product(x.op(ta, i, p), y.op(ta, j, p));
        let (answer, k) = (c.get(i, j), 0..shape.k);
        let sum = match routine {
            Strmm => return is_sum(answer, k.map(|p| sided(b, p)), mode),
            Strsm => {
                return answer.is_finite() && is_sum(b.get(i, j), k.map(|p| sided(c, p)), mode);
            }
            Ssymm => Sum::of(k.map(|p| sided(b, p))),
            Ssyrk => Sum::of(k.map(|p| outer(a, a, p))),
            Ssyr2k => Sum::of(k.flat_map(|p| [outer(a, b, p), outer(b, a, p)])),
            _ => Sum::of(k.map(|p| product(a.op(ta, i, p), b.op(tb, p, j)))),
        };
        sum.plus_initial(*beta, i, j).admits(answer, mode)
    }
}

impl Problem for Structured {
    fn flops(&self) -> f64 {
        let Case { routine, shape: Shape { m, n, k }, .. } = self.case;
        m as f64 * n as f64 * k as f64 * if matches!(routine, Ssymm | Ssyr2k) { 2.0 } else { 1.0 }
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !library.is_blas() {
            return Ok(vec![]);
        }
        let Case { routine, shape, side, uplo, trans: [ta, tb], diag, beta, .. } = self.case;
        let (name, one) = (&format!("{}_", routine.name()), &1_f32);
        let [m, n, k] = [shape.m, shape.n, shape.k].map(|size| size as c_int);
        let ((a, lda), (b, ldb), (c, ldc)) = (self.a.raw(), self.b.raw(), self.c.raw());
        // SAFETY: the arguments are the BLAS's. The matrices have these sizes and outlive the call.
        Ok(vec![unsafe {
            match routine {
                Strmm | Strsm => fortran! {
                    library, name, [side, uplo, ta, diag], &m, &n, one, a, &lda, self.c.next(), &ldc
                },
                Ssymm => fortran! {
                    library, name, [side, uplo], &m, &n, one, a, &lda, b, &ldb, &beta, c, &ldc
                },
                Ssyrk => fortran!(library, name, [uplo, ta], &n, &k, one, a, &lda, &beta, c, &ldc),
                Ssyr2k => fortran! {
                    library, name, [uplo, ta], &n, &k, one, a, &lda, b, &ldb, &beta, c, &ldc
                },
                _ => fortran! {
                    library, name, [uplo, ta, tb], &n, &k, one, a, &lda, b, &ldb, &beta, c, &ldc
                },
            }
        }])
    }

    fn reset(&self) {
        match self.case.routine.is_triangular() {
            true => self.c.restore(&self.b),
            false => self.c.fill(|i, j| initial(self.case.beta, i, j)),
        }
    }

    fn calls_per_reset(&self) -> Option<usize> {
        self.case.routine.is_triangular().then_some(self.c.copies)
    }

    fn is_solved(&self, mode: Mode) -> bool {
        self.c.probes(self.case.shape.k).all(|(i, j)| self.is_solved_at(i, j, mode))
    }
}
