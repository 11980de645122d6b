//! The state that a process's calls share: the team, and statistics of recent calls.

use super::team::Team;
use crate::sys::{fork, os};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// Waking a thread costs the caller about 10 µs, and the thread starts about 60 µs late. So a sleeping
/// thread is worth using only for this many times the work that a spinning one needs.
const WAKE_UP_COST: usize = 16;
/// Idle workers spin for twice the last pause between calls, within these bounds.
const MIN_SPIN: Duration = Duration::from_micros(300);
const MAX_SPIN: Duration = Duration::from_millis(64);
/// After two stalls within `RECENT`, we assume for this long that other threads occupy the cores.
const BACK_OFF: Duration = Duration::from_millis(200);
/// Meanwhile our team gets only work that lasts many scheduler time slices: this many useful threads.
const CONTENDED_COST: usize = 2000;
/// After a pause this long, the code that selects threads is no longer in the caches.
const COLD_PAUSE: Duration = Duration::from_millis(5);
/// How long other callers are remembered, so that their cores stay theirs between their calls.
const RECENT: Duration = Duration::from_millis(50);

/// Callers race on the statistics, which only feed heuristics. Times are microseconds from `start`.
pub(super) struct Process {
    pub team: Team,
    generation: u32,
    start: Instant,
    callers: AtomicUsize,
    /// The number of concurrent callers when there were last several, and when that was.
    recent_callers: AtomicUsize,
    recent_callers_at: AtomicU64,
    last_call_end: AtomicU64,
    /// The work in this burst of calls that ran serially because the workers slept, in useful threads.
    serial_work: AtomicUsize,
    /// Serial work to accumulate before waking workers speculatively. It doubles when that fails.
    wake_threshold: AtomicUsize,
    has_speculated: AtomicBool,
    /// When a worker of ours last stalled a call, and until when short calls stay serial.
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
    /// should look for threads: with cold caches, looking takes as long as a small product.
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

    /// Whether work of this size is now faster without our team, because its cores are contended.
    pub fn is_too_contended_for(&self, useful_threads: usize) -> bool {
        useful_threads < CONTENDED_COST && self.now() < self.contended_until.load(Relaxed)
    }

    /// Reduces `useful_threads` to allow for the cost of waking workers that sleep.
    pub fn worth_waking(&self, useful_threads: usize, is_awake: bool) -> usize {
        let cold = useful_threads / WAKE_UP_COST;
        let (has_speculated, wake_threshold) =
            (self.has_speculated.swap(false, Relaxed), self.wake_threshold.load(Relaxed));
        if is_awake {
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
