//! Runs a factorisation as tasks, so that no thread waits for a panel while there is other work.

mod list;
mod queue;
mod task;

pub(super) use list::TaskList;
pub(super) use task::{FactorTask, TaskKind};

use super::dense::reserved;
use super::real::Level3;
use crate::call::Call;
use crate::matrix::SharedMatrix;
use crate::plan::factor::{TASK_SPIN, factor_threads};
use crate::{Error, MatMut, MatRef};
use queue::TaskQueue;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use task::Region;

/// Calls `work` with each task that `tasks` lists, and views of its output and inputs. The result is
/// as if they ran in order. Without memory for the list, they do run in order, on one thread.
pub(super) fn run<T: Level3>(
    call: &Call,
    a: MatMut<T>,
    tasks: impl Fn(&mut TaskList),
    work: impl Fn(&Call, &FactorTask, MatMut<T>, [MatRef<T>; 2]) + Sync,
) {
    let (useful_threads, max_threads) = factor_threads(a.rows(), a.cols());
    let (a, alone) = (SharedMatrix::new(a), call.options.with_threads(1));
    let perform = |task: &FactorTask| {
        assert!(!task.inputs.iter().any(|input| input.overlaps(&task.output)));
        // SAFETY: the output overlaps no input, and no conflicting task is running.
        let view = |region: Region| unsafe { a.block(region.rows, region.cols) };
        let (output, [left, right]) = (view(task.output), task.inputs.map(view));
        // All tiles of an update must use the same scheme, whatever size the threads make them.
        let options = match task.kind {
            TaskKind::Update => {
                alone.with_mode(T::fixed_mode(&call.with_options(&alone), left.cols()))
            }
            _ => alone,
        };
        work(&call.with_options(&options), task, output, [left.as_ref(), right.as_ref()]);
    };
    let threads = call.reserve_threads(useful_threads).min(max_threads);
    if threads == 1 || run_threaded(call, threads, &tasks, &perform).is_err() {
        tasks(&mut TaskList { threads: 1, emit: &mut |task| perform(&task) });
    }
}

/// Fails, having done nothing, if there is no memory.
fn run_threaded(
    call: &Call,
    threads: usize,
    tasks: &dyn Fn(&mut TaskList),
    perform: &(dyn Fn(&FactorTask) + Sync),
) -> Result<(), Error> {
    let tasks = collect(threads, tasks)?;
    let queue = Mutex::new(TaskQueue::new(&tasks, threads)?);
    let shared = SharedQueue { queue, finished: AtomicUsize::new(0) };
    call.for_each(threads, threads, |_| {
        while let Some(running) = shared.start() {
            perform(running.task);
        }
    });
    Ok(())
}

fn collect(threads: usize, tasks: &dyn Fn(&mut TaskList)) -> Result<Vec<FactorTask>, Error> {
    let mut count = 0;
    tasks(&mut TaskList { threads, emit: &mut |_| count += 1 });
    let mut all = reserved(count)?;
    tasks(&mut TaskList { threads, emit: &mut |task| all.push(task) });
    Ok(all)
}

struct SharedQueue<'a> {
    queue: Mutex<TaskQueue<'a>>,
    /// The count of finished tasks. Waiting threads poll this instead of the lock.
    finished: AtomicUsize,
}

/// Finishes its task when dropped, so that a panic leaves no thread waiting.
struct RunningTask<'s, 'a> {
    shared: &'s SharedQueue<'a>,
    task: &'a FactorTask,
}

impl<'a> SharedQueue<'a> {
    fn queue(&self) -> MutexGuard<'_, TaskQueue<'a>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a task to be ready, unless none is left.
    fn start(&self) -> Option<RunningTask<'_, 'a>> {
        loop {
            let mut queue = self.queue();
            if let Some(task) = queue.take() {
                return Some(RunningTask { shared: self, task });
            } else if queue.all_started() {
                return None;
            }
            let seen = self.finished.load(Relaxed);
            drop(queue);
            let start = Instant::now();
            while self.finished.load(Relaxed) == seen {
                if start.elapsed() < TASK_SPIN {
                    std::hint::spin_loop()
                } else {
                    crate::threads::leave_if_abandoned();
                    std::thread::yield_now()
                }
            }
        }
    }
}

impl Drop for RunningTask<'_, '_> {
    fn drop(&mut self) {
        self.shared.queue().finish(self.task);
        self.shared.finished.fetch_add(1, Relaxed);
    }
}

#[cfg(test)]
mod tests;
