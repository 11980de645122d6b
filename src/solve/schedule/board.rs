//! Handing out a list of tasks so that any number of threads get the result of one.
//!
//! A task is ready when no earlier one that conflicts with it is unfinished, and the earliest ready
//! task goes first. So a thread waits only while some other is at work.

use super::task::Task;
use crate::Error;
use crate::solve::dense::reserved;
use std::{ptr, slice};

pub(super) struct Board<'a> {
    /// The unfinished tasks that have been looked at, in order. Its capacity limits the search.
    open: Vec<Entry<'a>>,
    unseen: slice::Iter<'a, Task>,
    ready: usize,
    unstarted: usize,
}

struct Entry<'a> {
    task: &'a Task,
    blockers: usize,
    started: bool,
}

impl<'a> Board<'a> {
    pub fn new(tasks: &'a [Task], threads: usize) -> Result<Self, Error> {
        // Enough to see past all the tasks of one panel.
        let open = reserved(tasks.len().min(512 + 32 * threads))?;
        Ok(Self { open, unseen: tasks.iter(), ready: 0, unstarted: tasks.len() })
    }

    /// Starts a task, if one is ready.
    pub fn take(&mut self) -> Option<&'a Task> {
        while self.ready == 0 {
            if self.open.len() == self.open.capacity() {
                return None;
            }
            let task = self.unseen.next()?;
            let blockers = self.open.iter().filter(|entry| entry.task.conflicts_with(task)).count();
            self.open.push(Entry { task, blockers, started: false });
            self.ready += usize::from(blockers == 0);
        }
        let entry = self.open.iter_mut().find(|entry| entry.blockers == 0 && !entry.started)?;
        entry.started = true;
        (self.ready, self.unstarted) = (self.ready - 1, self.unstarted - 1);
        Some(entry.task)
    }

    pub fn finish(&mut self, task: &'a Task) {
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
