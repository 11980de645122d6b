//! Interned values. They are never freed, so that a pointer to one can be published or given to C.

use std::iter::successors;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use splitblas::internal::try_box;

/// The first chunk is static, since memory may have run out by first use. It fits every mode's name.
const CHUNK: usize = 32;

/// An append-only list of chunks. It has no lock that a `fork` could leave held.
pub struct Interner<T> {
    /// Each is filled by the one thread that claimed it, so none is ever waited for.
    cells: [OnceLock<T>; CHUNK],
    claimed: AtomicUsize,
    next: AtomicPtr<Self>,
}

impl<T> Interner<T> {
    pub const fn new() -> Self {
        Self {
            cells: [const { OnceLock::new() }; _],
            claimed: AtomicUsize::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// The first item that matches, or else a new one. `None` if memory has run out.
    pub fn intern(&self, matches: impl Fn(&T) -> bool, make: impl FnOnce() -> T) -> Option<&T> {
        self.items().find(|item| matches(item)).or_else(|| self.add(make()))
    }

    fn next(&self) -> Option<&Self> {
        // SAFETY: a chunk that has been linked is never freed.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn items(&self) -> impl Iterator<Item = &T> {
        let chunks = successors(Some(self), |chunk| chunk.next());
        chunks.flat_map(|chunk| &chunk.cells).filter_map(OnceLock::get)
    }

    fn add(&self, item: T) -> Option<&T> {
        let mut chunk = self;
        loop {
            if let Some(cell) = chunk.cells.get(chunk.claimed.fetch_add(1, Relaxed)) {
                return Some(cell.get_or_init(|| item));
            }
            chunk = chunk.next().or_else(|| chunk.extend())?;
        }
    }

    #[inline(never)]
    fn extend(&self) -> Option<&Self> {
        let new = Box::into_raw(try_box(Self::new())?);
        if self.next.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire).is_err() {
            // SAFETY: another thread's chunk was linked first, so nothing else has seen this one.
            drop(unsafe { Box::from_raw(new) });
        }
        self.next()
    }
}
