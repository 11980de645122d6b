//! How a routine states its work.

use super::operand::Operand;
use super::prepacked::Prepacked;
use crate::kernels::DirectArgs;
use crate::plan::Request;
use crate::{MatMut, MatRef, Uplo};

/// C = alpha·A·Bᵀ + beta·C. Both operands have k columns, so transposing C only swaps them.
pub(crate) struct Product<'a> {
    pub alpha: f32,
    pub a: Operand<'a>,
    pub b: Operand<'a>,
    pub beta: f32,
    pub c: MatMut<'a>,
    /// The part of C to compute, if not all.
    pub triangle: Option<Uplo>,
    /// The panels of A and of B, if they have been packed before.
    pub prepacked: [Option<&'a Prepacked>; 2],
}

impl<'a> Product<'a> {
    #[inline]
    pub fn new(alpha: f32, a: Operand<'a>, b: Operand<'a>, beta: f32, c: MatMut<'a>) -> Self {
        Self { alpha, a, b, beta, c, triangle: None, prepacked: [None; 2] }
    }

    /// C = alpha·A·B + beta·C, for plain matrices.
    #[inline]
    pub fn dense(alpha: f32, a: MatRef<'a>, b: MatRef<'a>, beta: f32, c: MatMut<'a>) -> Self {
        Self::new(alpha, Operand::Dense(a), Operand::Dense(b.transpose()), beta, c)
    }

    /// The request for a product that is not empty.
    pub fn request(&self) -> Request {
        let request = self.a.request(&self.b);
        Request {
            is_gram: request.is_gram && self.beta == 0.0 && self.triangle.is_none(),
            triangular: self.triangle.is_some(),
            prepacked: self.prepacked.iter().any(Option::is_some),
            ..request.updating(self.beta, self.c.as_ref())
        }
    }

    pub fn transpose(self) -> Self {
        let Self { a, b, c, triangle, prepacked: [left, right], .. } = self;
        let (c, triangle) = (c.transpose(), triangle.map(Uplo::flip));
        Self { a: b, b: a, c, triangle, prepacked: [right, left], ..self }
    }

    /// Panics unless both operands are dense.
    pub(super) fn direct(&mut self) -> DirectArgs<'_> {
        let Self { alpha, a, b, beta, ref mut c, .. } = *self;
        DirectArgs { alpha, a: a.dense(), b: b.dense(), beta, c: c.reborrow() }
    }
}
