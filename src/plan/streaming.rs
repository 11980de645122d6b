//! Direct products whose blocks are a few whole columns of the larger operand.
//!
//! A small tile takes only one cache line from each column, which is slow beyond L2. Whole columns lie
//! in order in memory, so the next block can be prefetched as one stream.

use super::blocks::words;
use super::request::{Request, Shape};
use super::variant::{MIN_CUTTABLE, Variant};
use crate::Profile;
use crate::kernels::{DirectKernels, LINE};

/// The words in a block. More would span more pages than the first-level TLB covers.
const BLOCK_WORDS: usize = 24 << 10;
/// From this n, a block of A is worth packing.
const MIN_PACKED_N: usize = 32;

/// Such a product, as the kernel sees it.
#[derive(Clone, Copy)]
pub(super) struct Streaming<'a> {
    oriented: &'a Request,
    /// The words in one step along k, of the operands that are column-major.
    rows: usize,
}

impl<'a> Streaming<'a> {
    pub fn new(
        (kernels, profile): (&DirectKernels, &Profile),
        variant: Variant,
        oriented: &'a Request,
    ) -> Option<Self> {
        let Request { shape: Shape { m, n, k }, a, b, triangular, .. } = *oriented;
        let rows = if a.is_col_major() { m } else { 0 } + if b.is_col_major() { n } else { 0 };
        // One row of tiles reads its operands in order anyway.
        let is_thin = m.min(n) < MIN_CUTTABLE && rows >= m.max(n) && m.max(n) > LINE;
        let is_large = rows.saturating_mul(k) > words(profile.l2_kib);
        (kernels.has_small_tiles() && !variant.is_dots && !triangular && is_thin && is_large)
            .then_some(Self { oriented, rows })
    }

    /// A larger C takes longer to visit, so it needs a deeper block.
    pub fn max_kc(self) -> usize {
        let Shape { m, n, .. } = self.oriented.shape;
        (BLOCK_WORDS / self.rows).clamp(m.min(n).next_power_of_two().clamp(16, 64), 128)
    }

    pub fn reads_a_in_place(self) -> bool {
        self.oriented.a.is_col_major() && self.oriented.shape.n < MIN_PACKED_N
    }

    /// Whether threads that meet in a column of C would fight for that cache line at many visits.
    pub fn shares_lines_of_c(self, part: Shape, kc: usize) -> bool {
        part.m < self.oriented.shape.m && self.oriented.shape.k >= 4 * kc
    }

    /// Whether the next blocks of A and of B are prefetched, by a thread that has this `part`.
    pub fn prefetches(self, profile: &Profile, part: Shape) -> [bool; 2] {
        let Request { shape: shape @ Shape { m, k, .. }, a, b, .. } = *self.oriented;
        let is_followed = m >= 512 || m.saturating_mul(k) <= words(profile.llc_kib);
        let fits_l2 = (part.m + part.n).saturating_mul(k) <= words(profile.l2_kib);
        let gains = !(fits_l2 || shape.is_memory_bound() && is_followed);
        [a, b].map(|storage| gains && storage.is_col_major())
    }
}
