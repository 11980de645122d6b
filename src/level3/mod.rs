//! The public matrix routines. Each checks its shapes and states its work as products for the driver.

mod batch;
mod complex;
mod general;
mod packed;
#[cfg(feature = "stand-in")]
pub mod stand_in;
mod substitution;
mod symmetric;
mod symmetric_factor;
mod triangular;

pub use batch::{BatchMut, BatchRef, gemm_batch};
pub use complex::gemm_complex;
pub use general::{gemm, gemm_bf16};
pub use packed::{Packed, gemm_packed};
pub use symmetric::{gemmt, symm, syr2k, syrk};
pub use triangular::{trmm, trsm};

use crate::error::check_shape;
use crate::{Error, MatRef, Side, Uplo};
use std::fmt;

/// Checks that C = A·B is well formed.
#[inline]
fn check_product(a: (usize, usize), b: (usize, usize), c: (usize, usize)) -> Result<(), Error> {
    check_shape("B", b, (a.1, b.1))?;
    check_shape("C", c, (a.0, b.1))
}

/// Checks that `a` is square and can multiply an m×n matrix from `side`.
fn check_square_factor(side: Side, a: MatRef<'_>, (m, n): (usize, usize)) -> Result<(), Error> {
    check_shape("A", a.shape(), if side == Side::Left { (m, m) } else { (n, n) })
}

/// How the verbose line shows a view: by its BLAS flag, which is relative to the output's order.
#[derive(Clone, Copy)]
struct Stored {
    by_rows: bool,
}

impl Stored {
    #[inline]
    fn of<T>(view: MatRef<'_, T>) -> Self {
        Self { by_rows: view.is_row_major() }
    }

    fn trans(self, output: Self) -> char {
        if self.by_rows == output.by_rows { 'N' } else { 'T' }
    }
}

fn side_letter(side: Side) -> char {
    if side == Side::Left { 'L' } else { 'R' }
}

fn uplo_letter(uplo: Uplo) -> char {
    if uplo == Uplo::Lower { 'L' } else { 'U' }
}

/// The start of the verbose line of a general product.
#[inline]
fn describe_product<T, U>(
    name: &'static str,
    a: MatRef<'_, T>,
    b: MatRef<'_, T>,
    c: MatRef<'_, U>,
) -> impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result + use<T, U> {
    let ([a_order, b_order, c_order], (m, k), n) =
        ([Stored::of(a), Stored::of(b), Stored::of(c)], a.shape(), b.cols());
    move |f| {
        write!(f, "{name} {}{} m={m} n={n} k={k}", a_order.trans(c_order), b_order.trans(c_order))
    }
}
