//! The componentwise backward error of Oettli and Prager: each residual relative to its own terms.
//!
//! A norm misses an equation whose terms are all small, as when another has a penalty term. Part of
//! |A|·|x| is nearly always enough to pass a row, so this seldom reads much of A.

use super::coefficients::Coefficients;
use super::sparse::SparseRows;
use crate::call::Call;
use crate::kernels::fp64::{TERM_ROWS, Terms};
use crate::plan::solve::{EQUATION_BLOCK, TILE, affordable_terms, equation_threads};
use crate::solve::fp64::kernels;
use crate::span::Span;
use crate::{MatMut, MatRef};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// The equations that do not hold.
#[derive(Clone, Copy, Default)]
pub(in crate::solve) struct Unmet {
    pub count: usize,
    /// The largest |b − A·x| / (|b| + |A|·|x|) among them.
    pub error: f64,
    /// The largest sum of terms that one of them would need, in the scaled system.
    pub size: f64,
}

pub(in crate::solve) struct Equations<'a> {
    pub call: &'a Call<'a>,
    pub(super) a: &'a Coefficients<'a>,
    pub(super) sparse: Option<&'a SparseRows>,
    pub b: MatRef<'a, f64>,
    pub x: MatRef<'a, f64>,
    /// R, which keeps |A|·|x| from overflowing or underflowing.
    pub row_scales: &'a [f64],
    pub tolerance: f64,
}

impl Equations<'_> {
    /// Zeroes the residuals of those that hold, whose rounding noise would swamp a correction. Returns
    /// those that miss even `slack` times the tolerance.
    pub fn clear_met(&self, residuals: MatMut<f64>, slack: f64) -> Unmet {
        let unmet = Mutex::new(Unmet::default());
        self.for_each(residuals, usize::MAX, |residuals, needed_and_sums| {
            let Some((needed, sums)) = needed_and_sums else {
                residuals.fill(0.0);
                return true;
            };
            let mut unmet = unmet.lock().unwrap_or_else(PoisonError::into_inner);
            for ((residual, &needed), &sum) in residuals.iter_mut().zip(needed).zip(sums) {
                if needed <= sum {
                    *residual = 0.0;
                } else if needed / slack > sum {
                    unmet.count += 1;
                    unmet.error = unmet.error.max(needed / sum * self.tolerance);
                    unmet.size = unmet.size.max(needed);
                }
            }
            true
        });
        unmet.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether all of them hold. It stops at the first that does not.
    pub fn hold(&self, residuals: MatMut<f64>) -> bool {
        self.for_each(residuals, usize::MAX, |_, unmet| unmet.is_none())
    }

    /// The same, but also false if showing it takes more terms than are affordable.
    pub fn hold_cheaply(&self, residuals: MatMut<f64>) -> bool {
        self.for_each(residuals, affordable_terms(self.x.rows()), |_, unmet| unmet.is_none())
    }

    /// Visits each column of each block of residuals. Unless the whole block holds, `visit` also gets
    /// the sums of terms that the equations need, and those that they have. Returns false, early, if
    /// `visit` does or the equations take over `most_terms` on average.
    fn for_each(
        &self,
        residuals: MatMut<f64>,
        most_terms: usize,
        visit: impl Fn(&mut [f64], Option<(&[f64], &[f64])>) -> bool + Sync,
    ) -> bool {
        let ((n, nrhs), goes_on) = (self.x.shape(), AtomicBool::new(true));
        let threads = self.call.reserve_threads(equation_threads(n, nrhs));
        self.call.for_each_block(
            threads,
            residuals,
            EQUATION_BLOCK,
            |band, cols, mut residuals| {
                let (mut terms, mut copy) = (Terms::new(), None);
                // The kernel counts whole register tiles, so a short band is allowed what a full one is.
                let most = most_terms.saturating_mul(n.min(EQUATION_BLOCK[0]) * EQUATION_BLOCK[1]);
                for rows in band.pieces(TERM_ROWS).take_while(|_| goes_on.load(Relaxed)) {
                    let mut residuals =
                        residuals.reborrow().block(rows.within(band).range(), 0..cols.len());
                    let hold =
                        self.sum_terms(rows, cols, residuals.as_ref(), &mut terms, &mut copy);
                    let sums =
                        |j: usize| (!hold).then(|| (&terms.needed[j][..], &terms.sums[j][..]));
                    if terms.work > most
                        || !(0..cols.len()).all(|j| visit(residuals.column_mut(j), sums(j)))
                    {
                        goes_on.store(false, Relaxed);
                    }
                }
            },
        );
        goes_on.into_inner()
    }

    /// Sums the terms of a block of equations until they hold, and returns whether they do. `copy` is
    /// workspace for a tile of A that has to be transposed.
    fn sum_terms(
        &self,
        rows: Span,
        cols: Span,
        residuals: MatRef<f64>,
        terms: &mut Terms,
        copy: &mut Option<[f64; TILE * TILE]>,
    ) -> bool {
        const { assert!(TERM_ROWS == TILE) };
        let (n, kernels) = (self.x.rows(), kernels(self.call));
        let (b, scales) =
            (self.b.block(rows.range(), cols.range()), &self.row_scales[rows.range()]);
        kernels.start_terms([b, residuals], scales, n, self.tolerance, terms);
        if let Some(sparse) = self.sparse {
            let (x, mut hold) = (self.x.block(0..n, cols.range()), true);
            let term = |i, a, x| Terms::term(self.row_scales[i], a, x);
            sparse.sum_rows(rows, x, term, |i, j, sum| {
                let total = &mut terms.sums[j][i - rows.start];
                *total += sum;
                hold &= terms.needed[j][i - rows.start] <= *total;
            });
            return hold;
        }
        // Start at the diagonal and the tile before it, where a sparse matrix has most of its terms.
        let before = Span::new(rows.start.saturating_sub(TILE), rows.start);
        let order = [rows, before, Span::new(rows.end, n), Span::upto(before.start)];
        order.into_iter().flat_map(|span| span.pieces(TILE)).any(|depth| {
            let (mut tile, x) =
                (self.a.tile(rows, depth), self.x.block(depth.range(), cols.range()));
            if !tile.has_contiguous_cols() {
                let copy = copy.get_or_insert([0.0; _]);
                let (m, k) = tile.shape();
                kernels.copy(MatMut::col_major(copy, m, k).expect("it fits"), tile);
                tile = MatRef::col_major(copy, m, k).expect("it fits");
            }
            kernels.add_terms(tile, x, terms)
        })
    }
}
