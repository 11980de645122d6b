//! The thread team: each task once, stealing, panics, and callers that nest or collide.

use super::support::*;
use crate::call::Call;
use crate::threads::{CallThreads, WorkRanges};
use crate::{Isa, Mode, Options};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Concurrent callers divide the cores among them. So tests of threads take turns,
/// and those that cannot pass without the team have a process of their own.
pub fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The limit only turns a hang into a failure.
fn wait_until(ready: impl Fn() -> bool) {
    let start = Instant::now();
    while !ready() {
        assert!(start.elapsed() < Duration::from_secs(600), "another thread never came");
        std::thread::sleep(Duration::from_micros(100));
    }
}

fn share(threads: usize, tasks: usize, work: impl Fn(WorkRanges<'_>) + Sync) -> usize {
    CallThreads::default().share(threads, tasks, work)
}

fn assert_each_task_runs_once(threads: usize, tasks: usize) -> usize {
    let runs: Vec<_> = (0..tasks).map(|_| AtomicUsize::new(0)).collect();
    let used =
        share(threads, tasks, |ranges| ranges.for_each(|task| _ = runs[task].fetch_add(1, SeqCst)));
    assert!(runs.iter().all(|runs| runs.load(SeqCst) == 1), "{tasks} tasks on {threads} threads");
    used
}

#[test]
fn each_task_runs_once() {
    in_own_process(|| {
        let mut rng = rng(1);
        for _ in 0..1000 {
            let (threads, tasks) =
                (rng.random_range(1..=8), rng.random_range(0..1 << 12) >> rng.random_range(0..12));
            assert_eq!(assert_each_task_runs_once(threads, tasks), threads.min(tasks).max(1));
        }
    });
}

#[test]
fn every_thread_asked_for_runs_with_its_own_index() {
    in_own_process(|| {
        for threads in [2, 9, 3] {
            let seen = AtomicUsize::new(0);
            share(threads, threads, |ranges| {
                let bit = 1 << ranges.thread();
                assert_eq!(seen.fetch_or(bit, SeqCst) & bit, 0);
                wait_until(|| seen.load(SeqCst) == (1 << threads) - 1);
                ranges.for_each(drop);
            });
            // Long enough for the workers to go to sleep, so that the next round has to wake them.
            std::thread::sleep(Duration::from_millis(5));
        }
    });
}

#[test]
fn the_tasks_of_a_stalled_thread_are_stolen() {
    in_own_process(|| {
        for stalled in 0..3 {
            let done = AtomicUsize::new(0);
            share(3, 100, |ranges| match ranges.thread() == stalled {
                true => wait_until(|| done.load(SeqCst) == 100),
                false => ranges.for_each(|_| _ = done.fetch_add(1, SeqCst)),
            });
            assert_eq!(done.into_inner(), 100);
        }
    });
}

#[test]
fn a_panic_reaches_the_caller_after_all_threads_have_left() {
    in_own_process(|| {
        for panicking in [0, 1] {
            let (arrived, left) = (AtomicUsize::new(0), AtomicBool::new(false));
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                share(2, 2, |ranges| {
                    arrived.fetch_add(1, SeqCst);
                    wait_until(|| arrived.load(SeqCst) == 2);
                    if ranges.thread() == panicking {
                        std::panic::resume_unwind(Box::new(()));
                    }
                    std::thread::sleep(Duration::from_millis(20));
                    left.store(true, SeqCst);
                })
            }));
            assert!(outcome.is_err() && left.into_inner());
            assert_eq!(assert_each_task_runs_once(2, 50), 2, "the team survives");
        }
    });
}

#[test]
fn a_nested_call_runs_on_its_own_thread() {
    in_own_process(|| {
        let (call, options) =
            (CallThreads::default(), options(Isa::Avx2, Mode::Auto).with_threads(3));
        assert_eq!(call.reserve(&options, 100), 3);
        call.share(3, 12, |_| {
            assert_eq!(call.reserve(&options, 100), 1);
            assert_eq!(call.share(3, 20, |ranges| assert_eq!(ranges.count(), 20)), 1);
        });
    });
}

#[test]
fn blocks_of_columns_cover_the_matrix() {
    in_own_process(|| {
        let mut matrix = Matrix::filled(2, 103, 0.0);
        Call::run_quietly(&Options::default(), |call| {
            call.for_each_cols(3, matrix.view_mut(), 10, |cols, mut block| {
                cols.range().enumerate().for_each(|(local, j)| block[(1, local)] += j as f32);
            })
        });
        matrix.assert_same_bits(&matrix.map(|i, j, _| (i * j) as f32), "columns");
    });
}

#[test]
fn concurrent_callers_get_the_bits_of_a_call_alone() {
    let problem = Problem::random(&mut rng(2), (150, 140, 130));
    let options = options(Isa::Avx2, Mode::Auto);
    let (alone, _turn) = (problem.check(&options), turn());
    let call = |_| problem.run(&options.with_threads(3)).assert_same_bits(&alone, "concurrent");
    std::thread::scope(|scope| (0..24).for_each(|_| _ = scope.spawn(|| (0..4).for_each(call))));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| rayon::iter::ParallelIterator::for_each(rayon::iter::repeat_n(0, 32), call));
}

#[test]
fn concurrent_callers_divide_the_cores() {
    in_own_process(|| {
        let options = options(Isa::Avx2, Mode::Auto).with_threads(600);
        let calls = [(); 3].map(|()| CallThreads::default());
        assert_eq!(calls.each_ref().map(|call| call.reserve(&options, 1 << 30)), [600, 300, 200]);
    });
}

#[test]
fn a_rayon_worker_uses_its_own_pool() {
    in_own_process(|| {
        let options = Options::default().with_threads(8).with_threading(crate::Threading::Auto);
        rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap().install(|| {
            let (call, arrived) = (CallThreads::default(), AtomicUsize::new(0));
            assert_eq!((call.reserve(&options, 1000), call.pool_name()), (3, "rayon"));
            call.share(3, 3, |ranges| {
                assert!(rayon::current_thread_index().is_some());
                arrived.fetch_add(1, SeqCst);
                wait_until(|| arrived.load(SeqCst) == 3);
                ranges.for_each(drop);
            });
        });
    });
}
