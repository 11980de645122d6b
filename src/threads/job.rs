//! One sharing-out of tasks, in a form that any pool of threads can run.

use super::ranges::{Queue, WorkRanges};
use crate::kernels::FloatEnvironment;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) type Work<'a> = dyn Fn(WorkRanges<'_>) + Sync + 'a;

pub(super) struct Job<'a> {
    work: &'a Work<'a>,
    queues: &'a [Queue],
    panicked: AtomicBool,
}

impl Job<'_> {
    /// Lends a job to `pool`, which has seat 0 taken, and any others, before it returns. `None`
    /// means that nothing was done.
    pub fn run<R>(
        seats: usize,
        tasks: usize,
        work: &Work<'_>,
        pool: impl FnOnce(&Job<'_>) -> R,
    ) -> Option<R> {
        let tasks = u64::from(u32::try_from(tasks).ok()?);
        let (few, mut many) = (<[Queue; 4]>::default(), Vec::new());
        if seats > few.len() {
            many.try_reserve_exact(seats).ok()?;
            many.resize_with(seats, Queue::default);
        }
        let queues = few.get(..seats).unwrap_or(&many);
        let boundary = |seat: usize| (tasks * seat as u64).div_ceil(seats as u64) as u32;
        for (seat, queue) in queues.iter().enumerate() {
            queue.set(boundary(seat)..boundary(seat + 1));
        }
        let job = Job { work, queues, panicked: AtomicBool::new(false) };
        let result = pool(&job);
        assert!(!job.panicked.into_inner(), "a task panicked");
        Some(result)
    }

    pub fn seats(&self) -> usize {
        self.queues.len()
    }

    /// Works until no task is left. Each seat is for one thread, and seat 0 for the caller. This
    /// never unwinds, so foreign code may call it.
    pub fn take_seat(&self, seat: usize) {
        if seat >= self.seats() {
            return;
        }
        let _environment = (seat > 0).then(FloatEnvironment::borrowed);
        let work = || (self.work)(WorkRanges::among(self.queues, seat));
        if catch_unwind(AssertUnwindSafe(work)).is_err() {
            self.panicked.store(true, Relaxed);
        }
    }
}
