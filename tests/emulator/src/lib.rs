//! Runs AVX-512, AVX512_BF16 and AMX machine code on an x86-64 Linux CPU that has only AVX2 and
//! FMA.
//!
//! This is test code: after [`install`], the kernels that ship run unchanged on a CPU that lacks
//! their instructions. On other targets the crate is empty.
//!
//! # How it works
//!
//! The first missing instruction raises SIGILL. The handler then keeps control and follows the
//! program itself, because a signal per instruction would be far too slow, and because a VEX
//! instruction clears bits 256 to 511 of its destination, which here exist only in memory. Each
//! instruction is decoded once per thread, into one of three kinds:
//!
//! - EVEX, mask and tile instructions are emulated (`avx512`, `tiles`);
//! - branches are interpreted (`branch`);
//! - anything else is copied to a buffer and runs there on the real CPU (`native`).
//!
//! The program runs free again once it has met no emulated instruction for a while and the upper
//! halves of zmm0 to zmm15 are zero, as they are after `vzeroupper`.
//!
//! # Faults
//!
//! Where hardware would fault, the process prints the instruction and the cause, and dies of the
//! same signal. An instruction that the emulator does not know is printed too, and ends in SIGILL:
//! add it to `avx512/table.rs`.
//!
//! # Limits
//!
//! CPUID is not emulated, so a test must pick its kernel itself. Masked-off lanes can raise
//! floating-point exception flags. Code must not change after it has run. Timings under emulation
//! say nothing about hardware.
#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

#[cfg(test)]
#[macro_use]
#[path = "../tests/emulator/require.rs"]
mod require;

mod avx512;
mod bf16;
mod branch;
mod code;
mod cpu;
mod decoder;
mod fault;
mod frame;
mod interpreter;
mod mxcsr;
mod native;
mod operation;
mod signal;
mod tiles;

pub use signal::{emulates_tiles, install};
pub use tiles::{Counts, counts, reset_counts, spoil_products};
