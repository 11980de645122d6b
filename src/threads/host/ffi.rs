//! The C function types that OpenMP runtimes and BLAS libraries have in common.

use libc::{c_int, c_void};

pub(super) type IntGetter = extern "C" fn() -> c_int;
pub(super) type Callback = unsafe extern "C" fn(*mut c_void);

/// A [`Callback`] that runs a closure.
///
/// # Safety
/// `closure` points to a live `&(dyn Fn() + Sync)`.
pub(super) unsafe extern "C" fn call_closure(closure: *mut c_void) {
    // SAFETY: guaranteed by the caller.
    unsafe { (*closure.cast::<&(dyn Fn() + Sync)>())() }
}
