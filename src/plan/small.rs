//! The routes of products so small that planning would show in their time.
//!
//! [`Plan::choose`](super::Plan::choose) starts with these tests, and `sgemm` makes them by itself
//! to save building a plan.

use super::blocks::{Blocks, STACK_WORDS};
use super::direct::{DirectRoute, packs};
use super::request::{MAX_CACHED_C, Request, Shape, Storage, TWO_THREAD_WORK};
use super::variant::{MAX_TINY, Variant, fringe_rows, interleaves};
use crate::kernels::{DirectKernels, LINE, MAX_THROUGH_STACK_K, QUAD};
use crate::{Mode, Options, Tuning};

/// The most multiply-adds in a small product.
const MAX_SMALL: usize = 80 * 80 * 80;
/// Up to this many loads and stores in a row of tiles, and this m, no other variant saves the time of
/// choosing it.
const MAX_BRIEF: usize = 640;
const MAX_BRIEF_M: usize = 256;
/// Up to this k, transposing A in registers beats any variant that needs a copy, whatever m and n are.
const MAX_TRANSPOSING_K: usize = 48;
/// With more rows, a wide C is better updated down its columns.
const MAX_THROUGH_STACK_M: usize = 512;
/// From this n, a few rows are faster with vectors along n.
const MIN_TRANSPOSED_N: usize = 13;
/// The words in each of the two buffers of a tiny product.
pub(crate) const TINY_WORDS: usize = 1 << 10;

/// Whether a product is one FP32 block on one thread, under any tuning that the options force.
#[inline(always)]
fn is_small(kernels: &DirectKernels, options: &Options, request: &Request) -> bool {
    let (Shape { m, n, k }, Tuning { mc, nc, kc, crossover, .. }) =
        (request.shape, &options.tuning);
    let fits = |size: usize, forced: usize| size <= forced || forced == 0;
    let is_plain = request.suits_direct() && !matches!(options.mode, Mode::Split(_));
    is_plain
        && (m | n | k < 1 << 10 || request.shape.work() <= MAX_SMALL)
        && m * n <= MAX_CACHED_C
        && (1..=MAX_SMALL).contains(&(m * n * k))
        && (!kernels.has_small_tiles() || is_brief_in_small_tiles(request.shape))
        && (mc | nc | kc | crossover == 0
            || fits(m, *mc)
                && fits(n, *nc)
                && fits(k, *kc)
                && fits(m.min(n).min(k) + 1, *crossover))
}

/// Whether small tiles are done before a second thread or a prefetch could help. Idle lanes count,
/// and so do the visits to the operands and to C.
#[inline(always)]
fn is_brief_in_small_tiles(Shape { m, n, k }: Shape) -> bool {
    let rows = if m > LINE / 2 { m.next_multiple_of(LINE / 2) } else { m };
    m | n | k < 1 << 6 || rows * n * (k + 4) + 3 * (m + n) * k <= TWO_THREAD_WORK
}

/// The kernels that read a small product from the caller's memory, in one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InPlace {
    Outer,
    /// Outer products that transpose a row-major A as they load it.
    Transposing,
    /// The same for more columns, with A passing through the stack.
    ThroughStack,
    /// Outer products that compute Cᵀ, with vectors along n, and transpose it as they store it.
    Transposed,
    Dots,
}

/// Whether vectors along n save more idle lanes than transposing C costs.
#[inline(always)]
fn suits_transposed(kernels: &DirectKernels, request: &Request) -> bool {
    let (Shape { m, n, k }, lanes) = (request.shape, kernels.lanes);
    if n < MIN_TRANSPOSED_N || 4 * m > 3 * lanes {
        return false;
    }
    // Up to half a vector of rows, a dense C is cheap to update, and a row-major A would need a copy.
    let suits_c = request.has_dense_c && (!request.overwrites_c || k + 2 >= m);
    let is_cheap = 2 * m <= lanes && (suits_c || !request.a.is_col_major());
    // The kernel's last few vectors wait on the latency of an FMA, which shows if k is long.
    (is_cheap || k * (lanes - m) >= 5 * lanes && n >= 3 * m) && (k <= 64 || n >= 8 * lanes)
}

/// Chooses by storage and size alone, where that is so clearly best that no cost model is needed.
#[inline(always)]
pub(crate) fn in_place(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> Option<InPlace> {
    let shape @ Shape { m, n, k } = request.shape;
    if !is_small(kernels, options, request) || request.triangular || !request.has_contiguous_c {
        return None;
    }
    match (request.a, request.b) {
        (_, Storage::ColMajor { .. }) if suits_transposed(kernels, request) => {
            Some(InPlace::Transposed)
        }
        (Storage::ColMajor { .. }, _) if m <= MAX_BRIEF_M && n.max(8) * (k + 4) <= MAX_BRIEF => {
            Some(InPlace::Outer)
        }
        (Storage::ColMajor { .. }, _) => {
            // Another variant can save at most the work of the idle lanes.
            let idle = m.wrapping_neg() & (kernels.lanes - 1);
            let max_idle = MAX_BRIEF * if m > kernels.lanes { LINE } else { kernels.lanes };
            let is_best = (m <= kernels.heights[0] || m * n * k <= MAX_TINY)
                && (idle <= m / 3 || idle * n * k <= max_idle && m > QUAD)
                && fringe_rows(kernels, shape) == 0
                && !interleaves(kernels, request)
                && packs(kernels, Variant::OUTER, request, shape) == [false; 2];
            is_best.then_some(InPlace::Outer)
        }
        (Storage::RowMajor, b) => {
            // In sixteenths of a cycle. Dot products are cheaper to store in quads. A step of outer
            // products takes at least four cycles, and transposing it another one and a half.
            let vectors =
                |size: usize| (size + kernels.lanes - 1) >> kernels.lanes.trailing_zeros();
            let dots = m * n * (8 * vectors(k) + if m % 4 == 0 || m > 16 { 28 } else { 36 });
            let outer = vectors(m) * (8 * k * (n.max(8) + 3) + 200);
            match b == Storage::RowMajor && dots < outer {
                true => (n <= 12 || kernels.is_strip_of_dots(m, n) && k >= 4 * m)
                    .then_some(InPlace::Dots),
                // Dot products then pay for a copy of B.
                false if kernels.has_small_tiles() && 2 * dots + 4000 < outer => None,
                false if kernels.has_small_tiles() && n > 6 => {
                    let idle = m.wrapping_neg() & (kernels.lanes - 1);
                    let is_best = n * (k + 4) <= 2 * MAX_BRIEF || idle <= m / 3;
                    (is_best
                        && n <= 128
                        && k <= MAX_THROUGH_STACK_K
                        && (m <= MAX_THROUGH_STACK_M || n <= 16))
                        .then_some(InPlace::ThroughStack)
                }
                false => (n <= 12
                    && (k <= MAX_TRANSPOSING_K || n >= 6 && m >= n && (m <= 64 || k <= 96)))
                    .then_some(InPlace::Transposing),
            }
        }
        _ => None,
    }
}

/// A product with copies so small that it goes straight to the kernels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TinyRoute {
    pub variant: Variant,
    /// Whether A and B, as the kernel sees them, are transposed into a buffer. At most one is.
    pub packs: [bool; 2],
    /// Whether C is summed in a buffer, because the kernel cannot store a triangle, or sees C row-major.
    pub buffer_c: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SmallRoute {
    Tiny(TinyRoute),
    /// One block of the direct route.
    Block(DirectRoute),
}

/// The route of any other small product, if its copies fit the stack.
#[inline(always)]
pub(crate) fn route(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> Option<SmallRoute> {
    if !is_small(kernels, options, request) {
        return None;
    }
    // Where one kernel stores the triangle, no other variant saves the time of choosing it.
    let is_brief_triangle = request.triangular
        && kernels.triangular.is_some()
        && request.shape.k <= (10 * request.shape.n).clamp(24, 48);
    let variant =
        if is_brief_triangle { Variant::OUTER } else { Variant::cheapest(kernels, request) };
    let oriented @ Request { shape: shape @ Shape { m, n, k }, a, b, .. } = variant.orient(request);
    let fits = |rows: usize, cols: usize| rows.next_multiple_of(LINE) * cols <= TINY_WORDS;
    let (packs, has_room) = match variant.is_dots {
        true => match [a, b].map(|storage| storage != Storage::RowMajor) {
            packs @ [true, true] => (packs, false),
            packs => (packs, fits(k, m * usize::from(packs[0]) + n * usize::from(packs[1]))),
        },
        false => (
            [!a.is_col_major(), false],
            (a.is_col_major() || fits(m, k)) && fringe_rows(kernels, shape) == 0,
        ),
    };
    let stores_triangle = kernels.triangular.is_some() && !variant.is_dots;
    let buffer_c =
        request.triangular && !stores_triangle || variant.is_transposed && !variant.is_dots;
    let is_contiguous = a != Storage::General && b != Storage::General && request.has_contiguous_c;
    if m * n * k <= MAX_TINY && is_contiguous && has_room && (!buffer_c || fits(m, n)) {
        return Some(SmallRoute::Tiny(TinyRoute { variant, packs, buffer_c }));
    }
    let route = DirectRoute::in_one_block(kernels, variant, &oriented);
    let words = route.buffer_words(Blocks { mc: m, nc: n, kc: k }, [m, n]);
    (words.iter().sum::<usize>() <= STACK_WORDS).then_some(SmallRoute::Block(route))
}
