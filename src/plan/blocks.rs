//! Cache blocks, and what is packed and prefetched.

use super::request::Shape;
use std::fmt;

/// The largest `kc`, for which the reserve workspace still holds a panel of each operand.
pub(super) const MAX_KC: usize = 1024;

/// The words in so many KiB.
pub(super) fn words(kib: usize) -> usize {
    kib * (1024 / size_of::<f32>())
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Blocks {
    pub mc: usize,
    pub nc: usize,
    /// It decides where sums are rounded, so it owes nothing to the threads.
    pub kc: usize,
    pub pack_a: bool,
    pub pack_b: bool,
    /// Whether a direct kernel sums a cell of C in a buffer.
    pub buffer_c: bool,
    /// Whether its tiles are eight columns wide, and lower for that.
    pub wide_tiles: bool,
    /// Whether it takes them row by row.
    pub by_rows: bool,
    /// What is prefetched during the multiplication: the next block of each source, the next
    /// micro-panel of B, and the tile of C.
    pub prefetch_a: bool,
    pub prefetch_b: bool,
    pub prefetch_panel: bool,
    pub prefetch_c: bool,
}

impl Blocks {
    #[inline]
    pub fn whole(Shape { m, n, k }: Shape) -> Self {
        Self { mc: m, nc: n, kc: k, ..Self::default() }
    }
}

impl fmt::Display for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { mc, nc, kc, pack_a, pack_b, .. } = *self;
        let packed = ["none", "a", "b", "ab"][usize::from(pack_a) + 2 * usize::from(pack_b)];
        write!(f, "mc={mc} nc={nc} kc={kc} packed={packed}")
    }
}
