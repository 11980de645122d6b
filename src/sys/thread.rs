//! Threads that need no memory but their stack. One from the standard library allocates as it starts,
//! and aborts the process if it cannot.

use super::os;
#[cfg(target_os = "linux")]
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

const STACK_BYTES: usize = 1 << 20;

#[cfg(target_os = "linux")]
static THREAD_LOCAL_BYTES: AtomicUsize = AtomicUsize::new(0);

/// Runs as we are loaded. Later, in a forked child, the loader's lock may be held for good.
#[cfg(target_os = "linux")]
pub(super) fn measure_thread_locals() {
    THREAD_LOCAL_BYTES.store(super::loader::thread_local_bytes(), Relaxed);
}

/// Starts a detached thread that takes no signal but faults. `None` if that fails.
pub(crate) fn spawn<F: FnOnce() + Send + 'static>(body: F) -> Option<()> {
    cfg_select! {
        target_os = "linux" => {
            use libc::c_void;
            extern "C" fn start<F: FnOnce()>(body: *mut c_void) -> *mut c_void {
                // SAFETY: the name is a C string, and `body` is the box below.
                unsafe {
                    libc::prctl(libc::PR_SET_NAME, c"splitblas".as_ptr());
                    Box::from_raw(body.cast::<F>())();
                }
                std::ptr::null_mut()
            }
            let stack = STACK_BYTES + THREAD_LOCAL_BYTES.load(Relaxed);
            let body = Box::into_raw(os::try_box(body)?);
            // SAFETY: the attributes are initialised before use, and the thread owns `body` if it starts.
            unsafe {
                let (mut attributes, mut thread) = std::mem::zeroed();
                libc::pthread_attr_init(&raw mut attributes);
                libc::pthread_attr_setstacksize(&raw mut attributes, stack);
                libc::pthread_attr_setdetachstate(&raw mut attributes, libc::PTHREAD_CREATE_DETACHED);
                let status = os::with_signals_blocked(|| {
                    libc::pthread_create(&raw mut thread, &raw const attributes, start::<F>, body.cast())
                });
                libc::pthread_attr_destroy(&raw mut attributes);
                if status != 0 {
                    drop(Box::from_raw(body));
                }
                (status == 0).then_some(())
            }
        }
        _ => {
            let builder = std::thread::Builder::new().stack_size(STACK_BYTES).name("splitblas".into());
            let start = || os::with_signals_blocked(|| builder.spawn(body).ok().map(drop));
            os::can_allocate(2 * STACK_BYTES).then(start)?
        }
    }
}

/// Like `thread::park`, for a thread that has no handle.
#[derive(Default)]
pub(crate) struct Parker {
    state: Mutex<ParkState>,
    changed: Condvar,
}

#[derive(Default, PartialEq)]
enum ParkState {
    #[default]
    Running,
    Parked,
    Unparked,
}

impl Parker {
    /// Returns at once if there has been an [`unpark`](Self::unpark) since the last time. Returns
    /// whether the time ran out.
    pub fn park(&self, timeout: Duration) -> bool {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if *state == ParkState::Running {
            *state = ParkState::Parked;
        }
        let waited = self.changed.wait_timeout_while(state, timeout, |it| *it == ParkState::Parked);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::take(&mut *state) == ParkState::Parked
    }

    pub fn unpark(&self) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let is_parked = std::mem::replace(&mut *state, ParkState::Unparked) == ParkState::Parked;
        drop(state);
        if is_parked {
            self.changed.notify_one();
        }
    }
}
