//! Finding the tile unit, and getting leave to use it.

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

/// Makes tiles usable, or says why they are not.
///
/// Permission forbids the host a small signal stack, so this waits for a call that wants tiles.
///
/// # Safety
/// The CPU has AMX and AVX512_BF16.
pub(in crate::kernels) unsafe fn acquire() -> Result<(), &'static str> {
    const OUTCOMES: [Result<(), &str>; 3] = [
        Err("the operating system refused permission"),
        Err("the known-answer check failed"),
        Ok(()),
    ];
    const UNKNOWN: usize = usize::MAX;
    // Threads that come together each find out, and the first to finish decides. A lock would hang
    // a child that is forked while another thread holds it.
    static OUTCOME: AtomicUsize = AtomicUsize::new(UNKNOWN);
    if OUTCOME.load(Relaxed) == UNKNOWN {
        let found = if request_permission() { 1 + usize::from(passes_known_answers()) } else { 0 };
        let _ = OUTCOME.compare_exchange(UNKNOWN, found, Relaxed, Relaxed);
    }
    OUTCOMES[OUTCOME.load(Relaxed)]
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
