//! A task queue that gives any number of threads the result of running the tasks in order.
//!
//! A task is ready when every earlier task that conflicts with it has finished. The earliest ready
//! task goes first. So a thread waits only while another is working.

use super::task::FactorTask;
use crate::Error;
use crate::plan::factor::task_window;
use crate::solve::dense::reserved;
use std::{ptr, slice};

pub(super) struct TaskQueue<'a> {
    /// The unfinished tasks examined so far, in order. Its capacity limits the look-ahead.
    open: Vec<QueuedTask<'a>>,
    unseen: slice::Iter<'a, FactorTask>,
    ready: usize,
    unstarted: usize,
}

struct QueuedTask<'a> {
    task: &'a FactorTask,
    blockers: usize,
    started: bool,
}

impl<'a> TaskQueue<'a> {
    pub fn new(tasks: &'a [FactorTask], threads: usize) -> Result<Self, Error> {
        let open = reserved(tasks.len().min(task_window(threads)))?;
        Ok(Self { open, unseen: tasks.iter(), ready: 0, unstarted: tasks.len() })
    }

    /// Starts a task, if one is ready.
    pub fn take(&mut self) -> Option<&'a FactorTask> {
        while self.ready == 0 {
            if self.open.len() == self.open.capacity() {
                return None;
            }
            let task = self.unseen.next()?;
            let blockers = self.open.iter().filter(|entry| entry.task.conflicts_with(task)).count();
            self.open.push(QueuedTask { task, blockers, started: false });
            self.ready += usize::from(blockers == 0);
        }
        let entry = self.open.iter_mut().find(|entry| entry.blockers == 0 && !entry.started)?;
        entry.started = true;
        (self.ready, self.unstarted) = (self.ready - 1, self.unstarted - 1);
        Some(entry.task)
    }

    pub fn finish(&mut self, task: &'a FactorTask) {
        let place = self.open.iter().position(|entry| ptr::eq(entry.task, task));
        let place = place.expect("the task was taken");
        self.open.remove(place);
        for entry in self.open[place..].iter_mut().filter(|entry| entry.task.conflicts_with(task)) {
            entry.blockers -= 1;
            self.ready += usize::from(entry.blockers == 0);
        }
    }

    pub fn all_started(&self) -> bool {
        self.unstarted == 0
    }
}
