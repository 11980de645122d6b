//! One parallel loop over tasks, in a form that any thread pool can run.

use super::contention::JobTimes;
use super::ranges::{SharedRange, WorkRanges};
use crate::kernels::FloatEnvironment;
use crate::sys::os;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub(super) type Work<'a> = dyn Fn(WorkRanges<'_>) + Sync + 'a;

pub(super) struct Job<'a> {
    work: &'a Work<'a>,
    ranges: &'a [SharedRange],
    panicked: AtomicBool,
    /// Whether threads read their CPU clocks, which takes two system calls each.
    reads_cpu_time: bool,
    /// Of the caller, and of the other threads together.
    usage: [Usage; 2],
}

/// Nanoseconds in a job.
#[derive(Default)]
#[repr(align(128))]
struct Usage {
    running: AtomicU64,
    /// The most that one thread was off its core.
    descheduled: AtomicU64,
}

impl Job<'_> {
    /// Lends a job to `pool`, which calls [`run_as`](Self::run_as) with 0 on this thread, and with
    /// other indices on any threads that it has. `None` means that nothing was done.
    pub fn run<R>(
        threads: usize,
        tasks: usize,
        reads_cpu_time: bool,
        work: &Work<'_>,
        pool: impl FnOnce(&Job<'_>) -> R,
    ) -> Option<(R, JobTimes)> {
        let tasks = u64::from(u32::try_from(tasks).ok()?);
        let few = <[SharedRange; 4]>::default();
        let many = os::try_vec(if threads > few.len() { threads } else { 0 }, Default::default)?;
        let ranges = few.get(..threads).unwrap_or(&many);
        let boundary = |index: usize| (tasks * index as u64).div_ceil(threads as u64) as u32;
        for (index, range) in ranges.iter().enumerate() {
            range.set(boundary(index)..boundary(index + 1));
        }
        let (panicked, usage) = Default::default();
        let (job, start) = (Job { work, ranges, panicked, reads_cpu_time, usage }, Instant::now());
        let result = pool(&job);
        assert!(!job.panicked.load(Relaxed), "a task panicked");
        Some((result, job.times(start.elapsed())))
    }

    fn times(&self, elapsed: Duration) -> JobTimes {
        let read = |nanoseconds: &AtomicU64| Duration::from_nanos(nanoseconds.load(Relaxed));
        let [caller, others] = &self.usage;
        let worked = read(&caller.running);
        // Without CPU clocks, a stalled worker seems to be running. And a caller may spin for one in a task.
        JobTimes {
            gained: read(&others.running).min(worked * (self.threads() as u32 - 1)),
            lost: elapsed.saturating_sub(worked).max(read(&others.descheduled).min(elapsed)),
            is_unanswered: read(&others.running).is_zero(),
        }
    }

    pub fn threads(&self) -> usize {
        self.ranges.len()
    }

    /// Runs tasks as thread `index` until none is left. Does nothing if that index is out of range
    /// or has been used. This never unwinds, so foreign code may call it.
    pub fn run_as(&self, index: usize) {
        let Some(ranges) = WorkRanges::among(self.ranges, index) else { return };
        let _environment = (index > 0).then(FloatEnvironment::borrowed);
        let cpu_time = || self.reads_cpu_time.then(|| os::cpu_time(0)).flatten();
        let (start, cpu_start) = (Instant::now(), cpu_time());
        if catch_unwind(AssertUnwindSafe(|| (self.work)(ranges))).is_err() {
            self.panicked.store(true, Relaxed);
        }
        let (running, elapsed) = (cpu_time().zip(cpu_start), start.elapsed());
        let running =
            running.map_or(elapsed, |(end, start)| end.saturating_sub(start).min(elapsed));
        let usage = &self.usage[index.min(1)];
        usage.running.fetch_add(running.as_nanos() as u64, Relaxed);
        usage.descheduled.fetch_max((elapsed - running).as_nanos() as u64, Relaxed);
    }
}
