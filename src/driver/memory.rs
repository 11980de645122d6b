//! Carving the workspace of one product.

use super::pack::{Slab, scratch_words};
use crate::Side;
use crate::kernels::LINE;
use crate::plan::Plan;
use crate::workspace::{RESERVE_WORDS, Role, SMALL_WORDS, Workspace};
use std::mem::MaybeUninit;

/// Sizes in words. The common parts come first, then the private parts of each thread in turn.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    partials: usize,
    shared_b: usize,
    a: usize,
    private_b: usize,
    scratch: usize,
    wide: usize,
    threads: usize,
}

impl Layout {
    pub fn of(plan: &Plan) -> Self {
        let Plan { shape, route, blocks, cell, .. } = plan;
        let words_if =
            |needed: bool, words: usize| if needed { words.next_multiple_of(LINE) } else { 0 };
        let slab = |packed: bool, side, lanes| {
            if packed { Slab::words(route, side, lanes, blocks.kc) } else { 0 }
        };
        let b = slab(blocks.pack_b, Side::Right, blocks.nc);
        Self {
            partials: words_if(cell.k < shape.k, plan.cells()[2] * shape.m * shape.n),
            shared_b: words_if(plan.shared, b),
            a: slab(blocks.pack_a, Side::Left, blocks.mc),
            private_b: words_if(!plan.shared, b),
            scratch: scratch_words(blocks.kc),
            wide: words_if(route.has_fp64_sum(), 2 * cell.m * cell.n),
            threads: plan.threads,
        }
    }

    fn private(&self) -> usize {
        self.a + self.private_b + self.scratch + self.wide
    }

    pub fn words(&self) -> usize {
        self.partials + self.shared_b + self.threads * self.private()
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
            || Self { layout: shrink(plan, RESERVE_WORDS), workspace: Workspace::reserve() },
        )
    }

    pub fn partials(&self) -> *mut f32 {
        self.workspace.start()
    }

    pub fn a(&self, thread: usize) -> *mut f32 {
        let Layout { partials, shared_b, threads, .. } = self.layout;
        assert!(thread < threads);
        self.workspace.start().wrapping_add(partials + shared_b + thread * self.layout.private())
    }

    pub fn b(&self, thread: usize) -> *mut f32 {
        match self.layout.private_b {
            0 => self.workspace.start().wrapping_add(self.layout.partials),
            _ => self.a(thread).wrapping_add(self.layout.a),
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
