//! One parallel loop over tasks, in a form that any thread pool can run.

use super::contention::JobTimes;
use super::ranges::{SharedRange, WorkRanges};
use crate::kernels::FloatEnvironment;
use crate::sys::os;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// From this many useful threads, a job is long enough to pay for reading CPU clocks.
pub(super) const MIN_CLOCKED: usize = 256;
/// In a shorter job, no task takes this long.
const MAX_LAG: Duration = Duration::from_micros(800);

pub(super) type Work<'a> = dyn Fn(WorkRanges<'_>) + Sync + 'a;

pub(super) struct Job<'a> {
    work: &'a Work<'a>,
    ranges: &'a [SharedRange],
    panicked: AtomicBool,
    /// Whether threads read their CPU clocks, which takes two system calls each.
    reads_cpu_time: bool,
    /// On the clock of [`os::nanoseconds`].
    start: u64,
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
    /// When the last thread finished, from the start of the job.
    end: AtomicU64,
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
        let job = Job { work, ranges, panicked, reads_cpu_time, start: os::nanoseconds(), usage };
        let result = pool(&job);
        assert!(!job.panicked.load(Relaxed), "a task panicked");
        Some((result, job.times()))
    }

    #[inline]
    fn times(&self) -> JobTimes {
        let read = |nanoseconds: &AtomicU64| Duration::from_nanos(nanoseconds.load(Relaxed));
        let ([caller, others], elapsed) =
            (&self.usage, Duration::from_nanos(os::nanoseconds() - self.start));
        let (worked, helped) = (read(&caller.running), read(&others.running));
        // Without CPU clocks, a thread that has lost its core seems to be running. But the others steal
        // its tasks, and finish long before it.
        let lag = read(&caller.end).saturating_sub(read(&others.end) + helped);
        let is_late = !self.reads_cpu_time && !helped.is_zero() && lag > MAX_LAG;
        let lost = elapsed.saturating_sub(worked) + if is_late { lag } else { Duration::ZERO };
        JobTimes {
            gained: helped.min(worked * (self.threads() as u32 - 1)),
            // The caller may have spun in a task, for a worker that was off its core.
            lost: lost.max(read(&others.descheduled)),
            is_unanswered: helped.is_zero(),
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
        let (start, cpu_start) = (os::nanoseconds(), cpu_time());
        if catch_unwind(AssertUnwindSafe(|| (self.work)(ranges))).is_err() {
            self.panicked.store(true, Relaxed);
        }
        let (running, end) = (cpu_time().zip(cpu_start), os::nanoseconds());
        let elapsed = end - start;
        let running = running.map_or(elapsed, |(end, start)| {
            elapsed.min(end.saturating_sub(start).as_nanos() as u64)
        });
        let usage = &self.usage[index.min(1)];
        usage.running.fetch_add(running, Relaxed);
        usage.end.fetch_max(end.saturating_sub(self.start), Relaxed);
        usage.descheduled.fetch_max(elapsed - running, Relaxed);
    }
}
