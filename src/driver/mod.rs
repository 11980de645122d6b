//! The engine behind every routine: C = alpha·A·B + beta·C, by whatever route the plan takes.

mod block;
pub(crate) mod guard;
mod memory;
mod nest;
mod pack;
mod runs;
mod small;
mod source;
mod store;
mod target;
mod turned;
mod vector;

#[cfg(test)]
pub(crate) use memory::workspace_words;
pub(crate) use source::Source;
pub(crate) use store::Store;

use crate::call::Call;
use crate::plan::{self, Plan, Request, Route, Shape};
use crate::span::Span;
use crate::{MatMut, MatRef, Side, Uplo};
use memory::Memory;
use nest::Job;
use std::sync::atomic::AtomicUsize;
use target::Target;

/// A factor, and its panels if it has been packed before.
#[derive(Clone, Copy)]
pub(crate) struct Operand<'a> {
    pub source: Source<'a>,
    pub store: Option<&'a Store>,
}

impl<'a> From<Source<'a>> for Operand<'a> {
    #[inline]
    fn from(source: Source<'a>) -> Self {
        Self { source, store: None }
    }
}

/// C = alpha·A·Bᵀ + beta·C. Both factors are lanes by depth, so transposing it only swaps them.
pub(crate) struct Product<'a> {
    pub alpha: f32,
    pub a: Operand<'a>,
    pub b: Operand<'a>,
    pub beta: f32,
    pub c: MatMut<'a>,
    /// The part of C to compute, if not all.
    pub triangle: Option<Uplo>,
}

/// Kernels need the columns of C contiguous, so a product whose rows are is transposed.
#[inline]
pub(crate) fn is_mirrored<T>(c: MatRef<'_, T>) -> bool {
    c.row_stride() != 1 && c.col_stride() == 1
}

impl<'a> Product<'a> {
    /// C = alpha·A·B + beta·C, for plain matrices.
    #[inline]
    pub fn dense(alpha: f32, a: MatRef<'a>, b: MatRef<'a>, beta: f32, c: MatMut<'a>) -> Self {
        Self::new(alpha, Source::Dense(a), Source::Dense(b.transpose()), beta, c)
    }

    #[inline]
    pub fn new(
        alpha: f32,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
        beta: f32,
        c: MatMut<'a>,
    ) -> Self {
        Self { alpha, a: a.into(), b: b.into(), beta, c, triangle: None }
    }

    fn transpose(self) -> Self {
        let (c, triangle) = (self.c.transpose(), self.triangle.map(Uplo::flip));
        Self { a: self.b, b: self.a, c, triangle, ..self }
    }

    fn shape(&self) -> Shape {
        Shape { m: self.c.rows(), n: self.c.cols(), k: self.a.source.depth() }
    }
}

impl Call<'_> {
    /// The plan for two factors, neither of them empty, on the threads that `recruit` grants.
    pub fn plan(
        &self,
        [a, b]: [&Operand<'_>; 2],
        triangular: bool,
        mirrored: bool,
        recruit: impl FnOnce(usize) -> usize,
    ) -> Plan {
        let (prepacked, a, b) = (a.store.or(b.store).is_some(), &a.source, &b.source);
        let shape = Shape { m: a.lanes(), n: b.lanes(), k: a.depth() };
        let request =
            Request { shape, a: a.storage(), b: b.storage(), triangular, mirrored, prepacked };
        let exact = || a.is_exact_in_bf16(self) && (a.is_same_as(b) || b.is_exact_in_bf16(self));
        Plan::choose(self.cpu, self.options, &request, exact, recruit)
    }

    /// C = alpha·A·B + beta·C. Panics if the shapes disagree.
    #[inline(always)]
    pub fn gemm(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, mut c: MatMut<'_>) {
        let shape = Shape { m: a.rows(), n: b.cols(), k: a.cols() };
        assert!(c.shape() == (shape.m, shape.n) && b.rows() == shape.k);
        if !plan::is_small(shape, self.options) || alpha == 0.0 {
            return self.multiply_dense(alpha, a, b, beta, c);
        }
        let route = Route::fp32(self.cpu, self.options);
        let done = match is_mirrored(c.as_ref()) {
            true => {
                let mut c = c.reborrow().transpose();
                small::multiply(self, &route, alpha, &b.transpose(), &a.transpose(), beta, &mut c)
            }
            false => small::multiply(self, &route, alpha, &a, &b, beta, &mut c),
        };
        if !done {
            self.multiply_dense(alpha, a, b, beta, c);
        }
    }

    /// Out of line, so that a small product does not pay for building a [`Product`].
    #[inline(never)]
    fn multiply_dense(self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        self.multiply(Product::dense(alpha, a, b, beta, c));
    }

    /// Computes any product. Panics if the shapes disagree.
    #[inline(never)]
    pub fn multiply(&self, mut product: Product<'_>) {
        let Shape { m, n, k } = product.shape();
        assert!(
            product.a.source.lanes() == m
                && product.b.source.lanes() == n
                && product.b.source.depth() == k
        );
        if m == 0 || n == 0 {
            return;
        }
        if k == 0 || product.alpha == 0.0 {
            return self.scale(product.beta, product.c, product.triangle);
        }
        let mirrored = is_mirrored(product.c.as_ref());
        if mirrored {
            product = product.transpose();
        }
        let (alpha, beta) = (product.alpha, product.beta);
        if let (None, Source::Dense(a), Source::Dense(b)) =
            (product.triangle, product.a.source, product.b.source)
        {
            let fp32 = Route::fp32(self.cpu, self.options);
            let (matrix, vectors, y) = vector::orient(a, b.transpose(), product.c.reborrow());
            if plan::suits_vector_kernel(matrix, vectors, self.options) {
                let threads = self.streaming_threads(matrix.rows() * matrix.cols());
                return vector::multiply(self, threads, alpha, matrix, vectors, beta, y);
            }
            let is_packed = product.a.store.or(product.b.store).is_some();
            if !is_packed && plan::is_better_turned(&fp32, a.rows(), b, self.options) {
                return self.multiply_turned(alpha, a, b, beta, product.c, mirrored);
            }
        }
        self.multiply_as_is(product, mirrored);
    }

    /// Plans and runs a product, which is the transpose of the caller's if it is `mirrored`.
    fn multiply_as_is(&self, product: Product<'_>, mirrored: bool) {
        let Product { alpha, a, b, beta, c, triangle } = product;
        let plan = self.plan([&a, &b], triangle.is_some(), mirrored, |repaid| self.recruit(repaid));
        self.run_nests(plan, a, b, &Target { c: &c, triangle, alpha, beta, wide: None });
    }

    fn run_nests(
        &self,
        mut plan: Plan,
        mut a: Operand<'_>,
        mut b: Operand<'_>,
        target: &Target<'_>,
    ) {
        a.store = a.store.filter(|store| store.suits(&plan, Side::Left));
        b.store = b.store.filter(|store| store.suits(&plan, Side::Right));
        let memory = Memory::reserve(&mut plan);
        let job = Job {
            call: self,
            plan: &plan,
            memory: &memory,
            a,
            b,
            guarded_tiles: AtomicUsize::new(0),
        };
        // SAFETY: the plan was made for these operands, and the product owned its view of C.
        unsafe { job.run(target) };
        self.note_product(&plan.route, plan.shape, job.guarded_tiles.into_inner());
    }

    /// C = beta·C over all of C or a triangle, without reading it if beta is zero.
    pub fn scale(&self, beta: f32, c: MatMut<'_>, triangle: Option<Uplo>) {
        if beta == 1.0 || c.rows() == 0 || c.cols() == 0 {
            return;
        }
        let (c, triangle) = if is_mirrored(c.as_ref()) {
            (c.transpose(), triangle.map(Uplo::flip))
        } else {
            (c, triangle)
        };
        let threads = self.streaming_threads(c.rows() * c.cols());
        let scale = |x: &mut f32| *x = if beta == 0.0 { 0.0 } else { beta * *x };
        self.for_each_cols(threads, c, 16, |cols, mut block| {
            for (local, j) in cols.range().enumerate() {
                let rows =
                    target::rows_within(triangle, Span::upto(block.rows()), Span::new(j, j + 1));
                if rows.is_empty() {
                    continue;
                }
                let mut column = block.reborrow().block(rows.range(), local..local + 1);
                match column.col_mut(0) {
                    Some(values) => values.iter_mut().for_each(scale),
                    None => (0..rows.len()).for_each(|i| scale(&mut column[(i, 0)])),
                }
            }
        });
    }
}
