//! Keeps a pending `pthread_cancel` from unwinding our frames, which would abort the process.

use std::ffi::c_int;

/// While one exists, reading a file, writing or sleeping is no cancellation point of this thread.
pub(crate) struct NoCancellation {
    /// The host's setting.
    found: c_int,
}

impl NoCancellation {
    #[inline]
    pub fn new() -> Self {
        const DISABLE: c_int = 1;
        Self { found: set_state(DISABLE) }
    }
}

impl Drop for NoCancellation {
    #[inline]
    fn drop(&mut self) {
        set_state(self.found);
    }
}

/// Returns the state before.
#[inline]
fn set_state(state: c_int) -> c_int {
    cfg_select! {
        all(target_os = "linux", any(target_env = "gnu", target_env = "musl")) => {
            unsafe extern "C" {
                fn pthread_setcancelstate(state: c_int, found: *mut c_int) -> c_int;
            }
            let mut found = 0;
            // SAFETY: it only writes `found`. Deferred cancellation waits for the host's next point.
            unsafe { pthread_setcancelstate(state, &raw mut found) };
            found
        }
        _ => { state }
    }
}
