//! The state that a process's calls share: the team, and statistics of recent calls.

use super::contention::{Contention, JobTimes};
use super::limit;
use super::team::Team;
use crate::sys::{fork, os};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::time::Duration;

/// Waking a thread costs the caller about 10 µs, and the thread starts about 60 µs late. So a sleeping
/// thread is worth using only for this many times the work that a spinning one needs.
const WAKE_UP_COST: usize = 16;
/// Idle workers spin for twice the last pause between calls, within these bounds.
const MIN_SPIN: Duration = Duration::from_micros(300);
const MAX_SPIN: Duration = Duration::from_millis(64);
/// Work for this many useful threads lasts several time slices, and gains from threads under any load.
const CONTENDED_COST: usize = 2000;
/// After a pause this long, the code that selects threads is no longer in the caches.
const COLD_PAUSE: Duration = Duration::from_millis(5);
/// Reading the affinity is a system call of up to 1 µs, and longer after a pause. So work for fewer useful threads than this takes
/// a reading that the same thread made this recently.
const BRIEF_WORK: usize = 32;
const AFFINITY_AGE: Duration = Duration::from_millis(10);
/// How long other callers are remembered, so that their cores stay theirs between their calls.
const RECENT: Duration = Duration::from_millis(50);

/// Callers race on the statistics, which only feed heuristics. Times are microseconds from `start`.
pub(super) struct Process {
    pub team: Team,
    generation: u32,
    /// On the clock of [`os::nanoseconds`].
    start: u64,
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
    contention: Mutex<Contention>,
    cpu_count: Mutex<CpuCount>,
}

/// The last reading of the CPUs that a caller may use.
#[derive(Default)]
struct CpuCount {
    cpus: usize,
    thread: usize,
    read_at: u64,
}

impl Process {
    /// `None` if memory has run out. After a fork the child starts afresh, with no workers.
    #[inline]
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
            start: os::nanoseconds(),
            callers: 0.into(),
            recent_callers: 0.into(),
            recent_callers_at: 0.into(),
            last_call_end: 0.into(),
            serial_work: 0.into(),
            wake_threshold: 0.into(),
            has_speculated: false.into(),
            contention: Mutex::default(),
            cpu_count: Mutex::default(),
        })
    }

    #[inline]
    pub fn now(&self) -> u64 {
        os::nanoseconds().saturating_sub(self.start) / 1000
    }

    fn since(&self, time: &AtomicU64) -> Duration {
        Duration::from_micros(self.now().saturating_sub(time.load(Relaxed)))
    }

    /// Counts a call that could use threads, from `now` until it [leaves](Self::leave). Returns whether
    /// it should look for threads: with cold caches, looking takes as long as a small product.
    #[inline]
    pub fn enter(&self, now: u64, useful_threads: usize) -> bool {
        self.callers.fetch_add(1, Relaxed);
        let pause = Duration::from_micros(now.saturating_sub(self.last_call_end.load(Relaxed)));
        let is_in_burst = pause <= MAX_SPIN;
        let spin_time = if is_in_burst { 2 * pause } else { MIN_SPIN };
        self.team.set_spin_time(spin_time.clamp(MIN_SPIN, MAX_SPIN));
        if !is_in_burst {
            self.serial_work.store(0, Relaxed);
        }
        pause < COLD_PAUSE || useful_threads >= WAKE_UP_COST / 2
    }

    /// `held_back_at` is as in [`is_too_contended_for`](Self::is_too_contended_for).
    #[inline]
    pub fn leave(&self, held_back_at: u64) {
        let now = self.now();
        self.note_serial_work(held_back_at, now);
        self.last_call_end.store(now, Relaxed);
        self.callers.fetch_sub(1, Relaxed);
    }

    /// The callers among which the cores are to be divided.
    #[inline]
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

    /// The CPUs that the calling thread may use.
    #[inline]
    pub fn allowed_cpus(&self, now: u64, useful_threads: usize) -> usize {
        let Ok(mut last) = self.cpu_count.try_lock() else { return limit::allowed_cpus() };
        let (thread, age) =
            (os::this_thread(), Duration::from_micros(now.wrapping_sub(last.read_at)));
        if useful_threads >= BRIEF_WORK || thread != last.thread || age > AFFINITY_AGE {
            *last = CpuCount { cpus: limit::allowed_cpus(), thread, read_at: now };
        }
        last.cpus
    }

    /// Concurrent callers do not wait for each other here.
    fn contention(&self) -> Contention {
        self.contention.try_lock().map(|held| *held).unwrap_or_default()
    }

    fn change_contention(&self, change: impl FnOnce(Contention) -> Contention) {
        let _ = self.contention.try_lock().map(|mut held| *held = change(*held));
    }

    #[inline]
    pub fn note_job(&self, times: JobTimes) {
        self.change_contention(|it| it.after_job(Duration::from_micros(self.now()), times));
    }

    fn note_serial_work(&self, start: u64, end: u64) {
        if start != 0 {
            let time = Duration::from_micros(end.saturating_sub(start));
            self.change_contention(|it| it.after_serial_call(time));
        }
    }

    /// Whether work of this size is faster on one thread, because the cores are contended.
    /// `held_back_at` is when the same call was last told so, or 0.
    #[inline]
    pub fn is_too_contended_for(&self, useful_threads: usize, held_back_at: u64, now: u64) -> bool {
        self.note_serial_work(held_back_at, now);
        useful_threads < CONTENDED_COST
            && !self.contention().allows_threads(Duration::from_micros(now))
    }

    /// Reduces `useful_threads` to allow for the cost of waking workers that sleep.
    #[inline]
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
