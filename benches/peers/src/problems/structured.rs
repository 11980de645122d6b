//! The symmetric and triangular routines of Level 3, on squares.

use std::ffi::c_int;
use std::fmt;

use anyhow::Result;
use splitblas::Mode;
use splitblas_cli::matrix::uniform;

use super::{Call, Problem, is_sum, product};
use crate::args::Args;
use crate::library::{Library, fortran};
use crate::matrix::Matrix;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Routine {
    Ssymm,
    Ssyrk,
    Ssyr2k,
    Strmm,
    Strsm,
    Sgemmt,
}

/// A routine with its BLAS letters. `sgemmt` transposes only A.
#[derive(Clone, Copy)]
pub struct Variant {
    routine: Routine,
    side: u8,
    uplo: u8,
    trans: u8,
}

impl Routine {
    pub const ALL: [Self; 6] =
        [Self::Ssymm, Self::Ssyrk, Self::Ssyr2k, Self::Strmm, Self::Strsm, Self::Sgemmt];

    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn has_side(self) -> bool {
        matches!(self, Self::Ssymm | Self::Strmm | Self::Strsm)
    }

    fn has_trans(self) -> bool {
        self != Self::Ssymm
    }

    fn is_triangular(self) -> bool {
        matches!(self, Self::Strmm | Self::Strsm)
    }

    /// Every variant, starting with left, lower, not transposed.
    pub fn variants(self) -> impl Iterator<Item = Variant> {
        (0..8)
            .map(move |bits| Variant {
                routine: self,
                side: b"LR"[bits >> 2],
                uplo: b"LU"[bits >> 1 & 1],
                trans: b"NT"[bits & 1],
            })
            .filter(move |v| {
                (self.has_side() || v.side == b'L') && (self.has_trans() || v.trans == b'N')
            })
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letters = [
            self.routine.has_side().then_some(self.side),
            Some(self.uplo),
            self.routine.has_trans().then_some(self.trans),
        ];
        let letters: String = letters.into_iter().flatten().map(char::from).collect();
        write!(f, "{} {letters}", self.routine.name())
    }
}

/// The answer is always in C, which for the in-place routines starts as a copy of B.
pub struct Structured {
    variant: Variant,
    a: Matrix<f32>,
    b: Matrix<f32>,
    c: Matrix<f32>,
}

impl Structured {
    pub fn new(args: &Args, n: usize, variant: Variant) -> Result<Self> {
        let mut next = uniform();
        // The inverse of a plain random triangle overflows.
        let a = Matrix::new(args, n, n, |i, j| match variant.routine.is_triangular() {
            true if i == j => (2.0 + next()) as f32,
            true => (next() / (n as f64).sqrt()) as f32,
            false => next() as f32,
        })?;
        Ok(Self {
            variant,
            a,
            b: Matrix::new(args, n, n, |_, _| next() as f32)?,
            c: Matrix::zeros(args, n, n)?,
        })
    }

    fn in_triangle(&self, i: usize, j: usize) -> bool {
        if self.variant.uplo == b'L' { i >= j } else { i <= j }
    }

    /// An entry of the symmetric or triangular matrix op(A).
    fn structured(&self, i: usize, j: usize) -> f32 {
        let (i, j) = if self.variant.trans == b'T' { (j, i) } else { (i, j) };
        match self.in_triangle(i, j) {
            true => self.a.get(i, j),
            false if self.variant.routine.is_triangular() => 0.0,
            false => self.a.get(j, i),
        }
    }

    fn is_solved_at(&self, i: usize, j: usize, mode: Mode) -> bool {
        let Variant { routine, side, trans, .. } = self.variant;
        let (i, j) = if routine.has_side() || self.in_triangle(i, j) { (i, j) } else { (j, i) };
        let (a, b, c, t) = (&self.a, &self.b, &self.c, trans == b'T');
        let sided = |other: &Matrix<f32>, p| match side {
            b'L' => product(self.structured(i, p), other.get(p, j)),
            _ => product(other.get(i, p), self.structured(p, j)),
        };
        let outer = |x: &Matrix<f32>, y: &Matrix<f32>, p| product(x.op(t, i, p), y.op(t, j, p));
        let (answer, k) = (c.get(i, j), 0..c.rows);
        match routine {
            Routine::Ssymm | Routine::Strmm => is_sum(answer, k.map(|p| sided(b, p)), mode),
            Routine::Strsm => {
                answer.is_finite() && is_sum(b.get(i, j), k.map(|p| sided(c, p)), mode)
            }
            Routine::Ssyrk => is_sum(answer, k.map(|p| outer(a, a, p)), mode),
            Routine::Ssyr2k => {
                is_sum(answer, k.flat_map(|p| [outer(a, b, p), outer(b, a, p)]), mode)
            }
            Routine::Sgemmt => is_sum(answer, k.map(|p| product(a.op(t, i, p), b.get(p, j))), mode),
        }
    }
}

impl Problem for Structured {
    fn flops(&self) -> f64 {
        let is_full = matches!(self.variant.routine, Routine::Ssymm | Routine::Ssyr2k);
        (self.c.rows as f64).powi(3) * if is_full { 2.0 } else { 1.0 }
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !library.is_blas() {
            return Ok(vec![]);
        }
        let Variant { routine, side, uplo, trans } = self.variant;
        let name = &format!("{}_", routine.name());
        let (n, one, zero) = (self.c.rows as c_int, &1_f32, &0_f32);
        let ((a, ld), (b, _), (c, _)) = (self.a.raw(), self.b.raw(), self.c.raw());
        // SAFETY: the arguments are the BLAS's, and the matrices are n×n and outlive the call.
        Ok(vec![unsafe {
            match routine {
                Routine::Ssymm => {
                    fortran!(library, name, [side, uplo], &n, &n, one, a, &ld, b, &ld, zero, c, &ld)
                }
                Routine::Ssyrk => {
                    fortran!(library, name, [uplo, trans], &n, &n, one, a, &ld, zero, c, &ld)
                }
                Routine::Ssyr2k => fortran! {
                    library, name, [uplo, trans], &n, &n, one, a, &ld, b, &ld, zero, c, &ld
                },
                Routine::Sgemmt => fortran! {
                    library, name, [uplo, trans, b'N'], &n, &n, one, a, &ld, b, &ld, zero, c, &ld
                },
                Routine::Strmm | Routine::Strsm => {
                    fortran!(library, name, [side, uplo, trans, b'N'], &n, &n, one, a, &ld, c, &ld)
                }
            }
        }])
    }

    fn reset(&self) {
        let in_place = self.is_in_place();
        self.c.fill(|i, j| if in_place { self.b.get(i, j) } else { f32::NAN });
    }

    fn is_in_place(&self) -> bool {
        self.variant.routine.is_triangular()
    }

    fn is_solved(&self, mode: Mode) -> bool {
        self.c.probes().all(|(i, j)| self.is_solved_at(i, j, mode))
    }
}
