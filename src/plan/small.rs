//! The routes of products so small that planning would show in their time.
//!
//! [`Plan::choose`](super::Plan::choose) starts with these tests, and `sgemm` makes them by itself
//! to save building a plan.

use super::blocks::Blocks;
use super::direct::{DirectRoute, packs};
use super::request::{Request, Shape};
use super::variant::{Variant, fringe_rows};
use crate::kernels::DirectKernels;
use crate::{Mode, Options, Tuning};

/// The words that a small product may use on the stack.
pub(crate) const STACK_WORDS: usize = 6 << 10;
/// The most multiply-adds in a small product.
const MAX_SMALL: usize = 80 * 80 * 80;
/// Up to this many multiply-adds, no other variant saves the time of choosing it.
const MAX_TINY: usize = 1 << 13;

/// Whether a product is one FP32 block on one thread, under any tuning that the options force.
#[inline(always)]
fn is_small(options: &Options, request: &Request) -> bool {
    let (Shape { m, n, k }, Tuning { mc, nc, kc, crossover, .. }) =
        (request.shape, &options.tuning);
    let fits = |size: usize, forced: usize| size <= forced || forced == 0;
    let is_plain =
        request.is_dense && !request.triangular && !matches!(options.mode, Mode::Split(_));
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
        && m <= kernels.heights[0]
        && (m * n * k <= MAX_TINY || fills_vectors && fringe_rows(kernels, shape) == 0)
        && request.a.is_col_major()
        && request.has_contiguous_c
        && packs(kernels, Variant::OUTER, request, shape) == [false; 2]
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
