//! How a routine states its work.

use super::operand::Operand;
use super::packed::Prepacked;
use crate::plan::{Request, Shape};
use crate::{MatMut, MatRef, Uplo};

/// A factor, and its panels if it has been packed before.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub source: Operand<'a>,
    pub store: Option<&'a Prepacked>,
}

impl<'a> From<Operand<'a>> for Input<'a> {
    #[inline]
    fn from(source: Operand<'a>) -> Self {
        Self { source, store: None }
    }
}

/// C = alpha·A·Bᵀ + beta·C. Both factors are lanes by depth, so transposing it only swaps them.
pub(crate) struct Product<'a> {
    pub alpha: f32,
    pub a: Input<'a>,
    pub b: Input<'a>,
    pub beta: f32,
    pub c: MatMut<'a>,
    /// The part of C to compute, if not all.
    pub triangle: Option<Uplo>,
}

/// Kernels need the columns of C contiguous, so a product whose rows are is transposed.
#[inline]
pub(crate) fn is_row_major<T>(c: MatRef<'_, T>) -> bool {
    c.row_stride() != 1 && c.col_stride() == 1
}

impl<'a> Product<'a> {
    /// C = alpha·A·B + beta·C, for plain matrices.
    #[inline]
    pub fn dense(alpha: f32, a: MatRef<'a>, b: MatRef<'a>, beta: f32, c: MatMut<'a>) -> Self {
        Self::new(alpha, Operand::Dense(a), Operand::Dense(b.transpose()), beta, c)
    }

    #[inline]
    pub fn new(
        alpha: f32,
        a: impl Into<Input<'a>>,
        b: impl Into<Input<'a>>,
        beta: f32,
        c: MatMut<'a>,
    ) -> Self {
        Self { alpha, a: a.into(), b: b.into(), beta, c, triangle: None }
    }

    pub(super) fn transpose(self) -> Self {
        let (c, triangle) = (self.c.transpose(), self.triangle.map(Uplo::flip));
        Self { a: self.b, b: self.a, c, triangle, ..self }
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { m: self.c.rows(), n: self.c.cols(), k: self.a.source.depth() }
    }
}

/// The request for two factors, neither of them empty, and a column-major C that is overwritten.
pub(crate) fn request(a: &Input<'_>, b: &Input<'_>) -> Request {
    let (prepacked, a, b) = (a.store.or(b.store).is_some(), &a.source, &b.source);
    Request {
        a: a.storage(),
        b: b.storage(),
        is_dense: matches!((a, b), (Operand::Dense(_), Operand::Dense(_))),
        is_gram: a.is_same_as(b),
        prepacked,
        ..Request::dense(a.lanes(), b.lanes(), a.depth())
    }
}
