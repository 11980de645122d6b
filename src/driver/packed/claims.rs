//! Which work items of a [`Schedule`] fall to one thread. tests/progress.rs checks it under loom.

use crate::plan::Schedule;
use crate::span::Span;
use crate::threads::ThreadProgress;

/// One thread's way through the steps of Goto's loops. Every thread of a group goes through every
/// step, and works only on the items that it has claimed.
pub(super) struct Claims<'a> {
    pub schedule: Schedule,
    /// The flags of a group, and its index. A thread that is alone needs none.
    group: Option<(&'a ThreadProgress<'a>, usize)>,
    /// The step that the loops have reached.
    pub step: usize,
    /// The items claimed last, and whether they are still to be done.
    items: Span,
    is_pending: bool,
    is_finished: bool,
}

impl<'a> Claims<'a> {
    pub fn new(schedule: Schedule, group: Option<(&'a ThreadProgress<'a>, usize)>) -> Self {
        Self {
            schedule,
            group,
            step: 0,
            items: Span::upto(0),
            is_pending: false,
            is_finished: false,
        }
    }

    /// Marks this thread's last items as done, and gives the next columns of `panel` that it has in
    /// the current step. If there are none, moves on to the next step.
    #[inline]
    pub fn next(&mut self, panel: Span) -> Option<Span> {
        while !self.is_finished {
            if !self.is_pending {
                let claimed = match self.group {
                    Some((progress, group)) => {
                        progress.claim(group, |first| self.schedule.claim(first))
                    }
                    None => self.schedule.claim(self.items.end),
                };
                (self.items, self.is_finished) = (claimed.unwrap_or(self.items), claimed.is_none());
            }
            self.is_pending = self.schedule.step_of(self.items.start) != self.step;
            if self.is_pending || self.is_finished {
                break;
            }
            let cols = self.schedule.cols(panel, self.items);
            if !cols.is_empty() {
                return Some(cols);
            }
        }
        self.step += 1;
        None
    }

    /// Waits until the columns that [`next`](Self::next) gave may touch the packed B and C.
    #[inline]
    pub fn wait(&self) {
        if let Some((progress, group)) = self.group {
            self.schedule
                .dependencies(self.items)
                .into_iter()
                .for_each(|items| progress.wait(group, items));
        }
    }
}
