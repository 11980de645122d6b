//! The matrix of a system, whole or as one triangle.

use super::symmetric::Symmetric;
use crate::call::Call;
use crate::solve::double;
use crate::solve::sweep;
use crate::span::Span;
use crate::{MatMut, MatRef};

pub(super) enum Coefficients<'a> {
    General(MatRef<'a, f64>),
    Symmetric(Symmetric<'a>),
}

impl Coefficients<'_> {
    /// Y = Y − A·X
    pub fn subtract_product(&self, call: &Call, x: MatRef<f64>, mut y: MatMut<f64>) {
        let (n, sides) = x.shape();
        let repays_packing = sides >= double::PACKED_COLS && n >= 64;
        match self {
            Self::General(a) if repays_packing => double::subtract_accurately(call, n, *a, x, y),
            Self::General(a) => sweep::subtract_product(call, *a, x, y),
            Self::Symmetric(a) if repays_packing => {
                a.subtract_by_halves(call, Span::upto(n), x, &mut y)
            }
            Self::Symmetric(a) => {
                (0..sides).for_each(|j| a.subtract_product(call, |i| x[(i, j)], y.column_mut(j)))
            }
        }
    }

    /// A block of the grid of [`TILE`](sweep::TILE)s.
    pub fn tile(&self, rows: Span, cols: Span) -> MatRef<'_, f64> {
        match self {
            Self::General(a) => a.block(rows.range(), cols.range()),
            Self::Symmetric(a) => a.block(rows, cols),
        }
    }
}
