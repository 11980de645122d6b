//! The hand-off between callers and a worker, in the interleavings that loom finds.

#[path = "../src/threads/mailbox.rs"]
mod mailbox;

mod sync {
    pub use loom::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize};

    pub fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
        ready().then_some(()).ok_or_else(loom::thread::yield_now).is_ok()
    }
}

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread;
use mailbox::{Message, Reservation};

type Mailboxes = [mailbox::Mailbox<Job>; 1];

/// A value that the worker negates. Loom fails the test if two accesses are unordered.
struct Job(UnsafeCell<isize>);

// SAFETY: loom checks that every access is exclusive.
unsafe impl Sync for Job {}

impl Message for Job {
    type Borrowing<'a> = Job;
}

impl Job {
    /// Returns the old value.
    fn scale(&self, factor: isize) -> isize {
        // SAFETY: as above.
        self.0.with_mut(|value| unsafe { value.replace(*value * factor) })
    }
}

fn mailbox_with_worker() -> Arc<Mailboxes> {
    let mailboxes = Arc::new([mailbox::Mailbox::new()]);
    assert_eq!(Reservation::new(&*mailboxes, &mut [0], |_| true).indices(), [0]);
    mailboxes
}

/// Returns `value` if the worker did the job, or 0.
fn call(mailboxes: &Mailboxes, value: isize) -> isize {
    let mut indices = [0];
    let mut reservation = Reservation::new(mailboxes, &mut indices, |_| unreachable!());
    let job = Job(UnsafeCell::new(value));
    job.scale(1);
    reservation.offer(&job, || ());
    (value - job.scale(1)) / 2
}

/// Returns the value of the job done, or 0.
fn serve([mailbox]: &Mailboxes) -> isize {
    let mut done = 0;
    mailbox.accept(|job, thread| done = job.scale(-1) * thread as isize);
    done
}

fn spawn<T: 'static>(shared: &Arc<Mailboxes>, body: fn(&Mailboxes) -> T) -> thread::JoinHandle<T> {
    let shared = Arc::clone(shared);
    thread::spawn(move || body(&shared))
}

#[test]
fn a_job_is_done_whole_or_never_touched() {
    loom::model(|| {
        let mailbox = mailbox_with_worker();
        let worker = spawn(&mailbox, |mailbox| serve(mailbox) + serve(mailbox));
        let done = [call(&mailbox, 1), call(&mailbox, 2)];
        assert!(matches!(done, [0 | 1, 0 | 2]));
        assert_eq!(done[0] + done[1], worker.join().unwrap());
    });
}

#[test]
fn two_callers_never_get_each_others_work() {
    // Three threads have too many interleavings to try those with more preemptions.
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let mailbox = mailbox_with_worker();
        let (worker, other) = (spawn(&mailbox, serve), spawn(&mailbox, |mailbox| call(mailbox, 2)));
        let done = [call(&mailbox, 1), other.join().unwrap()];
        assert!(matches!(done, [0 | 1, 0 | 2]));
        assert_eq!(done[0] + done[1], worker.join().unwrap());
    });
}

#[test]
fn a_worker_leaves_only_if_the_caller_will_know() {
    loom::model(|| {
        let mailbox = mailbox_with_worker();
        let worker = spawn(&mailbox, |[mailbox]| mailbox.vacate());
        // No new worker starts, so the reservation is empty if the old one has left.
        let mut indices = [0];
        let reservation = Reservation::new(&*mailbox, &mut indices, |_| false);
        assert_eq!(reservation.indices().is_empty(), worker.join().unwrap());
    });
}
