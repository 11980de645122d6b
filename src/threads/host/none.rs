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

pub(super) fn note_places() {}

pub(super) fn openmp_places() -> Option<CpuSet> {
    None
}

pub(super) fn is_in_parallel_region() -> bool {
    false
}

pub(super) struct HostPool {
    pub library: u8,
    pub size: usize,
    pub is_awake: bool,
}

pub(super) fn pool_in_use(_sizes: std::ops::RangeInclusive<usize>) -> Option<HostPool> {
    None
}

pub(super) fn pool_name(_pool: u8) -> &'static str {
    unreachable!("no pool is ever in use")
}

pub(super) fn run(_pool: u8, _size: usize, _job: &Job<'_>) -> usize {
    unreachable!("no pool is ever in use")
}
