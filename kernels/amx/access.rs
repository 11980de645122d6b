//! Finding the tile unit, and getting leave to use it.

use std::arch::x86_64::{__cpuid_count, _xgetbv};
use std::sync::OnceLock;

/// Whether the CPU has AMX-BF16 and the operating system saves tiles. Ask only once AVX-512 has
/// been found, which shows that leaf 7 and `xgetbv` exist.
pub(in crate::kernels) fn is_present() -> bool {
    const BF16_AND_TILE: u32 = 1 << 22 | 1 << 24;
    const TILE_STATE: u64 = 0x60000;
    // SAFETY: a CPU that reports AMX has `xgetbv`.
    __cpuid_count(7, 0).edx & BF16_AND_TILE == BF16_AND_TILE
        && unsafe { _xgetbv(0) } & TILE_STATE == TILE_STATE
}

/// Makes tiles usable, or says why they are not.
///
/// Permission forbids the host a small signal stack, so this waits for a call that wants tiles.
///
/// # Safety
/// The CPU has AMX and AVX512_BF16.
pub(in crate::kernels) unsafe fn acquire() -> Result<(), &'static str> {
    static OUTCOME: OnceLock<Result<(), &str>> = OnceLock::new();
    *OUTCOME.get_or_init(|| {
        if !request_permission() {
            return Err("the operating system refused permission");
        }
        if super::passes_known_answers() { Ok(()) } else { Err("the known-answer check failed") }
    })
}

fn request_permission() -> bool {
    #[cfg(all(test, emulated))]
    if crate::tests::emulation::grants_tiles() {
        return true;
    }
    cfg_select! {
        target_os = "linux" => {
            const REQUEST_PERMISSION: libc::c_long = 0x1023;
            const TILE_DATA: libc::c_long = 18;
            // SAFETY: this request takes no pointers.
            unsafe { libc::syscall(libc::SYS_arch_prctl, REQUEST_PERMISSION, TILE_DATA) == 0 }
        }
        _ => { cfg!(windows) }
    }
}
