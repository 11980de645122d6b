//! Products with a symmetric factor or a triangular result.

use super::{Stored, check_product, check_square_factor, side_letter, uplo_letter};
use crate::call::Call;
use crate::driver::{Operand, Product};
use crate::error::check_shape;
use crate::{Error, MatMut, MatRef, Options, Side, Uplo};

impl Call<'_> {
    fn gemmt(
        &self,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        c: MatMut<'_>,
    ) {
        self.multiply(Product { triangle: Some(uplo), ..Product::dense(alpha, a, b, beta, c) });
    }
}

/// C = alpha·A·B + beta·C in the `uplo` triangle of C only: SGEMMT. The rest of C is not touched.
///
/// # Errors
/// [`Error::Shape`] unless A is n×k, B is k×n and C is n×n.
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
pub fn syr2k(
    uplo: Uplo,
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    mut c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (n, k) = a.shape();
    check_shape("B", b.shape(), (n, k))?;
    check_shape("C", c.shape(), (n, n))?;
    let trans = Stored::of(a).trans(Stored::of(c.as_ref()));
    Call::run(
        options,
        |f| write!(f, "ssyr2k {}{trans} n={n} k={k}", uplo_letter(uplo)),
        |call| {
            call.gemmt(uplo, alpha, a, b.transpose(), beta, c.reborrow());
            call.gemmt(uplo, alpha, b, a.transpose(), 1.0, c);
        },
    );
    Ok(())
}

/// C = alpha·A·B + beta·C, or alpha·B·A + beta·C from the right, for a symmetric A of which only
/// the `uplo` triangle is read: SSYMM.
///
/// # Errors
/// [`Error::Shape`] unless B and C have the same shape, and A is square and fits them.
#[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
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
    let a = Operand::Symmetric(if uplo == Uplo::Lower { a } else { a.transpose() });
    let product = match side {
        Side::Left => Product::new(alpha, a, Operand::Dense(b.transpose()), beta, c),
        Side::Right => Product::new(alpha, Operand::Dense(b), a, beta, c),
    };
    Call::run(
        options,
        |f| write!(f, "ssymm {}{} m={m} n={n}", side_letter(side), uplo_letter(uplo)),
        |call| call.multiply(product),
    );
    Ok(())
}
