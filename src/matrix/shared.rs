//! Blocks of one matrix that several threads write at once. Nothing else makes a mutable view from
//! a shared reference.

use super::MatMut;
use crate::span::Span;

/// A matrix that hands out disjoint blocks.
pub(crate) struct SharedMatrix<'a, T = f32>(MatMut<'a, T>);

// SAFETY: its elements are reached only through blocks, each of which one thread has at a time.
unsafe impl<T: Send> Sync for SharedMatrix<'_, T> {}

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
