//! Operations on a symmetric matrix that read one triangle once, and sum in FP64.

use crate::call::Call;
use crate::kernels::solver::{ColumnNorms, Element, SymvVectors, two_sum};
use crate::plan::solve::{MAX_EXPANDED_ORDER, TILE, symv_parts, symv_tile};
use crate::solve::dense::{Dense, copy_on_threads, rows_in};
use crate::solve::fp64::{self, kernels};
use crate::solve::level2::for_tiles;
use crate::span::Span;
use crate::{Error, MatMut, MatRef, Uplo};
use std::sync::{Mutex, PoisonError};

pub(in crate::solve) struct Symmetric<'a, T = f64> {
    /// Transposed, if that makes its columns contiguous.
    a: MatRef<'a, T>,
    pub uplo: Uplo,
    /// The diagonal tiles, expanded to both triangles and stored side by side.
    diagonal_tiles: Dense<f64>,
    /// One column for x, and one for each part's sums and rounding errors. An entry of A contributes
    /// to two rows, so threads take parts of the columns and keep sums of their own.
    scratch: Mutex<Dense<f64>>,
}

impl<'a, T: Element> Symmetric<'a, T> {
    /// `copy` copies a block of A to FP64, whatever the strides.
    pub fn new(
        uplo: Uplo,
        a: MatRef<'a, T>,
        copy: impl Fn(MatMut<f64>, MatRef<T>),
    ) -> Result<Self, Error> {
        const STRIP: usize = 8;
        let (a, uplo) = if a.row_stride() == 1 { (a, uplo) } else { (a.transpose(), uplo.flip()) };
        let n = a.rows();
        let size = symv_tile(n);
        let mut diagonal_tiles = Dense::zeros(size, n)?;
        let lower = if uplo == Uplo::Lower { a } else { a.transpose() };
        for span in Span::upto(n).pieces(size) {
            let from = lower.block(span.range(), span.range());
            let mut to = diagonal_tiles.view_mut().block(0..span.len(), span.range());
            for cols in Span::upto(span.len()).pieces(STRIP) {
                let below = cols.end..span.len();
                let strip = from.block(below.clone(), cols.range());
                copy(to.reborrow().block(below.clone(), cols.range()), strip);
                copy(to.reborrow().block(cols.range(), below), strip.transpose());
                for j in cols.range() {
                    for i in j..cols.end {
                        let entry = from[(i, j)].into();
                        (to[(i, j)], to[(j, i)]) = (entry, entry);
                    }
                }
            }
        }
        let parts = if size == n { 0 } else { 1 + symv_parts(n) };
        Ok(Self { a, uplo, diagonal_tiles, scratch: Mutex::new(Dense::zeros(2 * n, parts)?) })
    }

    /// Both triangles, if A is so small that it is one tile. Products must then use this.
    pub fn expanded(&self) -> Option<MatRef<'_, f64>> {
        (self.tile_size() == self.a.rows()).then(|| self.diagonal_tiles.view())
    }

    pub fn diagonal(&self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.a.rows()).map(|i| self.a[(i, i)].into())
    }

    fn tile_size(&self) -> usize {
        self.diagonal_tiles.view().rows()
    }

    /// A block within one tile on the diagonal.
    fn near_diagonal(&self, rows: Span, cols: Span) -> MatRef<'_, f64> {
        let top = rows.start % self.tile_size();
        self.diagonal_tiles.view().block(top..top + rows.len(), cols.range())
    }

    /// y = y − A·x, with compensated sums.
    pub fn subtract_product(&self, call: &Call, x: impl Fn(usize) -> f64, y: &mut [f64]) {
        let routines = call.solver_routines();
        self.add_product(
            call,
            x,
            y,
            |tile, v| kernels(call).subtract_gemv(tile, v.x, v.sums, v.errors),
            |block, rows, cols| routines.subtract_symv(block, rows, cols),
        );
    }

    /// Adds a product with x to y. The two closures compute it for diagonal and off-diagonal blocks.
    fn add_product(
        &self,
        call: &Call,
        x: impl Fn(usize) -> f64,
        y: &mut [f64],
        on_diagonal: impl Fn(MatRef<f64>, SymvVectors) + Sync,
        off_diagonal_block: impl Fn(MatRef<T>, SymvVectors, SymvVectors) + Sync,
    ) {
        let n = y.len();
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut first, mut parts) = scratch.view_mut().split_at_col(1);
        let (vector, total_errors) = first.column_mut(0).split_at_mut(n);
        vector.iter_mut().enumerate().for_each(|(i, value)| *value = x(i));

        let (count, threads) = (parts.cols(), call.streaming_threads(n * n));
        call.for_each_cols(threads, parts.reborrow(), 1, |part, mut sums| {
            sums.column_mut(0).fill(0.0);
            let (sums, errors) = sums.column_mut(0).split_at_mut(n);
            for cols in Span::upto(n).pieces(self.tile_size()).skip(part.start).step_by(count) {
                let off_diagonal = match self.uplo {
                    Uplo::Lower => cols.end..n,
                    Uplo::Upper => 0..cols.start,
                };
                let spans = [cols.range(), off_diagonal.clone()];
                let [x, row_x] = spans.clone().map(|span| &vector[span]);
                let [sums, row_sums] =
                    sums.get_disjoint_mut(spans.clone()).expect("they are apart");
                let [errors, row_errors] = errors.get_disjoint_mut(spans).expect("they are apart");
                on_diagonal(self.near_diagonal(cols, cols), SymvVectors { x, sums, errors });
                for_tiles(self.a.block(off_diagonal, cols.range()), |rows, block| {
                    let rows = SymvVectors {
                        x: &row_x[rows.range()],
                        sums: &mut row_sums[rows.range()],
                        errors: &mut row_errors[rows.range()],
                    };
                    off_diagonal_block(block, rows, SymvVectors { x, sums, errors });
                });
            }
        });

        total_errors.fill(0.0);
        for part in 0..count {
            let (sums, errors) = parts.as_ref().column(part).split_at(n);
            for i in 0..n {
                two_sum(sums[i], &mut y[i], &mut total_errors[i]);
                total_errors[i] += errors[i];
            }
        }
        y.iter_mut().zip(total_errors).for_each(|(y, errors)| *y += *errors);
    }
}

impl Symmetric<'_> {
    /// A block that lies within one diagonal tile, or overlaps none.
    pub fn block(&self, rows: Span, cols: Span) -> MatRef<'_, f64> {
        match (rows.start > cols.start) == (self.uplo == Uplo::Lower) {
            _ if rows.start / self.tile_size() == cols.start / self.tile_size() => {
                self.near_diagonal(rows, cols)
            }
            true => self.a.block(rows.range(), cols.range()),
            false => self.a.transpose().block(rows.range(), cols.range()),
        }
    }

    /// Sets `sums` to |A|·`scales`.
    pub fn abs_row_sums(&self, call: &Call, scales: &[f64], sums: &mut [f64]) {
        let (routines, ones) = (call.solver_routines(), &[1.0; MAX_EXPANDED_ORDER]);
        sums.fill(0.0);
        if let Some(a) = self.expanded() {
            return kernels(call).abs_row_sums(a, &ones[..a.rows()], scales, sums);
        }
        self.add_product(
            call,
            |i| scales[i],
            sums,
            |tile, v| kernels(call).abs_row_sums(tile, &ones[..tile.rows()], v.x, v.sums),
            |block, rows, cols| routines.abs_symv(block, rows, cols),
        );
    }

    /// Y = Y − A·X in the rows and columns of `span`, for many columns of X.
    pub fn subtract_recursive(&self, call: &Call, span: Span, x: MatRef<f64>, y: &mut MatMut<f64>) {
        let subtract = |rows: Span, cols: Span, y: &mut MatMut<f64>| {
            let (block, all) = (self.block(rows, cols), 0..x.cols());
            let (x, y) =
                (x.block(cols.range(), all.clone()), y.reborrow().block(rows.range(), all));
            fp64::subtract_accurately(call, self.a.rows(), block, x, y);
        };
        if span.len() <= self.tile_size() {
            return subtract(span, span, y);
        }
        let middle = span.start + (span.len() / 2).next_multiple_of(TILE);
        let halves = [Span::new(span.start, middle), Span::new(middle, span.end)];
        for (rows, cols) in [(halves[0], halves[1]), (halves[1], halves[0])] {
            subtract(rows, cols, y);
            self.subtract_recursive(call, rows, x, y);
        }
    }

    /// Copies at least the stored triangle.
    pub fn copy_to(&self, call: &Call, to: MatMut<f64>) {
        match self.expanded() {
            Some(whole) => kernels(call).copy(to, whole),
            None => copy_on_threads(call, Some(self.uplo), to, self.a),
        }
    }

    /// Rounds the stored triangle, with row and column i times `scales[i]`, into that of `to`.
    pub fn narrow<T: Element>(&self, call: &Call, scales: &[f64], to: MatMut<T>) {
        let n = scales.len();
        let threads = call.streaming_threads(n * n / 2);
        call.for_each_cols(threads, to, TILE, |cols, mut to| {
            for (local, j) in cols.range().enumerate() {
                let rows = rows_in(self.uplo, n, j);
                let from = self.a.block(rows.clone(), j..j + 1);
                let (row_scales, to) = (&scales[rows.clone()], &mut to.column_mut(local)[rows]);
                for_tiles(from, |rows, from| {
                    let (from, row_scales) = (from.column(0), &row_scales[rows.range()]);
                    let (to, unused) = (&mut to[rows.range()], &mut ColumnNorms::default());
                    call.solver_routines().narrow(from, row_scales, scales[j], to, unused);
                });
            }
        });
    }
}

/// Whether `a` equals its transpose.
pub(in crate::solve) fn is_symmetric(a: MatRef<f64>) -> bool {
    let all = Span::upto(a.rows());
    all.pieces(TILE).all(|cols| {
        Span::new(cols.start, all.end)
            .pieces(TILE)
            .all(|rows| cols.range().all(|j| rows.range().all(|i| a[(i, j)] == a[(j, i)])))
    })
}
