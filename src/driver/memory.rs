//! Dividing the workspace of one product among its groups and threads.

use super::pack::{PackedBlock, scratch_words};
use crate::kernels::{LINE, LineAligned};
use crate::plan::triangular::LEAF_WORDS;
use crate::plan::{Plan, Route, Schedule};
use crate::sys::workspace::{RESERVE_WORDS, Role, SMALL_WORDS, Workspace};
use crate::threads::{Flag, ProgressFlags};
use crate::{MatMut, Side};
use std::mem::MaybeUninit;

/// Whole huge pages for two of the largest panels of B, with their ranges.
const GROUP_WORDS: usize = 7 << 20;

/// Sizes in words. The groups' parts come first, then the common ones, then each thread's in turn.
#[derive(Clone, Copy, Default)]
struct Layout {
    groups: usize,
    group: usize,
    /// One panel of B, of which a group may have two.
    b: usize,
    b_buffers: usize,
    flags: usize,
    partials: usize,
    threads: usize,
    a: usize,
    private_b: usize,
    scratch: usize,
    fp64_sums: usize,
}

impl Layout {
    fn of(plan: &Plan) -> Self {
        let Plan { shape, choice, blocks, partition: part, threads, .. } = *plan;
        let words_if = |needed, words: usize| if needed { words.next_multiple_of(LINE) } else { 0 };
        let partials = words_if(part.k < shape.k, plan.partitions()[2] * shape.m * shape.n);
        let mut layout = Self { partials, threads, b_buffers: 1, ..Self::default() };
        let route = match plan.route {
            Route::InPlace(_) | Route::Small(_) => return layout,
            Route::Direct(route) => {
                return Self {
                    a: route.buffer_words(blocks, [part.m, part.n]).iter().sum(),
                    ..layout
                };
            }
            Route::Packed(route) => route,
        };
        let packed = |side, rows| PackedBlock::words(&choice, side, rows, blocks.kc);
        layout.a = words_if(route.pack_a, packed(Side::Left, blocks.mc));
        layout.b = words_if(route.pack_b, packed(Side::Right, blocks.nc));
        layout.scratch = scratch_words(blocks.kc);
        layout.fp64_sums = words_if(choice.has_fp64_sum(), 2 * part.m * part.n);
        if !route.is_shared {
            return Self { private_b: layout.b, ..layout };
        }
        let (groups, b_buffers) = (plan.partition_count(), Schedule::buffers(threads));
        assert!(b_buffers * layout.b <= GROUP_WORDS, "the panels of B outgrow a group's memory");
        // A page stays on the NUMA node that first touched it, so each group keeps the same pages from
        // call to call.
        let group = if groups > 1 { GROUP_WORDS } else { b_buffers * layout.b };
        Self { groups, group, b_buffers, flags: (groups + threads) * LINE, ..layout }
    }

    fn private(&self) -> usize {
        self.a + self.private_b + self.scratch + self.fp64_sums
    }

    fn words(&self) -> usize {
        self.groups * self.group + self.flags + self.partials + self.threads * self.private()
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

// SAFETY: its safe methods give only addresses. Whoever writes through one must do so alone.
unsafe impl Sync for Memory {}

impl Memory {
    /// Memory for `plan`. If that cannot be had, the plan shrinks to a small buffer or the reserve.
    pub fn reserve(plan: &mut Plan) -> Self {
        let allocate = |layout: Layout| {
            Workspace::new(Role::Panels, layout.words()).map(|workspace| Self { workspace, layout })
        };
        let found = allocate(Layout::of(plan)).or_else(|| allocate(shrink(plan, SMALL_WORDS)));
        found.unwrap_or_else(|| {
            // While it waited for others, a rayon worker could start a call that needs the reserve too.
            *plan = plan.on_one_thread();
            Self {
                layout: shrink(plan, RESERVE_WORDS),
                workspace: Workspace::reserve(Role::Panels),
            }
        })
    }

    fn after_groups(&self) -> *mut f32 {
        self.workspace.start().wrapping_add(self.layout.groups * self.layout.group)
    }

    /// Cleared flags for the groups and threads.
    ///
    /// # Safety
    /// No earlier ones are in use.
    pub unsafe fn progress_flags(&self) -> ProgressFlags<'_> {
        let (start, count) = (self.after_groups().cast::<Flag>(), self.layout.flags / LINE);
        // SAFETY: the layout has an aligned cache line for each flag, and zeros are a valid flag.
        let flags = unsafe {
            start.write_bytes(0, count);
            std::slice::from_raw_parts(start, count)
        };
        ProgressFlags::new(flags, self.layout.groups)
    }

    pub fn partials(&self) -> *mut f32 {
        self.after_groups().wrapping_add(self.layout.flags)
    }

    pub fn a(&self, thread: usize) -> *mut f32 {
        assert!(thread < self.layout.threads);
        self.partials().wrapping_add(self.layout.partials + thread * self.layout.private())
    }

    /// The buffer for each panel of B in turn, of a group or, if there are no groups, of a thread.
    pub fn b_buffers(&self, owner: usize) -> impl Iterator<Item = *mut f32> {
        let Layout { groups, group, b, b_buffers, a, .. } = self.layout;
        let first = match groups {
            0 => self.a(owner).wrapping_add(a),
            _ => self.workspace.start().wrapping_add(owner * group),
        };
        (0..b_buffers).cycle().map(move |buffer| first.wrapping_add(buffer * b))
    }

    /// # Safety
    /// Only that thread asks, and it has one such matrix at a time.
    pub unsafe fn zeroed_fp64_sums(&self, thread: usize, m: usize, n: usize) -> MatMut<'_, f64> {
        assert!(2 * m * n <= self.layout.fp64_sums);
        let start = self
            .a(thread)
            .wrapping_add(self.layout.private() - self.layout.fp64_sums)
            .cast::<f64>();
        // SAFETY: the layout gives this part to that thread alone.
        unsafe {
            start.write_bytes(0, m * n);
            MatMut::from_raw_parts(start, m, n, 1, m)
        }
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
        *plan = plan.with_less_memory().expect("the smallest blocks fit the reserve");
    }
    Layout::of(plan)
}

/// Lends `work` so many words, on the stack if they fit. Returns false, having done nothing, if there is
/// no memory for them. Out of line, to keep the caller's frame small.
#[inline(never)]
pub(crate) fn with_buffer(words: usize, work: impl FnOnce(&mut [MaybeUninit<f32>])) -> bool {
    let (mut stack, mut workspace) = (LineAligned([MaybeUninit::uninit(); LEAF_WORDS]), None);
    let buffer = match words <= LEAF_WORDS {
        true => Some(&mut stack.0[..]),
        false => Workspace::new(Role::Copy, words).map(|new| workspace.insert(new).uninit()),
    };
    buffer.map(work).is_some()
}
