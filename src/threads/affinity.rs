//! The CPUs that a call may use.

use super::cpus::{self, CpuSet};
use super::host;

/// The calling thread's CPUs, as under `taskset` or `mpirun`. But `OMP_PROC_BIND` binds that thread
/// to a single place, so then they are all of OpenMP's places, which lie within the process's mask.
pub(super) fn allowed() -> Option<CpuSet> {
    host::openmp_places().or_else(CpuSet::of_this_thread)
}

/// The CPUs for a caller's workers, and the one that the caller is on.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub cpus: CpuSet,
    caller: usize,
}

impl Placement {
    pub fn beside_caller() -> Option<Self> {
        Some(Self { cpus: allowed()?, caller: cpus::current()? })
    }

    /// Keeps a sleeping worker from waking on the caller's CPU. Linux puts it there whenever no
    /// other CPU looks idle, as when a host's thread spins on it or a hypervisor has parked it.
    pub fn keep_off_caller(&self, worker: u32) {
        let others = self.cpus.without(self.caller);
        if worker != 0 && others.count() > 0 {
            others.bind(worker);
        }
    }
}
