//! Along which dimension the vectors of a direct product run: m or n for outer products, k for dot
//! products. A cost model picks the variant that wastes the fewest vector lanes and copies.

use super::request::{Request, Shape, Storage};
use crate::kernels::{DirectKernels, LINE, QUAD};

/// With m and n at least this, the bits of a product depend on neither, so a factorisation may cut
/// its updates among any number of threads.
pub(super) const MIN_CUTTABLE: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variant {
    /// Dot products, or else outer products.
    pub is_dots: bool,
    /// Whether the kernel computes Cᵀ, with A and B swapped.
    pub is_transposed: bool,
}

// Costs, in eighths of the time of one vector FMA, fitted to timings of every variant on 500 shapes.
const FMA: u64 = 8;
/// An FMA that needs a load of its own.
const FMA_WITH_LOAD: u64 = 9;
/// Transposing one element.
const TRANSPOSE: u64 = 4;
/// Adding up the lanes of one dot product, and storing it.
const REDUCTION: u64 = 30;
/// Setting up a copy.
const COPY_CALL: u64 = 1400;

impl Variant {
    pub const OUTER: Self = Self { is_dots: false, is_transposed: false };

    #[inline(always)]
    pub fn cheapest(kernels: &DirectKernels, request: &Request) -> Self {
        let Shape { m, n, .. } = request.shape;
        let plain = outer_cost(kernels, request);
        let transposed =
            if request.triangular { u64::MAX } else { outer_cost(kernels, &request.transposed()) };
        if m.min(n) < MIN_CUTTABLE && dots_cost(kernels, request) < plain.min(transposed) {
            return Self { is_dots: true, is_transposed: m > n };
        }
        Self { is_dots: false, is_transposed: transposed < plain }
    }

    /// The request as the kernel sees it.
    #[inline]
    pub fn orient(self, request: &Request) -> Request {
        if self.is_transposed { request.transposed() } else { *request }
    }

    /// Whether C is summed in a buffer, because outer products store whole vectors down its columns.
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

/// The last rows of an m×n×k block that the fringe kernel takes: up to four, if n and k are large
/// enough to pay for its shuffles.
#[inline(always)]
pub(crate) fn fringe_rows(kernels: &DirectKernels, Shape { m, n, k }: Shape) -> usize {
    let min_n = if m <= QUAD { 12 } else { 24 };
    if m % LINE <= QUAD && n >= min_n && k >= 8 && kernels.has_fringe() { m % LINE } else { 0 }
}

/// A size capped so that no cost overflows.
#[inline(always)]
fn capped(size: usize) -> u64 {
    size.min(1 << 18) as u64
}

#[inline(always)]
fn vectors(kernels: &DirectKernels, elements: usize) -> u64 {
    (capped(elements) + kernels.lanes as u64 - 1) >> kernels.lanes.trailing_zeros()
}

#[inline(always)]
fn transpose_cost(rows: usize, cols: usize) -> u64 {
    COPY_CALL + capped(rows).next_multiple_of(8) * capped(cols) * TRANSPOSE
}

#[inline(always)]
fn outer_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let shape @ Shape { m, n, k } = request.shape;
    // It takes eight independent accumulators to hide the latency of an FMA.
    let per_step = match vectors(kernels, m) {
        1 if fringe_rows(kernels, shape) > 0 => FMA / 2 * capped(n),
        vectors if fringe_rows(kernels, shape) > 0 => (FMA * vectors - 3) * capped(n),
        1 => FMA_WITH_LOAD * capped(n.max(7)),
        vectors => FMA * (vectors * capped(n)).max(8),
    };
    let copy_a = if request.a.is_col_major() { 0 } else { transpose_cost(m, k) };
    let copy_c = if request.has_contiguous_c { 0 } else { transpose_cost(n, m) * 7 / 4 };
    per_step * capped(k) + copy_a + copy_c
}

#[inline(always)]
fn dots_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let Shape { m, n, k } = request.shape;
    let copy =
        |storage, rows| if storage == Storage::RowMajor { 0 } else { transpose_cost(rows, k) };
    // Beyond this size the smaller operand comes from L2.
    let fma = if m.min(n) > 16 && k > 256 { FMA_WITH_LOAD + 2 } else { FMA_WITH_LOAD };
    let per_element = fma * vectors(kernels, k) + REDUCTION;
    capped(m) * capped(n) * per_element + copy(request.a, m) + copy(request.b, n)
}
