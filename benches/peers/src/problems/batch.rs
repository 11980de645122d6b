//! `cblas_sgemm_batch_strided`.

use std::ffi::c_int;

use anyhow::{Context, Result};
use splitblas::Mode;
use splitblas_cli::matrix::uniform;

use super::{Call, Problem, Sum, initial, product};
use crate::args::{Args, Shape};
use crate::case::Case;
use crate::library::{Library, bind};
use crate::matrix::Matrix;

const COL_MAJOR: c_int = 102;
const NO_TRANS: c_int = 111;
const TRANS: c_int = 112;

/// Each matrix holds the batch's matrices side by side.
pub struct Batch {
    case: Case,
    a: Matrix<f32>,
    b: Matrix<f32>,
    c: Matrix<f32>,
}

impl Batch {
    pub fn new(args: &Args, case: Case) -> Result<Self> {
        let (Shape { m, n, k }, [ta, tb], mut next) = (case.shape, case.transposed(), uniform());
        let mut operand = |transposed, rows, cols| {
            let (rows, cols) = if transposed { (cols, rows) } else { (rows, cols) };
            Matrix::new(args, rows, cols * case.count, |_, _| next() as f32)
        };
        let (a, b) = (operand(ta, m, k)?, operand(tb, k, n)?);
        Ok(Self { case, a, b, c: Matrix::zeros(args, m, n * case.count)? })
    }
}

impl Problem for Batch {
    fn flops(&self) -> f64 {
        2.0 * self.c.rows as f64 * self.c.cols as f64 * self.case.shape.k as f64
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        if !library.is_blas() {
            return Ok(vec![]);
        }
        let Case { shape: Shape { m, n, k }, count, beta, .. } = self.case;
        let stride = |x: &Matrix<f32>| {
            c_int::try_from(x.ld * x.cols / count).context("a stride needs more than 32 bits")
        };
        let (sa, sb, sc) = (stride(&self.a)?, stride(&self.b)?, stride(&self.c)?);
        let [m, n, k, count] = [m, n, k, count].map(|size| size as c_int);
        let [ta, tb] = self.case.transposed().map(|is_so| if is_so { TRANS } else { NO_TRANS });
        let ((a, lda), (b, ldb), (c, ldc)) = (self.a.raw(), self.b.raw(), self.c.raw());
        // SAFETY: MKL, OpenBLAS and splitblas give the routine this signature. Each matrix holds
        // `count` matrices a stride apart, and outlives the call.
        Ok(vec![unsafe {
            bind!(library, "cblas_sgemm_batch_strided", (
                COL_MAJOR, ta, tb, m, n, k, 1_f32, a, lda, sa, b, ldb, sb, beta, c, ldc, sc, count
            ) -> ())
        }])
    }

    fn reset(&self) {
        self.c.fill(|i, j| initial(self.case.beta, i, j));
    }

    fn is_solved(&self, mode: Mode) -> bool {
        let Case { shape: Shape { n, k, .. }, count, beta, .. } = self.case;
        let [ta, tb] = self.case.transposed();
        self.c.probes(k).all(|(i, j)| {
            let op = |x: &Matrix<f32>, transposed, row, col| {
                let (row, col) = if transposed { (col, row) } else { (row, col) };
                x.get(row, j / n * (x.cols / count) + col)
            };
            let terms = (0..k).map(|p| product(op(&self.a, ta, i, p), op(&self.b, tb, p, j % n)));
            Sum::of(terms).plus_initial(beta, i, j).admits(self.c.get(i, j), mode)
        })
    }
}
