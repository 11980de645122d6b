//! A pure function from shape, options and CPU to route, blocks and partition. Every threshold of
//! the matrix product lives in this module.

pub(crate) mod blocks;
mod partition;
mod route;

pub(crate) use blocks::Blocks;
pub(crate) use partition::batch;
pub(crate) use route::Route;

use crate::kernels::{Cpu, MOST_VECTORS};
use crate::{Isa, MatRef, Mode, Options, Scheme, Tuning};
use std::fmt;

/// C is m×n, and k is the inner dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub m: usize,
    pub n: usize,
    pub k: usize,
}

/// How an operand lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    /// FP32 with contiguous lanes, and steps of depth `stride` apart.
    Lanes { stride: usize },
    /// FP32, each lane contiguous.
    Depth,
    /// Anything that a kernel cannot read in place.
    Other,
}

impl Storage {
    #[inline]
    pub fn of(lanes_by_depth: MatRef<'_>) -> Self {
        match (lanes_by_depth.row_stride(), lanes_by_depth.col_stride()) {
            (1, stride) => Self::Lanes { stride },
            (_, 1) => Self::Depth,
            _ => Self::Other,
        }
    }
}

/// What a plan needs to know of a product, none of whose dimensions is zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub shape: Shape,
    pub a: Storage,
    pub b: Storage,
    /// Whether only a triangle of C is wanted.
    pub triangular: bool,
    pub mirrored: bool,
    /// Whether an operand has been packed already, to the usual depth.
    pub prepacked: bool,
}

impl Request {
    /// A product of column-major matrices.
    pub fn dense(m: usize, n: usize, k: usize) -> Self {
        let shape = Shape { m: m.max(1), n: n.max(1), k: k.max(1) };
        Self {
            shape,
            a: Storage::Lanes { stride: m },
            b: Storage::Depth,
            triangular: false,
            mirrored: false,
            prepacked: false,
        }
    }
}

/// The elements of a matrix that can be expected to stay in the last-level cache.
const CACHED_ELEMENTS: usize = 1 << 20;

/// Words that a small product may pack on the stack.
pub(crate) const SMALL_PANEL_WORDS: usize = 4096;

/// Whether a product is so small that it goes straight to the FP32 kernel, with no plan.
#[inline(always)]
pub(crate) fn is_small(Shape { m, n, k }: Shape, options: &Options) -> bool {
    const MOST_TERMS: usize = 80 * 80 * 80;
    let is_bounded = (m | n) < 1 << 14 && (1..512).contains(&k) && m.min(n) > 1;
    is_bounded && (m * n).saturating_mul(k) <= MOST_TERMS && allows_shortcuts(options)
}

/// Whether C has so few `rows` that B, lanes by depth, should be the operand that is read in
/// vectors. Turning C then costs less than cutting B into narrow panels.
pub(crate) fn is_better_turned(
    route: &Route,
    rows: usize,
    b: MatRef<'_>,
    options: &Options,
) -> bool {
    let is_cached = b.rows().saturating_mul(b.cols()) <= CACHED_ELEMENTS;
    let mut most_rows = if is_cached { 48 } else { 96 };
    if route.outruns_memory {
        most_rows = (b.cols() / 6).clamp(most_rows, 127);
    }
    // A narrower B is read in place, unless it would meet just one row of low tiles.
    let is_one_tile = rows <= route.kernel.mr && !blocks::streams_from_l2(route);
    let least_cols = if is_one_tile { 128 } else { 352 };
    let is_flat = rows <= most_rows && b.rows() >= least_cols && b.cols() >= 128;
    is_flat && b.row_stride() == 1 && allows_shortcuts(options)
}

/// Whether shapes that no BF16 unit repays may skip the plan.
#[inline]
fn allows_shortcuts(options: &Options) -> bool {
    !matches!(options.mode, Mode::Split(_)) && options.tuning == Tuning::default()
}

/// Whether `vectors` are few enough to skip packing.
pub(crate) fn suits_vector_kernel(
    matrix: MatRef<'_>,
    vectors: MatRef<'_>,
    options: &Options,
) -> bool {
    let ((rows, depth), count) = (matrix.shape(), vectors.cols());
    let (most_in_cache, most) = match (matrix.row_stride(), matrix.col_stride()) {
        (_, 1) if vectors.row_stride() == 1 && depth >= 256 => (MOST_VECTORS, MOST_VECTORS),
        (_, 1) => (4, 4),
        (1, _) => (2, MOST_VECTORS),
        _ => (0, 0),
    };
    let elements = rows.saturating_mul(depth);
    // Register tiles are faster with many vectors, unless memory is what they wait for.
    let waits_for_memory = elements > CACHED_ELEMENTS && rows.min(depth) >= 256;
    let repays = count == 1 || count <= most_in_cache && depth >= 16 * count || waits_for_memory;
    count <= most && repays && allows_shortcuts(options)
}

/// Whether a small product is so thin and deep that the matrix-vector kernel beats copying an A that
/// is stored by rows. A high tile has the fringe kernel for that.
#[inline]
pub(crate) fn is_better_as_dot_products(route: &Route, a: MatRef<'_>, b: MatRef<'_>) -> bool {
    let most_vectors = if a.cols() >= 256 { MOST_VECTORS } else { 4 };
    let suits = a.cols() >= 64 && a.rows().min(b.cols()) <= most_vectors;
    suits && a.col_stride() == 1 && b.row_stride() == 1 && !blocks::streams_from_l2(route)
}

/// Whether a small product with `n` columns skips packing A.
#[inline]
pub(crate) fn reads_small_a_in_place(a: MatRef<'_>, n: usize) -> bool {
    a.row_stride() == 1 && (n <= 12 || !blocks::crowds_l1(a.col_stride(), a.cols()))
}

/// Whether a small product with `m` rows can do without packing B, and so without a plan.
#[inline]
pub(crate) fn reads_small_b_in_place(b: MatRef<'_>, m: usize) -> bool {
    b.col_stride() == 1
        || b.row_stride() == 1 && (m <= 32 || !blocks::crowds_l1(b.col_stride(), b.cols() / 2))
}

/// The rows at the end of a block that go to the fringe kernel, if B is in place.
#[inline(always)]
pub(crate) fn fringe_rows(route: &Route, Shape { m, n, k }: Shape) -> usize {
    if n >= 24 && k >= 16 { route.routines.fringe_rows(m) } else { 0 }
}

/// The threads that repay one pass over this many elements.
pub(crate) fn threads_repaid_by_pass(elements: usize) -> usize {
    elements >> 16
}

/// How a matrix product will be computed. It depends on the shape, the options and the CPU, and
/// never on timing. In FP32, small and very thin products take shortcuts with other blocks.
///
/// ```
/// use splitblas::{Mode, Options, Plan, Scheme};
/// let plan = Plan::new(512, 512, 512, &Options::default().with_mode(Mode::Split(Scheme::BF16X3_6)));
/// assert_eq!(plan.scheme(), Some(Scheme::BF16X3_6));
/// println!("{plan}");
/// ```
#[derive(Clone, Copy)]
pub struct Plan {
    pub(crate) shape: Shape,
    pub(crate) route: Route,
    pub(crate) blocks: Blocks,
    /// The part of the product that one loop nest covers.
    pub(crate) cell: Shape,
    /// Whether all threads work on one cell, or each on cells of its own.
    pub(crate) shared: bool,
    /// The columns in one task of a nest.
    pub(crate) task_cols: usize,
    pub(crate) threads: usize,
}

impl Plan {
    /// The plan for an m×k by k×n product of column-major matrices of general FP32 values.
    pub fn new(m: usize, n: usize, k: usize, options: &Options) -> Self {
        // No matrix in memory is larger, and the arithmetic of planning then cannot overflow.
        let held = |size: usize| size.min(1 << (usize::BITS / 2 - 2));
        Self::build(Cpu::host(), options, &Request::dense(held(m), held(n), held(k)), || false)
    }

    /// `exact` says whether both operands are exact in BF16.
    pub(crate) fn build(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        exact: impl FnOnce() -> bool,
    ) -> Self {
        Self::choose(cpu, options, request, exact, |repaid| options.threads_when_idle(repaid))
    }

    /// `recruit` grants threads for work that would repay so many.
    pub(crate) fn choose(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        exact: impl FnOnce() -> bool,
        recruit: impl FnOnce(usize) -> usize,
    ) -> Self {
        let route = Route::choose(cpu, options, request, exact);
        let shape = request.shape;
        let threads = recruit(partition::threads_repaid(&route, request));
        let depth =
            partition::cell_depth(&route, shape, blocks::depth(&route, &options.tuning, request));
        let shared = depth == shape.k && partition::shares_packing(&route, shape);
        let cell = if shared { shape } else { partition::cell(&route, request, depth, threads) };
        let blocks =
            Blocks::new(cpu, &options.tuning, &route, request, cell, shared.then_some(threads));
        let mut plan = Self { shape, route, blocks, cell, shared, task_cols: blocks.nc, threads };
        if shared {
            plan.task_cols = partition::task_cols(
                route.kernel.nr,
                shape.m.div_ceil(blocks.mc),
                blocks.nc,
                threads,
            );
        } else {
            plan.threads = threads.min(plan.cells().iter().product());
        }
        plan
    }

    /// The scheme, or `None` for FP32 arithmetic.
    pub fn scheme(&self) -> Option<Scheme> {
        self.route.scheme
    }

    /// The instruction set of the kernel.
    pub fn kernel(&self) -> Isa {
        self.route.kernel.isa
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The number of cells along m, n and k.
    pub(crate) fn cells(&self) -> [usize; 3] {
        let (Shape { m, n, k }, cell) = (self.shape, self.cell);
        [m.div_ceil(cell.m), n.div_ceil(cell.n), k.div_ceil(cell.k)]
    }

    /// The next plan down in memory, on one thread, or `None` if this is the last. No step changes
    /// any bits.
    pub(crate) fn leaner(mut self) -> Option<Self> {
        let (mr, nr) = (self.route.kernel.mr, self.route.kernel.nr);
        let blocks = &mut self.blocks;
        if self.threads > 1 {
            self.threads = 1;
        } else if blocks.nc > nr && (blocks.nc >= blocks.mc || blocks.mc == mr) {
            blocks.nc = (blocks.nc / 2).next_multiple_of(nr);
        } else if blocks.mc > mr {
            blocks.mc = (blocks.mc / 2).next_multiple_of(mr);
        } else {
            return None;
        }
        Some(Self { task_cols: self.blocks.nc, ..self })
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Blocks { mc, nc, kc, .. }, [down, across, deep]) = (self.blocks, self.cells());
        let mode = self.scheme().map_or(Mode::Fp32, Mode::Split);
        write!(f, "scheme={mode} kernel={} threads={} ", self.kernel(), self.threads)?;
        write!(f, "mc={mc} nc={nc} kc={kc} cells={down}x{across}x{deep}")
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plan({self})")
    }
}
