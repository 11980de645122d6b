//! Threads that take numbered units of work in order, and wait only for those that they need.
//!
//! Each thread posts the units that it holds. A unit that has been taken and is on nobody's post is
//! therefore finished, and one word a thread serves for any number of units.

use super::sync::{AtomicU64, spin_until};
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// The bits of a post that count its units, and those that number a unit within its stream.
const COUNT_BITS: u32 = 13;
const UNIT_BITS: u32 = 44;

/// A word on a cache line of its own. It starts as zero.
#[repr(align(64))]
pub(crate) struct Slot(AtomicU64);

pub(crate) struct ProgressFlags<'a> {
    /// The next unit of each stream. There are at most 128.
    pub streams: &'a [Slot],
    pub posts: &'a [Slot],
}

/// One thread's post, which is cleared even by a panic.
pub(crate) struct Post<'a>(&'a ProgressFlags<'a>, &'a AtomicU64);

impl ProgressFlags<'_> {
    pub fn post(&self, thread: usize) -> Post<'_> {
        Post(self, &self.posts[thread].0)
    }

    /// Waits until some units, all taken, are finished.
    pub fn wait(&self, stream: usize, units: &Range<usize>) {
        let [start, end] = [units.start, units.end].map(|unit| number(stream, unit));
        for Slot(post) in self.posts.iter().filter(|_| start < end) {
            let is_clear = || {
                let post = post.load(Acquire);
                let (first, count) = (post >> COUNT_BITS, post & ((1 << COUNT_BITS) - 1));
                first >= end || first + count <= start
            };
            while !spin_until(is_clear) {}
        }
    }
}

fn number(stream: usize, unit: usize) -> u64 {
    (stream as u64) << UNIT_BITS | unit as u64
}

impl Post<'_> {
    /// Finishes the units held, and takes the task that `task_at` makes of the next in `stream`.
    pub fn take<T>(
        &self,
        stream: usize,
        task_at: impl Fn(usize) -> Option<(T, usize)>,
    ) -> Option<T> {
        let next = &self.0.streams[stream].0;
        loop {
            let unit = next.load(Acquire);
            let Some((task, count)) = task_at(unit as usize) else {
                self.1.store(0, Release);
                return None;
            };
            // Posted first, so that no unit is ever taken and yet on no post.
            self.1.store(number(stream, unit as usize) << COUNT_BITS | count as u64, Release);
            if next.compare_exchange(unit, unit + count as u64, AcqRel, Acquire).is_ok() {
                return Some(task);
            }
        }
    }
}

impl Drop for Post<'_> {
    fn drop(&mut self) {
        self.1.store(0, Release);
    }
}
