//! An allocator that watches the calling thread, and can refuse it memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static LARGEST_GRANTED: Cell<usize> = const { Cell::new(usize::MAX) };
    static REQUESTED: Cell<usize> = const { Cell::new(0) };
}

struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: this is the system's allocator, with some requests refused.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        REQUESTED.set(REQUESTED.get().saturating_add(layout.size()));
        if layout.size() > LARGEST_GRANTED.get() {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(start, layout) }
    }
}

/// The bytes that this thread asks for during `body`.
pub fn bytes_requested(body: impl FnOnce()) -> usize {
    REQUESTED.set(0);
    body();
    REQUESTED.get()
}

/// Runs `body` while this thread can have no allocation larger than `bytes`.
pub fn with_allocations_up_to<R>(bytes: usize, body: impl FnOnce() -> R) -> R {
    LARGEST_GRANTED.set(bytes);
    let result = body();
    LARGEST_GRANTED.set(usize::MAX);
    result
}
