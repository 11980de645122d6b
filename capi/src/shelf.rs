//! Values kept for ever, so that a pointer to one can be published or handed to C.

use std::iter::successors;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use crate::heap::try_box;

/// These many need no heap, which may be exhausted at the first use. Every mode's name fits.
const SLOTS: usize = 32;

/// A list that only grows, with no lock for a `fork` to strand.
pub struct Shelf<T> {
    /// Each is filled by the one thread that claimed it, so none is ever waited for.
    slots: [OnceLock<T>; SLOTS],
    claimed: AtomicUsize,
    next: AtomicPtr<Self>,
}

impl<T> Shelf<T> {
    pub const fn new() -> Self {
        Self {
            slots: [const { OnceLock::new() }; _],
            claimed: AtomicUsize::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// An item that is wanted, made if there is none. `None` if memory has run out.
    pub fn keep(&self, is_wanted: impl Fn(&T) -> bool, make: impl FnOnce() -> T) -> Option<&T> {
        self.items().find(|item| is_wanted(item)).or_else(|| self.add(make()))
    }

    fn next(&self) -> Option<&Self> {
        // SAFETY: a shelf that has been linked is never freed.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn items(&self) -> impl Iterator<Item = &T> {
        let shelves = successors(Some(self), |shelf| shelf.next());
        shelves.flat_map(|shelf| &shelf.slots).filter_map(OnceLock::get)
    }

    fn add(&self, item: T) -> Option<&T> {
        let mut shelf = self;
        loop {
            if let Some(slot) = shelf.slots.get(shelf.claimed.fetch_add(1, Relaxed)) {
                return Some(slot.get_or_init(|| item));
            }
            shelf = shelf.next().or_else(|| shelf.extend())?;
        }
    }

    #[inline(never)]
    fn extend(&self) -> Option<&Self> {
        let new = Box::into_raw(try_box(Self::new())?);
        if self.next.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire).is_err() {
            // SAFETY: another thread's shelf was linked first, so nothing else has seen this one.
            drop(unsafe { Box::from_raw(new) });
        }
        self.next()
    }
}
