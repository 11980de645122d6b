//! The OpenMP runtimes and BLAS libraries that the process has loaded: their thread counts and
//! their pools. We neither link nor load any of them.

mod blas;
mod ffi;
mod library;
mod monitor;
mod openmp;
mod procfs;

pub use blas::find_hidden_functions_with;
pub(super) use library::find_libraries;
pub(super) use monitor::pool_in_use;

use super::cpus::CpuSet;
use super::job::Job;
use crate::sys::fork;
use library::{Library, libraries, library};
use openmp::OpenMp;

fn runtimes() -> impl Iterator<Item = &'static OpenMp> {
    libraries().filter_map(|library| match library {
        Library::OpenMp(runtime) => Some(runtime),
        Library::Blas(_) => None,
    })
}

/// The thread counts of MKL, OpenBLAS and BLIS, where a threaded one is loaded.
pub(super) fn blas_counts() -> [Option<usize>; 3] {
    let mut counts = [None; 3];
    for library in libraries() {
        if let Library::Blas(blas) = library {
            let count = &mut counts[blas.family as usize];
            *count = [*count, blas.count()].into_iter().flatten().min();
        }
    }
    counts
}

/// The count that `omp_set_num_threads` set on this thread. `variable` is `OMP_NUM_THREADS`.
pub(super) fn openmp_count_if_changed(variable: Option<usize>) -> Option<usize> {
    let changed = |runtime: &OpenMp| {
        Some(runtime.count()).filter(|&count| count != variable.unwrap_or(runtime.cpus))
    };
    runtimes().filter_map(changed).min()
}

/// The CPUs over which OpenMP binds its threads. A forked child has only its own mask.
pub(super) fn openmp_places() -> Option<CpuSet> {
    runtimes().find_map(|runtime| runtime.places).filter(|_| fork::generation() == 1)
}

pub(super) fn is_in_parallel_region() -> bool {
    runtimes().any(OpenMp::is_in_region)
}

pub(super) fn pool_name(pool: u8) -> &'static str {
    match library(pool) {
        Library::OpenMp(_) => "openmp",
        Library::Blas(_) => "openblas",
    }
}

/// Runs a job on a pool, and returns the threads that were offered it.
pub(super) fn run(pool: u8, job: &Job<'_>) -> usize {
    let threads = library(pool).run(job.threads(), &|index| job.run_as(index));
    monitor::note_job(pool);
    threads
}
