//! Index ranges that are `Copy`, and the ways loops cut them.

use std::ops::Range;

/// The indices `start..end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    /// An `end` before `start` gives an empty span.
    #[inline]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end: end.max(start) }
    }

    #[inline]
    pub fn upto(end: usize) -> Self {
        Self { start: 0, end }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.end - self.start
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    /// The same indices, counted from the start of `outer`.
    #[inline]
    pub fn within(self, outer: Self) -> Self {
        Self { start: self.start - outer.start, end: self.end - outer.start }
    }

    /// How many pieces of `size` cover the span.
    #[inline]
    pub fn count(self, size: usize) -> usize {
        self.len().div_ceil(size)
    }

    /// Piece `index` of those; the last may be short.
    #[inline]
    pub fn piece(self, size: usize, index: usize) -> Self {
        let start = self.start + index * size;
        Self::new(start, self.end.min(start + size))
    }

    #[inline]
    pub fn pieces(mut self, size: usize) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let piece = self.piece(size, 0);
            self.start = piece.end;
            (!piece.is_empty()).then_some(piece)
        })
    }
}

/// The block size, in whole `multiple`s, that cuts `total` evenly into as few blocks as `limit` does.
pub(crate) fn even_size(total: usize, limit: usize, multiple: usize) -> usize {
    let limit = (limit / multiple).max(1) * multiple;
    total.max(1).div_ceil(total.div_ceil(limit).max(1)).next_multiple_of(multiple)
}
