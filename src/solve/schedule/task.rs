//! One piece of a factorisation, with the blocks of the matrix that it uses.

use crate::span::Span;

#[derive(Clone, Copy, Debug)]
pub(in crate::solve) struct Region {
    pub rows: Span,
    pub cols: Span,
}

impl Region {
    pub(super) const NONE: Self = Self::square(Span { start: 0, end: 0 });

    pub(super) const fn square(span: Span) -> Self {
        Self { rows: span, cols: span }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let overlap = |a: Span, b: Span| a.start.max(b.start) < a.end.min(b.end);
        overlap(self.cols, other.cols) && overlap(self.rows, other.rows)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solve) enum TaskKind {
    /// Factors the output.
    Factor,
    /// Applies to the output the pivots from its first row to the last row of the first input.
    Swap,
    /// Solves with the triangle that is the first input. In LU it applies the pivots first.
    Trsm,
    /// Subtracts the product of the inputs from the output.
    Update,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::solve) struct FactorTask {
    pub kind: TaskKind,
    /// The block that is written.
    pub output: Region,
    /// The blocks that are read. They do not overlap the output.
    pub inputs: [Region; 2],
}

impl FactorTask {
    /// Whether the order of two tasks matters.
    pub(super) fn conflicts_with(&self, other: &Self) -> bool {
        let feeds = |from: &Self, to: &Self| to.inputs.iter().any(|s| s.overlaps(&from.output));
        self.output.overlaps(&other.output) || feeds(self, other) || feeds(other, self)
    }
}
