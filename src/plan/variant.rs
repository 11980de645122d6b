//! Along which dimension the vectors of a direct product run: m or n for outer products, k for dot
//! products. A cost model picks the variant that wastes the fewest vector lanes and copies.

use super::blocks::STACK_WORDS;
use super::request::{Request, Shape, Storage};
use crate::kernels::{DirectKernels, LINE, QUAD};

/// With m and n at least this, the bits of a product depend on neither, so a factorisation may cut
/// its updates among any number of threads.
pub(super) const MIN_CUTTABLE: usize = 128;
/// The most multiply-adds in a tiny product, which is one kernel call.
pub(super) const MAX_TINY: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variant {
    /// Dot products, or else outer products.
    pub is_dots: bool,
    /// Whether the kernel computes Cᵀ, with A and B swapped.
    pub is_transposed: bool,
    /// Whether outer products keep several sets of sums, because C is tiny and k is long.
    pub is_interleaved: bool,
}

// Costs, in eighths of the time of one vector FMA, fitted to timings of every variant on 1500 shapes.
const FMA: u64 = 8;
/// An FMA that needs a load of its own.
const FMA_WITH_LOAD: u64 = 9;
/// Updating one vector of C, and adding up and storing one dot product.
const STORE: u64 = 19;
const REDUCTION: u64 = 31;
/// Transposing 8×8 elements of an operand, or of C with its update, and setting that up.
const TRANSPOSE: u64 = 205;
const TRANSPOSE_C: u64 = 330;
const TRANSPOSE_CALL: u64 = 350;
/// One step along k of the fringe kernel, its update of one column, and setting it up.
const FRINGE_STEP: u64 = 91;
const FRINGE_STORE: u64 = 35;
const FRINGE_CALL: u64 = 2300;
/// Planning for a workspace, if a copy does not fit the stack.
const WORKSPACE_CALL: u64 = 10_000;
/// Cutting C into tiles of dot products.
const DOTS_CALL: u64 = 800;

impl Variant {
    pub const OUTER: Self = Self { is_dots: false, is_transposed: false, is_interleaved: false };

    #[inline(always)]
    pub fn cheapest(kernels: &DirectKernels, request: &Request) -> Self {
        let Shape { m, n, .. } = request.shape;
        let plain = outer_cost(kernels, request);
        let transposed =
            if request.triangular { u64::MAX } else { outer_cost(kernels, &request.transposed()) };
        if m.min(n) < MIN_CUTTABLE && dots_cost(kernels, request) < plain.min(transposed) {
            return Self { is_dots: true, is_transposed: m > n, is_interleaved: false };
        }
        let variant = Self { is_transposed: transposed < plain, ..Self::OUTER };
        Self { is_interleaved: interleaves(kernels, &variant.orient(request)), ..variant }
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
    let (rows, cols) = (m % LINE, capped(n));
    let saved = (FMA * cols).saturating_sub(FRINGE_STEP * cols.div_ceil(24)) * capped(k);
    let pays = || k >= 8 && saved >= FRINGE_CALL + (FRINGE_STORE - STORE) * cols;
    if rows <= QUAD && kernels.has_fringe() && pays() { rows } else { 0 }
}

/// Whether outer products are interleaved. C is then one tile, which no thread count cuts.
#[inline(always)]
pub(super) fn interleaves(kernels: &DirectKernels, oriented: &Request) -> bool {
    let Shape { m, n, k } = oriented.shape;
    m <= kernels.lanes && n <= 4 && k >= 32 && oriented.a.is_col_major() && !oriented.triangular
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

/// The columns that are computed, on average over the rows. Unless it is tiny, a triangle is covered by
/// strips of `width` columns.
#[inline(always)]
fn computed_cols(request: &Request, width: usize) -> u64 {
    let n = request.shape.n;
    let is_staircase = request.triangular && request.shape.multiply_adds() > MAX_TINY;
    capped(if is_staircase { n.min(n / 2 + width / 2) } else { n })
}

#[inline(always)]
fn transpose_cost(rows: usize, cols: usize, per_block: u64) -> u64 {
    TRANSPOSE_CALL + capped(rows).div_ceil(8) * capped(cols).div_ceil(8) * per_block
}

#[inline(always)]
fn outer_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let shape @ Shape { m, n, k } = request.shape;
    let fringe = if request.triangular { 0 } else { fringe_rows(kernels, shape) };
    let cols = computed_cols(request, kernels.lanes);
    let vectors = vectors(kernels, m - fringe);
    // It takes eight independent accumulators to hide the latency of an FMA.
    let per_step = match vectors {
        0 => 0,
        1 if interleaves(kernels, request) => FMA_WITH_LOAD * (cols + 1),
        1 => FMA_WITH_LOAD * cols.max(7),
        _ => FMA * (vectors * cols).max(8),
    };
    let mut cost = per_step * capped(k) + STORE * vectors * cols;
    if fringe > 0 {
        // It takes 32 columns at a time from a row-major B, and 24 from a column-major one.
        let passes = if request.b.is_col_major() { cols.div_ceil(32) } else { cols.div_ceil(24) };
        cost += FRINGE_CALL + FRINGE_STEP * passes * capped(k) + FRINGE_STORE * cols;
    }
    let workspace = if capped(m).next_multiple_of(LINE as u64) * capped(k) > STACK_WORDS as u64 {
        WORKSPACE_CALL
    } else {
        0
    };
    // The fringe has a copy of its own.
    let copies = transpose_cost(m, k, TRANSPOSE) + if fringe > 0 { 2 * TRANSPOSE_CALL } else { 0 };
    let copy_a = if request.a.is_col_major() { 0 } else { copies + workspace };
    let copy_c = if request.has_contiguous_c { 0 } else { transpose_cost(m, n, TRANSPOSE_C) };
    cost + copy_a + copy_c
}

#[inline(always)]
fn dots_cost(kernels: &DirectKernels, request: &Request) -> u64 {
    let Shape { m, n, k } = request.shape;
    let copy = |storage, rows| {
        if storage == Storage::RowMajor { 0 } else { transpose_cost(rows, k, TRANSPOSE) }
    };
    // Beyond this size the smaller operand comes from L2.
    let fma = if m.min(n) > 20 && k > 256 { FMA_WITH_LOAD + 3 } else { FMA_WITH_LOAD };
    let per_element = fma * vectors(kernels, k) + REDUCTION;
    let call = if m.max(n) > 6 || m * n > 24 { DOTS_CALL } else { 0 };
    call + capped(m) * computed_cols(request, 8) * per_element
        + copy(request.a, m)
        + copy(request.b, n)
}
