//! Allocation that may fail.

use std::alloc::{Layout, alloc};
use std::ptr::NonNull;

/// `Box::new`, which would abort the host when memory has run out.
pub fn try_box<T>(value: T) -> Option<Box<T>> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout is not empty, and is the one with which a box frees a `T`.
    unsafe {
        let memory = NonNull::new(alloc(Layout::new::<T>()))?.cast::<T>();
        memory.write(value);
        Some(Box::from_raw(memory.as_ptr()))
    }
}
