//! Memory that ends where an unreadable page begins, and costs nothing until it is touched.

use std::ffi::c_void;
use std::ops::{Deref, DerefMut};
use std::{ptr, slice};

/// At least a page on every system.
const GUARD: usize = 1 << 16;

pub struct Mapping {
    base: *mut c_void,
    mapped: usize,
    len: usize,
}

// SAFETY: a mapping owns its memory, as a `Vec` does.
unsafe impl Send for Mapping {}

impl Mapping {
    pub fn zeroed(len: usize) -> Self {
        let readable = len.next_multiple_of(GUARD);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: this maps new memory, and opens up part of it.
        unsafe {
            let base = libc::mmap(ptr::null_mut(), readable + GUARD, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(base, libc::MAP_FAILED);
            assert_eq!(libc::mprotect(base, readable, libc::PROT_READ | libc::PROT_WRITE), 0);
            Self { base, mapped: readable + GUARD, len }
        }
    }

    pub fn start(&self) -> *mut u8 {
        self.base.cast::<u8>().wrapping_add(self.mapped - GUARD - self.len)
    }
}

impl Deref for Mapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: these bytes are mapped and initialised.
        unsafe { slice::from_raw_parts(self.start(), self.len) }
    }
}

impl DerefMut for Mapping {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: these bytes are mapped, and ours alone.
        unsafe { slice::from_raw_parts_mut(self.start(), self.len) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows it.
        unsafe { libc::munmap(self.base, self.mapped) };
    }
}
