//! Carving the workspace of one product.

use super::packed::{PackedBlock, scratch_words};
use crate::Side;
use crate::kernels::LINE;
use crate::plan::direct::buffer_words;
use crate::plan::{Plan, Route, Schedule};
use crate::sys::workspace::{RESERVE_WORDS, Role, SMALL_WORDS, Workspace};
use crate::threads::{ProgressFlags, Slot};
use std::mem::MaybeUninit;

/// Whole huge pages for two of the largest panels of B, with their summaries.
const GROUP_WORDS: usize = 7 << 20;

/// Sizes in words. The groups' parts come first, then the common ones, then each thread's in turn.
#[derive(Clone, Copy, Default)]
pub(super) struct Layout {
    groups: usize,
    group: usize,
    /// One panel of B, of which a group may have two.
    b: usize,
    b_buffers: usize,
    board: usize,
    partials: usize,
    threads: usize,
    a: usize,
    private_b: usize,
    scratch: usize,
    wide: usize,
}

impl Layout {
    pub fn of(plan: &Plan) -> Self {
        let Plan { shape, choice, blocks, cell, threads, .. } = *plan;
        let words_if =
            |needed: bool, words: usize| if needed { words.next_multiple_of(LINE) } else { 0 };
        let partials = words_if(cell.k < shape.k, plan.cells()[2] * shape.m * shape.n);
        let mut layout = Self { partials, threads, ..Self::default() };
        if let Route::Small(variant) | Route::Direct(variant) = plan.route {
            return Self { a: buffer_words(variant, &blocks, cell).iter().sum(), ..layout };
        }
        let slab = |packed: bool, side, lanes| {
            words_if(packed, PackedBlock::words(&choice, side, lanes, blocks.kc))
        };
        layout.a = slab(blocks.pack_a, Side::Left, blocks.mc);
        layout.b = slab(blocks.pack_b, Side::Right, blocks.nc);
        layout.scratch = scratch_words(blocks.kc);
        layout.wide = words_if(choice.has_fp64_sum(), 2 * cell.m * cell.n);
        if plan.route == Route::Cells {
            return Self { private_b: layout.b, ..layout };
        }
        let (groups, b_buffers) = (plan.cell_count(), Schedule::buffers(threads));
        // A page stays on the node that first touched it, so each group keeps to pages of its own
        // from call to call.
        let group = if groups > 1 { GROUP_WORDS } else { b_buffers * layout.b };
        Self { groups, group, b_buffers, board: (groups + threads) * LINE, ..layout }
    }

    fn private(&self) -> usize {
        self.a + self.private_b + self.scratch + self.wide
    }

    pub fn words(&self) -> usize {
        self.groups * self.group + self.board + self.partials + self.threads * self.private()
    }
}

#[cfg(test)]
pub(crate) fn workspace_words(plan: &Plan) -> usize {
    Layout::of(plan).words()
}

pub(super) struct Memory {
    workspace: Workspace,
    layout: Layout,
}

// SAFETY: this hands out addresses only. Whoever writes through them answers for doing so alone.
unsafe impl Sync for Memory {}

impl Memory {
    /// Memory for `plan`, which is made leaner if that is all there is.
    pub fn reserve(plan: &mut Plan) -> Self {
        let allocate = |layout: Layout| {
            Workspace::new(Role::Panels, layout.words()).map(|workspace| Self { workspace, layout })
        };
        allocate(Layout::of(plan)).or_else(|| allocate(shrink(plan, SMALL_WORDS))).unwrap_or_else(
            || {
                // Waiting for others, a rayon worker could start a call that needs the reserve too.
                *plan = plan.alone();
                Self { layout: shrink(plan, RESERVE_WORDS), workspace: Workspace::reserve() }
            },
        )
    }

    fn after_groups(&self) -> *mut f32 {
        self.workspace.start().wrapping_add(self.layout.groups * self.layout.group)
    }

    /// A clean board for the groups and threads.
    ///
    /// # Safety
    /// No earlier one is in use.
    pub unsafe fn board(&self) -> ProgressFlags<'_> {
        let (start, Layout { groups, threads, .. }) =
            (self.after_groups().cast::<Slot>(), self.layout);
        // SAFETY: the layout has an aligned line for each slot, and zeros are a valid slot.
        let slots = unsafe {
            start.write_bytes(0, groups + threads);
            std::slice::from_raw_parts(start, groups + threads)
        };
        let (streams, posts) = slots.split_at(groups);
        ProgressFlags { streams, posts }
    }

    pub fn partials(&self) -> *mut f32 {
        self.after_groups().wrapping_add(self.layout.board)
    }

    pub fn a(&self, thread: usize) -> *mut f32 {
        assert!(thread < self.layout.threads);
        self.partials().wrapping_add(self.layout.partials + thread * self.layout.private())
    }

    /// The panel for a stage, of a group or, if there are none, of a thread.
    pub fn b(&self, owner: usize, stage: usize) -> *mut f32 {
        let Layout { groups, group, b, b_buffers, a, .. } = self.layout;
        match groups {
            0 => self.a(owner).wrapping_add(a),
            _ => self.workspace.start().wrapping_add(owner * group + stage % b_buffers * b),
        }
    }

    pub fn wide(&self, thread: usize) -> *mut f64 {
        self.a(thread).wrapping_add(self.layout.private() - self.layout.wide).cast()
    }

    /// # Safety
    /// Only that thread asks, and it has one such slice at a time.
    #[expect(clippy::mut_from_ref)]
    pub unsafe fn scratch(&self, thread: usize) -> &mut [MaybeUninit<f32>] {
        let start = self.a(thread).wrapping_add(self.layout.a + self.layout.private_b);
        // SAFETY: the layout gives this part to that thread alone.
        unsafe { std::slice::from_raw_parts_mut(start.cast(), self.layout.scratch) }
    }
}

#[cold]
fn shrink(plan: &mut Plan, words: usize) -> Layout {
    while Layout::of(plan).words() > words {
        *plan = plan.leaner().expect("the leanest plan fits the reserve");
    }
    Layout::of(plan)
}
