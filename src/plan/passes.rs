//! Threads and tasks for passes over a matrix that multiply nothing.

/// The columns in one task: of scaling C, of scanning an operand, and of copying a triangle across
/// the diagonal.
pub(crate) const SCALE_COLS: usize = 16;
pub(crate) const SCAN_COLS: usize = 32;
pub(crate) const SYMMETRISE_COLS: usize = 64;

/// The threads that would speed up one pass over this many elements, if they were awake.
pub(crate) fn useful_threads(elements: usize) -> usize {
    elements >> 16
}

/// The elements of a plain pass that take as long as adding `parts` partial sums of C in FP64.
pub(crate) fn reduction_elements(parts: usize, m: usize, n: usize) -> usize {
    4 * parts * m * n
}
