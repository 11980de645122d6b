//! `vdpbf16ps` as two FMAs on widened planes. While MXCSR flushes subnormals the bits are the same,
//! NaN payloads aside.
//!
//! Rust code has undefined behaviour in that mode, so one block of assembly enters it, forms a tile's sums and
//! leaves it. C is updated afterwards, with subnormals kept.

use super::{Avx2, Avx512};
use crate::kernels::contract::MicrokernelArgs;
use crate::kernels::generic::microkernel::Update;
use crate::kernels::generic::structure::update_column;
use crate::kernels::prefetch::prefetch_tile;
use crate::kernels::simd::Simd;
use std::arch::asm;
use std::mem::MaybeUninit;

/// Columns in a tile.
pub(in crate::kernels) const COLS: usize = 6;
/// Every exception masked, rounding to nearest, and subnormals read and written as zero.
const FLUSHING: u32 = 0x9FC0;

/// Where the planes of A and of B start in one product.
type Factors = [*const f32; 2];

pub(in crate::kernels) trait Flushing: Simd {
    /// Rows in a register tile.
    const HEIGHT: usize;

    /// Writes the sums over all `products` of a whole tile to `sums`, column by column. Each takes
    /// `steps` pairs along k, and the columns of B are `ldb` words apart.
    ///
    /// # Safety
    /// As for [`Simd`]. There is at least one product and one step. All `HEIGHT` rows of A are
    /// readable, though those beyond m may hold anything.
    unsafe fn sum_tile(products: &[Factors], steps: usize, ldb: usize, sums: *mut f32);
}

/// With v vectors in a column, registers 0 to v − 1 hold A, register v holds B, and the sums follow.
/// Each entry of `sums` is a column: its address in B, then pairs of a register of A and an accumulator.
macro_rules! flushing {
    ($vector:ty, $feature:literal, $reg:literal, a: [$($a:literal)*], b: $b:literal,
     sums: $([$column:literal: $($i:literal $sum:literal),*])*) => {
        impl Flushing for $vector {
            const HEIGHT: usize = $b * Self::LANES;

            #[target_feature(enable = $feature)]
            unsafe fn sum_tile(products: &[Factors], steps: usize, ldb: usize, sums: *mut f32) {
                let mut modes = [0, FLUSHING];
                asm!(
                    "stmxcsr [r8]",
                    "ldmxcsr [r8 + 4]",
                    $($(concat!("vxorps ", $reg, $sum, ", ", $reg, $sum, ", ", $reg, $sum),)*)*
                    "2:",
                    "mov rax, [r9]",
                    "mov rsi, [r9 + 8]",
                    "lea rdi, [rsi + 2 * rdx]",
                    "add rdi, rdx",
                    "mov rcx, r11",
                    "3:",
                    // As in the hardware, the odd element of a pair goes first.
                    ".irp word, 1, 0",
                    $(concat!("vmovups ", $reg, $a, ", [rax + {bytes} * (\\word * ", $b, " + ", $a, ")]"),)*
                    $(
                        concat!("vbroadcastss ", $reg, $b, ", dword ptr [", $column, " + 4 * \\word]"),
                        $(concat!("vfmadd231ps ", $reg, $sum, ", ", $reg, $i, ", ", $reg, $b),)*
                    )*
                    ".endr",
                    concat!("add rax, 2 * {bytes} * ", $b),
                    "add rsi, 8",
                    "add rdi, 8",
                    "dec rcx",
                    "jnz 3b",
                    "add r9, 16",
                    "dec r10",
                    "jnz 2b",
                    "ldmxcsr [r8]",
                    $($(concat!("vmovups [r12 + {bytes} * (", $sum, " - ", $b, " - 1)], ", $reg, $sum),)*)*
                    "vzeroupper",
                    bytes = const 4 * Self::LANES,
                    in("r8") modes.as_mut_ptr(),
                    in("r9") products.as_ptr(),
                    in("r10") products.len(),
                    in("r11") steps,
                    in("rdx") 4 * ldb,
                    in("r12") sums,
                    clobber_abi("sysv64"),
                    options(nostack),
                );
            }
        }
    };
}

flushing!(Avx2, "avx2,fma", "ymm", a: [0 1], b: 2, sums:
    ["rsi": 0 3, 1 4] ["rsi + rdx": 0 5, 1 6] ["rsi + 2 * rdx": 0 7, 1 8]
    ["rdi": 0 9, 1 10] ["rdi + rdx": 0 11, 1 12] ["rdi + 2 * rdx": 0 13, 1 14]);
flushing!(Avx512, "avx512f,avx512dq", "zmm", a: [0 1 2 3], b: 4, sums:
    ["rsi": 0 5, 1 6, 2 7, 3 8] ["rsi + rdx": 0 9, 1 10, 2 11, 3 12]
    ["rsi + 2 * rdx": 0 13, 1 14, 2 15, 3 16] ["rdi": 0 17, 1 18, 2 19, 3 20]
    ["rdi + rdx": 0 21, 1 22, 2 23, 3 24] ["rdi + 2 * rdx": 0 25, 1 26, 2 27, 3 28]);

/// The microkernel: the loop over mr rows, for micro-panels of A with `MR` rows.
///
/// # Safety
/// As for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
#[inline(always)]
pub(in crate::kernels) unsafe fn multiply<V: Flushing, const MR: usize>(
    args: &MicrokernelArgs<'_>,
) {
    let MicrokernelArgs { a, b, prefetch: mut cursor, .. } = *args;
    let mut sums = MaybeUninit::<[[f32; MR]; COLS]>::uninit();
    let sums = sums.as_mut_ptr().cast::<f32>();
    let lines_per_tile = cursor.lines.div_ceil(args.rows.div_ceil(V::HEIGHT));
    let mut products = [[std::ptr::null(); 2]; 9];
    let products = &mut products[..args.pairs.len()];
    for row in (0..args.rows).step_by(V::HEIGHT) {
        let (c, rows) = (args.c.add(row), V::HEIGHT.min(args.rows - row));
        if args.cold_c {
            prefetch_tile(c, args.ldc, rows, args.cols);
        }
        cursor.fetch(lines_per_tile);
        let a_rows = a.skip(row / MR).start.add(row % MR * a.inc);
        for (product, &(i, j)) in products.iter_mut().zip(args.pairs) {
            *product =
                [a_rows.add(usize::from(i) * a.plane), b.start.add(usize::from(j) * b.plane)];
        }
        V::sum_tile(products, args.depth.div_ceil(2), b.inc, sums);
        for j in 0..args.cols {
            update_column::<V>(
                Update::of(args),
                sums.add(j * V::HEIGHT),
                c.add(j * args.ldc),
                rows,
            );
        }
    }
}
