//! The process's one team of workers, and the handing of a job to it.
//!
//! Waking a rayon worker takes tens of microseconds, as long as a whole mid-sized product. So a
//! worker that has finished a job watches its mailbox for a moment before it returns to the pool.

use super::claims::{Claims, Queue};
use crate::exclusive::Exclusive;
use crate::kernels::FloatEnvironment;
use crate::os;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8};
use std::time::{Duration, Instant};

/// How long an idle worker watches its mailbox.
const LINGER: Duration = Duration::from_micros(500);
/// How long after failing to start threads to try again.
const RETRY: Duration = Duration::from_secs(1);

// The states of a mailbox.
const ASLEEP: u8 = 0;
const WATCHING: u8 = 1;
const OFFERED: u8 = 2;
const WORKING: u8 = 3;

type Work<'a> = dyn Fn(Claims<'_>) + Sync + 'a;

struct Job<'a> {
    work: &'a Work<'a>,
    queues: &'a [Queue],
    panicked: AtomicBool,
}

#[derive(Default)]
#[repr(align(128))]
struct Mailbox {
    state: AtomicU8,
    /// A `Job`, valid while the state is `OFFERED` or `WORKING`.
    job: AtomicPtr<()>,
}

struct Team {
    pool: ThreadPool,
    mailboxes: Vec<Arc<Mailbox>>,
    queues: Vec<Queue>,
}

#[derive(Default)]
struct State {
    team: Option<Team>,
    generation: u32,
    failed_at: Option<Instant>,
}

static STATE: Exclusive<State> = Exclusive::new();

/// Runs the job on `threads` threads. Returns false, having done nothing, if they are not to be had.
pub(super) fn try_share(threads: usize, tasks: usize, work: &Work<'_>) -> bool {
    let (Ok(tasks), Some(mut held)) = (u32::try_from(tasks), STATE.try_hold()) else {
        return false;
    };
    let team = held.get_or_insert_default().team_of(threads);
    team.map(|team| team.run(threads, tasks, work)).is_some()
}

impl State {
    fn team_of(&mut self, threads: usize) -> Option<&Team> {
        if self.generation != os::fork_generation() {
            // The workers stayed in the parent, and dropping their pool would try to wake them.
            std::mem::forget(self.team.take());
            self.generation = os::fork_generation();
        }
        if self.team.as_ref().is_none_or(|team| team.queues.len() < threads) {
            if self.failed_at.is_some_and(|time| time.elapsed() < RETRY) {
                return None;
            }
            let Some(team) = Team::start(threads) else {
                self.failed_at = Some(Instant::now());
                return None;
            };
            self.team = Some(team);
        }
        self.team.as_ref()
    }
}

impl Team {
    fn start(threads: usize) -> Option<Self> {
        // Room for the stacks, and for the bookkeeping that aborts if it cannot allocate.
        const STACK: usize = 1 << 20;
        if !os::can_allocate(2 * STACK * threads) {
            return None;
        }
        let builder = ThreadPoolBuilder::new().num_threads(threads - 1).stack_size(STACK);
        let builder = builder.start_handler(super::affinity::start_handler(threads));
        Some(Self {
            pool: builder.thread_name(|index| format!("splitblas-{index}")).build().ok()?,
            mailboxes: (1..threads).map(|_| Arc::default()).collect(),
            queues: (0..threads).map(|_| Queue::default()).collect(),
        })
    }

    fn run(&self, threads: usize, tasks: u32, work: &Work<'_>) {
        let (queues, mailboxes) = (&self.queues[..threads], &self.mailboxes[..threads - 1]);
        let boundary =
            |thread: usize| (u64::from(tasks) * thread as u64).div_ceil(threads as u64) as u32;
        for (thread, queue) in queues.iter().enumerate() {
            queue.set(boundary(thread)..boundary(thread + 1));
        }
        let job = Job { work, queues, panicked: AtomicBool::new(false) };
        let recall = Recall(mailboxes);
        for (mailbox, thread) in mailboxes.iter().zip(1..) {
            mailbox.job.store((&raw const job).cast_mut().cast(), Relaxed);
            if mailbox.state.swap(OFFERED, AcqRel) == ASLEEP {
                self.wake(mailbox, thread);
            }
        }
        work(Claims::among(queues, 0));
        drop(recall);
        assert!(!job.panicked.into_inner(), "a worker thread panicked");
    }

    fn wake(&self, mailbox: &Arc<Mailbox>, thread: usize) {
        if os::can_allocate(4096) {
            let mailbox = Arc::clone(mailbox);
            self.pool.spawn(move || mailbox.serve(thread));
        } else {
            mailbox.state.store(ASLEEP, Relaxed);
        }
    }
}

/// When dropped, even by a panic, withdraws open offers and waits for the workers that accepted.
struct Recall<'a>(&'a [Arc<Mailbox>]);

impl Drop for Recall<'_> {
    fn drop(&mut self) {
        for Mailbox { state, .. } in self.0.iter().map(Arc::as_ref) {
            if state.compare_exchange(OFFERED, WATCHING, Acquire, Acquire) == Err(WORKING) {
                while !spin_until(|| state.load(Acquire) != WORKING) {}
            }
        }
    }
}

impl Mailbox {
    /// Runs the jobs offered until none has come for a while.
    fn serve(&self, thread: usize) {
        let _environment = FloatEnvironment::standard();
        let change = |from, to| self.state.compare_exchange(from, to, AcqRel, Relaxed).is_ok();
        let mut idle_since = Instant::now();
        loop {
            if spin_until(|| self.state.load(Relaxed) == OFFERED) && change(OFFERED, WORKING) {
                // SAFETY: the caller's `Recall` keeps the job alive while the state is `WORKING`.
                let job = unsafe { &*self.job.load(Relaxed).cast::<Job<'_>>() };
                let work = || (job.work)(Claims::among(job.queues, thread));
                if catch_unwind(AssertUnwindSafe(work)).is_err() {
                    job.panicked.store(true, Relaxed);
                }
                self.state.store(WATCHING, Release);
                idle_since = Instant::now();
            } else if idle_since.elapsed() > LINGER && change(WATCHING, ASLEEP) {
                return;
            }
        }
    }
}

/// Polls for some microseconds. Failing that, offers the core to whoever else needs it.
fn spin_until(ready: impl Fn() -> bool) -> bool {
    for _ in 0..512 {
        if ready() {
            return true;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
    false
}
