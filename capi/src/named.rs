//! A setting whose values C gives and gets as text.
//!
//! Each value seen is kept for ever, so that a call reads the setting with one load, and a getter's
//! string never moves. There is no lock for a `fork` to strand.

use std::ffi::c_char;
use std::fmt::Display;
use std::iter::successors;
use std::ptr;
use std::str::FromStr;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use splitblas::ParseError;

use crate::heap::try_box;
use crate::report::{terminated, warn};

/// Enough for every mode, since the first use may come when the heap is exhausted.
const SHELF_SLOTS: usize = 32;

/// `LEN` bytes hold the text of any value, and its NUL.
pub struct Named<T, const LEN: usize = 16> {
    setting: &'static str,
    chosen: AtomicPtr<T>,
    seen: Shelf<(T, [u8; LEN])>,
}

impl<T: Copy + PartialEq + Display + FromStr<Err = ParseError>, const LEN: usize> Named<T, LEN> {
    pub const fn new(setting: &'static str) -> Self {
        Self { setting, chosen: AtomicPtr::new(ptr::null_mut()), seen: Shelf::new() }
    }

    #[inline]
    pub fn get(&self) -> Option<&T> {
        // SAFETY: `set` stores only null or a static reference.
        unsafe { self.chosen.load(Acquire).as_ref() }
    }

    pub fn set(&self, value: Option<&'static T>) {
        self.chosen.store(value.map_or(ptr::null(), ptr::from_ref).cast_mut(), Release);
    }

    /// The value named, or `Some(None)` for a blank. Warns about any other text.
    pub fn parse(&'static self, text: &[u8]) -> Option<Option<&'static T>> {
        let text = str::from_utf8(text).unwrap_or("\u{FFFD}").trim();
        if text.is_empty() {
            return Some(None);
        }
        let refuse = |why: &dyn Display| {
            warn(format_args!("{} left unchanged: {why}", self.setting));
            None
        };
        match text.parse().map(|value| self.keep(value)) {
            Ok(Some((value, _))) => Some(Some(value)),
            Ok(None) => refuse(&"out of memory"),
            Err(error) => refuse(&error),
        }
    }

    /// Empty if the value is new, the first shelf full and the heap exhausted.
    pub fn name(&'static self, value: T) -> *const c_char {
        self.keep(value).map_or(c"".as_ptr(), |(_, text)| text.as_ptr().cast())
    }

    fn keep(&'static self, value: T) -> Option<&'static (T, [u8; LEN])> {
        let known = self.seen.items().find(|(other, _)| *other == value);
        known.or_else(|| self.seen.add((value, terminated(format_args!("{value}")))))
    }
}

/// A list that only grows.
struct Shelf<T> {
    /// Each is filled by the one thread that claimed it, so none is ever waited for.
    slots: [OnceLock<T>; SHELF_SLOTS],
    claimed: AtomicUsize,
    next: AtomicPtr<Self>,
}

impl<T> Shelf<T> {
    const fn new() -> Self {
        Self {
            slots: [const { OnceLock::new() }; _],
            claimed: AtomicUsize::new(0),
            next: AtomicPtr::new(ptr::null_mut()),
        }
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
