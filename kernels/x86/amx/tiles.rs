//! The tile instructions. The compiler never uses tiles, and keeps these `asm!` blocks in order.

use std::arch::asm;

/// Rows, and words in a row, of one tile register.
pub(super) const HALF: usize = 16;

/// What executes the kernel's tile instructions.
///
/// # Safety
/// On hardware, all need permission to use tiles, and a configuration. Loads and stores touch the
/// tile's rows, `stride` words apart.
pub(in crate::kernels) trait Tiles: Default {
    unsafe fn zero<const T: u8>(&mut self);
    unsafe fn load<const T: u8>(&mut self, from: *const f32, stride: usize);
    /// Loads data that is used once, so that it does not push the rest out of L1.
    unsafe fn stream<const T: u8>(&mut self, from: *const f32, stride: usize);
    unsafe fn store<const T: u8>(&mut self, to: *mut f32, stride: usize);
    /// `SUM += ROWS · PAIRS`, where a row of `ROWS` runs along k and a row of `PAIRS` along m.
    unsafe fn product<const SUM: u8, const ROWS: u8, const PAIRS: u8>(&mut self);
}

#[derive(Default)]
pub(in crate::kernels) struct Hardware;

impl Tiles for Hardware {
    #[inline(always)]
    unsafe fn zero<const T: u8>(&mut self) {
        asm!("tilezero tmm{}", const T, options(nostack, nomem, preserves_flags));
    }

    #[inline(always)]
    unsafe fn load<const T: u8>(&mut self, from: *const f32, stride: usize) {
        asm!("tileloadd tmm{}, [{} + {} * 4]", const T, in(reg) from, in(reg) stride, options(nostack, readonly, preserves_flags));
    }

    #[inline(always)]
    unsafe fn stream<const T: u8>(&mut self, from: *const f32, stride: usize) {
        asm!("tileloaddt1 tmm{}, [{} + {} * 4]", const T, in(reg) from, in(reg) stride, options(nostack, readonly, preserves_flags));
    }

    #[inline(always)]
    unsafe fn store<const T: u8>(&mut self, to: *mut f32, stride: usize) {
        asm!("tilestored [{} + {} * 4], tmm{}", in(reg) to, in(reg) stride, const T, options(nostack, preserves_flags));
    }

    #[inline(always)]
    unsafe fn product<const SUM: u8, const ROWS: u8, const PAIRS: u8>(&mut self) {
        asm!("tdpbf16ps tmm{}, tmm{}, tmm{}", const SUM, const ROWS, const PAIRS, options(nostack, nomem, preserves_flags));
    }
}
