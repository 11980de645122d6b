//! Runs numbered tasks on the caller and on a pool of threads: rayon's, the host's or our own.
//!
//! A call first [reserves](CallThreads::reserve) threads, to learn how many to plan for, and then
//! [shares](CallThreads::share) its tasks among them. The caller always works, and steals the tasks
//! of any thread that never starts.

mod affinity;
mod contention;
mod cpus;
pub(crate) mod domains;
#[cfg_attr(not(target_os = "linux"), path = "host/none.rs")]
mod host;
mod job;
mod limit;
mod mailbox;
mod process;
mod progress;
mod ranges;
mod sync;
mod team;

pub(crate) use domains::Domains;
pub(crate) use progress::{Flag, ProgressFlags, ThreadProgress};
pub(crate) use ranges::WorkRanges;
pub(crate) use sync::leave_if_abandoned;

use crate::sys::cancellation::NoCancellation;
use crate::sys::os;
use crate::{Options, Threading};
use contention::JobTimes;
use job::{Job, MIN_CLOCKED, Work};
use process::Process;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU64, Ordering::Relaxed};

/// Our own team. Pools are numbered, so that an atomic can hold one.
const OWN: u8 = 0;
/// The rayon pool of which the caller is a worker.
const RAYON: u8 = 1;
/// The pools of the [`host`]'s libraries follow from here, in the order of their list.
const FIRST_HOST: u8 = 2;

/// The threads of one outermost call. Its tasks see it too, so nested calls run serially.
#[derive(Default)]
pub(crate) struct CallThreads {
    pool: AtomicU8,
    /// The threads of that pool, if it is the host's.
    pool_size: AtomicU16,
    /// Whether the work last reserved for is long enough to pay for reading CPU clocks.
    is_long: AtomicBool,
    is_counted: AtomicBool,
    /// Since when contention has kept it on one thread, on the clock of [`Process::now`], or 0.
    held_back_at: AtomicU64,
    is_sharing: AtomicBool,
}

impl CallThreads {
    /// The threads to use now, for work large enough for `useful_threads` threads that are awake.
    #[inline]
    pub fn reserve(&self, options: &Options, useful_threads: usize) -> usize {
        let is_serial = useful_threads < 2 || options.threads == 1 || self.is_sharing.load(Relaxed);
        if is_serial { 1 } else { self.find_threads(options, useful_threads).unwrap_or(1) }
    }

    fn find_threads(&self, options: &Options, useful_threads: usize) -> Option<usize> {
        let (is_forced, _no_cancellation) =
            (options.threading == Threading::Own, NoCancellation::new());
        let process = Process::get()?;
        let now = process.now();
        let is_first = !self.is_counted.swap(true, Relaxed);
        if is_first && !process.enter(now, useful_threads) && !is_forced {
            return None;
        }
        let held_back_at = self.held_back_at.swap(0, Relaxed);
        if process.is_too_contended_for(useful_threads, held_back_at, now) && !is_forced {
            self.held_back_at.store(now, Relaxed);
            return None;
        }
        // The first use of a thread-local, here or in the host's runtime, may allocate or abort.
        if !os::can_allocate(1 << 10) || !is_forced && !host::find_libraries() {
            return None;
        }
        let (limit, cores) =
            limit::threads_and_cores(options, || process.allowed_cpus(now, useful_threads));
        if limit == 1 || !is_forced && host::is_in_parallel_region() {
            return None;
        }
        let callers = process.callers();
        let wanted = limit::dispatch_limit(useful_threads).min(limit).min(cores / callers);
        if wanted < 2 {
            return None;
        }
        let (pool, threads) = if is_forced {
            (OWN, wanted)
        } else if rayon::current_thread_index().is_some() {
            (RAYON, wanted.min(rayon::current_num_threads()))
        } else {
            let host_pool = if callers == 1 { host::pool_in_use(wanted..=cores) } else { None };
            let (pool, is_awake) = match host_pool {
                Some(host::HostPool { library, size, is_awake }) => {
                    self.pool_size.store(size as u16, Relaxed);
                    (FIRST_HOST + library, is_awake)
                }
                None => (OWN, process.team.is_awake()),
            };
            (pool, process.worth_waking(useful_threads, is_awake).min(wanted))
        };
        process.team.set_wanted(pool == OWN);
        self.pool.store(pool, Relaxed);
        self.is_long.store(useful_threads >= MIN_CLOCKED, Relaxed);
        Some(threads)
    }

    /// Calls `work` on up to `threads` threads, whose [`WorkRanges`] between them yield each of
    /// `0..tasks` once. Returns the number of threads that were offered work.
    #[inline]
    pub fn share(
        &self,
        threads: usize,
        tasks: usize,
        work: impl Fn(WorkRanges<'_>) + Sync,
    ) -> usize {
        let threads = threads.min(tasks);
        let used = if threads > 1 { self.try_share(threads, tasks, &work) } else { None };
        used.unwrap_or_else(|| {
            work(WorkRanges::alone(tasks));
            1
        })
    }

    /// Returns `None`, having done nothing, if the job cannot be set up.
    fn try_share(&self, threads: usize, tasks: usize, work: &Work<'_>) -> Option<usize> {
        let process = Process::get()?;
        if self.is_sharing.swap(true, Relaxed) {
            return None;
        }
        let (pool, _no_cancellation) = (self.pool.load(Relaxed), NoCancellation::new());
        let is_awake = pool == OWN && process.team.is_awake();
        let outcome =
            Job::run(threads, tasks, self.is_long.load(Relaxed), work, |job| match pool {
                OWN => process.team.run(job),
                RAYON => rayon::in_place_scope(|scope| {
                    (1..threads).for_each(|index| scope.spawn(move |_| job.run_as(index)));
                    job.run_as(0);
                    threads
                }),
                pool => host::run(pool - FIRST_HOST, self.pool_size.load(Relaxed).into(), job),
            });
        self.is_sharing.store(false, Relaxed);
        let (used, times) = outcome?;
        // A rayon worker that waits runs the host's other jobs, so its time says nothing of ours.
        if pool != RAYON {
            let is_unanswered = times.is_unanswered && is_awake && used > 1;
            process.note_job(JobTimes { is_unanswered, ..times });
        }
        Some(used)
    }

    /// The pool that was last reserved, for the verbose line.
    pub fn pool_name(&self) -> &'static str {
        match self.pool.load(Relaxed) {
            OWN => "own",
            RAYON => "rayon",
            pool => host::pool_name(pool - FIRST_HOST),
        }
    }
}

impl Drop for CallThreads {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn leave(held_back_at: u64) {
            Process::get().inspect(|process| process.leave(held_back_at));
        }
        if *self.is_counted.get_mut() {
            leave(*self.held_back_at.get_mut());
        }
    }
}
