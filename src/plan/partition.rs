//! How a product is shared among threads.
//!
//! Most products are one loop nest whose threads share each packed panel of B. A thin one is cut
//! into cells, and each cell runs the same nest on one thread. Cuts in m and n fall on tile
//! boundaries, and cuts in k depend on the shape alone, so the thread count changes no bits.

use super::{Request, Route, Shape, Storage};
use crate::span::even_size;

/// Cycles of work that repay one more thread.
const CYCLES_PER_THREAD: usize = 12_000;
/// The cost of packing an element, in multiply-adds.
const PACKING_COST: usize = 16;
/// The words that the partial results of a cut in k may take.
const PARTIAL_WORDS: usize = 1 << 18;
/// The most rows and columns of C that are summed in FP64 at once.
const FP64_CELL: usize = 192;

pub(super) fn threads_repaid(route: &Route, request: &Request) -> usize {
    let Shape { m, n, k } = request.shape;
    // A thin product waits on memory as if it were thicker.
    let terms =
        m.max(4).saturating_mul(n.max(4)).saturating_mul(k) >> u32::from(request.triangular);
    (terms / route.kernel.rate).saturating_mul(route.products()) / CYCLES_PER_THREAD
}

/// The depth of a cell: all of k, unless C is too small to occupy the threads.
pub(super) fn cell_depth(route: &Route, Shape { m, n, k }: Shape, kc: usize) -> usize {
    if k / 16 < m.max(n).max(256) || route.has_fp64_sum() {
        return k;
    }
    let parts = (PARTIAL_WORDS / m.saturating_mul(n)).min(k / 2048).clamp(1, 256);
    k.div_ceil(parts).div_ceil(kc).saturating_mul(kc).min(k)
}

/// Whether one nest with shared packing serves better than cells that each pack their own.
pub(super) fn shares_packing(route: &Route, Shape { m, n, .. }: Shape) -> bool {
    let is_thin = m <= 256 || n <= 128;
    !route.has_fp64_sum() && (!is_thin || m.max(n) <= 512 && m.min(n) >= 64)
}

/// The cell for `threads`, given its depth.
pub(super) fn cell(route: &Route, request: &Request, depth: usize, threads: usize) -> Shape {
    let Shape { m, n, k } = request.shape;
    let (mr, nr) = (route.kernel.mr, route.kernel.nr);
    let cost = |cell: &Shape| cell.m * cell.n + PACKING_COST * (cell.m + cell.n);
    let best_of = |count: usize| {
        let grid = |down: usize| Shape {
            m: m.div_ceil(down).next_multiple_of(mr).min(m),
            n: n.div_ceil(count / down).next_multiple_of(nr).min(n),
            k: depth,
        };
        (1..=count).map(grid).min_by_key(cost).unwrap_or(request.shape)
    };
    let mut cell = Shape { m, n, k: depth };
    let count = threads.div_ceil(k.div_ceil(depth));
    if count > 1 {
        // Spare cells even out a triangle or a slow core, if they cost little more packing.
        let (coarse, fine) = (best_of(count), best_of(4 * count));
        cell = if request.triangular || 4 * cost(&fine) <= cost(&coarse) + cost(&coarse) / 50 {
            fine
        } else {
            coarse
        };
    }
    // Rows of A that are read once stream best when a few at a time are followed to their ends.
    if route.scheme.is_none()
        && (request.a, request.b) == (Storage::Depth, Storage::Depth)
        && n <= 128
        && depth > 512
    {
        cell.m = cell.m.min(64);
    }
    if route.has_fp64_sum() {
        (cell.m, cell.n) = (even_size(cell.m, FP64_CELL, mr), even_size(cell.n, FP64_CELL, nr));
    }
    cell
}

/// The columns in one task of a shared nest: narrow enough to leave each thread many tasks.
pub(super) fn task_cols(nr: usize, row_blocks: usize, nc: usize, threads: usize) -> usize {
    const TASKS_PER_THREAD: usize = 32;
    if threads == 1 {
        return nc;
    }
    nc.div_ceil((TASKS_PER_THREAD * threads).div_ceil(row_blocks)).next_multiple_of(nr)
}

/// The threads among which a batch is dealt out, and the products in one task. With 1, the products
/// are large and few, and each uses threads of its own.
pub(crate) fn batch(
    Shape { m, n, k }: Shape,
    count: usize,
    recruit: impl FnOnce(usize) -> usize,
) -> (usize, usize) {
    let cycles = (m.saturating_mul(n).saturating_mul(k) / 16).saturating_add(100);
    let repaid = cycles.saturating_mul(count) / CYCLES_PER_THREAD;
    let limit = recruit(repaid);
    let each_fills_the_threads = cycles / limit > 100 * CYCLES_PER_THREAD;
    let threads = if each_fills_the_threads && count < 8 * limit { 1 } else { limit };
    (threads, (CYCLES_PER_THREAD / cycles).max(1))
}
