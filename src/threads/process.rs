//! What a process's calls have in common: the team, and what recent calls have observed.

use super::team::Team;
use crate::sys::{fork, os};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// A sleeping thread costs its waker ten microseconds, and comes some sixty late. It takes this
/// many times the work of one that is awake to repay that.
const WAKING_COST: usize = 16;
/// Workers stay awake for twice the last pause between calls, within these bounds.
const LEAST_LINGER: Duration = Duration::from_micros(300);
const MOST_LINGER: Duration = Duration::from_millis(64);
/// After two stalls within `COMPANY`, some thread that we cannot borrow is taken to hold the cores
/// for this long. Work then has to last many of the scheduler's time slices to gain from sharing them.
const CROWDED: Duration = Duration::from_millis(200);
const CROWDED_COST: usize = 2000;
/// After this long, the code that finds threads is no longer in the caches.
const CACHES_COOL: Duration = Duration::from_millis(5);
/// How long other callers are remembered, so that their cores stay theirs between their calls.
const COMPANY: Duration = Duration::from_millis(50);

/// Callers race on these figures, which only ever steer a guess.
pub(super) struct Process {
    pub team: Team,
    generation: u32,
    start: Instant,
    callers: AtomicUsize,
    /// The callers last seen at once, if several, and when, in microseconds from the start.
    company: AtomicUsize,
    company_seen: AtomicU64,
    last_left: AtomicU64,
    /// The work done alone in this run of calls, for want of threads that were awake.
    forgone: AtomicUsize,
    /// How much of that justifies a wake-up, in the hope that the next call gains from it.
    patience: AtomicUsize,
    has_hoped: AtomicBool,
    /// When a worker of ours last stalled a call, and until when short calls do without them.
    stalled_at: AtomicU64,
    crowded_until: AtomicU64,
}

impl Process {
    /// `None` if memory has run out. After a fork the child starts afresh, with no workers.
    pub fn get() -> Option<&'static Self> {
        static CURRENT: AtomicPtr<Process> = AtomicPtr::new(std::ptr::null_mut());
        loop {
            let found = CURRENT.load(Acquire);
            // SAFETY: a pointer that is stored here is never freed.
            match unsafe { found.as_ref() } {
                Some(process) if process.generation == fork::generation() => return Some(process),
                _ => {}
            }
            let new = Box::into_raw(Self::new()?);
            if CURRENT.compare_exchange(found, new, AcqRel, Acquire).is_err() {
                // SAFETY: another thread was first, and this one was never shared.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }

    #[cold]
    fn new() -> Option<Box<Self>> {
        let team = Team::new().filter(|_| os::can_allocate(size_of::<Self>()))?;
        team.set_linger(LEAST_LINGER);
        let (callers, company, company_seen, last_left, forgone, patience, has_hoped) =
            Default::default();
        Some(Box::new(Self {
            team,
            generation: fork::generation(),
            start: Instant::now(),
            callers,
            company,
            company_seen,
            last_left,
            forgone,
            patience,
            has_hoped,
            stalled_at: AtomicU64::new(0),
            crowded_until: AtomicU64::new(0),
        }))
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_micros() as u64
    }

    fn since(&self, time: &AtomicU64) -> Duration {
        Duration::from_micros(self.now().saturating_sub(time.load(Relaxed)))
    }

    /// Counts a call that could use threads, until it [leaves](Self::leave). Returns whether it
    /// should look for them: after a long pause that alone takes as long as a small product.
    pub fn arrive(&self, useful_threads: usize) -> bool {
        self.callers.fetch_add(1, Relaxed);
        let pause = self.since(&self.last_left);
        let is_in_a_run = pause <= MOST_LINGER;
        let linger = if is_in_a_run { 2 * pause } else { LEAST_LINGER };
        self.team.set_linger(linger.clamp(LEAST_LINGER, MOST_LINGER));
        if !is_in_a_run {
            self.forgone.store(0, Relaxed);
        }
        pause < CACHES_COOL || useful_threads >= WAKING_COST / 2
    }

    pub fn leave(&self) {
        self.last_left.store(self.now(), Relaxed);
        self.callers.fetch_sub(1, Relaxed);
    }

    /// The callers among which the cores are to be divided.
    pub fn callers(&self) -> usize {
        let (present, remembered) = (self.callers.load(Relaxed).max(1), self.company.load(Relaxed));
        if present < remembered && self.since(&self.company_seen) < COMPANY {
            return remembered;
        }
        if present > 1 || remembered > 1 {
            self.company.store(present, Relaxed);
            self.company_seen.store(self.now(), Relaxed);
        }
        present
    }

    pub fn note_stall(&self) {
        if self.stalled_at.load(Relaxed) != 0 && self.since(&self.stalled_at) < COMPANY {
            self.crowded_until.store(self.now() + CROWDED.as_micros() as u64, Relaxed);
        }
        self.stalled_at.store(self.now(), Relaxed);
    }

    /// Whether work that would repay `useful_threads` threads is better off without our team just now.
    pub fn is_too_crowded_for(&self, useful_threads: usize) -> bool {
        useful_threads < CROWDED_COST && self.now() < self.crowded_until.load(Relaxed)
    }

    /// The most threads worth having, for work that would repay `useful_threads` that are awake.
    pub fn worth_waking(&self, useful_threads: usize, is_awake: impl FnOnce() -> bool) -> usize {
        let cold = useful_threads / WAKING_COST;
        let (has_hoped, patience) =
            (self.has_hoped.swap(false, Relaxed), self.patience.load(Relaxed));
        if is_awake() {
            self.patience.store(0, Relaxed);
            return useful_threads;
        }
        if has_hoped {
            self.patience.store((2 * patience).clamp(WAKING_COST, 512 * WAKING_COST), Relaxed);
        }
        if cold >= 2 {
            return cold;
        }
        if self.forgone.fetch_add(useful_threads, Relaxed) < self.patience.load(Relaxed) {
            return 1;
        }
        self.forgone.store(0, Relaxed);
        self.has_hoped.store(true, Relaxed);
        useful_threads
    }
}
