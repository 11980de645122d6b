//! The matrix of a system, whole or as one triangle.

use super::symmetric::Symmetric;
use crate::call::Call;
use crate::plan::solve::residuals_use_gemm;
use crate::solve::{fp64, level2};
use crate::span::Span;
use crate::{MatMut, MatRef};

pub(super) enum Coefficients<'a> {
    General(MatRef<'a, f64>),
    Symmetric(Symmetric<'a>),
}

impl Coefficients<'_> {
    /// Y = Y − A·X, rounded as it is in a product with `total_cols` columns.
    pub fn subtract_product(
        &self,
        call: &Call,
        total_cols: usize,
        x: MatRef<f64>,
        mut y: MatMut<f64>,
    ) {
        let (n, nrhs) = x.shape();
        let uses_gemm = residuals_use_gemm(n, total_cols);
        let whole = match self {
            Self::General(a) => *a,
            Self::Symmetric(a) => match a.expanded() {
                Some(whole) => whole,
                None if uses_gemm => return a.subtract_recursive(call, Span::upto(n), x, &mut y),
                None => {
                    return (0..nrhs)
                        .for_each(|j| a.subtract_product(call, |i| x[(i, j)], y.column_mut(j)));
                }
            },
        };
        match uses_gemm {
            true => fp64::subtract_accurately(call, n, whole, x, y),
            false => level2::subtract_product(call, whole, x, y),
        }
    }

    /// A block whose bounds are consecutive multiples of [`TILE`](crate::plan::solve::TILE), or n.
    pub fn tile(&self, rows: Span, cols: Span) -> MatRef<'_, f64> {
        match self {
            Self::General(a) => a.block(rows.range(), cols.range()),
            Self::Symmetric(a) => a.block(rows, cols),
        }
    }
}
