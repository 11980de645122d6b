//! The five loops around the microkernel.

use super::claims::Claims;
use super::macrokernel::Macrokernel;
use crate::call::Call;
use crate::driver::memory::Memory;
use crate::driver::operand::Operand;
use crate::driver::output::{Output, SharedOutput, rows_within};
use crate::driver::pack::{PackedBlock, pack};
use crate::driver::partitions::for_each_partition;
use crate::driver::prepacked::Prepacked;
use crate::plan::{Blocks, PackedRoute, Plan, Storage};
use crate::span::Span;
use crate::threads::Domains;
use crate::{MatRef, Side};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// What all threads of one product see.
pub(in crate::driver) struct PackedGemm<'a> {
    plan: &'a Plan,
    route: &'a PackedRoute,
    memory: &'a Memory,
    operands: [Operand<'a>; 2],
    prepacked: [Option<&'a Prepacked>; 2],
    guarded_tiles: AtomicUsize,
}

impl<'a> PackedGemm<'a> {
    /// Goto's algorithm over one partition. Each thread of a group runs these same loops, and `claims`
    /// gives it its columns in each step. A thread that is alone gets them all.
    ///
    /// # Safety
    /// The tile registers are configured. This thread alone uses the memory of `thread`. The output
    /// and the buffers of `owner` are used only by threads whose claims come from one group's flags.
    unsafe fn five_loops(
        &self,
        [thread, owner]: [usize; 2],
        c: &SharedOutput<'_>,
        mut claims: Claims<'_>,
    ) {
        let (Blocks { mc, nc, kc }, nr) = (self.plan.blocks, self.plan.choice.kernel.nr);
        let [m, n, k] = claims.schedule.partition;
        let (mut buffers, mut last_a) = (self.memory.b_buffers(owner), None);
        // SAFETY: each claim is this thread's alone, and `wait` orders it after the claims of others
        // that touch the same columns of packed B or the same block of C.
        unsafe {
            for jc in n.pieces(nc) {
                for (pc, buffer) in k.pieces(kc).zip(&mut buffers) {
                    let panel = self.locate(Side::Right, jc, pc, buffer);
                    let b = |cols: Span| panel.skip((cols.start - jc.start) / nr);
                    while let Some(cols) = claims.next(jc) {
                        if !rows_within(c.triangle, m, cols).is_empty() {
                            claims.wait();
                            self.pack(thread, Side::Right, cols, pc, b(cols));
                        }
                    }
                    for ic in m.pieces(mc) {
                        while let Some(cols) = claims.next(jc) {
                            if rows_within(c.triangle, ic, cols).is_empty() {
                                continue;
                            }
                            let a = self.locate(Side::Left, ic, pc, self.memory.a(thread));
                            if last_a.replace([ic, pc]) != Some([ic, pc]) {
                                self.pack(thread, Side::Left, ic, pc, a);
                            }
                            let next_a =
                                self.next_block_of_a(&claims).filter(|_| cols.end == jc.end);
                            claims.wait();
                            let mut c = c.block(ic, cols);
                            c.beta = if pc.start == k.start { c.beta } else { 1.0 };
                            // The loops over nr columns and over mr rows.
                            self.macrokernel(thread, [a, b(cols)], &mut c, pc, next_a);
                        }
                    }
                }
            }
        }
    }

    pub fn new(
        plan: &'a Plan,
        route: &'a PackedRoute,
        memory: &'a Memory,
        operands: [Operand<'a>; 2],
        prepacked: [Option<&'a Prepacked>; 2],
    ) -> Self {
        Self { plan, route, memory, operands, prepacked, guarded_tiles: AtomicUsize::new(0) }
    }

    /// Distributes the loops, and returns the number of tiles that the range guard sent to FP32.
    ///
    /// # Safety
    /// The plan was made for these operands and this output, and the memory reserved for the plan.
    pub unsafe fn run(self, call: &Call<'_>, output: Output<'_>) -> usize {
        let Self { plan, memory, .. } = self;
        if self.route.is_shared {
            // SAFETY: passed on from the caller.
            unsafe { self.run_in_groups(call, output.share()) };
        } else {
            let alone = |thread, output: Output<'_>, k| {
                let (schedule, c) = (plan.schedule([output.rows, output.cols, k]), output.share());
                // SAFETY: the partition and the thread's memory are this thread's alone.
                let loops =
                    || unsafe { self.five_loops([thread; 2], &c, Claims::new(schedule, None)) };
                plan.choice.kernel.with_tile_config(loops);
            };
            // SAFETY: passed on from the caller.
            unsafe { for_each_partition(call, (plan, memory), output, alone) };
        }
        self.guarded_tiles.into_inner()
    }

    /// Each thread starts in the group of the CPU that it runs on, and then helps the other groups.
    /// Safety is as for [`run`](Self::run).
    unsafe fn run_in_groups(&self, call: &Call<'_>, output: SharedOutput<'_>) {
        let (plan, groups) = (self.plan, self.plan.partition_count());
        // SAFETY: these are the product's only flags.
        let (flags, domains) =
            (unsafe { self.memory.progress_flags() }, (groups > 1).then(Domains::allowed));
        call.share(plan.threads, plan.threads, |ranges| {
            let (thread, progress) = (ranges.thread(), flags.of_thread(ranges.thread()));
            let home = domains.as_ref().and_then(Domains::current).unwrap_or(thread);
            plan.choice.kernel.with_tile_config(|| {
                for group in (home..home + groups).map(|group| group % groups) {
                    let claims = Claims::new(
                        plan.schedule(plan.partition_at(group)),
                        Some((&progress, group)),
                    );
                    // SAFETY: all threads reach a group's partition and buffers through its claims.
                    unsafe { self.five_loops([thread, group], &output, claims) };
                }
            });
        });
    }

    /// Whether this product packs the operand on `side`.
    fn packs(&self, side: Side) -> bool {
        [self.route.pack_a, self.route.pack_b][side as usize]
            && self.prepacked[side as usize].is_none()
    }

    /// Where the kernel finds a block of an operand: in `buffer`, as packed before, or in place.
    fn locate(&self, side: Side, rows: Span, depth: Span, buffer: *const f32) -> PackedBlock {
        let (choice, index) = (&self.plan.choice, side as usize);
        let panel_dim = choice.kernel.panel_dim(side);
        match self.prepacked[index] {
            Some(prepacked) => prepacked.block(depth).skip(rows.start / panel_dim),
            None if self.packs(side) => {
                PackedBlock::at(choice, side, rows.len(), depth.len(), buffer)
            }
            None => PackedBlock::in_place(
                self.operands[index].dense().block(rows.range(), depth.range()),
                panel_dim,
            ),
        }
    }

    /// Fills what [`locate`](Self::locate) gave, if that is in a buffer.
    ///
    /// # Safety
    /// Nothing else is using those micro-panels, or the memory of `thread`.
    unsafe fn pack(&self, thread: usize, side: Side, rows: Span, depth: Span, to: PackedBlock) {
        if self.packs(side) {
            let (choice, operand) = (&self.plan.choice, &self.operands[side as usize]);
            // SAFETY: passed on from the caller.
            unsafe { pack(choice, side, operand, [rows, depth], to, self.memory.scratch(thread)) };
        }
    }

    /// The block of A to prefetch during this step.
    fn next_block_of_a(&self, claims: &Claims<'_>) -> Option<MatRef<'a>> {
        let prefetches = self.route.prefetch[0] && self.prepacked[0].is_none();
        let [rows, depth] = prefetches.then(|| claims.schedule.next_block(claims.step))??;
        self.operands[0].view(rows, depth).filter(|&view| Storage::of(view) != Storage::General)
    }

    /// # Safety
    /// The tile registers are configured, the blocks are ready, and the memory of `thread` is free.
    unsafe fn macrokernel(
        &self,
        thread: usize,
        blocks: [PackedBlock; 2],
        c: &mut Output<'_>,
        depth: Span,
        next_a: Option<MatRef<'_>>,
    ) {
        let Self { plan: Plan { choice, .. }, route, operands, .. } = self;
        let is_b_packed = route.pack_b || self.prepacked[1].is_some();
        let macrokernel = Macrokernel { choice, route, operands, depth, is_b_packed, next_a };
        // SAFETY: passed on from the caller.
        let guarded = unsafe { macrokernel.multiply(blocks, c, self.memory.scratch(thread)) };
        if guarded > 0 {
            self.guarded_tiles.fetch_add(guarded, Relaxed);
        }
    }
}
