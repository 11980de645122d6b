//! Flags with which threads claim numbered work items in order, and wait only for those they need.
//!
//! Each thread publishes the items that it holds. An item that has been claimed and that no thread
//! holds is therefore finished, so one word a thread serves for any number of items.

use super::sync::{AtomicU64, leave_if_abandoned, spin_until};
use crate::span::Span;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// A thread's flag holds a group, an item in that group and a count of items, from high bits to low.
const GROUP_BITS: u32 = 7;
const ITEM_BITS: u32 = 44;
const COUNT_BITS: u32 = 13;

/// A word on a cache line of its own. It starts as zero.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Flag(AtomicU64);

#[derive(Clone, Copy)]
pub(crate) struct ProgressFlags<'a> {
    /// The first unclaimed item of each group.
    unclaimed: &'a [Flag],
    /// The items that each thread holds.
    held: &'a [Flag],
}

/// One thread's flag, which is cleared even by a panic.
pub(crate) struct ThreadProgress<'a> {
    flags: ProgressFlags<'a>,
    held: &'a AtomicU64,
}

impl<'a> ProgressFlags<'a> {
    /// From one flag for each of `groups`, followed by one for each thread.
    pub fn new(flags: &'a [Flag], groups: usize) -> Self {
        assert!(groups <= 1 << GROUP_BITS);
        let (unclaimed, held) = flags.split_at(groups);
        Self { unclaimed, held }
    }

    pub fn of_thread(self, thread: usize) -> ThreadProgress<'a> {
        ThreadProgress { flags: self, held: &self.held[thread].0 }
    }
}

fn number(group: usize, item: usize) -> u64 {
    (group as u64) << ITEM_BITS | item as u64
}

impl ThreadProgress<'_> {
    /// Finishes the items held, and claims those that `items_from` gives for the first free one.
    pub fn claim(&self, group: usize, items_from: impl Fn(usize) -> Option<Span>) -> Option<Span> {
        let unclaimed = &self.flags.unclaimed[group].0;
        loop {
            let first = unclaimed.load(Acquire);
            let Some(items) = items_from(first as usize) else {
                self.held.store(0, Release);
                return None;
            };
            assert!(items.len() < 1 << COUNT_BITS && (items.end as u64) < 1 << ITEM_BITS);
            // Published first, so that no item is ever claimed and yet held by no thread.
            self.held.store(number(group, items.start) << COUNT_BITS | items.len() as u64, Release);
            if unclaimed.compare_exchange(first, items.end as u64, AcqRel, Acquire).is_ok() {
                return Some(items);
            }
        }
    }

    /// Waits until some items, all claimed, are finished.
    pub fn wait(&self, group: usize, items: Span) {
        let [start, end] = [items.start, items.end].map(|item| number(group, item));
        for Flag(held) in self.flags.held.iter().filter(|_| start < end) {
            let holds_none = || {
                let held = held.load(Acquire);
                let (first, count) = (held >> COUNT_BITS, held & ((1 << COUNT_BITS) - 1));
                first >= end || first + count <= start
            };
            while !spin_until(holds_none) {
                leave_if_abandoned();
            }
        }
    }
}

impl Drop for ThreadProgress<'_> {
    fn drop(&mut self) {
        self.held.store(0, Release);
    }
}
