//! The hand-off between callers and a worker, in the interleavings that loom finds.

#[path = "../src/threads/mailbox.rs"]
mod mailbox;

mod sync {
    pub use loom::sync::atomic::{AtomicPtr, AtomicU8, AtomicUsize};
}

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread;
use mailbox::{Mailbox, Reserved};

/// Loom fails the test if two threads touch this with nothing to order them.
struct Job(UnsafeCell<usize>);

impl Job {
    fn add(&self, count: usize) -> usize {
        // SAFETY: loom checks that this access is exclusive.
        self.0.with_mut(|sum| unsafe {
            *sum += count;
            *sum
        })
    }
}

fn staffed_mailbox() -> Arc<Mailbox> {
    let mailbox = Arc::new(Mailbox::default());
    assert_eq!(mailbox.reserve(), Some(Reserved::Vacant));
    mailbox.release(Reserved::WithWorker);
    mailbox
}

/// Returns the seat that the worker took, or 0.
fn call(mailbox: &Mailbox, seat: usize) -> usize {
    let Some(found) = mailbox.reserve() else { return 0 };
    let job = Job(UnsafeCell::new(0));
    job.add(0);
    mailbox.offer((&raw const job).cast(), seat);
    while !mailbox.recall() {
        thread::yield_now();
    }
    let taken = job.add(0);
    mailbox.release(found);
    taken
}

/// Returns the seat taken, or 0.
fn serve(mailbox: &Mailbox) -> usize {
    let mut taken = 0;
    // SAFETY: that the job is still there is what is being checked.
    mailbox.accept(|job, seat| taken = unsafe { &*job.cast::<Job>() }.add(seat));
    taken
}

fn spawn<T: 'static>(mailbox: &Arc<Mailbox>, body: fn(&Mailbox) -> T) -> thread::JoinHandle<T> {
    let mailbox = Arc::clone(mailbox);
    thread::spawn(move || body(&mailbox))
}

#[test]
fn a_job_is_done_whole_or_never_touched() {
    loom::model(|| {
        let mailbox = staffed_mailbox();
        let worker = spawn(&mailbox, |mailbox| serve(mailbox) + serve(mailbox));
        let taken = [call(&mailbox, 1), call(&mailbox, 2)];
        assert!(matches!(taken, [0 | 1, 0 | 2]));
        assert_eq!(taken[0] + taken[1], worker.join().unwrap());
    });
}

#[test]
fn two_callers_never_get_each_others_work() {
    // Three threads have too many interleavings to try those with more preemptions.
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(3);
    model.check(|| {
        let mailbox = staffed_mailbox();
        let (worker, rival) = (spawn(&mailbox, serve), spawn(&mailbox, |mailbox| call(mailbox, 2)));
        let taken = [call(&mailbox, 1), rival.join().unwrap()];
        assert!(matches!(taken, [0 | 1, 0 | 2]));
        assert_eq!(taken[0] + taken[1], worker.join().unwrap());
    });
}

#[test]
fn a_worker_leaves_only_if_the_caller_will_know() {
    loom::model(|| {
        let mailbox = staffed_mailbox();
        let worker = spawn(&mailbox, Mailbox::vacate);
        let is_vacant = mailbox.reserve() == Some(Reserved::Vacant);
        assert_eq!(is_vacant, worker.join().unwrap());
    });
}
