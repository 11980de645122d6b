//! `cblas_sgemm_batch_strided` on squares.

use std::ffi::c_int;

use anyhow::{Context, Result};
use splitblas::Mode;

use super::{Call, Problem, is_sum, product};
use crate::args::Args;
use crate::library::Library;
use crate::matrix::{Matrix, uniform};

const COL_MAJOR: c_int = 102;
const NO_TRANS: c_int = 111;

type BatchStrided = unsafe extern "C" fn(
    c_int,
    c_int,
    c_int,
    c_int,
    c_int,
    c_int,
    f32,
    *const f32,
    c_int,
    c_int,
    *const f32,
    c_int,
    c_int,
    f32,
    *mut f32,
    c_int,
    c_int,
    c_int,
);

/// Each matrix holds the batch's squares side by side.
pub struct Batch {
    a: Matrix<f32>,
    b: Matrix<f32>,
    c: Matrix<f32>,
}

impl Batch {
    pub fn new(args: &Args, n: usize, count: usize) -> Result<Self> {
        let mut next = uniform();
        let mut random = || Matrix::new(args, n, n * count, |_, _| next() as f32);
        Ok(Self { a: random()?, b: random()?, c: Matrix::zeros(args, n, n * count)? })
    }
}

impl Problem for Batch {
    fn flops(&self) -> f64 {
        2.0 * (self.c.rows as f64).powi(2) * self.c.cols as f64
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !library.is_blas() {
            return Ok(vec![]);
        }
        // SAFETY: this is the routine's signature in MKL, OpenBLAS and splitblas.
        let batch: BatchStrided = unsafe { library.symbol("cblas_sgemm_batch_strided") }?;
        let (n, count) = (self.c.rows as c_int, (self.c.cols / self.c.rows) as c_int);
        let ((a, ld), (b, _), (c, _)) = (self.a.raw(), self.b.raw(), self.c.raw());
        let stride = ld.checked_mul(n).context("the stride needs more than 32 bits")?;
        // SAFETY: each matrix holds `count` squares `stride` apart, and outlives the call.
        Ok(vec![Box::new(move || unsafe {
            batch(
                COL_MAJOR, NO_TRANS, NO_TRANS, n, n, n, 1.0, a, ld, stride, b, ld, stride, 0.0, c,
                ld, stride, count,
            );
        })])
    }

    fn reset(&self) {
        self.c.fill(|_, _| f32::NAN);
    }

    fn is_solved(&self, mode: Mode) -> bool {
        let n = self.c.rows;
        self.c.probes().all(|(i, j)| {
            let terms = (0..n).map(|p| product(self.a.get(i, j / n * n + p), self.b.get(p, j)));
            is_sum(self.c.get(i, j), terms, mode)
        })
    }
}
