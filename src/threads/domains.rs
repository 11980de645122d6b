//! The sets of CPUs that share a last-level cache and a NUMA node.

use super::affinity;
use super::cpus::{self, CpuSet};
use crate::sys::cancellation::NoCancellation;
use crate::sys::once::Once;
use crate::sys::os;
use std::fs;
use std::path::Path;

/// The domains in which the calling thread's workers may run, numbered from 0.
pub(crate) struct Domains([&'static CpuSet; MAX_DOMAINS], usize);

const MAX_DOMAINS: usize = 64;

impl Domains {
    pub fn allowed() -> Self {
        static MACHINE: Once<Vec<CpuSet>> = Once::new();
        let mut domains = Self([&CpuSet::EMPTY; _], 0);
        if let Some(allowed) = affinity::allowed().filter(|_| os::can_allocate(1 << 16)) {
            let all = MACHINE.get_or_init(|| read(Path::new("/sys/devices/system")));
            let overlapping = all.iter().filter(|domain| domain.and(&allowed).count() > 0);
            for (entry, domain) in domains.0.iter_mut().zip(overlapping) {
                (*entry, domains.1) = (domain, domains.1 + 1);
            }
        }
        domains
    }

    pub fn count(&self) -> usize {
        self.1.max(1)
    }

    /// The one in which the calling thread is running, if there are several.
    pub fn current(&self) -> Option<usize> {
        let cpu = cpus::current().filter(|_| self.1 > 1)?;
        self.0.iter().position(|domain| domain.contains(cpu))
    }
}

/// The domains that Linux describes under `system`.
pub(crate) fn read(system: &Path) -> Vec<CpuSet> {
    let _no_cancellation = NoCancellation::new();
    let list = |path: String| CpuSet::parse(&fs::read_to_string(system.join(path)).ok()?);
    let Some(online) = list("cpu/online".into()) else { return Vec::new() };
    let nodes = list("node/online".into()).unwrap_or_default();
    let nodes: Vec<_> =
        nodes.iter().filter_map(|node| list(format!("node/node{node}/cpulist"))).collect();
    let mut domains: Vec<CpuSet> = Vec::new();
    for cpu in online.iter() {
        if !domains.iter().any(|domain| domain.contains(cpu)) {
            let cache = list(format!("cpu/cpu{cpu}/cache/index3/shared_cpu_list"));
            let node = nodes.iter().find(|node| node.contains(cpu));
            domains.push(cache.unwrap_or(online).and(node.unwrap_or(&online)));
        }
    }
    domains
}
