//! Multiplying by and solving with a triangular matrix.

use super::{Stored, check_square_factor, side_letter, uplo_letter};
use crate::call::Call;
use crate::kernels::triangle::Operation;
use crate::{Diag, Error, MatMut, MatRef, Options, Side, Uplo};

/// B = alpha·A·B, or alpha·B·A from the right, for a triangular A: STRMM.
///
/// # Errors
/// [`Error::Shape`] unless A is square and fits B.
#[inline]
pub fn trmm(
    side: Side,
    uplo: Uplo,
    diag: Diag,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    run(side, Operation { solve: false, uplo, diag }, alpha, a, b, options)
}

/// B = alpha·A⁻¹·B, or alpha·B·A⁻¹ from the right, for a triangular A: STRSM.
///
/// As in BLAS, a zero on the diagonal is no error, and gives infinities or NaN.
///
/// # Errors
/// [`Error::Shape`] unless A is square and fits B.
#[inline]
pub fn trsm(
    side: Side,
    uplo: Uplo,
    diag: Diag,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    run(side, Operation { solve: true, uplo, diag }, alpha, a, b, options)
}

#[inline]
fn run(
    side: Side,
    operation: Operation,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (Operation { solve, uplo, diag }, (m, n)) = (operation, b.shape());
    check_square_factor(side, a, (m, n))?;
    let trans = Stored::of(a).trans(Stored::of(b.as_ref()));
    Call::run(
        options,
        |f| {
            let name = if solve { "strsm" } else { "strmm" };
            let stored = uplo_letter(if trans == 'N' { uplo } else { uplo.flip() });
            let diag = if diag == Diag::Unit { 'U' } else { 'N' };
            write!(f, "{name} {}{stored}{trans}{diag} m={m} n={n}", side_letter(side))
        },
        |call| match side {
            _ if alpha == 0.0 => call.scale(0.0, b, None),
            Side::Left => call.triangular(operation, alpha, a, b),
            Side::Right => call.triangular(
                Operation { uplo: uplo.flip(), ..operation },
                alpha,
                a.transpose(),
                b.transpose(),
            ),
        },
    );
    Ok(())
}
