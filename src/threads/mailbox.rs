//! The hand-off of a job between a caller and one worker. tests/handoff.rs checks it under loom.
//!
//! ```text
//! VACANT ⇄ FREE ⇄ RESERVED ⇄ OFFERED → WORKING → RESERVED
//! ```
//!
//! A caller reserves the mailbox, offers a job, and takes the offer back if the worker has not come
//! for it. So it waits only for a worker that has started.

use super::sync::{AtomicPtr, AtomicU8, AtomicUsize};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// No thread watches the mailbox.
const VACANT: u8 = 0;
const FREE: u8 = 1;
const RESERVED: u8 = 2;
const OFFERED: u8 = 3;
const WORKING: u8 = 4;

/// What a caller finds when it reserves a mailbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reserved {
    WithWorker,
    /// It is for the caller to start one.
    Vacant,
}

#[derive(Default)]
pub(super) struct Mailbox {
    state: AtomicU8,
    job: AtomicPtr<()>,
    index: AtomicUsize,
}

impl Mailbox {
    fn change(&self, from: u8, to: u8) -> bool {
        self.state.compare_exchange(from, to, AcqRel, Acquire).is_ok()
    }

    /// `None` if another caller has it.
    pub fn reserve(&self) -> Option<Reserved> {
        let reserve = |state| (state <= FREE).then_some(RESERVED);
        let found = self.state.fetch_update(AcqRel, Acquire, reserve).ok()?;
        Some(if found == FREE { Reserved::WithWorker } else { Reserved::Vacant })
    }

    /// The job must last until [`recall`](Self::recall) has succeeded.
    pub fn offer(&self, job: *const (), index: usize) {
        self.job.store(job.cast_mut(), Relaxed);
        self.index.store(index, Relaxed);
        self.state.store(OFFERED, Release);
    }

    /// Withdraws an open offer. Fails while the worker is at the job.
    pub fn recall(&self) -> bool {
        match self.state.load(Acquire) {
            OFFERED => self.change(OFFERED, RESERVED),
            state => state == RESERVED,
        }
    }

    /// Ends a reservation.
    pub fn release(&self, leaving: Reserved) {
        self.state.store(if leaving == Reserved::Vacant { VACANT } else { FREE }, Release);
    }

    /// For the worker: does the job on offer, if there is one.
    pub fn accept(&self, work: impl FnOnce(*const (), usize)) -> bool {
        let accepted = self.state.load(Relaxed) == OFFERED && self.change(OFFERED, WORKING);
        if accepted {
            work(self.job.load(Relaxed), self.index.load(Relaxed));
            self.state.store(RESERVED, Release);
        }
        accepted
    }

    /// For the worker: gives up the mailbox, unless a caller counts on it.
    pub fn vacate(&self) -> bool {
        self.change(FREE, VACANT)
    }
}
