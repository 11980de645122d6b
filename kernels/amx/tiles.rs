//! The tile instructions. The compiler never uses tiles, and keeps these blocks in order.
//!
//! # Safety
//! All need permission to use tiles, and all but `configure` need the configuration. Loads and
//! stores touch 16 rows of 16 words, `stride` words apart.

use std::arch::asm;

#[repr(C, align(64))]
struct Configuration {
    palette: u8,
    reserved: [u8; 15],
    row_bytes: [u16; 16],
    rows: [u8; 16],
}

/// Makes all eight tiles 16 rows of 64 bytes.
#[inline]
pub(super) unsafe fn configure() {
    static FULL_TILES: Configuration = Configuration {
        palette: 1,
        reserved: [0; 15],
        row_bytes: [64, 64, 64, 64, 64, 64, 64, 64, 0, 0, 0, 0, 0, 0, 0, 0],
        rows: [16, 16, 16, 16, 16, 16, 16, 16, 0, 0, 0, 0, 0, 0, 0, 0],
    };
    asm!("ldtilecfg [{}]", in(reg) &raw const FULL_TILES, options(nostack, readonly, preserves_flags));
}

#[inline]
pub(super) unsafe fn release() {
    asm!("tilerelease", options(nostack, nomem, preserves_flags));
}

#[inline(always)]
pub(super) unsafe fn zero<const T: u8>() {
    asm!("tilezero tmm{}", const T, options(nostack, nomem, preserves_flags));
}

#[inline(always)]
pub(super) unsafe fn load<const T: u8>(from: *const f32, stride: usize) {
    asm!("tileloadd tmm{}, [{} + {} * 4]", const T, in(reg) from, in(reg) stride, options(nostack, readonly, preserves_flags));
}

/// Loads data that is used once, so that it does not push the other operand out of L1.
#[inline(always)]
pub(super) unsafe fn stream<const T: u8>(from: *const f32, stride: usize) {
    asm!("tileloaddt1 tmm{}, [{} + {} * 4]", const T, in(reg) from, in(reg) stride, options(nostack, readonly, preserves_flags));
}

#[inline(always)]
pub(super) unsafe fn store<const T: u8>(to: *mut f32, stride: usize) {
    asm!("tilestored [{} + {} * 4], tmm{}", in(reg) to, in(reg) stride, const T, options(nostack, preserves_flags));
}

/// `SUM += ROWS · PAIRS`, where a row of `ROWS` runs along the depth and a row of `PAIRS` across it.
#[inline(always)]
pub(super) unsafe fn product<const SUM: u8, const ROWS: u8, const PAIRS: u8>() {
    asm!("tdpbf16ps tmm{}, tmm{}, tmm{}", const SUM, const ROWS, const PAIRS, options(nostack, nomem, preserves_flags));
}
