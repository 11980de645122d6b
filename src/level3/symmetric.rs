//! Products with a symmetric factor or a triangular result.

use super::{Stored, check_product, check_square_factor, side_letter, uplo_letter};
use crate::call::Call;
use crate::driver::{Operand, Product, with_buffer};
use crate::error::check_shape;
use crate::kernels::{LineAligned, Routines, padded_ld};
use crate::plan::Shape;
use crate::plan::triangular::{
    Rank2kStep, SymmetricStep, TINY_SYMMETRIC_ORDER, symmetric_split, threads_for_halves,
};
use crate::span::Span;
use crate::sys::workspace::{Role, Workspace};
use crate::{Error, MatMut, MatRef, Options, Side, Uplo};
use std::mem::MaybeUninit;

impl Call<'_> {
    #[inline(always)]
    fn syr2k(
        &self,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        mut c: MatMut<'_>,
    ) {
        let ((n, k), is_contiguous) = (a.shape(), c.row_stride() == 1 || c.col_stride() == 1);
        match Rank2kStep::new(&self.routines().direct, n, k)
            .filter(|_| alpha != 0.0 && is_contiguous)
        {
            Some(Rank2kStep::AddTranspose) => {
                let add = |buffer: &mut _| {
                    self.small_syr2k(uplo, [alpha, beta], [a, b], c.reborrow(), buffer)
                };
                if with_buffer(Routines::symmetric_words(n), add) {
                    return;
                }
            }
            Some(Rank2kStep::Concatenate)
                if self.shallow_syr2k(uplo, alpha, [a, b], beta, c.reborrow()) =>
            {
                return;
            }
            _ => {}
        }
        self.gemmt_twice(uplo, alpha, [a, b], beta, c);
    }

    /// SYR2K as [A B]·[B A]ᵀ, which visits C once. Returns false, having done nothing, if there is no
    /// memory for the copy.
    #[inline(never)]
    fn shallow_syr2k(
        &self,
        uplo: Uplo,
        alpha: f32,
        [a, b]: [MatRef<'_>; 2],
        beta: f32,
        c: MatMut<'_>,
    ) -> bool {
        let ((n, k), ld) = (a.shape(), padded_ld(a.rows()));
        let Some(mut workspace) = Workspace::new(Role::Copy, ld * 3 * k) else { return false };
        // SAFETY: the workspace has room, and the copies fill the view before it is read.
        let mut aba = unsafe {
            MatMut::from_raw_parts(workspace.uninit().as_mut_ptr().cast(), n, 3 * k, 1, ld)
        };
        for (index, source) in [a, b, a].into_iter().enumerate() {
            self.routines().assign(aba.reborrow().block(0..n, index * k..(index + 1) * k), source);
        }
        let [ab, ba] = [0..2 * k, k..3 * k].map(|cols| aba.as_ref().block(0..n, cols));
        self.gemmt(uplo, alpha, ab, ba.transpose(), beta, c);
        true
    }

    /// SYR2K from one product and its transpose, for a C with either stride 1.
    #[inline(always)]
    fn small_syr2k(
        &self,
        uplo: Uplo,
        [alpha, beta]: [f32; 2],
        [a, b]: [MatRef<'_>; 2],
        c: MatMut<'_>,
        buffer: &mut [MaybeUninit<f32>],
    ) {
        let (mut c, uplo) =
            if c.row_stride() == 1 { (c, uplo) } else { (c.transpose(), uplo.flip()) };
        let routines = self.routines();
        let product = |sums: MatMut<'_>| self.gemm(1.0, a, b.transpose(), 0.0, sums);
        // SAFETY: with a beta of 0, a product does not read its C.
        let sums = unsafe { routines.plus_transpose(uplo, c.rows(), buffer, product) };
        routines.update_triangle([alpha, beta], &sums.as_ref(), &mut c, uplo.into());
    }

    /// C = alpha·A·B + beta·C, for an A that is stored in the `uplo` triangle of a column-major view.
    /// If `swapped`, B and C are the transposes of the caller's, who has A on the right.
    #[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
    fn symm(
        &self,
        swapped: bool,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        mut c: MatMut<'_>,
    ) {
        let (m, n) = b.shape();
        // A scheme may treat its two operands differently, so they keep the caller's order.
        let gemm = |a: MatRef<'_>, b: MatRef<'_>, beta, c: MatMut<'_>| {
            let (a, b, c) =
                if swapped { (b.transpose(), a.transpose(), c.transpose()) } else { (a, b, c) };
            self.gemm_out_of_line(alpha, a, b, beta, c);
        };
        let threads_for = |halves| {
            let useful = Shape { m, n, k: m }.work() / (1000 * self.thread_work());
            threads_for_halves(halves, useful, |useful| self.reserve_threads(useful))
        };
        match SymmetricStep::new(&self.routines().direct, swapped, m, n) {
            SymmetricStep::Expand => {
                let multiply = |buffer: &mut _| {
                    gemm(self.routines().symmetrise(uplo, a, buffer), b, beta, c.reborrow())
                };
                if with_buffer(Routines::symmetric_words(m), multiply) {
                    return;
                }
            }
            SymmetricStep::ExpandForHalves => {
                let half = n.div_ceil(2).next_multiple_of(6);
                let threads = threads_for([half, n]);
                return self.for_each_cols(
                    threads,
                    c,
                    if threads == 1 { n } else { half },
                    |own, mut c| {
                        let b = b.block(0..m, own.range());
                        let multiply = |buffer: &mut _| {
                            let a = self.routines().symmetrise(uplo, a, buffer);
                            for cols in Span::upto(own.len()).pieces(half) {
                                gemm(
                                    a,
                                    b.block(0..m, cols.range()),
                                    beta,
                                    c.reborrow().block(0..m, cols.range()),
                                );
                            }
                        };
                        if !with_buffer(Routines::symmetric_words(m), multiply) {
                            self.symm_packed(swapped, uplo, alpha, a, b, beta, c);
                        }
                    },
                );
            }
            SymmetricStep::Halve => {
                let half = symmetric_split(&self.routines().direct, m);
                let lower = if uplo == Uplo::Lower { a } else { a.transpose() };
                let below = lower.block(half..m, 0..half);
                return self.for_each_block(
                    threads_for([half, m]),
                    c,
                    [half, n],
                    |rows, _, mut c| {
                        let (beside, others) = if rows.start == 0 {
                            (below.transpose(), half..m)
                        } else {
                            (below, 0..half)
                        };
                        let (a, own) =
                            (a.block(rows.range(), rows.range()), b.block(rows.range(), 0..n));
                        self.symm(swapped, uplo, alpha, a, own, beta, c.reborrow());
                        gemm(beside, b.block(others, 0..n), 1.0, c);
                    },
                );
            }
            SymmetricStep::Pack => {}
        }
        self.symm_packed(swapped, uplo, alpha, a, b, beta, c);
    }

    /// The same for a tiny A, with no call in between.
    #[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
    #[inline(always)]
    fn tiny_symm(
        &self,
        swapped: bool,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        c: MatMut<'_>,
    ) {
        let mut buffer =
            LineAligned([MaybeUninit::uninit(); Routines::symmetric_words(TINY_SYMMETRIC_ORDER)]);
        let a = self.routines().symmetrise(uplo, a, &mut buffer.0);
        let (a, b, c) =
            if swapped { (b.transpose(), a.transpose(), c.transpose()) } else { (a, b, c) };
        self.gemm(alpha, a, b, beta, c);
    }

    /// The same for any view of A.
    #[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
    #[inline(never)]
    fn symm_packed(
        &self,
        swapped: bool,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        c: MatMut<'_>,
    ) {
        let a = Operand::Symmetric(if uplo == Uplo::Lower { a } else { a.transpose() });
        let product = Product::new(alpha, a, Operand::Dense(b.transpose()), beta, c);
        self.multiply(if swapped { product.transpose() } else { product });
    }
}

/// C = alpha·A·B + beta·C in the `uplo` triangle of C only: SGEMMT. The rest of C is not touched.
///
/// # Errors
/// [`Error::Shape`] unless A is n×k, B is k×n and C is n×n.
#[inline]
pub fn gemmt(
    uplo: Uplo,
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (n, k) = a.shape();
    check_shape("B", b.shape(), (k, n))?;
    check_product(a.shape(), b.shape(), c.shape())?;
    let [a_trans, b_trans] = [a, b].map(|view| Stored::of(view).trans(Stored::of(c.as_ref())));
    Call::run(
        options,
        |f| write!(f, "sgemmt {}{a_trans}{b_trans} n={n} k={k}", uplo_letter(uplo)),
        |call| call.gemmt(uplo, alpha, a, b, beta, c),
    );
    Ok(())
}

/// C = alpha·A·Aᵀ + beta·C in the `uplo` triangle of C only: SSYRK.
///
/// # Errors
/// [`Error::Shape`] unless A is n×k and C is n×n.
#[inline]
pub fn syrk(
    uplo: Uplo,
    alpha: f32,
    a: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (n, k) = a.shape();
    check_shape("C", c.shape(), (n, n))?;
    let trans = Stored::of(a).trans(Stored::of(c.as_ref()));
    Call::run(
        options,
        |f| write!(f, "ssyrk {}{trans} n={n} k={k}", uplo_letter(uplo)),
        |call| call.gemmt(uplo, alpha, a, a.transpose(), beta, c),
    );
    Ok(())
}

/// C = alpha·(A·Bᵀ + B·Aᵀ) + beta·C in the `uplo` triangle of C only: SSYR2K.
///
/// # Errors
/// [`Error::Shape`] unless A and B are n×k and C is n×n.
#[inline]
pub fn syr2k(
    uplo: Uplo,
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (n, k) = a.shape();
    check_shape("B", b.shape(), (n, k))?;
    check_shape("C", c.shape(), (n, n))?;
    let trans = Stored::of(a).trans(Stored::of(c.as_ref()));
    Call::run(
        options,
        |f| write!(f, "ssyr2k {}{trans} n={n} k={k}", uplo_letter(uplo)),
        |call| call.syr2k(uplo, alpha, a, b, beta, c),
    );
    Ok(())
}

/// C = alpha·A·B + beta·C, or alpha·B·A + beta·C from the right, for a symmetric A of which only
/// the `uplo` triangle is read: SSYMM.
///
/// # Errors
/// [`Error::Shape`] unless B and C have the same shape, and A is square and fits them.
#[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
#[inline]
pub fn symm(
    side: Side,
    uplo: Uplo,
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (m, n) = b.shape();
    check_square_factor(side, a, (m, n))?;
    check_shape("C", c.shape(), (m, n))?;
    let swapped = side == Side::Right;
    let (b, c) = if swapped { (b.transpose(), c.transpose()) } else { (b, c) };
    let (a, stored) = if a.is_row_major() { (a.transpose(), uplo.flip()) } else { (a, uplo) };
    Call::run(
        options,
        |f| write!(f, "ssymm {}{} m={m} n={n}", side_letter(side), uplo_letter(uplo)),
        |call| match a.has_contiguous_cols() && alpha != 0.0 && m != 0 && n != 0 {
            true if a.rows() <= TINY_SYMMETRIC_ORDER => {
                call.tiny_symm(swapped, stored, alpha, a, b, beta, c)
            }
            true => call.symm(swapped, stored, alpha, a, b, beta, c),
            false => call.symm_packed(swapped, stored, alpha, a, b, beta, c),
        },
    );
    Ok(())
}
