//! Services of the operating system, in forms that survive a `fork` and a lack of memory.

pub(crate) mod exclusive;
pub(crate) mod fork;
pub mod loader;
pub(crate) mod once;
pub(crate) mod os;
mod thread_exit;
pub(crate) mod workspace;
