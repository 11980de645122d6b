//! The hand-off of a job from a caller to its workers. tests/handoff.rs checks it under loom.
//!
//! ```text
//! VACANT ⇄ FREE ⇄ RESERVED ⇄ OFFERED → WORKING → RESERVED
//! ```
//!
//! A caller reserves a mailbox, offers a job, and withdraws the offer if the worker has not accepted
//! it. So it waits only for a worker that has started.

use super::sync::{AtomicPtr, AtomicU8, AtomicUsize, spin_until};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The mailbox has no worker.
const VACANT: u8 = 0;
const FREE: u8 = 1;
const RESERVED: u8 = 2;
const OFFERED: u8 = 3;
const WORKING: u8 = 4;

/// Names the type of a job apart from its lifetime, since a mailbox outlives what its jobs borrow.
pub(super) trait Message {
    type Borrowing<'a>: Sync;
}

/// Aligned, since each write to a cache line that a worker polls moves that line twice.
#[repr(align(128))]
pub(super) struct Mailbox<M> {
    state: AtomicU8,
    job: AtomicPtr<M>,
    thread: AtomicUsize,
}

impl<M: Message> Mailbox<M> {
    pub fn new() -> Self {
        Self { state: AtomicU8::new(VACANT), job: Default::default(), thread: Default::default() }
    }

    fn change(&self, from: u8, to: u8) -> bool {
        self.state.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }

    /// Withdraws an open offer. Fails while the worker is running the job.
    fn recall(&self) -> bool {
        match self.state.load(Acquire) {
            OFFERED => self.change(OFFERED, RESERVED),
            state => state == RESERVED,
        }
    }

    /// For the worker: if there is an offer, calls `work` with the job and its thread index.
    pub fn accept(&self, work: impl FnOnce(&M::Borrowing<'_>, usize)) -> bool {
        let accepted = self.state.load(Relaxed) == OFFERED && self.change(OFFERED, WORKING);
        if accepted {
            // SAFETY: `Reservation::offer` borrows the job until the state has left `WORKING`.
            work(unsafe { &*self.job.load(Relaxed).cast() }, self.thread.load(Relaxed));
            self.state.store(RESERVED, Release);
        }
        accepted
    }

    /// For the worker: gives up the mailbox, unless a caller has reserved it.
    pub fn vacate(&self) -> bool {
        self.change(FREE, VACANT)
    }
}

/// The mailboxes that one caller holds, until it is dropped.
pub(super) struct Reservation<'a, M: Message> {
    mailboxes: &'a [Mailbox<M>],
    indices: &'a [u16],
}

impl<'a, M: Message> Reservation<'a, M> {
    /// Reserves up to `indices.len()` mailboxes that no other caller holds. Calls `start_worker` with
    /// the index of each that is vacant, and stops if that fails.
    pub fn new(
        mailboxes: &'a [Mailbox<M>],
        indices: &'a mut [u16],
        mut start_worker: impl FnMut(usize) -> bool,
    ) -> Self {
        let (mut count, reserve) = (0, |state| (state <= FREE).then_some(RESERVED));
        for (mailbox, index) in mailboxes.iter().zip(0..=u16::MAX) {
            let Some(next) = indices.get_mut(count) else { break };
            let Ok(found) = mailbox.state.try_update(AcqRel, Acquire, reserve) else { continue };
            if found == VACANT && !start_worker(index.into()) {
                mailbox.state.store(VACANT, Release);
                break;
            }
            (*next, count) = (index, count + 1);
        }
        Self { mailboxes, indices: &indices[..count] }
    }

    pub fn indices(&self) -> &'a [u16] {
        self.indices
    }

    /// Offers `job` to the workers, as threads 1, 2, …, while the caller runs `own_part`. No worker
    /// is using the job when this returns or unwinds.
    pub fn offer<R>(&mut self, job: &M::Borrowing<'_>, own_part: impl FnOnce() -> R) -> R {
        struct RecallOnDrop<'a, M: Message>(&'a Reservation<'a, M>);
        impl<M: Message> Drop for RecallOnDrop<'_, M> {
            fn drop(&mut self) {
                self.0.held().for_each(|mailbox| while !spin_until(|| mailbox.recall()) {});
            }
        }
        let _recall = RecallOnDrop(self);
        for (mailbox, thread) in self.held().zip(1..) {
            mailbox.job.store(std::ptr::from_ref(job).cast_mut().cast(), Relaxed);
            mailbox.thread.store(thread, Relaxed);
            mailbox.state.store(OFFERED, Release);
        }
        own_part()
    }

    fn held(&self) -> impl Iterator<Item = &Mailbox<M>> {
        self.indices.iter().map(|&index| &self.mailboxes[usize::from(index)])
    }
}

impl<M: Message> Drop for Reservation<'_, M> {
    fn drop(&mut self) {
        self.held().for_each(|mailbox| mailbox.state.store(FREE, Release));
    }
}
