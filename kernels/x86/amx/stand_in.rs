//! A stand-in for the tile unit, with which to time everything around it on a CPU that has none.
//!
//! A load or store moves its 16 cache lines through a vector register, and a product is a chain of
//! dependent FMAs that takes 16 cycles. Nothing is computed: every sum is zero.

use super::tiles::Tiles;
use std::arch::asm;

#[derive(Default)]
pub(in crate::kernels) struct TimedTiles {
    chain: f32,
}

impl Tiles for TimedTiles {
    #[inline(always)]
    unsafe fn zero<const T: u8>(&mut self) {}

    #[inline(always)]
    unsafe fn load<const T: u8>(&mut self, from: *const f32, stride: usize) {
        // The kernel's strides are constants, so this match compiles to one arm.
        macro_rules! load {
            ($($words:literal)*) => {
                match stride {
                    $($words => asm!(
                        ".irp row, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
                        "vmovups zmm31, [{} + \\row * {}]",
                        ".endr",
                        in(reg) from, const 4 * $words, out("zmm31") _,
                        options(nostack, readonly, preserves_flags),
                    ),)*
                    _ => unreachable!("the kernel has no other stride"),
                }
            };
        }
        load!(16 32);
    }

    #[inline(always)]
    unsafe fn stream<const T: u8>(&mut self, from: *const f32, stride: usize) {
        self.load::<T>(from, stride);
    }

    #[inline(always)]
    unsafe fn store<const T: u8>(&mut self, to: *mut f32, stride: usize) {
        assert!(stride == 32, "the kernel has no other stride");
        asm!(
            "vpxord zmm31, zmm31, zmm31",
            ".irp row, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
            "vmovups [{} + \\row * 128], zmm31",
            ".endr",
            in(reg) to, out("zmm31") _, options(nostack, preserves_flags),
        );
    }

    #[inline(always)]
    unsafe fn product<const SUM: u8, const ROWS: u8, const PAIRS: u8>(&mut self) {
        // Each takes four cycles, on Intel and AMD cores alike.
        asm!(".rept 4", "vfmadd231ss {0}, {0}, {0}", ".endr", inout(xmm_reg) self.chain, options(nostack, nomem, preserves_flags));
    }
}
