//! Sharing out task numbers.
//!
//! Each thread starts with a contiguous range, which keeps its data in its own cache from one phase
//! to the next. One that runs out steals the back half of another's range.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The unclaimed tasks of one thread: the first in the low half, the end in the high half.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct SharedRange(AtomicU64);

impl SharedRange {
    pub fn set(&self, tasks: Range<u32>) {
        self.0.store(encode(tasks), Relaxed);
    }

    /// Takes the first part of what `divide` returns, and leaves the second.
    fn take(&self, divide: impl Fn(Range<u32>) -> [Range<u32>; 2]) -> Option<Range<u32>> {
        let leave = |bits| {
            let tasks = decode(bits);
            (!tasks.is_empty()).then(|| encode(divide(tasks)[1].clone()))
        };
        let [taken, _] = divide(decode(self.0.fetch_update(Relaxed, Relaxed, leave).ok()?));
        Some(taken)
    }
}

fn encode(tasks: Range<u32>) -> u64 {
    u64::from(tasks.start) | u64::from(tasks.end) << 32
}

fn decode(bits: u64) -> Range<u32> {
    bits as u32..(bits >> 32) as u32
}

/// The tasks that fall to one thread.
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

    pub(super) fn among(ranges: &'a [SharedRange], thread: usize) -> Self {
        Self { ranges, thread, private: 0..0 }
    }

    /// This thread's number, below the count asked for. The caller is 0.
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
