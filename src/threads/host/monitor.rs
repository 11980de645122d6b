//! Detects which of the host's thread pools is in use.
//!
//! No library reports that. So when new threads appear in the process, we run an empty job on each
//! pool to learn whether they are its workers. After that, the CPU clock of one worker shows whether
//! the pool has run, and two readings in a row show whether it is spinning.

use super::library::{Library, MAX_LIBRARIES, libraries, library};
use super::openmp::OpenMp;
use super::procfs;
use crate::sys::exclusive::Exclusive;
use crate::sys::{fork, os};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// How often the pools' clocks are read.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// The longest time between two searches for new threads.
const MAX_SCAN_INTERVAL: Duration = Duration::from_millis(100);
/// A pool may spin this long after a job of ours, so CPU time within it is not put down to the host.
const POOL_SPIN: Duration = Duration::from_millis(250);
/// In a pause this short no thread can have started, and no spinning worker gone to sleep. That saves
/// three system calls, which take as long as the smallest threaded product.
const BRIEF_PAUSE: Duration = Duration::from_micros(8);

/// One worker of each pool, or 0 if we know of none.
static WORKERS: [AtomicU32; MAX_LIBRARIES] = [const { AtomicU32::new(0) }; _];
static MONITOR: Exclusive<Monitor> = Exclusive::new();

#[derive(Clone, Copy)]
struct PoolState {
    /// For OpenMP, the only thread that can use the pool, since each thread has its own workers.
    primary: Option<usize>,
    clock: Duration,
    /// When it was last chosen, or a job of ours on it ended.
    borrowed_at: Instant,
    /// Whether that was the end of a job.
    has_run: bool,
    /// Whether its worker was running when we last looked.
    was_awake: bool,
    /// Whether `clock` was read while the pool might still be spinning after a job of ours.
    may_spin_for_us: bool,
}

struct Monitor {
    generation: u32,
    pools: [Option<PoolState>; MAX_LIBRARIES],
    current: Option<u8>,
    /// The threads that earlier scans have classified.
    seen: Vec<u32>,
    /// Those of them that are OpenBLAS's.
    blas_workers: Vec<u32>,
    /// How many threads may be libgomp's workers, and the [`procfs::thread_count_stamp`] at the time.
    gomp_candidates: Option<(usize, u64)>,
    /// Whether they were too many. If so the next scan recounts, as a running one may have blocked.
    has_declined: bool,
    started_at: Instant,
    next_poll: Instant,
    next_scan: Instant,
}

/// The pool that the host has used last, if this caller can run `threads` threads on it, and whether
/// its workers are awake.
pub(in crate::threads) fn pool_in_use(
    threads: usize,
    is_ours: &dyn Fn(u32) -> bool,
) -> Option<(u8, bool)> {
    libraries().next()?;
    let (mut held, now) = (MONITOR.try_hold()?, Instant::now());
    held.take_if(|monitor| monitor.generation != fork::generation());
    let monitor = held.get_or_insert_with(|| Monitor::new(now));
    if now >= monitor.next_poll {
        monitor.poll_clocks(now);
        if now >= monitor.next_scan {
            monitor.scan_threads(now, is_ours);
        }
    }
    let number = monitor.current?;
    let known = monitor.pools[usize::from(number)].as_mut()?;
    let has_just_run = std::mem::take(&mut known.has_run) && now - known.borrowed_at < BRIEF_PAUSE;
    known.borrowed_at = now;
    let size = library(number).pool_size();
    if size < threads || known.primary.is_some_and(|primary| primary != os::this_thread()) {
        return None;
    }
    known.was_awake =
        has_just_run && known.was_awake || cpu_time(number.into()) != cpu_time(number.into());
    let is_awake = known.was_awake;
    let is_usable = match library(number) {
        Library::OpenMp(runtime) => monitor.keeps_all_workers(runtime, has_just_run, is_ours),
        Library::Blas(_) => true,
    };
    is_usable.then_some((number, is_awake))
}

/// Notes that a job of ours has just ended on a pool.
pub(super) fn note_job(pool: u8) -> Option<()> {
    let mut held = MONITOR.try_hold()?;
    let known = held.as_mut()?.pools[usize::from(pool)].as_mut()?;
    (known.borrowed_at, known.has_run) = (Instant::now(), true);
    Some(())
}

impl Monitor {
    fn new(now: Instant) -> Self {
        Self {
            generation: fork::generation(),
            pools: [None; _],
            current: None,
            seen: Vec::new(),
            blas_workers: Vec::new(),
            gomp_candidates: None,
            has_declined: false,
            started_at: now,
            next_poll: now,
            next_scan: now,
        }
    }

    /// Switches to a pool that the host has run, and forgets those whose workers have ended.
    fn poll_clocks(&mut self, now: Instant) {
        self.next_poll = now + POLL_INTERVAL;
        for (number, pool) in self.pools.iter_mut().enumerate() {
            let Some(known) = pool else { continue };
            let Some(clock) = cpu_time(number) else {
                *pool = None;
                self.current.take_if(|current| usize::from(*current) == number);
                continue;
            };
            if now - known.borrowed_at < POOL_SPIN {
                known.may_spin_for_us = true;
            } else if !std::mem::take(&mut known.may_spin_for_us) && clock > known.clock {
                self.current = Some(number as u8);
            }
            known.clock = clock;
        }
    }

    /// Whether a region of the default size would keep every worker that the host has. libgomp ends
    /// those left over from a larger team, and their `threadprivate` data with them.
    fn keeps_all_workers(
        &mut self,
        runtime: &OpenMp,
        has_just_run: bool,
        is_ours: &dyn Fn(u32) -> bool,
    ) -> bool {
        if !runtime.is_gnu {
            return true;
        }
        let last = self.gomp_candidates.filter(|_| has_just_run);
        let stamp = last.map_or_else(procfs::thread_count_stamp, |(_, counted_at)| counted_at);
        if self.gomp_candidates.is_none_or(|(_, counted_at)| counted_at != stamp) {
            let (caller, main) = (os::thread_id(), std::process::id());
            let is_candidate = |thread: &u32| {
                ![caller, main].contains(thread)
                    && !is_ours(*thread)
                    && !self.blas_workers.contains(thread)
                    && procfs::waiting_at(*thread).is_none_or(|at| runtime.may_wait_at(at))
            };
            let threads = os::can_allocate(1 << 20).then(procfs::threads).flatten();
            self.gomp_candidates =
                threads.map(|threads| (threads.into_iter().filter(is_candidate).count(), stamp));
        }
        let keeps_all = self
            .gomp_candidates
            .is_some_and(|(gomp_candidates, _)| gomp_candidates < runtime.count());
        self.has_declined |= !keeps_all;
        keeps_all
    }

    /// Finds the pools that new threads belong to.
    #[cold]
    fn scan_threads(&mut self, now: Instant, is_ours: &dyn Fn(u32) -> bool) -> Option<()> {
        self.next_scan = now + ((now - self.started_at) / 8).min(MAX_SCAN_INTERVAL);
        self.gomp_candidates.take_if(|_| std::mem::take(&mut self.has_declined));
        let is_unknown = |&(number, library): &(usize, &Library)| {
            self.pools[number].is_none() && library.pool_size() > 1
        };
        if !libraries().enumerate().any(|pool| is_unknown(&pool)) || !os::can_allocate(1 << 20) {
            return None;
        }
        let mut unknown: Vec<_> = libraries().enumerate().filter(is_unknown).collect();
        // Trying OpenBLAS starts no thread, and may account for them all. OpenMP comes last and so
        // wins, since its workers exist only if the host has used them.
        unknown.sort_by_key(|(_, library)| matches!(library, Library::OpenMp(_)));
        let (present, caller) = (procfs::threads()?, os::thread_id());
        let mut new = present.clone();
        new.retain(|&thread| thread != caller && !is_ours(thread) && !self.seen.contains(&thread));
        self.seen.retain(|thread| present.contains(thread));
        self.blas_workers.retain(|thread| present.contains(thread));
        let mut has_tried_all = true;
        for (number, library) in unknown {
            if new.is_empty() {
                break;
            }
            let runtime = if let Library::OpenMp(runtime) = library { Some(runtime) } else { None };
            let mut is_safe = |it: &OpenMp| {
                it.is_safe_to_try()
                    && !(it.is_gnu && fork::is_child())
                    && self.keeps_all_workers(it, false, is_ours)
            };
            if runtime.is_some_and(|runtime| !is_safe(runtime)) {
                has_tried_all = false;
                continue;
            }
            let workers = workers_of(library);
            let Some(&worker) = workers.iter().find(|worker| present.contains(worker)) else {
                runtime.inspect(|runtime| runtime.end_workers());
                continue;
            };
            new.retain(|thread| !workers.contains(thread));
            self.seen.extend(&workers);
            if runtime.is_none() {
                self.blas_workers.extend(workers);
                self.gomp_candidates = None;
            }
            WORKERS[number].store(worker, Relaxed);
            self.pools[number] = Some(PoolState {
                primary: runtime.map(|_| os::this_thread()),
                clock: Duration::ZERO,
                borrowed_at: now,
                has_run: false,
                was_awake: false,
                may_spin_for_us: true,
            });
            if runtime.is_some() || self.current.is_none() {
                self.current = Some(number as u8);
            }
        }
        if has_tried_all {
            self.seen.extend(new);
        }
        Some(())
    }
}

/// Runs an empty job on a pool, and returns the threads that ran it besides the caller.
fn workers_of(library: &Library) -> Vec<u32> {
    let size = library.pool_size();
    let workers = Mutex::new(Vec::with_capacity(size));
    library.run(size, &|index| {
        if index > 0 {
            workers.lock().unwrap_or_else(PoisonError::into_inner).push(os::thread_id());
        }
    });
    let mut workers = workers.into_inner().unwrap_or_else(PoisonError::into_inner);
    // The worker with the lowest id was started first, and takes part in even the smallest jobs.
    workers.sort_unstable();
    workers
}

/// How long the known worker of a pool has run.
fn cpu_time(pool: usize) -> Option<Duration> {
    procfs::cpu_time(WORKERS[pool].load(Relaxed))
}
