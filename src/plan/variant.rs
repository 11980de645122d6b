//! Along which dimension the vectors of a small or thin product run: m or n for outer products, k
//! for dot products. The variant that wastes the fewest lanes and copies wins.

use super::request::{Request, Shape, Storage};
use crate::kernels::DirectKernels;

/// From this m and n, bits depend on neither, so that a factorisation may cut its updates freely.
pub(super) const CUTTABLE: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variant {
    /// Dot products, or else outer products.
    pub is_dots: bool,
    /// Whether Cᵀ = B·Aᵀ is what the kernel sees.
    pub is_transposed: bool,
}

// Costs, in eighths of the time of one vector FMA, fitted to timings of every variant on 500 shapes.
const FMA: u64 = 8;
/// One whose operands are both loaded for it.
const HUNGRY_FMA: u64 = 9;
/// Copying one element across its storage order.
const TURNING: u64 = 4;
/// Adding up the lanes of one dot product, and storing it.
const REDUCTION: u64 = 30;
/// Setting up a copy.
const COPY_CALL: u64 = 1400;

impl Variant {
    pub const PLAIN: Self = Self { is_dots: false, is_transposed: false };

    /// The cheapest variant.
    #[inline(always)]
    pub fn of(kernels: &DirectKernels, request: &Request) -> Self {
        let Shape { m, n, .. } = request.shape;
        let plain = outer_cost(kernels, request);
        let transposed = outer_cost(kernels, &request.transposed());
        if m.min(n) < CUTTABLE && dots_cost(kernels, request) < plain.min(transposed) {
            return Self { is_dots: true, is_transposed: m > n };
        }
        Self { is_dots: false, is_transposed: transposed < plain }
    }

    /// The request as the kernel sees it.
    #[inline]
    pub fn orient(self, request: &Request) -> Request {
        if self.is_transposed { request.transposed() } else { *request }
    }

    /// Whether C is summed in a buffer.
    #[inline]
    pub fn buffers_c(self, oriented: &Request) -> bool {
        !self.is_dots && !oriented.has_contiguous_c
    }

    pub fn name(self) -> &'static str {
        match (self.is_dots, self.is_transposed) {
            (false, false) => "outer",
            (false, true) => "outer-transposed",
            (true, false) => "dots",
            (true, true) => "dots-transposed",
        }
    }
}

/// A size for the sums below, which then cannot overflow.
#[inline(always)]
fn held(size: usize) -> u64 {
    size.min(1 << 18) as u64
}

#[inline(always)]
fn vectors(kernels: &DirectKernels, elements: usize) -> u64 {
    (held(elements) + kernels.lanes as u64 - 1) >> kernels.lanes.trailing_zeros()
}

/// Of copying `lanes` contiguous elements at each of `steps` so that the steps are contiguous, or back.
#[inline(always)]
fn turning(lanes: usize, steps: usize) -> u64 {
    COPY_CALL + held(lanes).next_multiple_of(8) * held(steps) * TURNING
}

#[inline(always)]
fn outer_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let Shape { m, n, k } = request.shape;
    // It takes eight sums to hide the latency of the unit.
    let per_step = match vectors(kernels, m) {
        1 if kernels.fringe_rows(m, n, k) > 0 => FMA / 2 * held(n),
        vectors if kernels.fringe_rows(m, n, k) > 0 => (FMA * vectors - 3) * held(n),
        1 => HUNGRY_FMA * held(n.max(7)),
        vectors => FMA * (vectors * held(n)).max(8),
    };
    let copy_a = if request.a.is_by_lanes() { 0 } else { turning(m, k) };
    let copy_c = if request.has_contiguous_c { 0 } else { turning(n, m) * 7 / 4 };
    per_step * held(k) + copy_a + copy_c
}

#[inline(always)]
fn dots_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let Shape { m, n, k } = request.shape;
    let copy = |storage, lanes| if storage == Storage::Depth { 0 } else { turning(lanes, k) };
    // More lanes than this of the small operand come from L2.
    let fma = if m.min(n) > 16 && k > 256 { HUNGRY_FMA + 2 } else { HUNGRY_FMA };
    let per_element = fma * vectors(kernels, k) + REDUCTION;
    held(m) * held(n) * per_element + copy(request.a, m) + copy(request.b, n)
}
