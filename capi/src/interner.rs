//! Values kept for ever, so that a pointer to one can be published or handed to C.

use std::iter::successors;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use splitblas::internal::try_box;

/// These many need no heap, which may be exhausted at the first use. Every mode's name fits.
const CHUNK: usize = 32;

/// A list that only grows, with no lock for a `fork` to strand.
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

    /// An item that is wanted, made if there is none. `None` if memory has run out.
    pub fn intern(&self, is_wanted: impl Fn(&T) -> bool, make: impl FnOnce() -> T) -> Option<&T> {
        self.items().find(|item| is_wanted(item)).or_else(|| self.add(make()))
    }

    fn next(&self) -> Option<&Self> {
        // SAFETY: a interner that has been linked is never freed.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn items(&self) -> impl Iterator<Item = &T> {
        let chunks = successors(Some(self), |interner| interner.next());
        chunks.flat_map(|interner| &interner.cells).filter_map(OnceLock::get)
    }

    fn add(&self, item: T) -> Option<&T> {
        let mut interner = self;
        loop {
            if let Some(cell) = interner.cells.get(interner.claimed.fetch_add(1, Relaxed)) {
                return Some(cell.get_or_init(|| item));
            }
            interner = interner.next().or_else(|| interner.extend())?;
        }
    }

    #[inline(never)]
    fn extend(&self) -> Option<&Self> {
        let new = Box::into_raw(try_box(Self::new())?);
        if self.next.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire).is_err() {
            // SAFETY: another thread's interner was linked first, so nothing else has seen this one.
            drop(unsafe { Box::from_raw(new) });
        }
        self.next()
    }
}
