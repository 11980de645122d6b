//! Services of the operating system, in forms that survive a `fork` and a lack of memory.

pub(crate) mod cancellation;
pub(crate) mod exclusive;
#[cfg(target_os = "linux")]
pub(crate) mod exit;
pub(crate) mod fork;
#[cfg(target_os = "linux")]
pub(crate) mod hidden;
pub mod loader;
pub(crate) mod once;
pub(crate) mod os;
pub(crate) mod thread;
mod thread_exit;
pub(crate) mod workspace;
