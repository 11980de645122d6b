//! How many threads a product can use, and its partition for one thread or one group of threads.
//!
//! Cuts in m and n fall on tile boundaries, and cuts in k depend on the shape alone, so the thread
//! count changes no bits.

use super::kernel_choice::KernelChoice;
use super::request::{Cores, Request, Shape};
use crate::Uplo;
use crate::kernels::{LINE, QUAD};
use crate::span::{Span, even_size};
use crate::threads::Domains;

/// The cost of packing an element, in multiply-adds.
const PACKING_COST: usize = 16;
/// The cost of a column of C that is cut in two: both threads write the cache line at the cut.
const FALSE_SHARING_COST: usize = 6000;
/// The words that the partial sums of a cut in k may take.
const PARTIAL_WORDS: usize = 1 << 18;
/// The most rows and columns of C that are summed in FP64 at once.
const MAX_FP64_SIDE: usize = 192;
/// A group with fewer threads spends too much of its time packing its own panel of B.
const MIN_GROUP: usize = 4;

impl Cores {
    /// So many threads, on the CPUs that this one may use.
    pub fn allowed(threads: usize) -> Self {
        let has_groups = threads >= 2 * MIN_GROUP;
        Self { threads, domains: if has_groups { Domains::allowed().count() } else { 1 } }
    }
}

/// The strips on the diagonal of a triangle cost each column as much as this many more rows.
fn diagonal_rows(k: usize) -> usize {
    16 + 512 / k.max(8)
}

/// The threads that would speed a product up, if they were awake. `thread_work` is the profile's.
pub(super) fn useful_threads(
    choice: &KernelChoice,
    request: &Request,
    thread_work: usize,
) -> usize {
    // The idle lanes of a last vector take their time too. Fewer rows would run along n or k.
    let m = request.shape.m;
    let m = if (LINE / 2 + 1..1 << 10).contains(&m) { m.next_multiple_of(LINE) } else { m };
    // A small tile takes as long to update C as for several steps along k.
    let update_steps = if choice.routines.direct.has_small_tiles() { 4 } else { 0 };
    let work = Shape { m, k: request.shape.k.saturating_add(update_steps), ..request.shape }.work();
    let Shape { n, k, .. } = request.shape;
    let diagonal = || n.saturating_mul(k).saturating_mul(diagonal_rows(k));
    let work = if request.triangular { (work / 2).saturating_add(diagonal()) } else { work };
    let cycles = work / choice.kernel.rate;
    cycles.saturating_mul(choice.products() * choice.fp32_rate) / (1000 * thread_work)
}

/// The depth of a partition, a multiple of `k_step`: all of k, unless C is too small to occupy the
/// threads.
pub(super) fn depth(request: &Request, k_step: usize) -> usize {
    let shape @ Shape { m, n, k } = request.shape;
    // Cut along n, a small triangle gives strips too narrow to fill a register tile.
    let is_small_triangle = request.triangular && n <= 48 && shape.multiply_adds() >= 1 << 20;
    let min_depth = if is_small_triangle { 256 } else { 1024 };
    if k / 16 < m.max(n) || k < 2 * min_depth {
        return k;
    }
    let parts = (PARTIAL_WORDS / m.saturating_mul(n)).min(k / min_depth);
    let parts = parts.min((shape.multiply_adds() >> 20).max(2)).clamp(1, 256);
    // An even number of parts suits two threads, and does no harm to more.
    k.div_ceil((parts & !1).max(1)).div_ceil(k_step).saturating_mul(k_step).min(k)
}

/// Whether threads should share the panels of B, instead of each packing its own partition.
pub(super) fn shares_packing(choice: &KernelChoice, Shape { m, n, .. }: Shape) -> bool {
    let is_thin = m <= 256 || n <= 128;
    !choice.has_fp64_sum() && (!is_thin || m.max(n) <= 512 && m.min(n) >= 64)
}

/// The cost and shape of the cheapest partition, in whole tiles, of which there are at most `count`.
fn cheapest([mr, nr]: [usize; 2], Shape { m, n, k }: Shape, count: usize) -> (usize, Shape) {
    let cut = |down: usize| Shape {
        m: m.div_ceil(down).next_multiple_of(mr).min(m),
        n: n.div_ceil(count / down).next_multiple_of(nr).min(n),
        k,
    };
    let with_cost = |part: Shape| {
        let cut_cols = if part.m < m { part.n } else { 0 };
        let sharing = cut_cols.saturating_mul(FALSE_SHARING_COST / k.min(512));
        let packing = PACKING_COST.saturating_mul(part.m.saturating_add(part.n));
        (part.m.saturating_mul(part.n).saturating_add(packing).saturating_add(sharing), part)
    };
    (1..=count).map(cut).map(with_cost).min_by_key(|&(cost, _)| cost).expect("there is a partition")
}

/// The partition for one of `threads`, given its depth, and whether partitions differ in their work.
pub(super) fn for_thread(
    tile: [usize; 2],
    shape: Shape,
    is_uneven: bool,
    depth: usize,
    threads: usize,
) -> Shape {
    let whole = Shape { k: depth, ..shape };
    let count = threads.div_ceil(shape.k.div_ceil(depth));
    if count == 1 {
        return whole;
    }
    // Four partitions a thread balance a triangle or a slow core, if they cost little more packing.
    let (cost, coarse) = cheapest(tile, whole, count);
    if !is_uneven && whole.multiply_adds() < 1 << 22 {
        return coarse;
    }
    let (fine_cost, fine) = cheapest(tile, whole, 4 * count);
    if is_uneven || fine_cost <= cost / 4 + cost / 200 { fine } else { coarse }
}

/// The same on the packed route.
pub(super) fn for_packing_thread(
    choice: &KernelChoice,
    request: &Request,
    depth: usize,
    threads: usize,
) -> Shape {
    let tile @ [mr, nr] = [choice.kernel.mr, choice.kernel.nr];
    let part @ Shape { m, n, k } =
        for_thread(tile, request.shape, request.triangular, depth, threads);
    let limited = |size, multiple| even_size(size, MAX_FP64_SIDE, multiple);
    if choice.has_fp64_sum() { Shape { m: limited(m, mr), n: limited(n, nr), k } } else { part }
}

/// The partition for one group of threads, which keeps a panel of B in its own cache and NUMA node.
pub(super) fn for_group(choice: &KernelChoice, shape: Shape, cores: Cores) -> Shape {
    let groups = cores.domains.min(cores.threads / MIN_GROUP).max(1);
    cheapest([choice.kernel.mr, choice.kernel.nr], shape, groups).1
}

/// The rows and columns of partition (i, j) of a `down`×`across` grid that is bent to cover a triangle
/// in equal shares of its work. The direction with more parts is cut into panels, and then each panel.
pub(super) fn of_triangle(
    uplo: Uplo,
    shape @ Shape { n, k, .. }: Shape,
    [down, across]: [usize; 2],
    [i, j]: [usize; 2],
) -> [Span; 2] {
    if down > across {
        let [cols, rows] = of_triangle(uplo.flip(), shape, [across, down], [j, i]);
        return [rows, cols];
    }
    // Cuts fall on whole cache lines, unless that would make narrow panels uneven.
    let step = if n >= 4 * LINE * across { LINE } else { QUAD };
    let rounded = |cut: usize| if cut == n { n } else { ((cut + step / 2) / step * step).min(n) };
    let extra = diagonal_rows(k) as f64;
    let triangle_of = |parts: usize| match parts == across {
        true => n,
        false => {
            let work = n as f64 * (n as f64 + 2.0 * extra) * parts as f64 / across as f64;
            ((work + extra * extra).sqrt() - extra) as usize
        }
    };
    let [first, end] = [j, j + 1].map(|j| {
        rounded(if uplo == Uplo::Lower { n - triangle_of(across - j) } else { triangle_of(j) })
    });
    // A panel is a triangle on the diagonal, and then a rectangle.
    let (width, height) = ((end - first) as f64, if uplo == Uplo::Lower { n - first } else { end });
    let (triangle, area) = (width * width / 2.0, width * (height as f64 - width / 2.0));
    let rows_of = |parts: usize| match area * parts as f64 / down as f64 {
        _ if parts == down => height,
        share if share <= triangle => (2.0 * share).sqrt() as usize,
        share => (width / 2.0 + share / width) as usize,
    };
    let [top, bottom] = [i, i + 1].map(|i| {
        rounded(if uplo == Uplo::Lower { first + rows_of(i) } else { end - rows_of(down - i) })
    });
    [Span::new(top, bottom), Span::new(first, end)]
}
