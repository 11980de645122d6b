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
    /// The items claimed last, and whether the loops have been given them.
    items: Option<Span>,
    has_begun: bool,
}

impl<'a> Claims<'a> {
    pub fn new(schedule: Schedule, group: Option<(&'a ThreadProgress<'a>, usize)>) -> Self {
        Self { schedule, group, step: 0, items: None, has_begun: false }
    }

    /// Finishes this thread's last columns, and gives the next columns of `panel` that it has in the
    /// current step. If there are none, moves on to the next step.
    #[inline]
    pub fn next(&mut self, panel: Span) -> Option<Span> {
        let cols = match self.group {
            Some((progress, group)) => self.next_in_group(progress, group, panel),
            None => (!self.has_begun).then_some(panel),
        };
        self.has_begun = cols.is_some();
        self.step += usize::from(cols.is_none());
        cols
    }

    fn next_in_group(
        &mut self,
        progress: &ThreadProgress<'_>,
        group: usize,
        panel: Span,
    ) -> Option<Span> {
        loop {
            if self.has_begun || self.items.is_none() {
                self.items = progress.claim(group, |first| self.schedule.claim(first));
            }
            // Items of a later step are kept until the loops reach it.
            let items =
                self.items.filter(|items| self.schedule.step_of(items.start) == self.step)?;
            self.has_begun = true;
            let cols = self.schedule.cols(panel, items);
            if !cols.is_empty() {
                return Some(cols);
            }
        }
    }

    /// Waits until the columns that [`next`](Self::next) gave may touch the packed B and C.
    #[inline]
    pub fn wait(&self) {
        if let (Some((progress, group)), Some(items)) = (self.group, self.items) {
            for earlier in self.schedule.dependencies(items) {
                progress.wait(group, earlier);
            }
        }
    }
}
