//! Aligned buffers for packed panels, reused from call to call.
//!
//! Each concurrent caller has a buffer for each role, which is freed when its thread exits. A static
//! reserve serves when allocation fails.

use crate::sys::exclusive::{Exclusive, Held};
use crate::sys::{os, thread_exit};
use aligned_vec::{AVec, RuntimeAlign};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering::Relaxed};

const HUGE_PAGE: usize = 2 << 20;
const LARGEST_BASE_PAGE: usize = 64 << 10;
/// The sizes of a small buffer and of the reserve, in 32-bit words.
pub(crate) const SMALL_WORDS: usize = 1 << 20;
pub(crate) const RESERVE_WORDS: usize = 5 << 17;

/// What a workspace is for. A thread may hold one of each at once. The roles share no small buffers,
/// or each of those would grow to the largest size in time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The packed operands of a product.
    Panels,
    /// A copy of a triangle or of C, held around products.
    Copy,
    /// One thread's right-hand sides, which are too few to be worth a huge page.
    RightHandSides,
}

#[repr(align(64))]
struct Reserve([f32; RESERVE_WORDS]);

/// One pool for the small buffers of each role, and one for large buffers.
static POOLS: [BufferPool; 4] = [const { BufferPool::new() }; _];
/// One reserve for panels, and one for the copies that are held around them.
static RESERVE_LOCKS: [Exclusive<Buffer>; 2] = [const { Exclusive::new() }; _];
static mut RESERVES: [Reserve; 2] = [const { Reserve([0.0; RESERVE_WORDS]) }; _];

/// Uninitialised memory, aligned to a cache line and held until dropped.
pub(crate) struct Workspace {
    start: *mut f32,
    words: usize,
    _held: Held<'static, Buffer>,
}

impl Workspace {
    /// At least `words`, unless memory has run out.
    pub fn new(role: Role, words: usize) -> Option<Self> {
        let mut held = POOLS[if words > SMALL_WORDS { 3 } else { role as usize }].hold()?;
        if held.as_ref().is_none_or(|buffer| buffer.0.capacity() < words) {
            // Freed first, so that the old and the new never count against the limit together.
            *held = None;
            *held = Buffer::new(role, words);
        }
        Some(Self { start: held.as_mut()?.0.as_mut_ptr(), words, _held: held })
    }

    /// The `RESERVE_WORDS` that need no allocation. Waits for any other user.
    pub fn reserve(role: Role) -> Self {
        let index = usize::from(role != Role::Panels);
        loop {
            if let Some(held) = RESERVE_LOCKS[index].try_hold() {
                // SAFETY: this takes an address only, and the lock guards its use.
                let start = unsafe { &raw mut RESERVES[index].0 }.cast();
                return Self { start, words: RESERVE_WORDS, _held: held };
            }
            std::thread::yield_now();
        }
    }

    pub fn uninit(&mut self) -> &mut [MaybeUninit<f32>] {
        // SAFETY: the memory is held, and that long.
        unsafe { std::slice::from_raw_parts_mut(self.start.cast(), self.words) }
    }

    pub fn start(&self) -> *mut f32 {
        self.start
    }
}

struct BufferPool {
    buffers: [Exclusive<Buffer>; 1024],
    /// The last thread to hold each buffer. Not recorded for buffer 0.
    holders: [AtomicUsize; 1024],
    /// One past the highest index that has been held.
    used: AtomicUsize,
    /// The buffer that is likeliest to be in a thread's cache, hashed by the address of its stack.
    /// In a library loaded by `dlopen`, a thread-local would allocate on first use, or abort.
    last_used: [AtomicU16; 1021],
}

impl BufferPool {
    const fn new() -> Self {
        Self {
            buffers: [const { Exclusive::new() }; _],
            holders: [const { AtomicUsize::new(0) }; _],
            used: AtomicUsize::new(0),
            last_used: [const { AtomicU16::new(0) }; _],
        }
    }

    fn hold(&self) -> Option<Held<'_, Buffer>> {
        let on_stack = 0_u8;
        let last_used =
            &self.last_used[((&raw const on_stack).addr() >> 20) % self.last_used.len()];
        let hold = |index: usize| {
            let held = self.buffers[index].try_hold()?;
            if index > 0 {
                self.holders[index].store(thread_exit::notify(free_buffers_of), Relaxed);
            }
            Some(held)
        };
        let hold_and_record = |index| {
            let held = hold(index)?;
            last_used.store(index as u16, Relaxed);
            self.used.fetch_max(index + 1, Relaxed);
            Some(held)
        };
        hold(last_used.load(Relaxed).into())
            .or_else(|| (0..self.buffers.len()).find_map(hold_and_record))
    }
}

/// Frees the idle buffers that an exiting thread was the last to hold. The first of each pool stays,
/// for programs that start a thread for each call.
fn free_buffers_of(thread: usize) {
    for pool in &POOLS {
        let spares = pool.buffers.iter().zip(&pool.holders).take(pool.used.load(Relaxed)).skip(1);
        for (buffer, _) in spares.filter(|(_, holder)| holder.load(Relaxed) == thread) {
            drop(buffer.try_hold().map(|mut held| held.take()));
        }
    }
}

/// Whole pages from the allocator.
struct Buffer(AVec<f32, RuntimeAlign>);

impl Buffer {
    fn new(role: Role, words: usize) -> Option<Self> {
        // Huge pages spread a packed block evenly over the L2 sets, and reduce TLB misses.
        let page = if role == Role::RightHandSides { LARGEST_BASE_PAGE } else { HUGE_PAGE };
        let bytes = words.max(1).checked_mul(size_of::<f32>())?.checked_next_multiple_of(page)?;
        let mut memory = AVec::<f32, _>::new(page);
        memory.try_reserve_exact(bytes / size_of::<f32>()).ok()?;
        if page == HUGE_PAGE {
            os::advise_huge_pages(memory.as_mut_ptr().cast(), bytes);
        }
        Some(Self(memory))
    }
}

impl Drop for Buffer {
    /// An allocator may keep freed memory resident, and outgrown buffers would then add up.
    fn drop(&mut self) {
        let bytes = self.0.capacity() * size_of::<f32>() / LARGEST_BASE_PAGE * LARGEST_BASE_PAGE;
        // SAFETY: the buffer owns these whole pages, and nothing reads them again.
        unsafe { os::discard_pages(self.0.as_mut_ptr().cast(), bytes) };
    }
}
