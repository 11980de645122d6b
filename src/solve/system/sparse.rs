//! The non-zeros of a sparse A, by rows. With many right-hand sides, testing an answer from them costs
//! far less than finding it.

use super::coefficients::Coefficients;
use crate::plan::solve::{TILE, most_sparse_terms};
use crate::solve::dense::filled;
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// The right-hand sides that share each pass over the non-zeros.
const COLS: usize = 4;
/// The terms in a partial sum. In one chain, the rounding errors of 60 like terms exceed the tolerance.
const RUN: usize = 8;

pub(super) struct SparseRows {
    /// Where each row starts in `entries`, and where the last ends.
    starts: Vec<usize>,
    /// A column and its value.
    entries: Vec<(usize, f64)>,
}

impl SparseRows {
    /// `None` if A, of order `n`, has too many non-zeros or B too few columns.
    pub fn new(a: &Coefficients, n: usize, nrhs: usize) -> Result<Option<Self>, Error> {
        let Some([average, most]) = most_sparse_terms(n, nrhs) else { return Ok(None) };
        let (mut starts, mut entries) = (filled(n + 1, 0)?, Vec::new());
        for rows in Span::upto(n).pieces(TILE) {
            let mut counts = [0; TILE];
            for_each_column(a, rows, n, |_, column| {
                (0..rows.len()).for_each(|i| counts[i] += usize::from(column[(i, 0)] != 0.0));
            });
            rows.range().zip(counts).for_each(|(i, count)| starts[i + 1] = starts[i] + count);
            if starts[rows.end] > average * rows.end || counts.iter().any(|&count| count > most) {
                return Ok(None);
            }
            entries.try_reserve(starts[rows.end] - entries.len()).or(Err(Error::OutOfMemory))?;
            entries.resize(starts[rows.end], (0, 0.0));
            counts.fill(0);
            for_each_column(a, rows, n, |k, column| {
                for i in (0..rows.len()).filter(|&i| column[(i, 0)] != 0.0) {
                    entries[starts[rows.start + i] + counts[i]] = (k, column[(i, 0)]);
                    counts[i] += 1;
                }
            });
        }
        Ok(Some(Self { starts, entries }))
    }

    /// Y = Y − A·X
    pub fn subtract_product(&self, x: MatRef<f64>, mut y: MatMut<f64>) {
        self.sum_rows(Span::upto(y.rows()), x, |_, a, x| a * x, |i, j, sum| y[(i, j)] -= sum);
    }

    /// Gives `put` each row, each column of X, and the sum of `term(row, a, x)` over their pairs.
    #[inline(always)]
    pub fn sum_rows(
        &self,
        rows: Span,
        x: MatRef<f64>,
        term: impl Fn(usize, f64, f64) -> f64,
        mut put: impl FnMut(usize, usize, f64),
    ) {
        for cols in Span::upto(x.cols()).pieces(COLS) {
            let columns: [_; COLS] = std::array::from_fn(|j| (cols.start + j).min(cols.end - 1));
            for i in rows.range() {
                let mut sums = [0.0; COLS];
                for run in self.entries[self.starts[i]..self.starts[i + 1]].chunks(RUN) {
                    let mut parts = [0.0; COLS];
                    for &(k, a) in run {
                        (0..COLS).for_each(|j| parts[j] += term(i, a, x[(k, columns[j])]));
                    }
                    (0..COLS).for_each(|j| sums[j] += parts[j]);
                }
                cols.range().zip(sums).for_each(|(j, sum)| put(i, j, sum));
            }
        }
    }
}

/// Visits each of the `n` columns of a band of rows.
#[inline(always)]
fn for_each_column(
    a: &Coefficients,
    rows: Span,
    n: usize,
    mut visit: impl FnMut(usize, MatRef<f64>),
) {
    for cols in Span::upto(n).pieces(TILE) {
        let tile = a.tile(rows, cols);
        cols.range().zip(0..).for_each(|(k, j)| visit(k, tile.block(0..rows.len(), j..j + 1)));
    }
}
