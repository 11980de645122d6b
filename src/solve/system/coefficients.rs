//! The matrix of a system, whole or as one triangle.

use super::symmetric::Symmetric;
use crate::call::Call;
use crate::solve::fp64;
use crate::solve::level2;
use crate::span::Span;
use crate::{MatMut, MatRef};

pub(super) enum Coefficients<'a> {
    General(MatRef<'a, f64>),
    Symmetric(Symmetric<'a>),
}

impl Coefficients<'_> {
    /// Y = Y − A·X
    pub fn subtract_product(&self, call: &Call, x: MatRef<f64>, mut y: MatMut<f64>) {
        let (n, nrhs) = x.shape();
        let repays_packing = nrhs >= fp64::PACKED_COLS && n >= 64;
        match self {
            Self::General(a) if repays_packing => fp64::subtract_accurately(call, n, *a, x, y),
            Self::General(a) => level2::subtract_product(call, *a, x, y),
            Self::Symmetric(a) if repays_packing => {
                a.subtract_recursive(call, Span::upto(n), x, &mut y)
            }
            Self::Symmetric(a) => {
                (0..nrhs).for_each(|j| a.subtract_product(call, |i| x[(i, j)], y.column_mut(j)))
            }
        }
    }

    /// A block of the grid of [`TILE`](level2::TILE)s.
    pub fn tile(&self, rows: Span, cols: Span) -> MatRef<'_, f64> {
        match self {
            Self::General(a) => a.block(rows.range(), cols.range()),
            Self::Symmetric(a) => a.block(rows, cols),
        }
    }
}
