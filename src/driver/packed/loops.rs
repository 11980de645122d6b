//! The one Goto loop nest, run from its [`Schedule`] by one thread or by groups of them.

use super::macrokernel::Macrokernel;
use super::pack::{PackedBlock, pack};
use crate::Side;
use crate::driver::job::PlannedProduct;
use crate::driver::output::Output;
use crate::plan::{Plan, Schedule, Storage, Task};
use crate::span::Span;
use crate::threads::Domains;
use std::sync::atomic::Ordering::Relaxed;

/// One thread in one nest.
struct Member<'a> {
    job: &'a PlannedProduct<'a>,
    target: &'a Output<'a>,
    schedule: Schedule,
    thread: usize,
    /// Whose buffers hold the panels of B: a thread's, or a group's.
    owner: usize,
    /// The rows and depth of the block of A that is ready.
    prepared: Option<([Span; 2], PackedBlock)>,
}

impl PlannedProduct<'_> {
    /// # Safety
    /// The spans are a cell of the plan. Nothing else is using that block of the target, or the
    /// memory of `thread`.
    pub unsafe fn nest_alone(&self, thread: usize, target: &Output<'_>, cell: [Span; 3]) {
        let schedule = self.plan.schedule(cell);
        let mut member =
            Member { job: self, target, schedule, thread, owner: thread, prepared: None };
        self.plan.choice.kernel.with_tile_config(|| {
            for task in
                std::iter::successors(schedule.task(0), |last| schedule.task(last.units.end))
            {
                // SAFETY: every earlier task is finished.
                unsafe { member.run(&task, || {}) };
            }
        });
    }

    /// Each thread starts in the group of the CPU that it finds itself on, and then helps the others.
    ///
    /// # Safety
    /// The target has the plan's shape, and nothing else is using it.
    pub unsafe fn nests_in_groups(&self, target: &Output<'_>) {
        let (plan, groups) = (self.plan, self.plan.cell_count());
        // SAFETY: this is the job's only board.
        let (board, domains) =
            (unsafe { self.memory.board() }, (groups > 1).then(Domains::allowed));
        self.call.share(plan.threads, plan.threads, |ranges| {
            let (thread, post) = (ranges.thread(), board.post(ranges.thread()));
            let home = domains.as_ref().and_then(Domains::current).unwrap_or(thread);
            plan.choice.kernel.with_tile_config(|| {
                for group in (home..home + groups).map(|group| group % groups) {
                    let schedule = plan.schedule(plan.cell_at(group));
                    let mut member = Member {
                        job: self,
                        target,
                        schedule,
                        thread,
                        owner: group,
                        prepared: None,
                    };
                    let task_at =
                        |unit| schedule.task(unit).map(|task| (task.clone(), task.units.len()));
                    while let Some(task) = post.take(group, task_at) {
                        let wait = || {
                            schedule
                                .awaited(&task)
                                .iter()
                                .for_each(|units| board.wait(group, units))
                        };
                        // SAFETY: the task is this thread's alone, and it waits for what it needs.
                        unsafe { member.run(&task, wait) };
                    }
                }
            });
        });
    }
}

impl Member<'_> {
    /// # Safety
    /// The kernel is in session, no other thread has this task, and once `wait` has returned the
    /// units that it awaits are finished.
    unsafe fn run(&mut self, task: &Task, wait: impl FnOnce()) {
        let (job, target, &Task { panel, depth, cols, .. }) = (self.job, self.target, task);
        let Plan { choice, blocks, .. } = job.plan;
        let rows = task.rows.unwrap_or(self.schedule.rows);
        if cols.is_empty() || target.rows_wanted(rows, cols).is_empty() {
            return;
        }
        let b = self.slab(Side::Right, panel, depth, job.memory.b(self.owner, task.stage));
        let b = b.skip((cols.start - panel.start) / choice.kernel.nr);
        if task.rows.is_none() {
            wait();
            // SAFETY: the last stage in this buffer is finished, and these panels are this task's.
            return unsafe { self.pack(Side::Right, cols, depth, b) };
        }
        let a = match self.prepared {
            Some((held, slab)) if held == [rows, depth] => slab,
            _ => {
                let slab = self.slab(Side::Left, rows, depth, job.memory.a(self.thread));
                // SAFETY: this thread has finished with its last block of A.
                unsafe { self.pack(Side::Left, rows, depth, slab) };
                self.prepared.insert(([rows, depth], slab)).1
            }
        };
        let prefetches = blocks.prefetch_a && job.a.store.is_none() && cols.end == panel.end;
        let next = prefetches.then(|| self.schedule.next_block(task)).flatten();
        let next = next.and_then(|[rows, depth]| job.a.source.view(rows, depth));
        let upcoming = next.filter(|&view| Storage::of(view) != Storage::Other);
        let beta = if depth.start == self.schedule.depth.start { target.beta } else { 1.0 };
        wait();
        let block = Macrokernel { job, target, rows, cols, depth, a, b, beta, upcoming };
        // SAFETY: both slabs are ready, and the block of C and the scratch are this thread's.
        let guarded = unsafe { block.multiply(job.memory.scratch(self.thread)) };
        if guarded > 0 {
            job.guarded_tiles.fetch_add(guarded, Relaxed);
        }
    }

    /// Where the kernel finds a block of an operand: as packed before, in place, or in `buffer`.
    fn slab(&self, side: Side, lanes: Span, depth: Span, buffer: *const f32) -> PackedBlock {
        let (choice, (operand, is_packed)) = (&self.job.plan.choice, self.job.operand(side));
        let width = choice.kernel.width(side);
        match operand.store {
            Some(store) => store.slab(depth).skip(lanes.start / width),
            None if is_packed => PackedBlock::at(choice, side, lanes.len(), depth.len(), buffer),
            None => PackedBlock::in_place(
                operand.source.dense().block(lanes.range(), depth.range()),
                width,
            ),
        }
    }

    /// Fills what [`slab`](Self::slab) gave, if that is in a buffer.
    ///
    /// # Safety
    /// Nothing else is using those panels.
    unsafe fn pack(&self, side: Side, lanes: Span, depth: Span, slab: PackedBlock) {
        let (job, (operand, is_packed)) = (self.job, self.job.operand(side));
        if is_packed && operand.store.is_none() {
            // SAFETY: the slab is laid out for this block, and the scratch is this thread's.
            unsafe {
                let scratch = job.memory.scratch(self.thread);
                pack(&job.plan.choice, side, &operand.source, lanes, depth, slab, scratch);
            }
        }
    }
}
