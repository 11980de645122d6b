//! The OpenMP runtimes and BLAS libraries that the process has loaded: their thread counts and
//! their pools. We neither link, load nor initialise any of them.

mod blas;
mod census;
mod ffi;
mod library;
mod monitor;
mod openmp;

pub(super) use library::find_libraries;
pub(super) use monitor::{HostPool, pool_in_use};

use super::cpus::CpuSet;
use super::job::Job;
use crate::sys::exit::{self, BorrowGuard};
use crate::sys::fork;
use blas::Family;
use library::{Library, libraries, library};
use openmp::{Initialised, OpenMp};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

fn runtimes() -> impl Iterator<Item = (&'static OpenMp, u8)> {
    libraries().zip(0..).filter_map(|(library, number)| match library {
        Library::OpenMp(runtime) => Some((runtime, number)),
        Library::Blas(_) => None,
    })
}

/// Each runtime, if the host has initialised it.
fn runtimes_in_use() -> impl Iterator<Item = Option<Initialised<'static>>> {
    runtimes().map(|(runtime, number)| runtime.initialised(number))
}

/// The thread counts of MKL, OpenBLAS and BLIS, where a threaded one is loaded.
pub(super) fn blas_counts() -> [Option<usize>; 3] {
    let mut counts = [None; 3];
    for library in libraries() {
        // MKL asks an OpenMP runtime in turn, and we cannot tell which.
        if let Library::Blas(blas) = library
            && (blas.family != Family::Mkl || runtimes_in_use().all(|it| it.is_some()))
        {
            let count = &mut counts[blas.family as usize];
            *count = [*count, blas.count()].into_iter().flatten().min();
        }
    }
    counts
}

/// The count that `omp_set_num_threads` set on this thread. `variable` is `OMP_NUM_THREADS`.
pub(super) fn openmp_count_if_changed(variable: Option<usize>) -> Option<usize> {
    runtimes_in_use().flatten().filter_map(|runtime| runtime.count_if_changed(variable)).min()
}

/// Has [`openmp_places`] know of any runtime that the host has initialised.
pub(super) fn note_places() {
    runtimes_in_use().for_each(drop);
}

/// The CPUs over which OpenMP binds its threads. A forked child has only its own mask.
pub(super) fn openmp_places() -> Option<CpuSet> {
    runtimes().find_map(|(runtime, _)| runtime.places()).filter(|_| fork::generation() == 1)
}

pub(super) fn is_in_parallel_region() -> bool {
    runtimes_in_use().flatten().any(|runtime| runtime.is_in_region())
}

pub(super) fn pool_name(pool: u8) -> &'static str {
    match library(pool) {
        Library::OpenMp(_) => "openmp",
        Library::Blas(_) => "openblas",
    }
}

/// Runs a job on a pool of `size` threads, and returns those that were offered it.
pub(super) fn run(pool: u8, size: usize, job: &Job<'_>) -> usize {
    /// A bit for each pool that has been borrowed.
    static BORROWED: AtomicU32 = AtomicU32::new(0);
    if BORROWED.load(Relaxed) & 1 << pool == 0 {
        // A pool with workers has registered its own handlers, so ours now run before those.
        fork::register_handlers();
        exit::register_handler();
        BORROWED.fetch_or(1 << pool, Relaxed);
    }
    let Some(guard) = BorrowGuard::new() else {
        job.run_as(0);
        return 1;
    };
    let threads = size.min(job.threads());
    let run_as = |index| match index {
        0 => job.run_as(0),
        _ => guard.as_worker(|| job.run_as(index)),
    };
    match library(pool) {
        Library::Blas(blas) => blas.run(threads, &run_as),
        Library::OpenMp(runtime) => match runtime.initialised(pool) {
            Some(runtime) => runtime.run(size, &run_as),
            None => run_as(0),
        },
    }
    monitor::note_job(pool);
    threads
}
