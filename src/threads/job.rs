//! One parallel loop over tasks, in a form that any thread pool can run.

use super::ranges::{SharedRange, WorkRanges};
use crate::kernels::FloatEnvironment;
use crate::sys::os;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) type Work<'a> = dyn Fn(WorkRanges<'_>) + Sync + 'a;

pub(super) struct Job<'a> {
    work: &'a Work<'a>,
    ranges: &'a [SharedRange],
    panicked: AtomicBool,
}

impl Job<'_> {
    /// Lends a job to `pool`, which calls [`run_as`](Self::run_as) with 0 on this thread, and with
    /// other indices on any threads that it has. `None` means that nothing was done.
    pub fn run<R>(
        threads: usize,
        tasks: usize,
        work: &Work<'_>,
        pool: impl FnOnce(&Job<'_>) -> R,
    ) -> Option<R> {
        let tasks = u64::from(u32::try_from(tasks).ok()?);
        let few = <[SharedRange; 4]>::default();
        let many = os::try_vec(if threads > few.len() { threads } else { 0 }, Default::default)?;
        let ranges = few.get(..threads).unwrap_or(&many);
        let boundary = |index: usize| (tasks * index as u64).div_ceil(threads as u64) as u32;
        for (index, range) in ranges.iter().enumerate() {
            range.set(boundary(index)..boundary(index + 1));
        }
        let job = Job { work, ranges, panicked: AtomicBool::new(false) };
        let result = pool(&job);
        assert!(!job.panicked.into_inner(), "a task panicked");
        Some(result)
    }

    pub fn threads(&self) -> usize {
        self.ranges.len()
    }

    /// Runs tasks as thread `index` until none is left. Does nothing if that index is out of range
    /// or has been used. This never unwinds, so foreign code may call it.
    pub fn run_as(&self, index: usize) {
        let Some(ranges) = WorkRanges::among(self.ranges, index) else { return };
        let _environment = (index > 0).then(FloatEnvironment::borrowed);
        if catch_unwind(AssertUnwindSafe(|| (self.work)(ranges))).is_err() {
            self.panicked.store(true, Relaxed);
        }
    }
}
