//! What the library asks of the emulator while it is under test.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How often the library has asked for permission to use tiles.
pub(super) static REQUESTS: AtomicUsize = AtomicUsize::new(0);
/// Leaves the answer to Linux even though the tiles are emulated.
pub(super) static ASK_LINUX: AtomicBool = AtomicBool::new(false);

/// Installs the emulator if it is wanted, and says whether every kernel can now run.
pub(crate) fn install() -> bool {
    super::required_kernel().is_none() && splitblas_emulator::install()
}

/// Answers a request for tiles if they are emulated. Linux answers for real ones.
pub(crate) fn grants_tiles() -> bool {
    REQUESTS.fetch_add(1, Relaxed);
    splitblas_emulator::emulates_tiles() && !ASK_LINUX.load(Relaxed)
}
