//! The routes of products so small that planning would show in their time.
//!
//! [`Plan::choose`](super::Plan::choose) starts with these tests, and `sgemm` makes them by itself
//! to save building a plan.

use super::blocks::Blocks;
use super::direct::{DirectRoute, packs};
use super::request::{Request, Shape, Storage};
use super::variant::{Variant, fringe_rows};
use crate::kernels::DirectKernels;
use crate::{Mode, Options, Tuning};

/// The words that a small product may use on the stack.
pub(crate) const STACK_WORDS: usize = 6 << 10;
/// The most multiply-adds in a small product.
const MAX_SMALL: usize = 80 * 80 * 80;
/// Up to this many multiply-adds, no other variant saves the time of choosing it.
const MAX_ONE_ROW: usize = 1 << 13;
/// The most multiply-adds in a tiny product, and the words in each of its two buffers.
const MAX_TINY: usize = 1 << 15;
pub(crate) const TINY_WORDS: usize = 1 << 10;

/// Whether a product is one FP32 block on one thread, under any tuning that the options force.
#[inline(always)]
fn is_small(options: &Options, request: &Request) -> bool {
    let (Shape { m, n, k }, Tuning { mc, nc, kc, crossover, .. }) =
        (request.shape, &options.tuning);
    let fits = |size: usize, forced: usize| size <= forced || forced == 0;
    let is_plain = request.suits_direct() && !matches!(options.mode, Mode::Split(_));
    is_plain
        && m | n | k < 1 << 10
        && (1..=MAX_SMALL).contains(&(m * n * k))
        && (mc | nc | kc | crossover == 0
            || fits(m, *mc)
                && fits(n, *nc)
                && fits(k, *kc)
                && fits(m.min(n).min(k) + 1, *crossover))
}

/// Whether a product is one row of outer-product tiles, with nothing packed. If it is tiny or fills
/// two thirds of its vectors, that needs no cost model.
#[inline(always)]
pub(crate) fn is_one_row(kernels: &DirectKernels, options: &Options, request: &Request) -> bool {
    let shape @ Shape { m, n, k } = request.shape;
    let fills_vectors = m.wrapping_neg() & (kernels.lanes - 1) <= m / 3;
    is_small(options, request)
        && !request.triangular
        && m <= kernels.heights[0]
        && (m * n * k <= MAX_ONE_ROW || fills_vectors && fringe_rows(kernels, shape) == 0)
        && request.a.is_col_major()
        && request.has_contiguous_c
        && packs(kernels, Variant::OUTER, request, shape) == [false; 2]
}

/// How one row of tiles meets a row-major A or a triangular C, with copies in [`TINY_WORDS`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TinyRoute {
    /// Outer products, after transposing A if `pack_a`.
    Outer {
        pack_a: bool,
    },
    /// Outer products for Cᵀ, which is transposed as it is stored.
    Transposed,
    Dots,
}

/// The route of a product that is tiny, and is not [`is_one_row`].
#[inline(always)]
pub(crate) fn tiny(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> Option<TinyRoute> {
    let (Shape { m, n, k }, lanes) = (request.shape, kernels.lanes);
    if !is_small(options, request) || !request.has_contiguous_c || m * n * k > MAX_TINY {
        return None;
    }
    let vectors = |size: usize| (size + lanes - 1) >> lanes.trailing_zeros();
    let fits = |rows: usize, cols: usize| {
        rows <= kernels.heights[0] && vectors(rows) * lanes * cols <= TINY_WORDS
    };
    if request.triangular && !fits(m, n) {
        return None;
    }
    if request.a != Storage::RowMajor {
        let is_in_place = request.a.is_col_major() && request.triangular;
        return is_in_place.then_some(TinyRoute::Outer { pack_a: false });
    }
    // Costs in half cycles. It takes eight accumulators to hide the latency of an FMA.
    let outer = |m: usize, n: usize| k * (vectors(m) * n).max(8);
    let transpose = |rows: usize, cols: usize| 40 + rows.div_ceil(8) * cols.div_ceil(8) * 36;
    let (other, cost) = match request.b {
        Storage::RowMajor => {
            (TinyRoute::Dots, m * n * (vectors(k) + 4) + if m.max(n) > 4 { 80 } else { 0 })
        }
        Storage::ColMajor { .. } if fits(n, m) && !request.triangular => {
            (TinyRoute::Transposed, outer(n, m) + transpose(m, n))
        }
        _ => (TinyRoute::Dots, usize::MAX),
    };
    let (packed, has_room) = (outer(m, n) + transpose(m, k), fits(m, k));
    if cost <= packed { Some(other) } else { has_room.then_some(TinyRoute::Outer { pack_a: true }) }
}

/// The route of any other small product, if its copies fit the stack.
#[inline(always)]
pub(crate) fn route(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> Option<DirectRoute> {
    if !is_small(options, request) {
        return None;
    }
    let variant = Variant::cheapest(kernels, request);
    let oriented @ Request { shape: Shape { m, n, k }, .. } = variant.orient(request);
    let route = DirectRoute::in_one_block(kernels, variant, &oriented);
    let words = route.buffer_words(Blocks { mc: m, nc: n, kc: k }, [m, n]);
    (words.iter().sum::<usize>() <= STACK_WORDS).then_some(route)
}
