//! Owned matrices and vectors whose allocation may fail.

use super::fp64::kernels;
use crate::call::Call;
use crate::kernels::solver::Float;
use crate::plan::solve::TILE;
use crate::span::Span;
use crate::sys::os;
use crate::{Error, MatMut, MatRef, Uplo};
use std::alloc::{Layout, alloc_zeroed};
use std::ops::Range;
use std::ptr::NonNull;

/// An empty vector with room for `len` values.
pub(super) fn reserved<T>(len: usize) -> Result<Vec<T>, Error> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| Error::OutOfMemory)?;
    Ok(values)
}

pub(super) fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>, Error> {
    let mut values = reserved::<T>(len)?;
    values.resize(len, value);
    Ok(values)
}

/// Does not touch fresh pages, so that the threads which fill them take the page faults.
fn zeros<T: Float>(len: usize) -> Option<Vec<T>> {
    const HUGE_PAGE: usize = 2 << 20;
    let layout = Layout::array::<T>(len).ok()?;
    if len == 0 {
        return Some(Vec::new());
    }
    // SAFETY: the layout is not empty.
    let start = NonNull::new(unsafe { alloc_zeroed(layout) })?.as_ptr();
    // Huge pages mean far fewer page faults, and fewer TLB misses in row interchanges.
    if layout.size() >= 2 * HUGE_PAGE {
        let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
        let bytes = (layout.size() - skipped) & !(HUGE_PAGE - 1);
        os::advise_huge_pages(start.wrapping_add(skipped), bytes);
    }
    // SAFETY: this is a vector's allocation for `len` floats, and zero bits are a float.
    Some(unsafe { Vec::from_raw_parts(start.cast(), len, len) })
}

/// A column-major matrix.
#[derive(Clone)]
pub(super) struct Dense<T> {
    values: Vec<T>,
    rows: usize,
    cols: usize,
}

impl<T: Float> Dense<T> {
    pub fn zeros(rows: usize, cols: usize) -> Result<Self, Error> {
        let values = rows.checked_mul(cols).and_then(zeros).ok_or(Error::OutOfMemory)?;
        Ok(Self { values, rows, cols })
    }

    pub fn column(&self, j: usize) -> &[T] {
        &self.values[j * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.values[j * self.rows..][..self.rows]
    }

    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::col_major(&self.values, self.rows, self.cols).expect("the matrix is whole")
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::col_major(&mut self.values, self.rows, self.cols).expect("the matrix is whole")
    }
}

/// Copies `from` to a view of the same shape, whatever their strides.
pub(super) fn copy<T: Copy>(mut to: MatMut<'_, T>, from: MatRef<'_, T>) {
    if from.rows() == 0 {
        return;
    }
    let height = if from.has_contiguous_cols() { from.rows() } else { TILE };
    for rows in Span::upto(from.rows()).pieces(height) {
        for j in 0..from.cols() {
            match (to.col_mut(j), from.col(j)) {
                (Some(to), Some(from)) => to.copy_from_slice(from),
                (Some(to), None) => {
                    let pairs = to[rows.range()].iter_mut().zip(rows.range());
                    pairs.for_each(|(to, i)| *to = from[(i, j)]);
                }
                (None, _) => rows.range().for_each(|i| to[(i, j)] = from[(i, j)]),
            }
        }
    }
}

/// Copies a matrix, or one triangle of it.
pub(super) fn copy_on_threads(
    call: &Call,
    triangle: Option<Uplo>,
    to: MatMut<f64>,
    from: MatRef<f64>,
) {
    let (m, kernels) = (from.rows(), kernels(call));
    let threads = call.streaming_threads(m * from.cols());
    call.for_each_cols(threads, to, TILE, |cols, mut to| {
        let rows = match triangle {
            None => 0..m,
            Some(uplo) => {
                let corner = to.reborrow().block(cols.range(), 0..cols.len());
                copy_triangle(uplo, corner, from.block(cols.range(), cols.range()));
                if uplo == Uplo::Lower { cols.end..m } else { 0..cols.start }
            }
        };
        kernels.copy(to.block(rows.clone(), 0..cols.len()), from.block(rows, cols.range()));
    });
}

pub(super) fn fill<T: Copy>(mut to: MatMut<'_, T>, value: T) {
    for j in 0..to.cols() {
        match to.col_mut(j) {
            Some(column) => column.fill(value),
            None => (0..to.rows()).for_each(|i| to[(i, j)] = value),
        }
    }
}

/// Multiplies each row by its scale. The columns are contiguous.
pub(super) fn scale_rows(mut matrix: MatMut<f64>, scales: &[f64]) {
    for j in 0..matrix.cols() {
        matrix.column_mut(j).iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
    }
}

/// The rows of an order-`n` matrix that meet a triangle in column `j`.
#[inline]
pub(super) fn rows_in(uplo: Uplo, n: usize, j: usize) -> Range<usize> {
    if uplo == Uplo::Lower { j..n } else { 0..j + 1 }
}

/// Copies one triangle, and touches the other in neither view.
pub(super) fn copy_triangle<T: Copy>(uplo: Uplo, to: MatMut<'_, T>, from: MatRef<'_, T>) {
    let (uplo, mut to, from) = match to.row_stride() {
        1 => (uplo, to, from),
        _ => (uplo.flip(), to.transpose(), from.transpose()),
    };
    let n = from.rows();
    for cols in Span::upto(n).pieces(TILE) {
        let rows = if uplo == Uplo::Lower { cols.end..n } else { 0..cols.start };
        copy(to.reborrow().block(rows.clone(), cols.range()), from.block(rows, cols.range()));
        for j in cols.range() {
            let rows = if uplo == Uplo::Lower { j..cols.end } else { cols.start..j + 1 };
            let mut to = to.reborrow().block(rows.clone(), j..j + 1);
            let from = from.block(rows, j..j + 1);
            match (to.col_mut(0), from.col(0)) {
                (Some(to), Some(from)) => to.copy_from_slice(from),
                _ => (0..from.rows()).for_each(|i| to[(i, 0)] = from[(i, 0)]),
            }
        }
    }
}

/// Fails with the position of the first infinity or NaN, in one triangle or the whole matrix.
pub(super) fn check_finite<T: Copy + Into<f64>>(
    operand: &'static str,
    matrix: MatRef<'_, T>,
    triangle: Option<Uplo>,
) -> Result<(), Error> {
    let height = matrix.rows();
    if height == 0 {
        return Ok(());
    }
    // With no early exit this vectorises.
    let is_finite = |values: &[T]| values.iter().fold(true, |all, &x| all & x.into().is_finite());
    (0..matrix.cols()).try_for_each(|col| {
        let mut rows = triangle.map_or(0..height, |uplo| rows_in(uplo, height, col));
        if matrix.block(rows.clone(), col..col + 1).col(0).is_some_and(is_finite) {
            return Ok(());
        }
        let row = rows.find(|&row| !matrix[(row, col)].into().is_finite());
        row.map_or(Ok(()), |row| Err(Error::NonFinite { operand, row, col }))
    })
}
