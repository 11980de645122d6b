//! Owned matrices and vectors whose allocation may fail.

use crate::span::Span;
use crate::{Error, MatMut, MatRef, os};

/// An empty vector with room for `len` values.
pub(super) fn reserved<T>(len: usize) -> Result<Vec<T>, Error> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| Error::OutOfMemory)?;
    Ok(values)
}

pub(super) fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>, Error> {
    const HUGE_PAGE: usize = 2 << 20;
    let mut values = reserved::<T>(len)?;
    // Huge pages take far fewer faults to fill, and spare the TLB when rows are swapped.
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), len * size_of::<T>());
    if bytes >= 2 * HUGE_PAGE {
        let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
        os::advise_huge_pages(start.wrapping_add(skipped), (bytes - skipped) & !(HUGE_PAGE - 1));
    }
    values.resize(len, value);
    Ok(values)
}

/// A column-major matrix.
#[derive(Clone)]
pub(super) struct Dense<T> {
    values: Vec<T>,
    rows: usize,
    cols: usize,
}

impl<T: Copy + Default> Dense<T> {
    pub fn zeros(rows: usize, cols: usize) -> Result<Self, Error> {
        let len = rows.checked_mul(cols).ok_or(Error::OutOfMemory)?;
        Ok(Self { values: filled(len, T::default())?, rows, cols })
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
    // Across the storage order, only so many lines stay in cache from one column to the next.
    let height = if from.has_contiguous_cols() { from.rows() } else { 32 };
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

pub(super) fn fill<T: Copy>(mut to: MatMut<'_, T>, value: T) {
    for j in 0..to.cols() {
        (0..to.rows()).for_each(|i| to[(i, j)] = value);
    }
}

/// Names the first entry that is infinite or NaN.
pub(super) fn check_finite<T: Copy + Into<f64>>(
    operand: &'static str,
    matrix: MatRef<'_, T>,
) -> Result<(), Error> {
    if matrix.rows() == 0 {
        return Ok(());
    }
    // With no early exit this vectorises.
    let is_finite = |values: &[T]| values.iter().fold(true, |all, &x| all & x.into().is_finite());
    (0..matrix.cols()).filter(|&col| !matrix.col(col).is_some_and(is_finite)).try_for_each(|col| {
        let row = (0..matrix.rows()).find(|&row| !matrix[(row, col)].into().is_finite());
        row.map_or(Ok(()), |row| Err(Error::NonFinite { operand, row, col }))
    })
}
