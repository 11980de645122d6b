//! C = C − A·B by Goto's loops. Operands are read in place unless packing pays.
//!
//! Only the length of the sums affects rounding, so results depend on neither the threads nor the storage order.

use super::kernels;
use crate::call::Call;
use crate::kernels::fp64::{Fp64Kernels, MAX_MR, NR};
use crate::kernels::prefetch_l2;
use crate::plan::fp64 as plan;
use crate::span::Span;
use crate::sys::workspace::{RESERVE_WORDS, Role, Workspace};
use crate::{MatMut, MatRef, Uplo};

/// C = C − A·B
pub(in crate::solve) fn subtract_product(
    call: &Call,
    a: MatRef<f64>,
    b: MatRef<f64>,
    c: MatMut<f64>,
) {
    subtract(call, a, b, c, None, plan::kc(a.cols()));
}

/// The same for residuals of a system of this `order`.
pub(in crate::solve) fn subtract_accurately(
    call: &Call,
    order: usize,
    a: MatRef<f64>,
    b: MatRef<f64>,
    c: MatMut<f64>,
) {
    subtract(call, a, b, c, None, plan::residual_run(order));
}

/// C = C − A·Aᵀ in the lower triangle. The other is neither read nor written.
pub(in crate::solve) fn subtract_gram(call: &Call, a: MatRef<f64>, c: MatMut<f64>) {
    subtract(call, a, a.transpose(), c, Some(Uplo::Lower), plan::kc(a.cols()));
}

#[inline(never)]
fn subtract(
    call: &Call,
    a: MatRef<f64>,
    b: MatRef<f64>,
    c: MatMut<f64>,
    triangle: Option<Uplo>,
    run: usize,
) {
    assert!(a.rows() == c.rows() && b.shape() == (a.cols(), c.cols()));
    let (a, b, c, triangle) = match c.as_ref().is_row_major() {
        true => (b.transpose(), a.transpose(), c.transpose(), triangle.map(Uplo::flip)),
        false => (a, b, c, triangle),
    };
    let ((m, n), k) = (c.shape(), a.cols());
    if m == 0 || n == 0 || k == 0 {
        return;
    }
    let kc = if k <= plan::MAX_KC { k } else { plan::MAX_KC / run * run };
    let product = Fp64Product { kernels: kernels(call), a, b, triangle, kc, run };
    let (mr, threads) = (product.kernels.mr, call.reserve_threads(plan::threads(m, n, k)));
    if threads == 1 && m <= plan::mc(mr) {
        return product.block(Span::upto(m), Span::upto(n), c);
    }
    let size = plan::block(m, n, mr, threads);
    call.for_each_block(threads, c, size, |rows, cols, c| product.block(rows, cols, c));
}

struct Fp64Product<'a> {
    kernels: &'a Fp64Kernels,
    a: MatRef<'a, f64>,
    b: MatRef<'a, f64>,
    triangle: Option<Uplo>,
    kc: usize,
    /// The terms in each sum that is subtracted from C.
    run: usize,
}

impl Fp64Product<'_> {
    /// Updates `c`, which is these rows, at most mc, and columns of C.
    fn block(&self, rows: Span, cols: Span, mut c: MatMut<f64>) {
        const MAX_WORDS: usize = 2 * (plan::mc(MAX_MR) + plan::NC) * plan::MAX_KC;
        const { assert!(MAX_WORDS <= RESERVE_WORDS) };
        let Self { kernels, a, b, kc, .. } = *self;
        let wanted = match self.triangle {
            None => cols,
            Some(Uplo::Lower) => Span::new(cols.start, cols.end.min(rows.end)),
            Some(Uplo::Upper) => Span::new(cols.start.max(rows.start), cols.end),
        };
        let (mr, m) = (kernels.mr, rows.len());
        let packs_a = !a.has_contiguous_cols() || plan::packs_a(m, wanted.len(), kc);
        let packs_b = packs_a && !b.has_contiguous_cols() && plan::packs_b(m, mr, kc);
        let workspace = packs_a.then(|| {
            Workspace::new(Role::Panels, MAX_WORDS)
                .unwrap_or_else(|| Workspace::reserve(Role::Panels))
        });
        let start = workspace.as_ref().map_or(std::ptr::null_mut(), |w| w.start().cast::<f64>());
        let panels = if packs_a { m.div_ceil(mr) } else { 0 };
        // SAFETY: the workspace holds both, apart, and only what is copied to them is read. Without
        // a workspace neither is used.
        let (mut packed_a, mut packed_b) = unsafe {
            let after_a = start.wrapping_add(panels * mr * kc);
            (
                MatMut::from_raw_parts(start, mr, panels * kc, 1, mr),
                MatMut::from_raw_parts(after_a, kc, plan::NC, plan::NC, 1),
            )
        };

        for depth in Span::upto(a.cols()).pieces(kc) {
            let (a, k) = (a.block(rows.range(), depth.range()), depth.len());
            let micro_panel = |index: usize| index * k..(index + 1) * k;
            for (index, tile_rows) in Span::upto(m).pieces(mr).enumerate().take(panels) {
                let to = packed_a.reborrow().block(0..tile_rows.len(), micro_panel(index));
                kernels.copy(to, a.block(tile_rows.range(), 0..k));
            }
            for group in wanted.pieces(plan::NC) {
                let mut b = b.block(depth.range(), group.range());
                if packs_b {
                    kernels.copy(packed_b.reborrow().block(0..k, 0..group.len()), b);
                    b = packed_b.as_ref().block(0..k, 0..group.len());
                }
                for tile_cols in group.pieces(NR) {
                    let b = b.block(0..k, tile_cols.within(group).range());
                    for (index, tile_rows) in rows.pieces(mr).enumerate() {
                        let local = tile_rows.within(rows);
                        let a = match packs_a {
                            true => packed_a.as_ref().block(0..local.len(), micro_panel(index)),
                            false => a.block(local.range(), 0..k),
                        };
                        if packs_a && index < NR && b.row_stride() == 1 {
                            // A column of the next micro-panel of B.
                            (0..k).step_by(8).for_each(|i| prefetch_l2(b.at(i, NR + index).cast()));
                        }
                        let c = c.reborrow().block(local.range(), tile_cols.within(cols).range());
                        self.tile(tile_rows, tile_cols, a, b, c);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn tile(&self, rows: Span, cols: Span, a: MatRef<f64>, b: MatRef<f64>, c: MatMut<f64>) {
        let (is_inside, is_outside) = match self.triangle {
            None => (true, false),
            Some(Uplo::Lower) => (rows.start + 1 >= cols.end, rows.end <= cols.start),
            Some(Uplo::Upper) => (rows.end <= cols.start + 1, rows.start >= cols.end),
        };
        if is_inside && c.as_ref().has_contiguous_cols() {
            self.kernels.subtract(a, b, c, self.run);
        } else if !is_outside {
            self.buffered_tile(rows, cols, a, b, c);
        }
    }

    /// For a tile that crosses the diagonal, or whose columns are not contiguous.
    #[inline(never)]
    fn buffered_tile(
        &self,
        rows: Span,
        cols: Span,
        a: MatRef<f64>,
        b: MatRef<f64>,
        mut c: MatMut<f64>,
    ) {
        let (m, n) = c.shape();
        let rows_of = |j: usize| match self.triangle {
            None => 0..m,
            Some(Uplo::Lower) => (cols.start + j).saturating_sub(rows.start).min(m)..m,
            Some(Uplo::Upper) => 0..(cols.start + j + 1).saturating_sub(rows.start).min(m),
        };
        let used = rows_of(0).start / self.kernels.lanes * self.kernels.lanes..rows_of(n - 1).end;
        // Adding to −0 keeps the sign of a zero sum.
        let mut buffer = [-0.0; MAX_MR * NR];
        let mut sums = MatMut::col_major(&mut buffer, MAX_MR, NR).expect("it fits");
        let a = a.block(used.clone(), 0..a.cols());
        self.kernels.subtract(a, b, sums.reborrow().block(used, 0..n), self.run);
        for j in 0..n {
            let mut c = c.reborrow().block(rows_of(j), j..j + 1);
            let sums = &sums.as_ref().column(j)[rows_of(j)];
            match c.col_mut(0) {
                Some(column) => column.iter_mut().zip(sums).for_each(|(c, sum)| *c += sum),
                None => sums.iter().enumerate().for_each(|(i, sum)| c[(i, 0)] += sum),
            }
        }
    }
}
