//! The host's limit on a call's threads. docs/hosts.md gives the order of precedence.

use super::{affinity, host};
use crate::config::environment::{self, Inherited};
use crate::sys::cancellation::NoCancellation;
use crate::sys::{fork, os};
use crate::{Options, Threading};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

impl Options {
    /// The most threads that a call from this thread uses with these options.
    pub fn thread_limit(&self) -> usize {
        let _no_cancellation = NoCancellation::new();
        if self.threads == 0 && self.threading != Threading::Own {
            host::find_libraries();
        }
        self.known_thread_limit()
    }

    fn known_thread_limit(&self) -> usize {
        if self.threads == 0 {
            threads_and_cores(self, allowed_cpus).0
        } else {
            self.threads.min(Self::MAX_THREADS)
        }
    }

    /// The threads that `reserve` grants for `useful_threads` if the cores are free and workers awake.
    /// It makes no search for the host's libraries, which would change the process.
    pub(crate) fn threads_when_idle(&self, useful_threads: usize) -> usize {
        if useful_threads < 2 {
            1
        } else {
            dispatch_limit(useful_threads).min(self.known_thread_limit())
        }
    }
}

/// Dispatch takes time for each thread, so large counts grow as the square root of the work.
pub(super) fn dispatch_limit(useful_threads: usize) -> usize {
    useful_threads.min(4 * useful_threads.isqrt())
}

/// The limit for one call, and for all concurrent calls together.
#[inline]
pub(super) fn threads_and_cores(
    options: &Options,
    allowed_cpus: impl FnOnce() -> usize,
) -> (usize, usize) {
    let asks_host = options.threading != Threading::Own;
    if asks_host {
        host::note_places();
    }
    let inherited =
        (options.threads == 0).then(|| inherited(environment::inherited(), asks_host)).flatten();
    let cpus = if inherited == Some(1) { 1 } else { allowed_cpus().min(Options::MAX_THREADS) };
    let threads = match options.threads {
        0 => inherited.unwrap_or(cpus).min(cpus),
        chosen => chosen.min(Options::MAX_THREADS),
    };
    (threads, threads.max(cpus))
}

fn inherited(variables: &Inherited, asks_host: bool) -> Option<usize> {
    let least = |counts: [Option<usize>; 3]| counts.into_iter().flatten().min();
    // A BLAS that is loaded has read its own variable, and knows of later changes.
    let loaded = if asks_host { host::blas_counts() } else { [None; 3] };
    let blas = least(std::array::from_fn(|family| loaded[family].or(variables.blas[family])));
    let set_at_run_time =
        asks_host.then(|| host::openmp_count_if_changed(variables.openmp)).flatten();
    let at_start = blas.or(variables.openmp.filter(|_| set_at_run_time.is_none()));
    least([at_start, set_at_run_time, variables.openmp_limit])
}

/// The CPUs that affinity and the cgroup's quota allow just now.
pub(super) fn allowed_cpus() -> usize {
    /// A cache, in 16 bits each: the fork generation, the largest mask seen, and its CPUs allowed.
    static CACHE: AtomicU64 = AtomicU64::new(0);
    let affinity = affinity::allowed().map(|cpus| cpus.count());
    let generation = fork::generation() as u16;
    let [mut cached_in, mut mask_size, mut granted] =
        [0, 16, 32].map(|shift| (CACHE.load(Relaxed) >> shift) as u16);
    let is_stale = cached_in != generation || usize::from(mask_size) < affinity.unwrap_or(1);
    // Reading the quota is slow, and allocates.
    if is_stale && os::can_allocate(1 << 16) {
        let _no_cancellation = NoCancellation::new();
        let count = std::thread::available_parallelism().map_or(1, usize::from);
        let own = super::cpus::CpuSet::of_this_thread().map(|cpus| cpus.count());
        // A count equal to the thread's own mask means no quota, so all OpenMP's places are allowed.
        let count = if own == Some(count) { affinity.unwrap_or(count) } else { count };
        (cached_in, mask_size, granted) = (generation, affinity.unwrap_or(1) as u16, count as u16);
        let packed = u64::from(cached_in) | u64::from(mask_size) << 16 | u64::from(granted) << 32;
        CACHE.store(packed, Relaxed);
    }
    usize::from(granted).min(affinity.unwrap_or(usize::MAX)).max(1)
}
