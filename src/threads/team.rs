//! Our own workers. Callers reserve them one by one, so several can use the team at once.

use super::affinity::Placement;
use super::cpus::CpuSet;
use super::job::Job;
use super::mailbox::{Mailbox, Reserved};
use crate::Options;
use crate::kernels::{LINE, prefetch_l2};
use crate::sys::os;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// A worker that has slept this long ends, so that a process whose own threads have ended does too.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);
/// How long after failing to start a thread to try again.
const RETRY: Duration = Duration::from_secs(1);
/// The cache lines of the caller's stack, above an offer, that hold what a worker will read.
const CALLER_LINES: usize = 48;
/// A wait this much longer than the caller's own share is the scheduler's doing.
const STALL: Duration = Duration::from_micros(800);
const STACK: usize = 1 << 20;

/// Apart from its neighbours, since each write to a line that is being watched moves it twice.
#[derive(Default)]
#[repr(align(128))]
struct Watched(Mailbox);

#[derive(Default)]
struct Worker {
    mailbox: Watched,
    is_awake: AtomicBool,
    /// The system's number for its thread, or 0.
    id: AtomicU32,
    /// Used only under a reservation, and so never contended.
    thread: Mutex<Option<Thread>>,
}

pub(super) struct Team {
    workers: Vec<Worker>,
    /// How long an idle worker watches its mailbox before it sleeps, in microseconds.
    spin_time: AtomicU64,
    /// Cleared while the cores belong to another pool.
    is_wanted: AtomicBool,
    failed_at: Mutex<Option<Instant>>,
}

/// A job, and the workers that it is offered to: the first has index 1.
struct Offer<'a> {
    job: &'a Job<'a>,
    workers: &'a [u16],
    /// Present if any has to be woken.
    placement: Option<Placement>,
}

impl Team {
    pub fn new() -> Option<Self> {
        let mut workers = Vec::new();
        workers.try_reserve_exact(Options::MAX_THREADS - 1).ok()?;
        workers.resize_with(Options::MAX_THREADS - 1, Worker::default);
        let (spin_time, is_wanted, failed_at) = Default::default();
        Some(Self { workers, spin_time, is_wanted, failed_at })
    }

    pub fn is_awake(&self) -> bool {
        self.workers[0].is_awake.load(Relaxed)
    }

    pub fn has_thread(&self, id: u32) -> bool {
        self.workers.iter().any(|worker| worker.id.load(Relaxed) == id)
    }

    pub fn set_spin_time(&self, spin_time: Duration) {
        self.spin_time.store(spin_time.as_micros() as u64, Relaxed);
    }

    pub fn set_wanted(&self, is_wanted: bool) {
        if self.is_wanted.load(Relaxed) != is_wanted {
            self.is_wanted.store(is_wanted, Relaxed);
        }
    }

    /// Runs a job with as many workers as are free, and returns the threads that were offered it.
    /// Calls `stalled` if one of them kept the caller waiting as if it had lost its core.
    pub fn run(&'static self, job: &Job<'_>, stalled: impl FnOnce()) -> usize {
        let (mut few, mut many, mut count) = ([0; 16], Vec::new(), 0);
        if job.threads() > few.len() && many.try_reserve_exact(job.threads()).is_ok() {
            many.resize(job.threads(), 0);
        }
        let reserved = if many.is_empty() { &mut few[..] } else { &mut many };
        for (worker, index) in self.workers.iter().zip(0..) {
            match worker.mailbox.0.reserve() {
                None => continue,
                Some(Reserved::Vacant) if self.start(worker).is_none() => {
                    worker.mailbox.0.release(Reserved::Vacant);
                    break;
                }
                Some(_) => (reserved[count], count) = (index, count + 1),
            }
            if count + 1 == job.threads().min(reserved.len()) {
                break;
            }
        }
        let workers = || reserved[..count].iter().map(|&index| &self.workers[usize::from(index)]);
        let any_asleep = workers().any(|worker| !worker.is_awake.load(Relaxed));
        let placement = any_asleep.then(Placement::beside_caller).flatten();
        let offer = Offer { job, workers: &reserved[..count], placement };
        workers().zip(1..).for_each(|(worker, index)| {
            worker.mailbox.0.offer((&raw const offer).cast(), index);
        });
        let start = Instant::now();
        self.run_as(&offer, 0);
        let worked = start.elapsed();
        workers().for_each(|worker| while !spin_until(|| worker.mailbox.0.recall()) {});
        if start.elapsed() > 2 * worked + STALL {
            stalled();
        }
        workers().for_each(|worker| worker.mailbox.0.release(Reserved::WithWorker));
        count + 1
    }

    /// Waking a thread takes some ten microseconds, so each index wakes two more.
    fn run_as(&self, offer: &Offer<'_>, index: usize) {
        for &index in offer.workers.iter().skip(2 * index).take(2) {
            let worker = &self.workers[usize::from(index)];
            if let (Some(placement), false) = (&offer.placement, worker.is_awake.load(Relaxed)) {
                placement.keep_off_caller(worker.id.load(Relaxed));
            }
            worker
                .thread
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .iter()
                .for_each(Thread::unpark);
        }
        offer.job.run_as(index);
    }

    fn start(&'static self, worker: &'static Worker) -> Option<()> {
        let mut failed_at = self.failed_at.lock().unwrap_or_else(PoisonError::into_inner);
        // Room for the stack, and for the bookkeeping that aborts if it cannot allocate.
        if failed_at.is_some_and(|time| time.elapsed() < RETRY) || !os::can_allocate(2 * STACK) {
            return None;
        }
        let (builder, cpus) =
            (thread::Builder::new().stack_size(STACK), super::affinity::allowed());
        let serve = move || self.serve(worker, cpus);
        let started = os::with_signals_blocked(|| builder.name("splitblas".into()).spawn(serve));
        *failed_at = started.is_err().then(Instant::now);
        *worker.thread.lock().unwrap_or_else(PoisonError::into_inner) =
            Some(started.ok()?.thread().clone());
        Some(())
    }

    fn serve(&self, worker: &Worker, mut cpus: Option<CpuSet>) {
        loop {
            worker.id.store(os::thread_id(), Relaxed);
            worker.is_awake.store(true, Relaxed);
            // A new thread inherits its creator's mask, and a woken one has been steered.
            cpus.inspect(|cpus| cpus.bind(0));
            self.work_while_wanted(worker, &mut cpus);
            worker.is_awake.store(false, Relaxed);
            let since = Instant::now();
            thread::park_timeout(IDLE_TIMEOUT);
            if since.elapsed() >= IDLE_TIMEOUT {
                worker.id.store(0, Relaxed);
                if worker.mailbox.0.vacate() {
                    return;
                }
            }
        }
    }

    /// Does the jobs offered, until none has come for a while or another thread needs the core.
    fn work_while_wanted(&self, worker: &Worker, cpus: &mut Option<CpuSet>) {
        let mut work = |offer: *const (), index| {
            // The job is spread over the caller's frames. Fetched line by line, it takes a microsecond.
            (0..CALLER_LINES)
                .for_each(|line| prefetch_l2(offer.cast::<f32>().wrapping_add(line * LINE)));
            // SAFETY: the caller keeps the offer alive until it has recalled it.
            let offer = unsafe { &*offer.cast::<Offer<'_>>() };
            if let Some(placement) = offer.placement.filter(|found| Some(found.cpus) != *cpus) {
                cpus.insert(placement.cpus).bind(0);
            }
            self.run_as(offer, index);
        };
        let (mut idle_since, mut contention) = (None, Contention::default());
        loop {
            if spin_until(|| worker.mailbox.0.accept(&mut work)) {
                (idle_since, contention) = (None, Contention::default());
                continue;
            }
            let idle = idle_since.get_or_insert_with(Instant::now).elapsed();
            let spin_time = Duration::from_micros(self.spin_time.load(Relaxed));
            if idle >= spin_time || !self.is_wanted.load(Relaxed) || contention.is_high() {
                return;
            }
        }
    }
}

/// How often an idle worker's offers of its core have been taken up of late.
#[derive(Default)]
struct Contention {
    preemptions: Option<u64>,
    score: u32,
}

impl Contention {
    /// A stray kernel thread now and then does not count.
    fn is_high(&mut self) -> bool {
        let now = os::preemptions();
        let was_displaced = self.preemptions.replace(now).is_some_and(|before| before != now);
        self.score = if was_displaced { self.score + 8 } else { self.score.saturating_sub(1) };
        self.score > 8
    }
}

/// Polls for some microseconds. Failing that, offers the core to whoever else needs it.
pub(crate) fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
    for _ in 0..768 {
        if ready() {
            return true;
        }
        std::hint::spin_loop();
    }
    thread::yield_now();
    false
}
