//! A pure function from request, options and CPU to route, blocks and partition. Every threshold of
//! the matrix product lives in this module or in the CPU's profile.

mod blocks;
pub(crate) mod direct;
mod kernel_choice;
pub(crate) mod packed;
mod partition;
mod request;
mod schedule;
pub(crate) mod solve;
mod variant;

pub(crate) use blocks::Blocks;
pub(crate) use kernel_choice::KernelChoice;
pub(crate) use partition::{batch, useful_threads_for_pass};
pub(crate) use request::{Cores, Request, Shape, Storage};
pub(crate) use schedule::{Schedule, Task};
pub(crate) use variant::Variant;

use crate::kernels::{Cpu, DirectKernels};
use crate::span::Span;
use crate::threads::Domains;
use crate::{Isa, Mode, Options, Scheme, Tuning};
use std::fmt;

/// The most multiply-adds in a small product.
const SMALL_TERMS: usize = 80 * 80 * 80;
/// The direct kernels win while m or n is at most the first of these, or both at most the second.
const THIN: [usize; 2] = [256, 768];
/// The least n and k at which half of a Gram matrix and a copy cost less than all of it.
const GRAM: [usize; 2] = [256, 48];

/// The ways to compute a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// One block for the direct kernels, with no allocation, lock or thread.
    Small(Variant),
    /// Cells of blocks for the direct kernels, each cell on one thread.
    Direct(Variant),
    /// The packed nest, run over each cell by one thread.
    Cells,
    /// The packed nest, run over each cell by a group of threads that share its panels of B.
    Shared,
}

/// How a matrix product will be computed. It depends on the shape, the storage, the options and the
/// CPU, and never on timing. A call may find fewer threads, which changes no bits.
///
/// ```
/// use splitblas::{Mode, Options, Plan, Scheme};
/// let plan = Plan::new(512, 512, 512, &Options::default().with_mode(Mode::Split(Scheme::BF16X3_6)));
/// assert_eq!(plan.scheme(), Some(Scheme::BF16X3_6));
/// println!("{plan}");
/// ```
#[derive(Clone, Copy)]
pub struct Plan {
    pub(crate) route: Route,
    pub(crate) choice: KernelChoice,
    /// This and the next two are as the kernel sees them, which is transposed in some [`Variant`]s.
    pub(crate) shape: Shape,
    pub(crate) cell: Shape,
    pub(crate) blocks: Blocks,
    pub(crate) threads: usize,
    /// Whether only the lower triangle of a Gram matrix is computed, and then copied to the upper.
    pub(crate) halves_gram: bool,
}

/// Whether a product can do without threads and blocks, and goes to the FP32 kernels.
#[inline(always)]
fn is_small(options: &Options, request: &Request) -> bool {
    let (Shape { m, n, k }, Tuning { mc, nc, kc, crossover, .. }) =
        (request.shape, &options.tuning);
    let fits = |size: usize, forced: usize| size <= forced || forced == 0;
    let is_plain =
        request.is_dense && !request.triangular && !matches!(options.mode, Mode::Split(_));
    is_plain
        && m | n | k < 1 << 10
        && (1..=SMALL_TERMS).contains(&(m * n * k))
        && (mc | nc | kc | crossover == 0
            || fits(m, *mc)
                && fits(n, *nc)
                && fits(k, *kc)
                && fits(m.min(n).min(k) + 1, *crossover))
}

/// The first step of [`Plan::choose`], which a dense product takes by itself to save time.
#[inline(always)]
pub(crate) fn small(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> Option<(Variant, Blocks)> {
    if is_small(options, request) { direct::small(kernels, request) } else { None }
}

/// Whether [`small`] would give one row of plain tiles, with nothing packed.
#[inline(always)]
pub(crate) fn is_one_row_of_tiles(
    kernels: &DirectKernels,
    options: &Options,
    request: &Request,
) -> bool {
    is_small(options, request) && direct::is_one_row_of_tiles(kernels, request)
}

impl Cores {
    /// So many threads, on the CPUs that this one may use.
    pub fn allowed(threads: usize) -> Self {
        let has_groups = threads >= 2 * partition::LEAST_GROUP;
        Self { threads, domains: if has_groups { Domains::allowed().count() } else { 1 } }
    }
}

impl Plan {
    /// The plan for an m×k by k×n product of column-major matrices of general FP32 values.
    pub fn new(m: usize, n: usize, k: usize, options: &Options) -> Self {
        // No matrix in memory is larger, and the arithmetic of planning then cannot overflow.
        let held = |size: usize| size.min(1 << (usize::BITS / 2 - 2));
        Self::build(Cpu::host(), options, &Request::dense(held(m), held(n), held(k)), || false)
    }

    /// The plan on an idle machine. `exact` says whether both operands are exact in BF16.
    pub(crate) fn build(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        exact: impl FnOnce() -> bool,
    ) -> Self {
        let reserve_threads =
            |useful_threads| Cores::allowed(options.threads_when_idle(useful_threads));
        Self::choose(
            cpu,
            options,
            request,
            KernelChoice::new(cpu, options, request, exact),
            reserve_threads,
        )
    }

    /// `reserve_threads` grants threads for work that would repay so many.
    pub(crate) fn choose(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        choice: KernelChoice,
        reserve_threads: impl FnOnce(usize) -> Cores,
    ) -> Self {
        let (kernels, tuning) = (&choice.routines.direct, &options.tuning);
        if let Some((variant, blocks)) = small(kernels, options, request) {
            let (route, shape) = (Route::Small(variant), variant.orient(request).shape);
            return Self {
                route,
                choice,
                shape,
                cell: shape,
                blocks,
                threads: 1,
                halves_gram: false,
            };
        }
        let (profile, Shape { m, n, k }) = (cpu.profile.tuned(tuning), request.shape);
        // FP32 kernels give a symmetric result by themselves, but schemes do not.
        let halves_gram =
            request.is_gram && (choice.scheme.is_some() || n >= GRAM[0] && k >= GRAM[1]);
        let request = Request { triangular: request.triangular || halves_gram, ..*request };
        let cores =
            reserve_threads(partition::useful_threads(&choice, &request, profile.thread_work));
        // An operand that is packed already pays as soon as whole tiles meet it.
        let is_thin = if request.prepacked {
            m.min(n) <= 8
        } else {
            m.min(n) <= THIN[0] || m.max(n) <= THIN[1]
        };
        let is_direct =
            choice.scheme.is_none() && request.is_dense && !request.triangular && is_thin;

        let (route, shape, (cell, blocks)) = if is_direct {
            let variant = Variant::of(kernels, &request);
            let oriented = variant.orient(&request);
            let cut = direct::cut((kernels, &profile, tuning), variant, &oriented, cores.threads);
            (Route::Direct(variant), oriented.shape, cut)
        } else {
            let (is_shared, cut) = packed::cut((&choice, &profile, tuning), &request, cores);
            (if is_shared { Route::Shared } else { Route::Cells }, request.shape, cut)
        };
        let mut plan =
            Self { route, choice, shape, cell, blocks, threads: cores.threads, halves_gram };
        if route != Route::Shared {
            plan.threads = plan.threads.min(plan.cell_count());
        }
        plan
    }

    /// The scheme, or `None` for FP32 arithmetic.
    pub fn scheme(&self) -> Option<Scheme> {
        self.choice.scheme
    }

    /// The instruction set of the kernel.
    pub fn kernel(&self) -> Isa {
        self.choice.kernel.isa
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

    pub(crate) fn cell_count(&self) -> usize {
        self.cells().iter().product()
    }

    /// The rows, columns and depth of a cell.
    pub(crate) fn cell_at(&self, index: usize) -> [Span; 3] {
        let (Shape { m, n, k }, [down, across, _]) = (self.shape, self.cells());
        [
            Span::upto(m).piece(self.cell.m, index % down),
            Span::upto(n).piece(self.cell.n, index / down % across),
            Span::upto(k).piece(self.cell.k, index / down / across),
        ]
    }

    /// The threads that run one nest together.
    pub(crate) fn group_size(&self) -> usize {
        if self.route == Route::Shared { self.threads.div_ceil(self.cell_count()) } else { 1 }
    }

    /// The packed nest over a cell.
    pub(crate) fn schedule(&self, cell: [Span; 3]) -> Schedule {
        Schedule::new(cell, self.blocks, self.choice.kernel.nr, self.group_size())
    }

    /// The same sums on one thread.
    pub(crate) fn alone(self) -> Self {
        let cell = if self.route == Route::Shared { self.shape } else { self.cell };
        Self { threads: 1, cell, ..self }
    }

    /// The next plan down in memory, on one thread, or `None` if this is the last. No step changes
    /// any bits.
    pub(crate) fn leaner(mut self) -> Option<Self> {
        let (mr, nr) = (self.choice.kernel.mr, self.choice.kernel.nr);
        let blocks = &mut self.blocks;
        if self.threads > 1 {
            return Some(self.alone());
        } else if blocks.nc > nr && (blocks.nc >= blocks.mc || blocks.mc <= mr) {
            blocks.nc = (blocks.nc / 2).next_multiple_of(nr);
        } else if blocks.mc > mr {
            blocks.mc = (blocks.mc / 2).next_multiple_of(mr);
        } else {
            return None;
        }
        Some(self)
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [down, across, deep] = self.cells();
        let mode = self.scheme().map_or(Mode::Fp32, Mode::Split);
        write!(f, "scheme={mode} kernel={} threads={} ", self.kernel(), self.threads)?;
        write!(f, "{} cells={down}x{across}x{deep} route=", self.blocks)?;
        match self.route {
            Route::Small(variant) => write!(f, "small/{}", variant.name()),
            Route::Direct(variant) => write!(f, "direct/{}", variant.name()),
            Route::Cells => f.write_str("packed/cells"),
            Route::Shared => f.write_str("packed/shared"),
        }?;
        f.write_str(if self.halves_gram { "/gram" } else { "" })
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plan({self})")
    }
}
