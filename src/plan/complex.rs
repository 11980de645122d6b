//! The route of a complex product.

use super::blocks::words;
use super::request::Shape;
use crate::config::tuning::or_built_in;
use crate::kernels::DirectKernels;
use crate::{Mode, Options, Profile};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ComplexRoute {
    /// Complex tiles, which read the operands in place.
    Typed,
    /// A real product of twice the height and depth, on blocks that are expanded in cache.
    Converted,
    /// The same product, expanded as it is packed.
    Packed,
}

/// A complex product whose C is not row-major.
#[derive(Clone, Copy)]
pub(crate) struct ComplexRequest {
    pub shape: Shape,
    pub has_contiguous_c: bool,
    /// Whether alpha and beta are real.
    pub has_real_factors: bool,
}

impl ComplexRoute {
    /// `splits` says whether a real product of some shape would take a BF16 unit.
    #[inline(always)]
    pub fn new(
        (kernels, profile, options): (&DirectKernels, &Profile, &Options),
        request: ComplexRequest,
        splits: impl FnOnce(usize, usize, usize) -> bool,
    ) -> Self {
        let Shape { m, n, k } = request.shape;
        let min_split = or_built_in(options.tuning.crossover, profile.crossover);
        let [height, depth] = [m, k].map(|size| size.saturating_mul(2));
        if matches!(options.mode, Mode::Split(_))
            || m.min(n).min(k) > 256 && m.max(n).max(k) > 768
            || height.min(n).min(depth) >= min_split && splits(height, n, depth)
        {
            return Self::Packed;
        }
        if m < 24 || !kernels.has_small_tiles() || !request.has_contiguous_c {
            return Self::Typed;
        }
        // A small complex tile is three columns wide. So its update takes long if k is small, and it reads
        // a B beyond L2 slowly.
        let is_shallow =
            (k <= 8 && n >= k + 2 || k <= 16 && n >= 64) && m.saturating_mul(n) >= 1024;
        let elements = m.saturating_add(n).saturating_mul(k);
        let is_cold = elements > words(profile.llc_kib) / 2;
        let min_packed_n = if elements > words(profile.l2_kib) * 3 / 2 { 88 } else { 224 };
        if m >= 128 && n >= min_packed_n && k > 16 {
            Self::Packed
        } else if request.has_real_factors && (is_shallow || m.min(n) >= 48 && is_cold) {
            Self::Converted
        } else {
            Self::Typed
        }
    }
}
