//! A try-lock for process-wide state. A forked child takes it over if the parent held it.

use crate::sys::fork;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// An optional value that one thread at a time may use. Each has a cache line to itself.
#[repr(align(64))]
pub(crate) struct Exclusive<T> {
    /// The fork generation of the holder, or 0.
    holder: AtomicU32,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: only the one holder reaches the value.
unsafe impl<T: Send> Sync for Exclusive<T> {}

impl<T> Exclusive<T> {
    pub const fn new() -> Self {
        Self { holder: AtomicU32::new(0), value: UnsafeCell::new(None) }
    }

    pub fn try_hold(&self) -> Option<Held<'_, T>> {
        let (holder, generation) = (self.holder.load(Relaxed), fork::generation());
        if holder == generation {
            return None;
        }
        self.holder.compare_exchange(holder, generation, Acquire, Relaxed).ok()?;
        if holder != 0 {
            // SAFETY: we hold the lock. Its last holder was a thread of the parent process and may
            // have left the value half changed, so that is leaked instead of dropped.
            unsafe { self.value.get().write(None) };
        }
        Some(Held(self, PhantomData))
    }
}

/// The marker makes this `Sync` only if `T` is, since a shared guard gives out `&T`.
pub(crate) struct Held<'a, T>(&'a Exclusive<T>, PhantomData<&'a mut T>);

impl<T> Deref for Held<'_, T> {
    type Target = Option<T>;

    fn deref(&self) -> &Option<T> {
        // SAFETY: we hold the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Held<'_, T> {
    fn deref_mut(&mut self) -> &mut Option<T> {
        // SAFETY: we hold the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Held<'_, T> {
    fn drop(&mut self) {
        self.0.holder.store(0, Release);
    }
}
