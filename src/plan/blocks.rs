//! Cache blocks.

/// The largest kc, for which the reserve workspace still holds a micro-panel of each operand.
pub(super) const MAX_KC: usize = 1024;
/// The words that a small product may use on the stack.
pub(crate) const STACK_WORDS: usize = 6 << 10;

/// The words in so many KiB.
pub(super) fn words(kib: usize) -> usize {
    kib * (1024 / size_of::<f32>())
}

/// A block of A is mc×kc, and a panel of B is kc×nc.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub mc: usize,
    pub nc: usize,
    /// It affects rounding, so it must not depend on the thread count.
    pub kc: usize,
}
