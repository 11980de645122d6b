//! `cblas_sgemm_batch_strided` on squares.

use std::ffi::c_int;

use anyhow::{Context, Result};
use splitblas::Mode;
use splitblas_cli::matrix::uniform;

use super::{Call, Problem, is_sum, product};
use crate::args::Args;
use crate::library::{Library, bind};
use crate::matrix::Matrix;

const COL_MAJOR: c_int = 102;
const NO_TRANS: c_int = 111;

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
        let (n, count) = (self.c.rows as c_int, (self.c.cols / self.c.rows) as c_int);
        let ((a, ld), (b, _), (c, _)) = (self.a.raw(), self.b.raw(), self.c.raw());
        let stride = ld.checked_mul(n).context("the stride needs more than 32 bits")?;
        // SAFETY: MKL, OpenBLAS and splitblas give the routine this signature. Each matrix holds
        // `count` squares `stride` apart, and outlives the call.
        Ok(vec![unsafe {
            bind!(library, "cblas_sgemm_batch_strided", (
                COL_MAJOR, NO_TRANS, NO_TRANS, n, n, n, 1_f32, a, ld, stride, b, ld, stride, 0_f32,
                c, ld, stride, count
            ) -> ())
        }])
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
