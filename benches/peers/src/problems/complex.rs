//! `cgemm` on squares.

use std::ffi::c_int;

use anyhow::Result;
use splitblas::{Complex32, Mode};

use super::{Call, FortranGemm, Problem, is_sum, product, trans_letter};
use crate::args::{Args, Trans};
use crate::library::Library;
use crate::matrix::{Matrix, uniform};

pub struct Cgemm {
    transposed: (bool, bool),
    a: Matrix<Complex32>,
    b: Matrix<Complex32>,
    c: Matrix<Complex32>,
}

impl Cgemm {
    pub fn new(args: &Args, n: usize, trans: Trans) -> Result<Self> {
        let mut next = uniform();
        let mut random =
            || Matrix::new(args, n, n, |_, _| Complex32::new(next() as f32, next() as f32));
        Ok(Self {
            transposed: trans.flags(),
            a: random()?,
            b: random()?,
            c: Matrix::zeros(args, n, n)?,
        })
    }
}

impl Problem for Cgemm {
    fn flops(&self) -> f64 {
        8.0 * (self.c.rows as f64).powi(3)
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !library.is_blas() {
            return Ok(vec![]);
        }
        // SAFETY: this is the signature of cgemm.
        let cgemm: FortranGemm<Complex32, Complex32> = unsafe { library.symbol("cgemm_") }?;
        let n = self.c.rows as c_int;
        let (ta, tb) = (trans_letter(self.transposed.0), trans_letter(self.transposed.1));
        let ((a, ld), (b, _), (c, _)) = (self.a.raw(), self.b.raw(), self.c.raw());
        let (one, zero) = (Complex32::ONE, Complex32::ZERO);
        // SAFETY: the matrices are n×n and outlive the call.
        Ok(vec![Box::new(move || unsafe {
            cgemm(&ta, &tb, &n, &n, &n, &one, a, &ld, b, &ld, &zero, c, &ld, 1, 1)
        })])
    }

    fn reset(&self) {
        self.c.fill(|_, _| Complex32::new(f32::NAN, f32::NAN));
    }

    fn is_solved(&self, mode: Mode) -> bool {
        let (ta, tb) = self.transposed;
        self.c.probes().all(|(i, j)| {
            let pairs = || (0..self.c.rows).map(|p| (self.a.op(ta, i, p), self.b.op(tb, p, j)));
            let real = pairs().flat_map(|(a, b)| [product(a.re, b.re), -product(a.im, b.im)]);
            let imaginary = pairs().flat_map(|(a, b)| [product(a.re, b.im), product(a.im, b.re)]);
            let answer = self.c.get(i, j);
            is_sum(answer.re, real, mode) && is_sum(answer.im, imaginary, mode)
        })
    }
}
