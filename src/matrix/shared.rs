//! Blocks of one matrix that several threads write at once. Nothing else makes a mutable view from
//! a shared reference.

use super::{MatMut, MatRef};
use crate::span::Span;

/// A matrix that hands out disjoint blocks.
pub(crate) struct SharedMatrix<'a, T = f32>(MatMut<'a, T>);

// SAFETY: its elements are reached only through blocks, which overlap only while they are read.
unsafe impl<T: Send + Sync> Sync for SharedMatrix<'_, T> {}

impl<'a, T> SharedMatrix<'a, T> {
    #[inline]
    pub fn new(matrix: MatMut<'a, T>) -> Self {
        Self(matrix)
    }

    /// Some rows and columns. Panics if they reach outside the matrix.
    ///
    /// # Safety
    /// While an element is written through this block, no other block reads or writes it.
    #[inline]
    pub unsafe fn block(&self, rows: Span, cols: Span) -> MatMut<'_, T> {
        self.0.with(self.0.view.block(rows.range(), cols.range()))
    }
}

impl<T> MatRef<'_, T> {
    /// The matrix of the same layout that starts `offset` elements later, as in a batch.
    ///
    /// # Safety
    /// As for [`from_raw_parts`](Self::from_raw_parts).
    #[inline]
    pub(crate) unsafe fn shifted(&self, offset: usize) -> Self {
        Self { ptr: self.ptr.wrapping_add(offset), ..*self }
    }
}

impl<T> MatMut<'_, T> {
    /// The same for a mutable matrix. Safety is as for [`from_raw_parts`](Self::from_raw_parts).
    #[inline]
    pub(crate) unsafe fn shifted(&self, offset: usize) -> Self {
        // SAFETY: passed on from the caller.
        self.with(unsafe { self.view.shifted(offset) })
    }
}
