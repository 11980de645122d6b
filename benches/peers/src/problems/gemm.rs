//! C = op(A)·op(B) + beta·C, from FP32, BF16 or complex inputs.

use std::cell::OnceCell;
use std::ffi::c_int;
use std::rc::Rc;

use anyhow::{Result, ensure};
use splitblas::{Complex32, Mode, bf16};
use splitblas_cli::matrix::uniform;

use super::{Call, Problem, Sum, initial, product};
use crate::args::{Args, Peer, Shape, Trans};
use crate::case::{Case, Routine};
use crate::library::{Library, bind, fortran};
use crate::matrix::Matrix;
use crate::onednn::{self, Matmul, Operand};

pub struct Gemm<T: Element> {
    shape: Shape,
    /// For A and for B.
    letters: [u8; 2],
    transposed: [bool; 2],
    beta: f32,
    a: Rc<Matrix<T>>,
    b: Rc<Matrix<T>>,
    c: Matrix<T::Output>,
    /// The FP64 values at the probes of C. For long k they cost more than GEMM, so they are kept.
    expected: OnceCell<Vec<Sum>>,
}

/// A type that A and B may have.
pub trait Element: Copy + Default {
    /// The type of C, alpha and beta.
    type Output: Element + From<f32>;
    /// 2 for a complex number.
    const PARTS: usize = 1;

    fn draw(next: impl FnMut() -> f64) -> Self;
    /// The real part, and then the imaginary.
    fn parts(self) -> [f32; 2];
    fn bind<'a>(gemm: &'a Gemm<Self>, library: &'a Library) -> Result<Vec<Call<'a>>>;
}

impl Element for f32 {
    type Output = f32;

    fn draw(mut next: impl FnMut() -> f64) -> Self {
        next() as f32
    }

    fn parts(self) -> [f32; 2] {
        [self, 0.0]
    }

    fn bind<'a>(gemm: &'a Gemm<f32>, library: &'a Library) -> Result<Vec<Call<'a>>> {
        Ok(match library.peer {
            Some(Peer::Onednn) => {
                // A matmul named `gemm` only wraps dnnl_sgemm.
                let matmul = gemm.matmul(library, onednn::F32, &["gemm", "ref"]).ok();
                matmul.into_iter().chain([gemm.dnnl_sgemm(library)?]).collect()
            }
            #[cfg(feature = "faer")]
            Some(Peer::Faer) if gemm.beta != 0.0 => vec![],
            #[cfg(feature = "faer")]
            Some(Peer::Faer) => vec![gemm.faer(library.threads.get())],
            _ => vec![gemm.fortran(library, "sgemm_")?],
        })
    }
}

impl Element for bf16 {
    type Output = f32;

    fn draw(mut next: impl FnMut() -> f64) -> Self {
        bf16::from_f64(next())
    }

    fn parts(self) -> [f32; 2] {
        [self.to_f32(), 0.0]
    }

    fn bind<'a>(gemm: &'a Gemm<bf16>, library: &'a Library) -> Result<Vec<Call<'a>>> {
        Ok(match library.peer {
            Some(Peer::Onednn) => vec![gemm.matmul(library, onednn::BF16, &["ref"])?],
            Some(Peer::Mkl) => vec![gemm.fortran(library, "gemm_bf16bf16f32_")?],
            Some(Peer::Faer) => vec![],
            _ => vec![gemm.fortran(library, "sbgemm_")?],
        })
    }
}

impl Element for Complex32 {
    type Output = Self;
    const PARTS: usize = 2;

    fn draw(mut next: impl FnMut() -> f64) -> Self {
        Self::new(next() as f32, next() as f32)
    }

    fn parts(self) -> [f32; 2] {
        [self.re, self.im]
    }

    fn bind<'a>(gemm: &'a Gemm<Self>, library: &'a Library) -> Result<Vec<Call<'a>>> {
        library.is_blas().then(|| gemm.fortran(library, "cgemm_")).into_iter().collect()
    }
}

impl<T: Element> Gemm<T> {
    /// A product of values uniform in [−1, 1].
    pub fn new(args: &Args, shape: Shape, trans: Trans) -> Result<Self> {
        Self::of(args, Case::new(Routine::Sgemm, shape, trans))
    }

    /// The same, with the sizes and flags of `case`.
    pub fn of(args: &Args, case: Case) -> Result<Self> {
        let Case { shape, trans: letters, beta, .. } = case;
        let (Shape { m, n, k }, transposed, mut next) = (shape, case.transposed(), uniform());
        let mut operand = |transposed, rows, cols| {
            let (rows, cols) = if transposed { (cols, rows) } else { (rows, cols) };
            Matrix::new(args, rows, cols, |_, _| T::draw(&mut next)).map(Rc::new)
        };
        let (a, b) = (operand(transposed[0], m, k)?, operand(transposed[1], k, n)?);
        let c = Matrix::zeros(args, m, n)?;
        Ok(Self { shape, letters, transposed, beta, a, b, c, expected: OnceCell::new() })
    }

    fn fortran(&self, library: &Library, name: &str) -> Result<Call<'_>> {
        let [m, n, k] = [self.shape.m, self.shape.n, self.shape.k].map(|size| size as c_int);
        let ([ta, tb], [one, beta]) = (self.letters, [1.0, self.beta].map(T::Output::from));
        let ((a, lda), (b, ldb), (c, ldc)) = (self.a.raw(), self.b.raw(), self.c.raw());
        // SAFETY: `name` is a GEMM for `T`. The matrices have these sizes and outlive the call.
        Ok(unsafe {
            fortran!(library, name, [ta, tb], &m, &n, &k, &one, a, &lda, b, &ldb, &beta, c, &ldc)
        })
    }

    /// oneDNN is row-major, so it computes Cᵀ = op(B)ᵀ·op(A)ᵀ on the same memory.
    fn matmul(&self, library: &Library, data_type: c_int, unwanted: &[&str]) -> Result<Call<'_>> {
        let (Shape { m, n, k }, [ta, tb]) = (self.shape, self.transposed);
        let input = |matrix: &Matrix<T>, transposed: bool, size| Operand {
            data: matrix.raw().0.cast(),
            data_type,
            size,
            strides: matrix.strides(!transposed),
        };
        let (a, b) = (input(&self.a, ta, [k, m]), input(&self.b, tb, [n, k]));
        let (data, strides) = (self.c.raw().0.cast(), self.c.strides(true));
        let c = Operand { data, data_type: onednn::F32, size: [n, m], strides };
        let matmul = Matmul::new(library, [b, a, c], self.beta)?;
        let name = &matmul.implementation;
        let is_unwanted = unwanted.iter().any(|prefix| name.starts_with(prefix));
        ensure!(!is_unwanted, "its matmul here is only {name}");
        // SAFETY: the matrices outlive the call.
        Ok(Box::new(move || unsafe { matmul.run() }))
    }
}

impl Gemm<f32> {
    /// The same product with A and B rounded to BF16.
    pub fn rounded(self) -> Self {
        for matrix in [&self.a, &self.b] {
            matrix.fill(|i, j| bf16::from_f32(matrix.get(i, j)).to_f32());
        }
        self
    }

    /// AᵀA or AAᵀ, with one matrix passed as both operands.
    pub fn gram(args: &Args, shape: Shape, trans: Trans) -> Result<Self> {
        let is_gram = shape.m == shape.n && matches!(trans, Trans::TN | Trans::NT);
        ensure!(is_gram, "a Gram matrix needs m = n, and TN or NT");
        let general = Self::new(args, shape, trans)?;
        Ok(Self { b: Rc::clone(&general.a), ..general })
    }

    fn dnnl_sgemm(&self, library: &Library) -> Result<Call<'_>> {
        let [m, n, k] = [self.shape.m, self.shape.n, self.shape.k].map(|size| size as i64);
        let ([ta, tb], matrices) = (self.letters, [&*self.a, &self.b, &self.c]);
        let [(a, lda), (b, ldb), (c, ldc)] = matrices.map(|x| (x.raw().0, x.ld as i64));
        // SAFETY: the signature is that of dnnl.h. Read as row-major, the matrices have these
        // sizes, and they outlive the call.
        Ok(unsafe {
            bind!(library, "dnnl_sgemm", (
                tb, ta, n, m, k, 1_f32, b, ldb, a, lda, self.beta, c, ldc
            ) -> c_int)
        })
    }

    #[cfg(feature = "faer")]
    fn faer(&self, threads: usize) -> Call<'_> {
        let (Shape { m, n, k }, [ta, tb]) = (self.shape, self.transposed);
        let view = |matrix: &Matrix<f32>, transposed, rows, cols| {
            let [down, across] = matrix.strides(transposed).map(usize::cast_signed);
            // SAFETY: the matrix has this layout, outlives the call and is never written.
            unsafe { faer::MatRef::from_raw_parts(matrix.raw().0, rows, cols, down, across) }
        };
        let (a, b) = (view(&self.a, ta, m, k), view(&self.b, tb, k, n));
        let parallelism = if threads == 1 { faer::Par::Seq } else { faer::Par::rayon(threads) };
        Box::new(move || {
            // SAFETY: C has this layout, and nothing else touches it during the call.
            let c = unsafe {
                faer::MatMut::from_raw_parts_mut(self.c.raw().0, m, n, 1, self.c.ld as isize)
            };
            faer::linalg::matmul::matmul(c, faer::Accum::Replace, a, b, 1.0f32, parallelism);
        })
    }
}

impl<T: Element> Problem for Gemm<T> {
    fn flops(&self) -> f64 {
        let Shape { m, n, k } = self.shape;
        (2 * T::PARTS.pow(2)) as f64 * m as f64 * n as f64 * k as f64
    }

    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>> {
        T::bind(self, library)
    }

    fn reset(&self) {
        self.c.fill(|i, j| initial(self.beta, i, j).into());
    }

    fn is_solved(&self, mode: Mode) -> bool {
        let [ta, tb] = self.transposed;
        let signs = self.letters.map(|letter| if letter == b'C' { -1.0 } else { 1.0 });
        let probes =
            || self.c.probes(self.shape.k).flat_map(|at| (0..T::PARTS).map(move |part| (at, part)));
        let sum = |((i, j), part)| {
            let sum = Sum::of((0..self.shape.k).flat_map(|p| {
                let ([a, ai], [b, bi]) = (self.a.op(ta, i, p).parts(), self.b.op(tb, p, j).parts());
                let (ai, bi) = (signs[0] * ai, signs[1] * bi);
                let factors = if part == 0 { [(a, b), (-ai, bi)] } else { [(a, bi), (ai, b)] };
                factors.into_iter().take(T::PARTS).map(|(a, b)| product(a, b))
            }));
            if part == 0 { sum.plus_initial(self.beta, i, j) } else { sum }
        };
        let expected = self.expected.get_or_init(|| probes().map(sum).collect());
        let answers = probes().map(|((i, j), part)| self.c.get(i, j).parts()[part]);
        answers.zip(expected).all(|(answer, sum)| sum.admits(answer, mode))
    }
}
