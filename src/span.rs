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

/// The size, a multiple of `unit`, that cuts `total` into as few pieces as `limit` does, evenly.
pub(crate) fn even_size(total: usize, limit: usize, unit: usize) -> usize {
    let limit = (limit / unit).max(1) * unit;
    total.max(1).div_ceil(total.div_ceil(limit).max(1)).next_multiple_of(unit)
}
