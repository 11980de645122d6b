//! A value that is initialised on first use, safely across a `fork`.
//!
//! With `OnceLock`, a child forked while another thread was making the value would wait for ever.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

const EMPTY: u32 = 0;
const READY: u32 = u32::MAX;

/// The value is never dropped.
pub(crate) struct Once<T> {
    /// `EMPTY`, `READY`, or the id of the process in which a thread is making the value.
    state: AtomicU32,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: one thread writes the value, and others read it only afterwards.
unsafe impl<T: Send + Sync> Sync for Once<T> {}

impl<T> Once<T> {
    pub const fn new() -> Self {
        Self { state: AtomicU32::new(EMPTY), value: UnsafeCell::new(MaybeUninit::uninit()) }
    }

    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        if self.state.load(Acquire) != READY {
            self.init(make);
        }
        // SAFETY: the state is `READY`, so the value is written and never changes again.
        unsafe { (*self.value.get()).assume_init_ref() }
    }

    #[cfg(target_os = "linux")]
    pub fn get(&self) -> Option<&T> {
        (self.state.load(Acquire) == READY).then(|| self.get_or_init(|| unreachable!()))
    }

    #[cold]
    fn init(&self, make: impl FnOnce() -> T) {
        /// Lets another thread try, should `make` panic.
        struct ResetOnPanic<'a>(&'a AtomicU32);
        impl Drop for ResetOnPanic<'_> {
            fn drop(&mut self) {
                self.0.store(EMPTY, Release);
            }
        }

        let process = std::process::id();
        let claim = |state| (state != READY && state != process).then_some(process);
        while let Err(state) = self.state.try_update(Acquire, Acquire, claim) {
            if state == READY {
                return;
            }
            std::thread::yield_now();
        }
        let reset = ResetOnPanic(&self.state);
        // SAFETY: no other thread of this process has claimed the value.
        unsafe { self.value.get().write(MaybeUninit::new(make())) };
        std::mem::forget(reset);
        self.state.store(READY, Release);
    }
}
