//! How a product is cut into cells, each for one thread or for one group of threads.
//!
//! Cuts in m and n fall on tile boundaries, and cuts in k depend on the shape alone, so the thread
//! count changes no bits.

use super::kernel_choice::KernelChoice;
use super::request::{Cores, Request, Shape};
use crate::span::even_size;

/// The cost of packing an element, in multiply-adds.
const PACKING_COST: usize = 16;
/// The cost of a column of C that is cut in two: both threads write the cache line at the cut.
const SEAM_COST: usize = 6000;
/// The words that the partial results of a cut in k may take.
const PARTIAL_WORDS: usize = 1 << 18;
/// The most rows and columns of C that are summed in FP64 at once.
const FP64_CELL: usize = 192;
/// Fewer threads than this do not repay a panel of B of their own.
pub(crate) const LEAST_GROUP: usize = 4;

/// The threads that a product repays, if they are awake. `thread_work` is the profile's.
pub(super) fn useful_threads(
    choice: &KernelChoice,
    request: &Request,
    thread_work: usize,
) -> usize {
    let Shape { m, n, k } = request.shape;
    // A thin or shallow product waits on memory as if it were thicker.
    let terms =
        Shape { m: m.max(8), n: n.max(8), k: k.max(12) }.terms() >> u32::from(request.triangular);
    let as_fp32 = (terms / choice.kernel.rate).saturating_mul(choice.products() * choice.fp32_rate);
    as_fp32 / (1000 * thread_work)
}

/// The threads that one pass over this many elements repays.
pub(crate) fn useful_threads_for_pass(elements: usize) -> usize {
    elements >> 16
}

/// The depth of a cell, in whole `unit`s: all of k, unless C is too small to occupy the threads.
pub(super) fn cell_depth(Shape { m, n, k }: Shape, unit: usize) -> usize {
    if k / 16 < m.max(n).max(128) {
        return k;
    }
    let parts = (PARTIAL_WORDS / m.saturating_mul(n)).min(k / 1024);
    let parts = parts.min((Shape { m, n, k }.terms() >> 20).max(2)).clamp(1, 256);
    // An even number of parts suits two threads, and does no harm to more.
    k.div_ceil((parts & !1).max(1)).div_ceil(unit).saturating_mul(unit).min(k)
}

/// Whether one nest with shared packing serves better than cells that each pack their own.
pub(super) fn shares_packing(choice: &KernelChoice, Shape { m, n, .. }: Shape) -> bool {
    let is_thin = m <= 256 || n <= 128;
    !choice.has_fp64_sum() && (!is_thin || m.max(n) <= 512 && m.min(n) >= 64)
}

/// The cheapest of the cells, in whole tiles, of which there are at most `count`.
fn cheapest([mr, nr]: [usize; 2], Shape { m, n, k }: Shape, count: usize) -> (usize, Shape) {
    let cut = |down: usize| Shape {
        m: m.div_ceil(down).next_multiple_of(mr).min(m),
        n: n.div_ceil(count / down).next_multiple_of(nr).min(n),
        k,
    };
    let priced = |cell: Shape| {
        let seams = if cell.m < m { cell.n.saturating_mul(SEAM_COST / k.min(512)) } else { 0 };
        let packing = PACKING_COST.saturating_mul(cell.m.saturating_add(cell.n));
        (cell.m.saturating_mul(cell.n).saturating_add(packing).saturating_add(seams), cell)
    };
    (1..=count).map(cut).map(priced).min_by_key(|&(cost, _)| cost).expect("there is a cell")
}

/// The cell of one of `threads`, given its depth.
pub(super) fn cell(tile: [usize; 2], request: &Request, depth: usize, threads: usize) -> Shape {
    let whole = Shape { k: depth, ..request.shape };
    let count = threads.div_ceil(request.shape.k.div_ceil(depth));
    if count == 1 {
        return whole;
    }
    // Spare cells even out a triangle or a slow core, if they cost little more packing.
    let (cost, coarse) = cheapest(tile, whole, count);
    if !request.triangular && whole.terms() < 1 << 22 {
        return coarse;
    }
    let (fine_cost, fine) = cheapest(tile, whole, 4 * count);
    if request.triangular || fine_cost <= cost / 4 + cost / 200 { fine } else { coarse }
}

/// The same, for the packed nest.
pub(super) fn packed_cell(
    choice: &KernelChoice,
    request: &Request,
    depth: usize,
    threads: usize,
) -> Shape {
    let tile @ [mr, nr] = [choice.kernel.mr, choice.kernel.nr];
    let mut cell = cell(tile, request, depth, threads);
    if choice.has_fp64_sum() {
        (cell.m, cell.n) = (even_size(cell.m, FP64_CELL, mr), even_size(cell.n, FP64_CELL, nr));
    }
    cell
}

/// The cell of one group of threads, which keeps a panel of B in its own cache and memory.
pub(super) fn group_cell(choice: &KernelChoice, shape: Shape, cores: Cores) -> Shape {
    let groups = cores.domains.min(cores.threads / LEAST_GROUP).max(1);
    cheapest([choice.kernel.mr, choice.kernel.nr], shape, groups).1
}

/// The threads among which a batch is dealt out, and the products in one task. With 1, the products
/// are large and few, and each uses threads of its own.
pub(crate) fn batch(
    shape: Shape,
    count: usize,
    thread_work: usize,
    reserve_threads: impl FnOnce(usize) -> usize,
) -> (usize, usize) {
    // A call costs about as much as this many multiply-adds.
    let (terms, per_thread) = (shape.terms().saturating_add(2000), 1000 * thread_work);
    let limit = reserve_threads(terms.saturating_mul(count) / per_thread);
    let each_fills_the_threads = terms / limit > 100 * per_thread;
    let threads = if each_fills_the_threads && count < 8 * limit { 1 } else { limit };
    (threads, (per_thread / terms).max(1))
}
