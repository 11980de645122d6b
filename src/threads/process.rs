//! What a process's calls have in common: the team, and what recent calls have observed.

use super::team::Team;
use crate::sys::{fork, os};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// A sleeping thread costs its waker ten microseconds, and comes some sixty late. It takes this
/// many times the work of one that is awake to repay that.
const WAKE_UP_COST: usize = 16;
/// Workers stay awake for twice the last pause between calls, within these bounds.
const MIN_SPIN: Duration = Duration::from_micros(300);
const MAX_SPIN: Duration = Duration::from_millis(64);
/// After two stalls within `RECENT`, some thread that we cannot borrow is taken to hold the cores
/// for this long. Work then has to last many of the scheduler's time slices to gain from sharing them.
const BACK_OFF: Duration = Duration::from_millis(200);
const CONTENDED_COST: usize = 2000;
/// After this long, the code that finds threads is no longer in the caches.
const COLD_PAUSE: Duration = Duration::from_millis(5);
/// How long other callers are remembered, so that their cores stay theirs between their calls.
const RECENT: Duration = Duration::from_millis(50);

/// Callers race on these figures, which only ever keep_off_caller a guess.
pub(super) struct Process {
    pub team: Team,
    generation: u32,
    start: Instant,
    callers: AtomicUsize,
    /// The callers last seen at once, if several, and when, in microseconds from the start.
    recent_callers: AtomicUsize,
    recent_callers_at: AtomicU64,
    last_call_end: AtomicU64,
    /// The work done alone in this run of calls, for want of threads that were awake.
    serial_work: AtomicUsize,
    /// How much of that justifies a wake-up, in the hope that the next call gains from it.
    wake_threshold: AtomicUsize,
    has_speculated: AtomicBool,
    /// When a worker of ours last stalled a call, and until when short calls do without them.
    stalled_at: AtomicU64,
    contended_until: AtomicU64,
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
        let team = Team::new()?;
        team.set_spin_time(MIN_SPIN);
        os::try_box(Self {
            team,
            generation: fork::generation(),
            start: Instant::now(),
            callers: 0.into(),
            recent_callers: 0.into(),
            recent_callers_at: 0.into(),
            last_call_end: 0.into(),
            serial_work: 0.into(),
            wake_threshold: 0.into(),
            has_speculated: false.into(),
            stalled_at: 0.into(),
            contended_until: 0.into(),
        })
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_micros() as u64
    }

    fn since(&self, time: &AtomicU64) -> Duration {
        Duration::from_micros(self.now().saturating_sub(time.load(Relaxed)))
    }

    /// Counts a call that could use threads, until it [leaves](Self::leave). Returns whether it
    /// should look for them: after a long pause that alone takes as long as a small product.
    pub fn enter(&self, useful_threads: usize) -> bool {
        self.callers.fetch_add(1, Relaxed);
        let pause = self.since(&self.last_call_end);
        let is_in_burst = pause <= MAX_SPIN;
        let spin_time = if is_in_burst { 2 * pause } else { MIN_SPIN };
        self.team.set_spin_time(spin_time.clamp(MIN_SPIN, MAX_SPIN));
        if !is_in_burst {
            self.serial_work.store(0, Relaxed);
        }
        pause < COLD_PAUSE || useful_threads >= WAKE_UP_COST / 2
    }

    pub fn leave(&self) {
        self.last_call_end.store(self.now(), Relaxed);
        self.callers.fetch_sub(1, Relaxed);
    }

    /// The callers among which the cores are to be divided.
    pub fn callers(&self) -> usize {
        let (present, remembered) =
            (self.callers.load(Relaxed).max(1), self.recent_callers.load(Relaxed));
        if present < remembered && self.since(&self.recent_callers_at) < RECENT {
            return remembered;
        }
        if present > 1 || remembered > 1 {
            self.recent_callers.store(present, Relaxed);
            self.recent_callers_at.store(self.now(), Relaxed);
        }
        present
    }

    pub fn note_stall(&self) {
        if self.stalled_at.load(Relaxed) != 0 && self.since(&self.stalled_at) < RECENT {
            self.contended_until.store(self.now() + BACK_OFF.as_micros() as u64, Relaxed);
        }
        self.stalled_at.store(self.now(), Relaxed);
    }

    /// Whether work that would repay `useful_threads` threads is better off without our team just now.
    pub fn is_too_contended_for(&self, useful_threads: usize) -> bool {
        useful_threads < CONTENDED_COST && self.now() < self.contended_until.load(Relaxed)
    }

    /// The most threads worth having, for work that would repay `useful_threads` that are awake.
    pub fn worth_waking(&self, useful_threads: usize, is_awake: impl FnOnce() -> bool) -> usize {
        let cold = useful_threads / WAKE_UP_COST;
        let (has_speculated, wake_threshold) =
            (self.has_speculated.swap(false, Relaxed), self.wake_threshold.load(Relaxed));
        if is_awake() {
            self.wake_threshold.store(0, Relaxed);
            return useful_threads;
        }
        if has_speculated {
            self.wake_threshold
                .store((2 * wake_threshold).clamp(WAKE_UP_COST, 512 * WAKE_UP_COST), Relaxed);
        }
        if cold >= 2 {
            return cold;
        }
        if self.serial_work.fetch_add(useful_threads, Relaxed) < self.wake_threshold.load(Relaxed) {
            return 1;
        }
        self.serial_work.store(0, Relaxed);
        self.has_speculated.store(true, Relaxed);
        useful_threads
    }
}
