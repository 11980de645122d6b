//! Block sizes of FP64 products and triangular solves. Those that take a thread count change no
//! result.

use super::passes;
use crate::kernels::fp64::{MAX_MR, NR};
use crate::span::even_size;

pub(crate) const MAX_KC: usize = 256;
/// The columns of a row-major B that are packed at a time: whole cache lines, and whole tiles.
pub(crate) const NC: usize = 4 * NR;

/// A packed block of A takes half of the smallest L2 that comes with vectors this wide.
pub(crate) const fn mc(mr: usize) -> usize {
    if mr == MAX_MR { 256 } else { 64 }
}

pub(crate) fn kc(k: usize) -> usize {
    if k <= MAX_KC { k } else { even_size(k, MAX_KC, 8) }
}

/// The terms in each sum of a residual. Short sums keep its rounding error well below the tolerance
/// for this order.
pub(crate) fn residual_run(order: usize) -> usize {
    (order / 8).clamp(1, MAX_KC)
}

/// Whether a column-major block of A is used often enough, and is too large for L1, to be packed.
pub(crate) fn packs_a(m: usize, n: usize, kc: usize) -> bool {
    n > 8 * NR && m * kc > 1 << 12
}

/// Whether a row-major B is packed. In place, each step of k reads another cache line.
pub(crate) fn packs_b(m: usize, mr: usize, kc: usize) -> bool {
    m > 2 * mr && kc > 64
}

pub(crate) fn threads(m: usize, n: usize, k: usize) -> usize {
    // Streaming an element of A takes as long as eight multiply-adds.
    passes::useful_threads((m * k).saturating_mul(n.max(8)) / 8)
}

/// The height and width of the blocks of C. Cuts in n come last, since each packs A again.
pub(crate) fn block(m: usize, n: usize, mr: usize, threads: usize) -> [usize; 2] {
    let down = m.div_ceil(mc(mr)).next_multiple_of(threads).min(m.div_ceil(2 * mr));
    let height = m.div_ceil(down).next_multiple_of(mr);
    [height, n.div_ceil(threads.div_ceil(m.div_ceil(height))).next_multiple_of(NR)]
}

pub(crate) fn trsm_split(order: usize) -> usize {
    (order / 2).next_multiple_of(MAX_MR)
}

/// The right-hand sides that are taken separately, if any are: to share them among threads, or so
/// that for a small order they stay in L2 from the first row to the last.
pub(crate) fn rhs_block(order: usize, nrhs: usize, threads: usize) -> Option<usize> {
    let cached = if order <= MAX_KC { 6 * MAX_MR } else { nrhs };
    let width = nrhs.div_ceil(threads).min(cached).next_multiple_of(8);
    (width < nrhs && width >= MAX_MR.max(order / 8)).then_some(width)
}
