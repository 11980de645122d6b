//! Our own worker threads. Callers reserve them individually, so several can use the team at once.

use super::affinity::{self, Placement};
use super::cpus::CpuSet;
use super::job::Job;
use super::mailbox::{Mailbox, Message, Reservation};
use super::sync::spin_until;
use crate::Options;
use crate::kernels::{LINE, prefetch_l2};
use crate::sys::os;
use crate::sys::thread::{self, Parker};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A worker exits after sleeping this long, so that the process can end once the host's threads have.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);
/// How long after failing to start a thread to try again.
const RETRY: Duration = Duration::from_secs(1);
/// The cache lines of the caller's stack, above an offer, that hold what a worker will read.
const CALLER_LINES: usize = 48;

#[derive(Default)]
#[repr(align(128))]
struct Worker {
    is_awake: AtomicBool,
    /// Its [`os::thread_id`], or 0.
    id: AtomicU32,
    parker: Parker,
}

pub(super) struct Team {
    workers: Vec<Worker>,
    mailboxes: Vec<Mailbox<Offer<'static>>>,
    /// How long an idle worker polls its mailbox before it sleeps, in microseconds.
    spin_time: AtomicU64,
    /// Cleared while calls run on another pool, so that our workers stop spinning.
    is_wanted: AtomicBool,
    failed_at: Mutex<Option<Instant>>,
}

/// A job, and the workers that it is offered to: the first has thread index 1.
struct Offer<'a> {
    job: &'a Job<'a>,
    workers: &'a [u16],
    /// Present if any worker has to be woken.
    placement: Option<Placement>,
}

impl Message for Offer<'static> {
    type Borrowing<'a> = Offer<'a>;
}

impl Team {
    pub fn new() -> Option<Self> {
        let workers = os::try_vec(Options::MAX_THREADS - 1, Worker::default)?;
        let mailboxes = os::try_vec(workers.len(), Mailbox::new)?;
        let (spin_time, is_wanted, failed_at) = Default::default();
        Some(Self { workers, mailboxes, spin_time, is_wanted, failed_at })
    }

    pub fn is_awake(&self) -> bool {
        self.workers[0].is_awake.load(Relaxed)
    }

    pub fn set_spin_time(&self, spin_time: Duration) {
        // A store would take the cache line from every worker that reads it.
        let micros = spin_time.as_micros() as u64;
        if self.spin_time.load(Relaxed) != micros {
            self.spin_time.store(micros, Relaxed);
        }
    }

    pub fn set_wanted(&self, is_wanted: bool) {
        if self.is_wanted.load(Relaxed) != is_wanted {
            self.is_wanted.store(is_wanted, Relaxed);
        }
    }

    /// Runs a job with as many workers as are free, and returns the threads that were offered it.
    #[inline]
    pub fn run(&'static self, job: &Job<'_>) -> usize {
        let mut few = [0; 16];
        let mut many =
            (job.threads() > few.len()).then(|| os::try_vec(job.threads(), || 0)).flatten();
        let indices = many.as_deref_mut().unwrap_or(&mut few);
        let wanted = job.threads().min(indices.len()) - 1;
        let start_worker = |index| self.start(index).is_some();
        let mut reservation =
            Reservation::new(&self.mailboxes, &mut indices[..wanted], start_worker);
        let workers = reservation.indices();
        let is_asleep = |&index: &u16| !self.workers[usize::from(index)].is_awake.load(Relaxed);
        let placement = workers.iter().any(is_asleep).then(Placement::beside_caller).flatten();
        let offer = Offer { job, workers, placement };
        reservation.offer(&offer, || self.run_as(&offer, 0));
        workers.len() + 1
    }

    /// Waking a thread takes about 10 µs, so threads wake one another in a binary tree.
    #[inline]
    fn run_as(&self, offer: &Offer<'_>, thread: usize) {
        for &index in offer.workers.iter().skip(2 * thread).take(2) {
            let worker = &self.workers[usize::from(index)];
            if let (Some(placement), false) = (&offer.placement, worker.is_awake.load(Relaxed)) {
                placement.keep_off_caller(worker.id.load(Relaxed));
            }
            worker.parker.unpark();
        }
        offer.job.run_as(thread);
    }

    #[cold]
    fn start(&'static self, index: usize) -> Option<()> {
        let mut failed_at = self.failed_at.lock().unwrap_or_else(PoisonError::into_inner);
        if failed_at.is_some_and(|time| time.elapsed() < RETRY) {
            return None;
        }
        let (cpus, placement) = (affinity::allowed(), Placement::beside_caller());
        let started = thread::spawn(move || {
            // Linux often starts a thread on its creator's CPU, where it would seem to be contended.
            placement.inspect(|placement| placement.keep_off_caller(os::thread_id()));
            self.serve(index, cpus)
        });
        *failed_at = started.is_none().then(Instant::now);
        started
    }

    /// The main loop of a worker.
    fn serve(&self, index: usize, mut cpus: Option<CpuSet>) {
        let (worker, mailbox) = (&self.workers[index], &self.mailboxes[index]);
        loop {
            worker.id.store(os::thread_id(), Relaxed);
            worker.is_awake.store(true, Relaxed);
            // A new thread inherits its creator's mask, and a woken one's lacks the caller's CPU.
            cpus.inspect(|cpus| cpus.bind(0));
            self.work_while_wanted(mailbox, &mut cpus);
            worker.is_awake.store(false, Relaxed);
            if worker.parker.park(IDLE_TIMEOUT) {
                worker.id.store(0, Relaxed);
                if mailbox.vacate() {
                    return;
                }
            }
        }
    }

    /// Runs the jobs offered, until none has come for `spin_time` or another thread needs the core.
    fn work_while_wanted(&self, mailbox: &Mailbox<Offer<'static>>, cpus: &mut Option<CpuSet>) {
        let mut work = |offer: &Offer<'_>, thread| {
            // The job lies in the caller's stack frames. Unprefetched, its misses would take 1 µs.
            let stack = std::ptr::from_ref(offer).cast::<f32>();
            (0..CALLER_LINES).for_each(|line| prefetch_l2(stack.wrapping_add(line * LINE)));
            if let Some(placement) = offer.placement.filter(|found| Some(found.cpus) != *cpus) {
                cpus.insert(placement.cpus).bind(0);
            }
            self.run_as(offer, thread);
        };
        let (mut idle_since, mut preemptions) = (None, Preemptions::default());
        loop {
            if spin_until(|| mailbox.accept(&mut work)) {
                (idle_since, preemptions) = (None, Preemptions::default());
                continue;
            }
            let idle = idle_since.get_or_insert_with(Instant::now).elapsed();
            let spin_time = Duration::from_micros(self.spin_time.load(Relaxed));
            if idle >= spin_time || !self.is_wanted.load(Relaxed) || preemptions.is_high() {
                return;
            }
        }
    }
}

/// A decaying count of the times that another thread ran when an idle worker yielded.
#[derive(Default)]
struct Preemptions {
    count: Option<u64>,
    score: u32,
}

impl Preemptions {
    /// It takes two preemptions within eight yields, so an occasional kernel thread does not count.
    fn is_high(&mut self) -> bool {
        let now = os::preemptions();
        let was_preempted = self.count.replace(now).is_some_and(|before| before != now);
        self.score = if was_preempted { self.score + 8 } else { self.score.saturating_sub(1) };
        self.score > 8
    }
}
