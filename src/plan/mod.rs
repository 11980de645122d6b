//! Pure functions from a request, the options and the CPU to a route, its blocks and its partition.
//! Every threshold of size lives in this module or in the CPU's profile. Only a kernel's own
//! tiling and prefetching, and the cost of waking a thread, stay beside their code.

mod batch;
mod blocks;
mod complex;
pub(crate) mod converted;
mod direct;
pub(crate) mod factor;
pub(crate) mod fp64;
mod kernel_choice;
pub(crate) mod packed;
mod partition;
pub(crate) mod passes;
mod request;
mod schedule;
pub(crate) mod small;
pub(crate) mod solve;
mod streaming;
pub(crate) mod triangular;
pub(crate) mod typed;
mod variant;

pub(crate) use batch::BatchPlan;
pub(crate) use blocks::{Blocks, STACK_WORDS};
pub(crate) use complex::{ComplexRequest, ComplexRoute};
pub(crate) use direct::DirectRoute;
pub(crate) use kernel_choice::KernelChoice;
pub(crate) use packed::PackedRoute;
pub(crate) use request::{Cores, Request, Shape, Storage};
pub(crate) use schedule::Schedule;
pub(crate) use variant::fringe_rows;

use crate::kernels::Cpu;
use crate::span::Span;
use crate::{Isa, Mode, Options, Scheme, Uplo};
use small::{InPlace, SmallRoute, TinyRoute};
use std::fmt;
use variant::Variant;

/// The ways to compute a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// One kernel call on the caller's matrices.
    InPlace(InPlace),
    /// Any other product with no allocation, lock or thread.
    Small(SmallRoute),
    /// Blocks for the direct kernels, each partition on one thread.
    Direct(DirectRoute),
    /// Goto's algorithm.
    Packed(PackedRoute),
}

/// How a matrix product will be computed. It depends on the shape, the storage, the options and the
/// CPU, and never on timing. A call may find fewer threads, which changes no bits. Asking for a
/// plan changes nothing in the process, so it names AMX until a call has been refused its use, and
/// obeys the thread counts only of those libraries of the host that a call has already found.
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
    /// This and the next two are as the kernel sees them, which is transposed in some variants.
    pub(crate) shape: Shape,
    pub(crate) partition: Shape,
    pub(crate) blocks: Blocks,
    pub(crate) threads: usize,
    /// Whether only the lower triangle of a Gram matrix is computed, and then copied to the upper.
    pub(crate) halves_gram: bool,
}

impl Plan {
    /// The plan for an m×k by k×n product of column-major matrices of general FP32 values.
    pub fn new(m: usize, n: usize, k: usize, options: &Options) -> Self {
        // No matrix in memory is larger, and the arithmetic of planning then cannot overflow.
        let [m, n, k] = [m, n, k].map(|size| size.min(1 << (usize::BITS / 2 - 2)));
        Self::when_idle(Cpu::host(), options, &Request::dense(m, n, k), || false)
    }

    /// The plan on an idle machine. `exact` says whether both operands are exact in BF16.
    pub(crate) fn when_idle(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        exact: impl FnOnce() -> bool,
    ) -> Self {
        let cores = |useful_threads| Cores::allowed(options.threads_when_idle(useful_threads));
        Self::choose(cpu, options, request, KernelChoice::new(cpu, options, request, exact), cores)
    }

    /// `reserve_threads` is told how many threads would be useful, and gives those to plan for.
    pub(crate) fn choose(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        choice: KernelChoice,
        reserve_threads: impl FnOnce(usize) -> Cores,
    ) -> Self {
        let (kernels, tuning) = (&choice.routines.direct, &options.tuning);
        let in_one_block = |route, shape @ Shape { m, n, k }| {
            let blocks = Blocks { mc: m, nc: n, kc: k };
            Self { route, choice, shape, partition: shape, blocks, threads: 1, halves_gram: false }
        };
        if let Some(kernel) = small::in_place(kernels, options, request) {
            return in_one_block(Route::InPlace(kernel), request.shape);
        }
        if let Some(route) = small::route(kernels, options, request) {
            let (SmallRoute::Tiny(TinyRoute { variant, .. })
            | SmallRoute::Block(DirectRoute { variant, .. })) = route;
            return in_one_block(Route::Small(route), variant.orient(request).shape);
        }
        let profile = cpu.profile.tuned(tuning);
        let halves_gram = packed::halves_gram(&choice, request);
        let request = &Request { triangular: request.triangular || halves_gram, ..*request };
        let cores @ Cores { threads, .. } =
            reserve_threads(partition::useful_threads(&choice, request, profile.thread_work));

        let is_plain = choice.scheme.is_none() && request.suits_direct();
        let mut plan = if is_plain && direct::is_thin(kernels, request, threads) {
            let variant = Variant::cheapest(kernels, request);
            let oriented @ Request { shape, .. } = variant.orient(request);
            let (route, partition, blocks) =
                DirectRoute::new((kernels, &profile, tuning), variant, &oriented, threads);
            Self {
                route: Route::Direct(route),
                choice,
                shape,
                partition,
                blocks,
                threads,
                halves_gram,
            }
        } else {
            let (route, partition, blocks) =
                PackedRoute::new((&choice, &profile, tuning), request, cores);
            let (route, shape) = (Route::Packed(route), request.shape);
            Self { route, choice, shape, partition, blocks, threads, halves_gram }
        };
        if !plan.is_shared() {
            plan.threads = threads.min(plan.partition_count());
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

    /// Whether a group of threads runs each partition.
    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.route, Route::Packed(PackedRoute { is_shared: true, .. }))
    }

    /// The number of partitions along m, n and k.
    pub(crate) fn partitions(&self) -> [usize; 3] {
        let (Shape { m, n, k }, part) = (self.shape, self.partition);
        [m.div_ceil(part.m), n.div_ceil(part.n), k.div_ceil(part.k)]
    }

    pub(crate) fn partition_count(&self) -> usize {
        self.partitions().iter().product()
    }

    /// The rows, columns and depth of a partition.
    pub(crate) fn partition_at(&self, index: usize) -> [Span; 3] {
        let (Shape { m, n, k }, [down, across, _]) = (self.shape, self.partitions());
        [
            Span::upto(m).piece(self.partition.m, index % down),
            Span::upto(n).piece(self.partition.n, index / down % across),
            Span::upto(k).piece(self.partition.k, index / down / across),
        ]
    }

    /// The same, where only `triangle` is wanted. The direct route then gives each partition an equal
    /// share of it, since its buffers fit any.
    pub(crate) fn partition_within(&self, triangle: Option<Uplo>, index: usize) -> [Span; 3] {
        let (spans @ [.., depth], [down, across, _]) =
            (self.partition_at(index), self.partitions());
        let (Route::Direct(_), Some(uplo), 2..) = (self.route, triangle, down * across) else {
            return spans;
        };
        let at = [index % down, index / down % across];
        let [rows, cols] = partition::of_triangle(uplo, self.shape, [down, across], at);
        [rows, cols, depth]
    }

    /// How the threads of a partition divide Goto's loops.
    pub(crate) fn schedule(&self, partition: [Span; 3]) -> Schedule {
        let threads =
            if self.is_shared() { self.threads.div_ceil(self.partition_count()) } else { 1 };
        Schedule::new(partition, self.blocks, self.choice.kernel.nr, threads)
    }

    /// The plan for the same bits that prefetches each next product of a batch, if there is one.
    pub(crate) fn in_cold_batch(self) -> Option<Self> {
        let (Route::Direct(route) | Route::Small(SmallRoute::Block(route))) = self.route else {
            return None;
        };
        Some(Self { route: Route::Direct(route.in_cold_batch()?), ..self })
    }

    /// The plan for the same bits on one thread.
    pub(crate) fn on_one_thread(self) -> Self {
        let partition = if self.is_shared() { self.shape } else { self.partition };
        Self { threads: 1, partition, ..self }
    }

    /// A plan for the same bits in less workspace, on one thread, or `None` if there is none.
    pub(crate) fn with_less_memory(mut self) -> Option<Self> {
        let (mr, nr) = (self.choice.kernel.mr, self.choice.kernel.nr);
        let blocks = &mut self.blocks;
        if self.threads > 1 {
            return Some(self.on_one_thread());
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

/// Names the matrices, of A, B and C, for which a flag is set.
fn matrices<const N: usize>(flags: [bool; N]) -> &'static str {
    let set = flags.iter().rfold(0, |set, &flag| 2 * set + usize::from(flag));
    ["none", "a", "b", "ab", "c", "ac", "bc", "abc"][set]
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([down, across, deep], Blocks { mc, nc, kc }) = (self.partitions(), self.blocks);
        let mode = self.scheme().map_or(Mode::Fp32, Mode::Split);
        let packed = matrices(match self.route {
            Route::InPlace(kernel) => [kernel == InPlace::ThroughStack, false],
            Route::Small(SmallRoute::Tiny(route)) => route.packs,
            Route::Small(SmallRoute::Block(route)) | Route::Direct(route) => {
                [route.pack_a, route.pack_b]
            }
            Route::Packed(route) => [route.pack_a, route.pack_b],
        });
        write!(f, "scheme={mode} kernel={} threads={} ", self.kernel(), self.threads)?;
        write!(f, "mc={mc} nc={nc} kc={kc} packed={packed} cells={down}x{across}x{deep} ")?;
        let sums = |variant: Variant| if variant.is_interleaved { "sums=interleaved " } else { "" };
        let place_of_c = |buffer_c| if buffer_c { "buffered" } else { "in-place" };
        match self.route {
            Route::InPlace(InPlace::Outer | InPlace::ThroughStack) => {
                f.write_str("c=in-place route=small/outer")
            }
            Route::InPlace(InPlace::Transposing) => {
                f.write_str("c=in-place tiles=transposing route=small/outer")
            }
            Route::InPlace(InPlace::Transposed) => {
                f.write_str("c=in-place route=small/outer-transposed")
            }
            Route::InPlace(InPlace::Dots) => f.write_str("c=in-place route=small/dots"),
            Route::Small(SmallRoute::Tiny(TinyRoute { variant, buffer_c, .. })) => {
                write!(
                    f,
                    "c={} {}route=small/{}",
                    place_of_c(buffer_c),
                    sums(variant),
                    variant.name()
                )
            }
            Route::Small(SmallRoute::Block(route)) | Route::Direct(route) => {
                let DirectRoute { variant, buffer_c, wide_tiles, by_rows, prefetch, .. } = route;
                write!(f, "tiles={} ", if wide_tiles { "wide" } else { "tall" })?;
                write!(f, "order={} ", if by_rows { "rows" } else { "columns" })?;
                f.write_str(if route.streams { "blocks=streamed " } else { "" })?;
                write!(f, "c={} {}", place_of_c(buffer_c), sums(variant))?;
                let name = if self.route == Route::Direct(route) { "direct" } else { "small" };
                write!(f, "prefetch={} route={name}/{}", matrices(prefetch), variant.name())
            }
            Route::Packed(PackedRoute { is_shared, prefetch, .. }) => {
                let name = if is_shared { "shared" } else { "cells" };
                write!(f, "prefetch={} route=packed/{name}", matrices(prefetch))
            }
        }?;
        f.write_str(if self.halves_gram { "/gram" } else { "" })
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plan({self})")
    }
}
