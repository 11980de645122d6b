//! Work stealing over ranges of task numbers.
//!
//! Each thread starts with a contiguous range, which keeps its data in its own cache from one phase
//! to the next. One that runs out steals the back half of another's range.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The tasks that one thread has yet to start, which other threads may steal.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct SharedRange {
    /// The start in the low half, and the end in the high half.
    bounds: AtomicU64,
    has_owner: AtomicBool,
}

impl SharedRange {
    pub fn set(&self, tasks: Range<u32>) {
        self.bounds.store(encode(tasks), Relaxed);
    }

    /// Takes the first part of what `divide` returns, and leaves the second.
    fn take(&self, divide: impl Fn(Range<u32>) -> [Range<u32>; 2]) -> Option<Range<u32>> {
        let leave = |bits| {
            let tasks = decode(bits);
            (!tasks.is_empty()).then(|| encode(divide(tasks)[1].clone()))
        };
        let [taken, _] = divide(decode(self.bounds.try_update(Relaxed, Relaxed, leave).ok()?));
        Some(taken)
    }
}

fn encode(tasks: Range<u32>) -> u64 {
    u64::from(tasks.start) | u64::from(tasks.end) << 32
}

fn decode(bits: u64) -> Range<u32> {
    bits as u32..(bits >> 32) as u32
}

/// An iterator over one thread's tasks: its own range, then whatever it can steal.
pub(crate) struct WorkRanges<'a> {
    ranges: &'a [SharedRange],
    thread: usize,
    /// Tasks that no other thread can take.
    private: Range<usize>,
}

impl<'a> WorkRanges<'a> {
    pub(super) fn alone(tasks: usize) -> Self {
        Self { ranges: &[], thread: 0, private: 0..tasks }
    }

    /// `None` if there is no such thread index, or it has been given out already.
    pub(super) fn among(ranges: &'a [SharedRange], thread: usize) -> Option<Self> {
        let is_taken = ranges.get(thread)?.has_owner.swap(true, Relaxed);
        (!is_taken).then_some(Self { ranges, thread, private: 0..0 })
    }

    /// The thread index: unique within a job, and below the count asked for. The caller's is 0.
    pub fn thread(&self) -> usize {
        self.thread
    }

    fn steal(&self) -> Option<u32> {
        let (before, rest) = self.ranges.split_at(self.thread);
        let back_half = |Range { start, end }: Range<u32>| {
            let middle = start.midpoint(end);
            [middle..end, start..middle]
        };
        let stolen = rest[1..].iter().chain(before).find_map(|victim| victim.take(back_half))?;
        rest[0].set(stolen.start + 1..stolen.end);
        Some(stolen.start)
    }
}

impl Iterator for WorkRanges<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let Some(own) = self.ranges.get(self.thread) else {
            return self.private.next();
        };
        let first = own.take(|Range { start, end }| [start..start + 1, start + 1..end]);
        first.map(|tasks| tasks.start).or_else(|| self.steal()).map(|task| task as usize)
    }
}
