//! The floating-point control register.
//!
//! The program's MXCSR stays in force while it is emulated, so its rounding mode, FTZ and DAZ apply
//! and its flags accumulate. That is sound because the emulator does floating-point arithmetic only
//! in assembly.

use std::arch::asm;

pub const EXCEPTIONS_MASKED: u32 = 0x1f80;
pub const FLUSH_SUBNORMALS: u32 = 0x8040;
pub const ROUNDING_SHIFT: u32 = 13;

pub fn get() -> u32 {
    let mut value = 0;
    // SAFETY: writes four bytes to a local.
    unsafe { asm!("stmxcsr [{}]", in(reg) &mut value, options(nostack)) };
    value
}

pub fn set(value: u32) {
    // SAFETY: no compiled code of this crate depends on MXCSR.
    unsafe { asm!("ldmxcsr [{}]", in(reg) &value, options(nostack)) };
}

/// Runs `work` under `value` and discards the flags that it raises.
#[inline(always)]
pub fn with<T>(value: u32, work: impl FnOnce() -> T) -> T {
    let saved = get();
    set(value);
    let result = work();
    set(saved);
    result
}
