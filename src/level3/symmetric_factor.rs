//! The steps of SYMM, which fill in the other triangle of A or read the stored one twice.

use crate::call::Call;
use crate::driver::{Operand, Product, with_buffer};
use crate::kernels::{LineAligned, Routines};
use crate::plan::Shape;
use crate::plan::triangular::{
    SymmetricStep, TINY_SYMMETRIC_ORDER, symmetric_split, threads_for_halves,
};
use crate::span::Span;
use crate::{MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// Computes C = alpha·A·B + beta·C, for an A that is stored in the `uplo` triangle of its view.
#[derive(Clone, Copy)]
pub(super) struct Symm<'a> {
    pub call: &'a Call<'a>,
    /// Whether B and C are the transposes of the caller's, who has A on the right.
    pub swapped: bool,
    pub uplo: Uplo,
    pub alpha: f32,
}

impl Symm<'_> {
    #[inline(always)]
    pub fn multiply(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        if !a.has_contiguous_cols() || self.alpha == 0.0 || b.rows() == 0 || b.cols() == 0 {
            return self.packed(a, b, beta, c);
        }
        if a.rows() > TINY_SYMMETRIC_ORDER {
            return self.step(a, b, beta, c);
        }
        let mut buffer =
            LineAligned([MaybeUninit::uninit(); Routines::symmetric_words(TINY_SYMMETRIC_ORDER)]);
        let (a, b, c) = self.in_callers_order(
            self.call.routines().symmetrise(self.uplo, a, &mut buffer.0),
            b,
            c,
        );
        self.call.gemm(self.alpha, a, b, beta, c);
    }

    /// The same for a column-major A and a product that is not empty.
    fn step(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        let (m, n) = b.shape();
        match SymmetricStep::new(&self.call.routines().direct, self.swapped, m, n) {
            SymmetricStep::Expand => self.expand(a, b, beta, c, n),
            SymmetricStep::ExpandForHalves => {
                let half = n.div_ceil(2).next_multiple_of(6);
                let threads = self.threads_for([half, n], b);
                self.call.for_each_cols(
                    threads,
                    c,
                    if threads == 1 { n } else { half },
                    |cols, c| self.expand(a, b.block(0..m, cols.range()), beta, c, half),
                );
            }
            SymmetricStep::Halve => self.halve(a, b, beta, c),
            SymmetricStep::Pack => self.packed(a, b, beta, c),
        }
    }

    /// Fills in a copy of A, and multiplies it by `width` columns at a time.
    #[inline(always)]
    fn expand(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, mut c: MatMut<'_>, width: usize) {
        let (m, n) = b.shape();
        let multiply = |buffer: &mut _| {
            let a = self.call.routines().symmetrise(self.uplo, a, buffer);
            for cols in Span::upto(n).pieces(width) {
                self.gemm(
                    a,
                    b.block(0..m, cols.range()),
                    beta,
                    c.reborrow().block(0..m, cols.range()),
                );
            }
        };
        if !with_buffer(Routines::symmetric_words(m), multiply) {
            self.packed(a, b, beta, c);
        }
    }

    /// Each half of the rows of C takes its own block of the diagonal, and then the block beside it.
    fn halve(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        let (m, n) = b.shape();
        let half = symmetric_split(&self.call.routines().direct, m);
        let below = self.lower(a).block(half..m, 0..half);
        self.call.for_each_block(self.threads_for([half, m], b), c, [half, n], |rows, _, mut c| {
            let (beside, others) =
                if rows.start == 0 { (below.transpose(), half..m) } else { (below, 0..half) };
            self.step(
                a.block(rows.range(), rows.range()),
                b.block(rows.range(), 0..n),
                beta,
                c.reborrow(),
            );
            self.gemm(beside, b.block(others, 0..n), 1.0, c);
        });
    }

    /// Takes any view of A.
    #[inline(never)]
    fn packed(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        let (a, b) = (Operand::Symmetric(self.lower(a)), Operand::Dense(b.transpose()));
        let product = Product::new(self.alpha, a, b, beta, c);
        self.call.multiply(if self.swapped { product.transpose() } else { product });
    }

    #[inline(always)]
    fn gemm(self, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        let (a, b, c) = self.in_callers_order(a, b, c);
        self.call.gemm_out_of_line(self.alpha, a, b, beta, c);
    }

    /// A scheme may treat its two operands differently.
    #[inline(always)]
    fn in_callers_order<'m, 'c>(
        self,
        a: MatRef<'m>,
        b: MatRef<'m>,
        c: MatMut<'c>,
    ) -> (MatRef<'m>, MatRef<'m>, MatMut<'c>) {
        if self.swapped { (b.transpose(), a.transpose(), c.transpose()) } else { (a, b, c) }
    }

    fn lower(self, a: MatRef<'_>) -> MatRef<'_> {
        if self.uplo == Uplo::Lower { a } else { a.transpose() }
    }

    fn threads_for(self, halves: [usize; 2], b: MatRef<'_>) -> usize {
        let shape = Shape { m: b.rows(), n: b.cols(), k: b.rows() };
        let useful_threads = shape.work() / (1000 * self.call.thread_work());
        threads_for_halves(halves, useful_threads, |useful| self.call.reserve_threads(useful))
    }
}
