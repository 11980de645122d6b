//! C = op(A)·op(B), from FP32 or BF16 inputs.

use std::cell::OnceCell;
use std::ffi::{c_char, c_int};
use std::rc::Rc;

use anyhow::{Result, ensure};
use splitblas::{MatMut, MatRef, Mode, Options, bf16};

use super::{Call, FortranGemm, Problem, Sum, product, trans_letter};
use crate::args::{Args, Peer, Shape, Trans};
use crate::library::Library;
use crate::matrix::{Matrix, uniform};
use crate::onednn::{self, Matmul, Operand};

type DnnlSgemm = unsafe extern "C" fn(
    c_char,
    c_char,
    i64,
    i64,
    i64,
    f32,
    *const f32,
    i64,
    *const f32,
    i64,
    f32,
    *mut f32,
    i64,
) -> c_int;

pub struct Gemm<T> {
    shape: Shape,
    transposed: (bool, bool),
    a: Rc<Matrix<T>>,
    b: Rc<Matrix<T>>,
    c: Matrix<f32>,
    /// The right values at the probes of C. For long k they cost more than the product.
    expected: OnceCell<Vec<Sum>>,
}

/// A type that A and B may have.
pub trait Input: Copy + Default + Into<f32> {
    fn bind<'a>(gemm: &'a Gemm<Self>, library: &'a Library) -> Result<Vec<Call<'a>>>;
}

impl Input for f32 {
    fn bind<'a>(gemm: &'a Gemm<f32>, library: &'a Library) -> Result<Vec<Call<'a>>> {
        Ok(match library.peer {
            Some(Peer::Onednn) => {
                // A matmul named `gemm` only wraps dnnl_sgemm.
                let matmul = gemm.matmul(library, onednn::F32, &["gemm", "ref"]).ok();
                matmul.into_iter().chain([gemm.dnnl_sgemm(library)?]).collect()
            }
            #[cfg(feature = "faer")]
            Some(Peer::Faer) => vec![gemm.faer(library.threads())],
            _ => vec![gemm.fortran(library, "sgemm_")?],
        })
    }
}

impl Input for bf16 {
    fn bind<'a>(gemm: &'a Gemm<bf16>, library: &'a Library) -> Result<Vec<Call<'a>>> {
        Ok(match library.peer {
            Some(Peer::Onednn) => vec![gemm.matmul(library, onednn::BF16, &["ref"])?],
            Some(Peer::Mkl) => vec![gemm.fortran(library, "gemm_bf16bf16f32_")?],
            Some(Peer::Faer) => vec![],
            _ => vec![gemm.fortran(library, "sbgemm_")?],
        })
    }
}

impl<T: Input> Gemm<T> {
    /// A product of uniform values, each passed through `round`.
    pub fn new(args: &Args, shape: Shape, trans: Trans, round: fn(f64) -> T) -> Result<Self> {
        let Shape { m, n, k } = shape;
        let transposed = trans.flags();
        let mut next = uniform();
        let mut operand = |transposed, rows, cols| {
            let (rows, cols) = if transposed { (cols, rows) } else { (rows, cols) };
            Matrix::new(args, rows, cols, |_, _| round(next())).map(Rc::new)
        };
        let (a, b) = (operand(transposed.0, m, k)?, operand(transposed.1, k, n)?);
        Ok(Self {
            shape,
            transposed,
            a,
            b,
            c: Matrix::zeros(args, m, n)?,
            expected: OnceCell::new(),
        })
    }

    fn fortran(&self, library: &Library, name: &str) -> Result<Call<'_>> {
        // SAFETY: callers name routines with this signature.
        let gemm: FortranGemm<T, f32> = unsafe { library.symbol(name) }?;
        let [m, n, k] = [self.shape.m, self.shape.n, self.shape.k].map(|size| size as c_int);
        let (ta, tb) = (trans_letter(self.transposed.0), trans_letter(self.transposed.1));
        let ((a, lda), (b, ldb), (c, ldc)) = (self.a.raw(), self.b.raw(), self.c.raw());
        // SAFETY: the matrices have these sizes and outlive the call.
        Ok(Box::new(move || unsafe {
            gemm(&ta, &tb, &m, &n, &k, &1.0, a, &lda, b, &ldb, &0.0, c, &ldc, 1, 1)
        }))
    }

    /// oneDNN is row-major, so it computes Cᵀ = op(B)ᵀ·op(A)ᵀ on the same memory.
    fn matmul(&self, library: &Library, data_type: c_int, unwanted: &[&str]) -> Result<Call<'_>> {
        let Shape { m, n, k } = self.shape;
        let input = |matrix: &Matrix<T>, transposed: bool, size| Operand {
            data: matrix.raw().0.cast(),
            data_type,
            size,
            strides: matrix.strides(!transposed),
        };
        let (a, b) =
            (input(&self.a, self.transposed.0, (k, m)), input(&self.b, self.transposed.1, (n, k)));
        let c = Operand {
            data: self.c.raw().0.cast(),
            data_type: onednn::F32,
            size: (n, m),
            strides: self.c.strides(true),
        };
        let matmul = Matmul::new(library, [b, a, c])?;
        let name = &matmul.implementation;
        ensure!(
            !unwanted.iter().any(|prefix| name.starts_with(prefix)),
            "its matmul here is only {name}"
        );
        // SAFETY: the matrices outlive the call.
        Ok(Box::new(move || unsafe { matmul.run() }))
    }
}

impl Gemm<f32> {
    pub fn uniform(args: &Args, shape: Shape, trans: Trans) -> Result<Self> {
        Self::new(args, shape, trans, |value| value as f32)
    }

    /// AᵀA or AAᵀ, with one matrix passed as both operands.
    pub fn gram(args: &Args, shape: Shape, trans: Trans) -> Result<Self> {
        ensure!(
            shape.m == shape.n && matches!(trans, Trans::TN | Trans::NT),
            "a Gram matrix needs m = n, and TN or NT"
        );
        let general = Self::uniform(args, shape, trans)?;
        Ok(Self { b: Rc::clone(&general.a), ..general })
    }

    fn dnnl_sgemm(&self, library: &Library) -> Result<Call<'_>> {
        // SAFETY: the signature is that of dnnl.h.
        let sgemm: DnnlSgemm = unsafe { library.symbol("dnnl_sgemm") }?;
        let [m, n, k] = [self.shape.m, self.shape.n, self.shape.k].map(|size| size as i64);
        let (ta, tb) = (trans_letter(self.transposed.0), trans_letter(self.transposed.1));
        let ((a, lda), (b, ldb), (c, ldc)) = (self.a.raw(), self.b.raw(), self.c.raw());
        Ok(Box::new(move || {
            // SAFETY: read as row-major, the matrices have these sizes; they outlive the call.
            unsafe {
                sgemm(tb, ta, n, m, k, 1.0, b, ldb.into(), a, lda.into(), 0.0, c, ldc.into())
            };
        }))
    }

    #[cfg(feature = "faer")]
    fn faer(&self, threads: usize) -> Call<'_> {
        let Shape { m, n, k } = self.shape;
        let view = |matrix: &Matrix<f32>, transposed, rows, cols| {
            let (down, across) = matrix.strides(transposed);
            // SAFETY: the matrix has this layout, outlives the call and is never written.
            unsafe {
                faer::MatRef::from_raw_parts(
                    matrix.raw().0,
                    rows,
                    cols,
                    down as isize,
                    across as isize,
                )
            }
        };
        let (a, b) =
            (view(&self.a, self.transposed.0, m, k), view(&self.b, self.transposed.1, k, n));
        let parallelism = if threads == 1 { faer::Par::Seq } else { faer::Par::rayon(threads) };
        Box::new(move || {
            // SAFETY: C has this layout, and nothing else touches it during the call.
            let c = unsafe {
                faer::MatMut::from_raw_parts_mut(self.c.raw().0, m, n, 1, self.c.ld as isize)
            };
            faer::linalg::matmul::matmul(c, faer::Accum::Replace, a, b, 1.0f32, parallelism);
        })
    }

    /// The product through our Rust API, which alone takes a `Tuning`.
    pub fn with_options(&self, options: Options) -> Call<'_> {
        let Shape { m, n, k } = self.shape;
        let view = |matrix: &Matrix<f32>, transposed, rows, cols| {
            let (down, across) = matrix.strides(transposed);
            // SAFETY: the matrix has this layout, outlives the call and is never written.
            unsafe { MatRef::from_raw_parts(matrix.raw().0.cast_const(), rows, cols, down, across) }
        };
        let (a, b) =
            (view(&self.a, self.transposed.0, m, k), view(&self.b, self.transposed.1, k, n));
        Box::new(move || {
            // SAFETY: C has this layout, and nothing else touches it during the call.
            let c = unsafe { MatMut::from_raw_parts(self.c.raw().0, m, n, 1, self.c.ld) };
            splitblas::gemm(1.0, a, b, 0.0, c, &options).expect("the shapes agree");
        })
    }
}

impl<T: Input> Problem for Gemm<T> {
    fn flops(&self) -> f64 {
        2.0 * self.shape.m as f64 * self.shape.n as f64 * self.shape.k as f64
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        T::bind(self, library)
    }

    fn reset(&self) {
        self.c.fill(|_, _| f32::NAN);
    }

    fn is_solved(&self, mode: Mode) -> bool {
        let (ta, tb) = self.transposed;
        let sum = |(i, j)| {
            let term = |p| product(self.a.op(ta, i, p).into(), self.b.op(tb, p, j).into());
            Sum::of((0..self.shape.k).map(term))
        };
        let expected = self.expected.get_or_init(|| self.c.probes().map(sum).collect());
        self.c.probes().zip(expected).all(|((i, j), sum)| sum.admits(self.c.get(i, j), mode))
    }
}
