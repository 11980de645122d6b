//! Products with a symmetric factor or a triangular result.

use super::symmetric_factor::Symm;
use super::{Stored, check_product, check_square_factor, side_letter, uplo_letter};
use crate::call::Call;
use crate::driver::with_buffer;
use crate::error::check_shape;
use crate::kernels::{Routines, padded_ld};
use crate::plan::triangular::Rank2kStep;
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
        |call| Symm { call, swapped, uplo: stored, alpha }.multiply(a, b, beta, c),
    );
    Ok(())
}
