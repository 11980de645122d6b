//! Finding the tile unit, and getting permission to use it.

use super::check::passes_known_answers;
use std::arch::x86_64::{__cpuid_count, _xgetbv, CpuidResult};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Whether the CPU has AMX-BF16 and the operating system saves tiles. Ask only once AVX-512 has
/// been found, which shows that leaf 7 and `xgetbv` exist.
pub(in crate::kernels) fn is_present() -> bool {
    const TILE_STATE: u64 = 0x60000;
    // SAFETY: a CPU that reports AMX has `xgetbv`.
    advertises_tiles(__cpuid_count) && unsafe { _xgetbv(0) } & TILE_STATE == TILE_STATE
}

/// Whether `cpuid` reports AMX-BF16, and a palette 1 of eight tiles with 16 rows of 64 bytes. Some
/// hypervisors report the first without the second, and tiles then fault.
pub(crate) fn advertises_tiles(cpuid: impl Fn(u32, u32) -> CpuidResult) -> bool {
    const BF16_AND_TILE: u32 = 1 << 22 | 1 << 24;
    const PALETTES: u32 = 0x1D;
    let has_palette = || cpuid(0, 0).eax >= PALETTES && cpuid(PALETTES, 0).eax >= 1;
    cpuid(7, 0).edx & BF16_AND_TILE == BF16_AND_TILE && has_palette() && {
        let CpuidResult { ebx, ecx, .. } = cpuid(PALETTES, 1);
        let (tiles, row_bytes, rows) = (ebx >> 16, ebx & 0xFFFF, ecx & 0xFFFF);
        tiles >= 8 && row_bytes >= 64 && rows >= 16
    }
}

/// 0 until tiles have been asked for, and then an index into [`REFUSALS`]. Threads that race here
/// each ask, and the first to finish decides: a lock would hang a child forked while it was held.
static OUTCOME: AtomicUsize = AtomicUsize::new(0);
const REFUSALS: [Option<&str>; 4] = [
    None,
    Some("the operating system refused permission"),
    Some("the known-answer check failed"),
    None,
];

/// Why tiles cannot be used, if [`acquire`] has failed.
pub(in crate::kernels) fn refusal() -> Option<&'static str> {
    REFUSALS[OUTCOME.load(Relaxed)]
}

/// Makes tiles usable if it can. Once Linux has given permission the host can install no small signal
/// stack, so only a call that is about to use tiles asks.
///
/// # Safety
/// The CPU has AMX and AVX512_BF16.
pub(in crate::kernels) unsafe fn acquire() -> bool {
    if OUTCOME.load(Relaxed) == 0 {
        let found = if request_permission() { 2 + usize::from(passes_known_answers()) } else { 1 };
        let _ = OUTCOME.compare_exchange(0, found, Relaxed, Relaxed);
    }
    refusal().is_none()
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
