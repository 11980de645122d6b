//! The steps of the recursion behind TRMM and TRSM, for a triangle of order m and n right-hand sides.

use crate::kernels::solver::LEAF_ORDER;
use crate::kernels::triangle::RHS_BLOCK;

/// The most right-hand sides that go faster one at a time than across the lanes of a vector.
const MAX_SINGLY: usize = 2;
/// The largest triangle that stays in L2 together with one block of right-hand sides.
const MAX_PACKED_ORDER: usize = 256;
/// The right-hand sides in one task of a leaf.
pub(crate) const LEAF_TASK_COLS: usize = 4 * RHS_BLOCK;

/// What to do with a triangle next.
#[derive(Clone, Copy)]
pub(crate) enum TriangularStep {
    /// Solve for one right-hand side at a time.
    Substitute,
    /// Run the triangle kernel, which takes as long as a pass over so many `elements`.
    Leaf { elements: usize },
    /// Pack the triangle and each block of right-hand sides, and go on with the copies.
    Pack { elements: usize },
    /// Recurse on both sides of [`split`].
    Halve,
}

impl TriangularStep {
    /// `is_plain_solve` is for TRSM with an alpha of 1.
    pub fn new(m: usize, n: usize, is_plain_solve: bool) -> Self {
        match m {
            ..=LEAF_ORDER if n <= MAX_SINGLY && is_plain_solve => Self::Substitute,
            ..=LEAF_ORDER => Self::Leaf { elements: 4 * m * n },
            ..=MAX_PACKED_ORDER if n >= 2 * RHS_BLOCK => Self::Pack { elements: m * m / 8 * n },
            _ => Self::Halve,
        }
    }
}

/// The order of the leading half: whole leaves, and whole register tiles if it is large.
pub(crate) fn split(m: usize) -> usize {
    (m / 2).next_multiple_of(if m > 4 * LEAF_ORDER { 2 * LEAF_ORDER } else { LEAF_ORDER })
}
