//! Which of the host's pools owns the cores.
//!
//! No library says whether it is in use. So when new threads appear in the process, we run an empty
//! job on each pool to learn whether they are its workers. From then on the CPU clock of one worker
//! shows whether that pool is at work, and two readings in a row whether it is awake.

use super::library::{Library, MOST_LIBRARIES, libraries};
use super::openmp::this_thread;
use crate::exclusive::Exclusive;
use crate::{fork, os};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// How often the pools' clocks are read.
const LOOK: Duration = Duration::from_millis(1);
/// The longest time between two searches for new threads.
const SURVEY: Duration = Duration::from_millis(100);
/// A pool may spin this long after a job of ours, which is then no sign that the host uses it.
const AFTERGLOW: Duration = Duration::from_millis(250);

/// One worker of each pool, or 0 if we know of none.
static WORKERS: [AtomicU32; MOST_LIBRARIES] = [const { AtomicU32::new(0) }; _];
static WATCH: Exclusive<Watch> = Exclusive::new();

#[derive(Clone, Copy)]
struct Known {
    /// The only thread that can use it, as each has OpenMP workers of its own.
    leader: Option<usize>,
    clock: Duration,
    borrowed_at: Instant,
    /// Whether `clock` was read while the pool might still spin on our account.
    is_glowing: bool,
}

struct Watch {
    generation: u32,
    pools: [Option<Known>; MOST_LIBRARIES],
    current: Option<u8>,
    /// The threads that have been accounted for.
    seen: Vec<u32>,
    started_at: Instant,
    next_look: Instant,
    next_survey: Instant,
}

/// The pool that the host has used last, if it can lend this thread `threads`.
pub(in crate::threads) fn pool_in_use(threads: usize, is_ours: &dyn Fn(u32) -> bool) -> Option<u8> {
    libraries().next()?;
    let (mut held, now) = (WATCH.try_hold()?, Instant::now());
    held.take_if(|watch| watch.generation != fork::generation());
    let watch = held.get_or_insert_with(|| Watch::new(now));
    if now >= watch.next_look {
        watch.look(now);
        if now >= watch.next_survey {
            watch.survey(now, is_ours);
        }
    }
    let number = watch.current?;
    let known = watch.pools[usize::from(number)].as_mut()?;
    known.borrowed_at = now;
    let is_at_hand = known.leader.is_none_or(|leader| leader == this_thread());
    (is_at_hand && super::library::library(number).pool_size() >= threads).then_some(number)
}

pub(in crate::threads) fn is_awake(pool: u8) -> bool {
    cpu_time(pool.into()) != cpu_time(pool.into())
}

impl Watch {
    fn new(now: Instant) -> Self {
        Self {
            generation: fork::generation(),
            pools: [None; _],
            current: None,
            seen: Vec::new(),
            started_at: now,
            next_look: now,
            next_survey: now,
        }
    }

    /// Turns to a pool that has worked without us, and forgets those whose workers have ended.
    fn look(&mut self, now: Instant) {
        self.next_look = now + LOOK;
        for (number, pool) in self.pools.iter_mut().enumerate() {
            let Some(known) = pool else { continue };
            let Some(clock) = cpu_time(number) else {
                *pool = None;
                self.current.take_if(|current| usize::from(*current) == number);
                continue;
            };
            if now - known.borrowed_at < AFTERGLOW {
                known.is_glowing = true;
            } else if !std::mem::take(&mut known.is_glowing) && clock > known.clock {
                self.current = Some(number as u8);
            }
            known.clock = clock;
        }
    }

    /// Finds the pools that new threads belong to.
    #[cold]
    fn survey(&mut self, now: Instant, is_ours: &dyn Fn(u32) -> bool) -> Option<()> {
        self.next_survey = now + ((now - self.started_at) / 8).min(SURVEY);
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
        let (present, caller) = (threads_present()?, os::thread_id());
        let mut new = present.clone();
        new.retain(|&thread| thread != caller && !is_ours(thread) && !self.seen.contains(&thread));
        self.seen.retain(|thread| present.contains(thread));
        let mut has_tried_all = true;
        for (number, library) in unknown {
            if new.is_empty() {
                break;
            }
            let runtime = if let Library::OpenMp(runtime) = library { Some(runtime) } else { None };
            if runtime.is_some_and(|it| !it.is_safe_to_try() || it.is_gnu && fork::is_child()) {
                has_tried_all = false;
                continue;
            }
            let workers = workers_of(library);
            let Some(&worker) = workers.iter().find(|worker| present.contains(worker)) else {
                runtime.inspect(|runtime| runtime.dismiss());
                continue;
            };
            new.retain(|thread| !workers.contains(thread));
            self.seen.extend(workers);
            WORKERS[number].store(worker, Relaxed);
            self.pools[number] = Some(Known {
                leader: runtime.map(|_| this_thread()),
                clock: Duration::ZERO,
                borrowed_at: now,
                is_glowing: true,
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

/// Runs an empty job on a pool, and returns the threads that came besides the caller.
fn workers_of(library: &Library) -> Vec<u32> {
    let size = library.pool_size();
    let workers = Mutex::new(Vec::with_capacity(size));
    library.run(size, &|seat| {
        if seat > 0 {
            workers.lock().unwrap_or_else(PoisonError::into_inner).push(os::thread_id());
        }
    });
    let mut workers = workers.into_inner().unwrap_or_else(PoisonError::into_inner);
    // The first to have been started takes part in the smallest jobs.
    workers.sort_unstable();
    workers
}

fn threads_present() -> Option<Vec<u32>> {
    let entries = std::fs::read_dir("/proc/self/task").ok()?.flatten();
    Some(entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect())
}

/// How long the known worker of a pool has run, or `None` if it has ended.
fn cpu_time(pool: usize) -> Option<Duration> {
    // This is how `pthread_getcpuclockid` makes a clock from the number of a thread.
    let clock = (!WORKERS[pool].load(Relaxed) << 3 | 6) as libc::clockid_t;
    // SAFETY: zeros are a valid time, and the call only writes it.
    let (status, time) = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        (libc::clock_gettime(clock, &raw mut time), time)
    };
    (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
