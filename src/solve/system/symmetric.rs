//! Passes over a symmetric FP64 matrix that read one triangle of it, once.

use crate::call::Call;
use crate::kernels::{Element, Extent, add_exactly};
use crate::solve::dense::{Dense, rows_in};
use crate::solve::double;
use crate::solve::sweep::{TILE, Tile, for_tiles};
use crate::span::Span;
use crate::{Error, MatMut, MatRef, Uplo};
use std::sync::{Mutex, PoisonError};

/// A piece of this shape is still in L1 when it is read for its mirror image.
const PIECE_ROWS: usize = 384;
const PIECE_COLS: usize = 8;

pub(super) struct Symmetric<'a> {
    /// Turned, if that makes its columns contiguous.
    a: MatRef<'a, f64>,
    pub uplo: Uplo,
    /// A column for the vector, and one for the sums of each part and what they lost to rounding.
    /// Each entry feeds two rows, so threads cannot share out rows as for a general matrix.
    scratch: Mutex<Dense<f64>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Entries {
    Negated,
    Absolute,
}

impl<'a> Symmetric<'a> {
    pub fn new(uplo: Uplo, a: MatRef<'a, f64>) -> Result<Self, Error> {
        let (a, uplo) = if a.row_stride() == 1 { (a, uplo) } else { (a.transpose(), uplo.flip()) };
        // The parts decide how sums are rounded, so they owe nothing to the threads.
        let parts = (a.rows() / 512 * 2).clamp(1, 64);
        Ok(Self { a, uplo, scratch: Mutex::new(Dense::zeros(2 * a.rows(), 1 + parts)?) })
    }

    pub fn diagonal(&self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.a.rows()).map(|i| self.a[(i, i)])
    }

    /// A block of the grid of [`TILE`]s, with contiguous columns.
    pub fn tile<'t>(&'t self, rows: Span, cols: Span, buffer: &'t mut Tile) -> MatRef<'t, f64> {
        if rows != cols {
            let is_stored = (rows.start > cols.start) == (self.uplo == Uplo::Lower);
            let a = if is_stored { self.a } else { self.a.transpose() };
            return buffer.by_cols(a.block(rows.range(), cols.range()));
        }
        let (block, order) = (self.a.block(rows.range(), cols.range()), rows.len());
        for j in 0..order {
            for i in rows_in(self.uplo, order, j) {
                (buffer.0[j][i], buffer.0[i][j]) = (block[(i, j)], block[(i, j)]);
            }
        }
        buffer.view(order, order)
    }

    /// Y = Y − A·X, a column at a time, with sums whose error does not grow with their length.
    pub fn subtract_product(&self, call: &Call, x: MatRef<f64>, mut y: MatMut<f64>) {
        for j in 0..x.cols() {
            self.add_product(call, Entries::Negated, |i| x[(i, j)], y.column_mut(j));
        }
    }

    /// Sets `sums` to |A|·`scales`.
    pub fn weigh_rows(&self, call: &Call, scales: &[f64], sums: &mut [f64]) {
        sums.fill(0.0);
        self.add_product(call, Entries::Absolute, |i| scales[i], sums);
    }

    fn add_product(&self, call: &Call, entries: Entries, x: impl Fn(usize) -> f64, y: &mut [f64]) {
        let (n, all) = (y.len(), Span::upto(y.len()));
        let mut scratch = self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut first, mut parts) = scratch.view_mut().split_at_col(1);
        let (vector, all_lost) = first.column_mut(0).split_at_mut(n);
        vector.iter_mut().enumerate().for_each(|(i, value)| *value = x(i));

        let (count, threads) = (parts.cols(), call.streaming_threads(n * n));
        call.for_each_cols(threads, parts.reborrow(), 1, |part, mut sums| {
            sums.column_mut(0).fill(0.0);
            let (sums, lost) = sums.column_mut(0).split_at_mut(n);
            let mut buffer = Tile::new();
            for cols in all.pieces(TILE).skip(part.start).step_by(count) {
                self.add_strip(call, entries, cols, vector, [&mut *sums, &mut *lost], &mut buffer);
            }
        });

        all_lost.fill(0.0);
        for part in 0..count {
            let (sums, lost) = parts.as_ref().column(part).split_at(n);
            for i in 0..n {
                add_exactly(sums[i], &mut y[i], &mut all_lost[i]);
                all_lost[i] += lost[i];
            }
        }
        y.iter_mut().zip(all_lost).for_each(|(y, lost)| *y += *lost);
    }

    /// Adds the terms of the entries that are stored in `cols`, and of their mirror images.
    fn add_strip(
        &self,
        call: &Call,
        entries: Entries,
        cols: Span,
        x: &[f64],
        [sums, lost]: [&mut [f64]; 2],
        buffer: &mut Tile,
    ) {
        let routines = call.solver_routines();
        let add_rows = |piece: MatRef<f64>, x: &[f64], sums: &mut [f64], lost: &mut [f64]| {
            if entries == Entries::Negated {
                routines.subtract_product(piece, x, sums, lost);
            } else {
                routines.weigh_rows(piece, &[1.0; PIECE_ROWS][..sums.len()], x, sums);
            }
        };
        let diagonal = self.tile(cols, cols, buffer);
        add_rows(diagonal, &x[cols.range()], &mut sums[cols.range()], &mut lost[cols.range()]);

        let beside = match self.uplo {
            Uplo::Lower => Span::new(cols.end, x.len()),
            Uplo::Upper => Span::upto(cols.start),
        };
        for cols in cols.pieces(PIECE_COLS) {
            for rows in beside.pieces(PIECE_ROWS) {
                for_tiles(self.a.block(rows.range(), cols.range()), |within, _, piece| {
                    let rows = rows.start + within.start..rows.start + within.end;
                    let (row_sums, row_lost) = (&mut sums[rows.clone()], &mut lost[rows.clone()]);
                    add_rows(piece, &x[cols.range()], row_sums, row_lost);
                    let dots = &mut [0.0; PIECE_COLS][..cols.len()];
                    let sign = if entries == Entries::Negated {
                        routines.dot_columns(piece, &x[rows], dots);
                        -1.0
                    } else {
                        routines.weigh_columns(piece, &x[rows], dots);
                        1.0
                    };
                    for (j, dot) in cols.range().zip(dots) {
                        add_exactly(sign * *dot, &mut sums[j], &mut lost[j]);
                    }
                });
            }
        }
    }

    /// Y = Y − A·X in the rows and columns of `span`, for many columns of X.
    pub fn subtract_by_halves(&self, call: &Call, span: Span, x: MatRef<f64>, y: &mut MatMut<f64>) {
        if span.len() <= TILE {
            return self.subtract_block(call, span, span, x, y);
        }
        let middle = span.start + (span.len() / 2).next_multiple_of(TILE);
        let halves = [Span::new(span.start, middle), Span::new(middle, span.end)];
        for (rows, cols) in [(halves[0], halves[1]), (halves[1], halves[0])] {
            self.subtract_block(call, rows, cols, x, y);
            self.subtract_by_halves(call, rows, x, y);
        }
    }

    #[inline(never)]
    fn subtract_block(
        &self,
        call: &Call,
        rows: Span,
        cols: Span,
        x: MatRef<f64>,
        y: &mut MatMut<f64>,
    ) {
        let (sides, mut buffer) = (0..x.cols(), Tile::new());
        let block = match (rows.start > cols.start) == (self.uplo == Uplo::Lower) {
            _ if rows == cols => self.tile(rows, cols, &mut buffer),
            true => self.a.block(rows.range(), cols.range()),
            false => self.a.transpose().block(rows.range(), cols.range()),
        };
        let y = y.reborrow().block(rows.range(), sides.clone());
        double::subtract_accurately(call, self.a.rows(), block, x.block(cols.range(), sides), y);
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
                for_tiles(from, |rows, _, from| {
                    let (from, row_scales) = (from.column(0), &row_scales[rows.range()]);
                    let (to, unused) = (&mut to[rows.range()], &mut Extent::default());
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
