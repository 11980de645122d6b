//! Decides which of the host's thread pools is in use, by observation alone.
//!
//! The [census](super::census) tells which libraries have workers. The CPU clock of one worker shows
//! whether its pool has run, and two readings in a row show whether it is spinning.

use super::census::{self, Worker};
use super::library::{Library, MAX_LIBRARIES, libraries, library};
use crate::sys::exclusive::Exclusive;
use crate::sys::fork;
use crate::sys::os::cpu_time;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

/// How often the pools' clocks and the count of threads are read.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
/// A census is repeated no sooner than after this many times the time that it took.
const CENSUS_SPACING: u32 = 64;
/// A pool may spin this long after a job of ours, so CPU time within it is not put down to the host.
const POOL_SPIN: Duration = Duration::from_millis(250);
/// libgomp's surplus workers take some time to end, and a region that counted them would start them
/// again. So a pool that has lost a worker is left alone for this long.
const SETTLING: Duration = Duration::from_secs(2);
/// In a pause this short no thread can have started, and no spinning worker gone to sleep. That saves
/// three system calls, which take as long as the smallest threaded product.
const BRIEF_PAUSE: Duration = Duration::from_micros(8);

static MONITOR: Exclusive<Monitor> = Exclusive::new();

/// A pool that a call can run on.
#[derive(Clone, Copy)]
pub(in crate::threads) struct HostPool {
    pub library: u8,
    /// Its threads, counting the caller.
    pub size: usize,
    pub is_awake: bool,
}

#[derive(Clone, Copy)]
struct PoolState {
    /// The worker that was started first, and so takes part in even the smallest jobs, and the last.
    first: u32,
    last: u32,
    clock: Duration,
    /// When it was last chosen, or a job of ours on it ended.
    borrowed_at: Instant,
    settled_at: Instant,
    /// Whether `borrowed_at` was the end of a job.
    has_run: bool,
    /// Whether its first worker was running when we last looked.
    was_awake: bool,
    /// Whether `clock` was read while the pool might still be spinning after a job of ours.
    may_spin_for_us: bool,
}

struct Monitor {
    generation: u32,
    pools: [Option<PoolState>; MAX_LIBRARIES],
    current: Option<u8>,
    workers: Vec<Worker>,
    /// The thread count's stamp and the number of libraries for which `workers` holds, if it does.
    counted: Option<(u64, usize)>,
    /// Whether that census missed a thread, and is to be taken once more.
    has_missed: bool,
    next_poll: Instant,
    next_census: Instant,
}

/// The pool that the host has used last, if this caller can run on it without changing it, and its size
/// is in the range.
pub(in crate::threads) fn pool_in_use(sizes: RangeInclusive<usize>) -> Option<HostPool> {
    libraries().next()?;
    let (mut held, now) = (MONITOR.try_hold()?, Instant::now());
    held.take_if(|monitor| monitor.generation != fork::generation());
    let monitor = held.get_or_insert_with(|| Monitor::new(now));
    let has_just_run = monitor.current_pool().is_some_and(|pool| {
        std::mem::take(&mut pool.has_run) && now - pool.borrowed_at < BRIEF_PAUSE
    });
    let is_due = now >= monitor.next_poll;
    if is_due {
        monitor.poll_clocks(now);
    }
    // An OpenMP region must have exactly the workers that exist, so those are counted for each call.
    let is_openmp = |number| matches!(library(number), Library::OpenMp(_));
    if is_due || monitor.current.is_some_and(is_openmp) && !has_just_run {
        monitor.count_workers(now);
    }
    let number = monitor.current?;
    let workers = monitor.workers.iter().filter(|worker| worker.library == number);
    let size = library(number).team_size(number, workers, *sizes.end());
    let is_counted = monitor.counted.is_some() || !is_openmp(number);
    let pool = monitor.current_pool()?;
    pool.borrowed_at = now;
    pool.was_awake = has_just_run && pool.was_awake || cpu_time(pool.first) != cpu_time(pool.first);
    (is_counted && now >= pool.settled_at && sizes.contains(&size)).then_some(HostPool {
        library: number,
        size,
        is_awake: pool.was_awake,
    })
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
            workers: Vec::new(),
            counted: None,
            has_missed: false,
            next_poll: now,
            next_census: now,
        }
    }

    fn current_pool(&mut self) -> Option<&mut PoolState> {
        self.pools[usize::from(self.current?)].as_mut()
    }

    /// Switches to a pool that the host has run.
    fn poll_clocks(&mut self, now: Instant) {
        self.next_poll = now + POLL_INTERVAL;
        for (number, pool) in self.pools.iter_mut().enumerate() {
            let Some(pool) = pool else { continue };
            // Other threads may have taken the place of workers that have ended.
            let (Some(clock), Some(_)) = (cpu_time(pool.first), cpu_time(pool.last)) else {
                self.counted = None;
                continue;
            };
            if now - pool.borrowed_at < POOL_SPIN {
                pool.may_spin_for_us = true;
            } else if !std::mem::take(&mut pool.may_spin_for_us) && clock > pool.clock {
                self.current = Some(number as u8);
            }
            pool.clock = clock;
        }
    }

    /// Takes a new census if the threads or the libraries have changed.
    fn count_workers(&mut self, now: Instant) {
        let state = (census::thread_count_stamp(), libraries().count());
        self.counted.take_if(|counted| *counted != state);
        if self.counted.is_some() && !self.has_missed || now < self.next_census {
            return;
        }
        let start = cpu_time(0).unwrap_or_default();
        let (workers, is_complete) = census::take().unwrap_or_default();
        let cost = cpu_time(0).unwrap_or_default().saturating_sub(start);
        self.next_census = now + CENSUS_SPACING * cost;
        self.has_missed = !is_complete && self.counted.is_none();
        (self.workers, self.counted) = (workers, Some(state));
        for (library, number) in libraries().zip(0..) {
            let threads =
                || self.workers.iter().filter(|it| it.library == number).map(|it| it.thread);
            let pool = &mut self.pools[usize::from(number)];
            let (Some(first), Some(last)) = (threads().next(), threads().next_back()) else {
                *pool = None;
                self.current.take_if(|current| *current == number);
                continue;
            };
            // OpenMP's workers exist only if the host has used them, but OpenBLAS starts its own at once.
            if self.current.is_none() || pool.is_none() && matches!(library, Library::OpenMp(_)) {
                self.current = Some(number);
            }
            let pool = pool.get_or_insert(PoolState {
                first,
                last,
                clock: Duration::ZERO,
                borrowed_at: now,
                settled_at: now,
                has_run: false,
                was_awake: false,
                may_spin_for_us: true,
            });
            if !threads().any(|thread| thread == pool.last) {
                pool.settled_at = now + SETTLING;
            }
            (pool.first, pool.last) = (first, last);
        }
    }
}
