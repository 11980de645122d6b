//! Running numbered tasks on the calling thread and a team of rayon workers.
//!
//! The caller always works, and never waits for a worker that has not started. A call therefore
//! finishes whether the team is asleep, busy with another caller, lost to a fork or unable to start.

mod affinity;
mod claims;
mod team;

pub(crate) use claims::Claims;

use crate::MatMut;
use crate::span::Span;

/// Calls `work` on up to `threads` threads, whose [`Claims`] between them yield each of `0..tasks`
/// once. Returns the number of threads that were offered work.
#[inline]
pub(crate) fn share(threads: usize, tasks: usize, work: impl Fn(Claims<'_>) + Sync) -> usize {
    let threads = threads.min(tasks);
    if threads > 1 && team::try_share(threads, tasks, &work) {
        return threads;
    }
    work(Claims::alone(tasks));
    1
}

/// Calls `work` with each of `0..tasks`, on up to `threads` threads.
#[inline]
pub(crate) fn for_each(threads: usize, tasks: usize, work: impl Fn(usize) + Sync) -> usize {
    share(threads, tasks, |claims| claims.for_each(&work))
}

/// Calls `work` with each block of `width` columns and their indices, on up to `threads` threads.
#[inline]
pub(crate) fn for_each_cols<T: Send + Sync>(
    threads: usize,
    matrix: MatMut<'_, T>,
    width: usize,
    work: impl Fn(Span, MatMut<'_, T>) + Sync,
) -> usize {
    let all = Span::upto(matrix.cols());
    for_each(threads, all.count(width), |task| {
        let cols = all.piece(width, task);
        // SAFETY: each task comes up once, and no two share a column.
        work(cols, unsafe { matrix.alias(0..matrix.rows(), cols.range()) });
    })
}
