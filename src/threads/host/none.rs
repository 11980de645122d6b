//! Outside Linux we do not look for the host's libraries.

use super::cpus::CpuSet;
use super::job::Job;

pub(super) fn find_libraries() -> bool {
    true
}

pub(super) fn blas_counts() -> [Option<usize>; 3] {
    [None; 3]
}

pub(super) fn openmp_count_if_changed(_variable: Option<usize>) -> Option<usize> {
    None
}

pub(super) fn openmp_places() -> Option<CpuSet> {
    None
}

pub(super) fn is_in_parallel_region() -> bool {
    false
}

pub(super) fn pool_in_use(_threads: usize, _is_ours: &dyn Fn(u32) -> bool) -> Option<(u8, bool)> {
    None
}

pub(super) fn pool_name(_pool: u8) -> &'static str {
    unreachable!("no pool is ever in use")
}

pub(super) fn run(_pool: u8, _job: &Job<'_>) -> usize {
    unreachable!("no pool is ever in use")
}
