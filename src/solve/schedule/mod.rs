//! Running a factorisation as tasks, so that no thread waits for a panel while there is other work.

mod board;
mod list;
mod task;

pub(super) use list::List;
pub(super) use task::{Step, Task};

use super::dense::reserved;
use super::real::Level3;
use crate::call::Call;
use crate::{Error, MatMut, MatRef};
use board::Board;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use task::Block;

/// A factorisation of fewer steps than this is one recursion, whose products bring their threads.
pub(super) const LEAST_STEPS: usize = 320;

/// Calls `work` with each task that `tasks` lists, its target and its sources. The result is as if
/// they ran in order, which they do if there is no memory to hold the list.
pub(super) fn run<T: Level3>(
    call: &Call,
    a: MatMut<T>,
    tasks: impl Fn(&mut List),
    work: impl Fn(&Call, &Task, MatMut<T>, [MatRef<T>; 2]) + Sync,
) {
    let alone = call.options.with_threads(1);
    let perform = |task: &Task| {
        assert!(!task.sources.iter().any(|source| source.meets(&task.target)));
        // SAFETY: the target is apart from the sources, and no task that conflicts is running.
        let view = |block: Block| unsafe { a.alias(block.rows.range(), block.cols.range()) };
        let (target, [left, right]) = (view(task.target), task.sources.map(view));
        // The tiles of an update must all take one route, however it was cut.
        let options = match task.step {
            Step::Update => alone.with_mode(T::route(&call.with_options(&alone), left.cols())),
            _ => alone,
        };
        work(&call.with_options(&options), task, target, [left.as_ref(), right.as_ref()]);
    };
    // The work decides whether threads are worth waking, and the area how many can have tiles.
    let (area, steps) = (a.rows() * a.cols(), a.rows().min(a.cols()));
    let threads = call.streaming_threads(area.saturating_mul(steps / 32)).min(area >> 15);
    if threads == 1 || share(call, threads, &tasks, &perform).is_err() {
        tasks(&mut List { threads: 1, emit: &mut |task| perform(&task) });
    }
}

/// Fails, having done nothing, if there is no memory.
fn share(
    call: &Call,
    threads: usize,
    tasks: &dyn Fn(&mut List),
    perform: &(dyn Fn(&Task) + Sync),
) -> Result<(), Error> {
    let tasks = collect(threads, tasks)?;
    let board = Mutex::new(Board::new(&tasks, threads)?);
    let shared = Shared { board, finished: AtomicUsize::new(0) };
    call.for_each(threads, threads, |_| {
        while let Some(running) = shared.start() {
            perform(running.task);
        }
    });
    Ok(())
}

fn collect(threads: usize, tasks: &dyn Fn(&mut List)) -> Result<Vec<Task>, Error> {
    let mut count = 0;
    tasks(&mut List { threads, emit: &mut |_| count += 1 });
    let mut all = reserved(count)?;
    tasks(&mut List { threads, emit: &mut |task| all.push(task) });
    Ok(all)
}

struct Shared<'a> {
    board: Mutex<Board<'a>>,
    /// What a waiting thread watches, so as to leave the lock alone.
    finished: AtomicUsize,
}

/// Finishes its task when dropped, so that a panic leaves no thread waiting.
struct Running<'s, 'a> {
    shared: &'s Shared<'a>,
    task: &'a Task,
}

impl<'a> Shared<'a> {
    fn board(&self) -> MutexGuard<'_, Board<'a>> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for a task to be ready, unless none is left.
    fn start(&self) -> Option<Running<'_, 'a>> {
        loop {
            let mut board = self.board();
            if let Some(task) = board.take() {
                return Some(Running { shared: self, task });
            } else if board.all_started() {
                return None;
            }
            let seen = self.finished.load(Relaxed);
            drop(board);
            while self.finished.load(Relaxed) == seen {
                std::thread::yield_now();
            }
        }
    }
}

impl Drop for Running<'_, '_> {
    fn drop(&mut self) {
        self.shared.board().finish(self.task);
        self.shared.finished.fetch_add(1, Relaxed);
    }
}

#[cfg(test)]
mod tests;
