//! The componentwise backward error of Oettli and Prager: each residual relative to its own terms.
//!
//! A norm misses an equation whose terms are all small, as when another has a penalty term. Part of
//! |A|·|x| is nearly always enough to pass a row, so this seldom reads much of A.

use super::coefficients::Coefficients;
use crate::call::Call;
use crate::plan::solve::{EQUATION_BLOCK, TILE, equation_threads};
use crate::solve::fp64::kernels;
use crate::span::Span;
use crate::{MatMut, MatRef};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The equations that do not hold.
#[derive(Clone, Copy, Default)]
pub(in crate::solve) struct Unmet {
    pub count: usize,
    /// The largest |b − A·x| / (|b| + |A|·|x|) among them.
    pub error: f64,
}

pub(super) struct Equations<'a> {
    pub call: &'a Call<'a>,
    pub a: &'a Coefficients<'a>,
    pub b: MatRef<'a, f64>,
    pub x: MatRef<'a, f64>,
    /// R, which keeps |A|·|x| from overflowing or underflowing.
    pub row_scales: &'a [f64],
    pub tolerance: f64,
}

impl Equations<'_> {
    pub fn unmet(&self, residuals: MatMut<f64>) -> Unmet {
        let (count, worst) = (AtomicUsize::new(0), AtomicU64::new(0));
        self.for_each(residuals, |_, errors| {
            for error in errors.into_iter().flatten().filter(|&error| error > self.tolerance) {
                count.fetch_add(1, Relaxed);
                worst.fetch_max(error.to_bits(), Relaxed);
            }
        });
        Unmet { count: count.into_inner(), error: f64::from_bits(worst.into_inner()) }
    }

    pub fn clear_met(&self, residuals: MatMut<f64>) {
        self.for_each(residuals, |residuals, errors| {
            let pairs = residuals.iter_mut().zip(errors.unwrap_or_default());
            pairs.filter(|&(_, error)| error <= self.tolerance).for_each(|(value, _)| *value = 0.0);
        });
    }

    /// Visits the residuals [`TILE`] at a time, with their [`errors`](Self::errors).
    fn for_each(
        &self,
        residuals: MatMut<f64>,
        visit: impl Fn(&mut [f64], Option<[f64; TILE]>) + Sync,
    ) {
        let (n, nrhs) = self.x.shape();
        let threads = self.call.reserve_threads(equation_threads(n, nrhs));
        self.call.for_each_block(
            threads,
            residuals,
            EQUATION_BLOCK,
            |band, cols, mut residuals| {
                for rows in band.pieces(TILE) {
                    for (local, j) in cols.range().enumerate() {
                        let residuals = &mut residuals.column_mut(local)[rows.within(band).range()];
                        let errors = self.errors(rows, j, residuals);
                        visit(residuals, errors);
                    }
                }
            },
        );
    }

    /// The errors of some equations, unless all of them hold.
    #[inline]
    fn errors(&self, rows: Span, j: usize, residuals: &[f64]) -> Option<[f64; TILE]> {
        // Underflow leaves absolute errors, in x and in the products, that nothing can remove.
        const TINY: f64 = f64::MIN_POSITIVE;
        let (n, scales) = (self.x.rows(), &self.row_scales[rows.range()]);
        let (mut scaled_residuals, mut terms, mut sizes) = ([0.0; TILE], [1.0; TILE], [0.0; TILE]);
        absolute_values(self.b, rows, j, n as f64 * TINY, &mut terms);
        for (((residual_size, terms), residual), scale) in
            scaled_residuals.iter_mut().zip(&mut terms).zip(residuals).zip(scales)
        {
            (*residual_size, *terms) = (residual.abs() * scale, *terms * scale + TINY);
        }
        let margin = self.tolerance.recip();
        // Start at the diagonal and the tile before it, where a sparse matrix has most of its terms.
        let before = Span::new(rows.start.saturating_sub(TILE), rows.start);
        let order = [rows, before, Span::new(rows.end, n), Span::upto(before.start)];
        for cols in order.into_iter().flat_map(|span| span.pieces(TILE)) {
            let pairs = scaled_residuals.iter().zip(&terms);
            if pairs
                .fold(true, |all, (residual_size, &terms)| all & (residual_size * margin <= terms))
            {
                return None;
            }
            absolute_values(self.x, cols, j, TINY, &mut sizes);
            let (tile, terms) = (self.a.tile(rows, cols), &mut terms[..rows.len()]);
            kernels(self.call).abs_row_sums(tile, scales, &sizes[..cols.len()], terms);
        }
        Some(std::array::from_fn(|local| scaled_residuals[local] / terms[local]))
    }
}

/// Sets the start of `to` to the absolute values in some rows of column `j`, plus `least`.
#[inline]
fn absolute_values(matrix: MatRef<f64>, rows: Span, j: usize, least: f64, to: &mut [f64]) {
    match matrix.col(j) {
        Some(column) => {
            to.iter_mut().zip(&column[rows.range()]).for_each(|(to, x)| *to = x.abs() + least)
        }
        None => {
            to.iter_mut().zip(rows.range()).for_each(|(to, i)| *to = matrix[(i, j)].abs() + least)
        }
    }
}
