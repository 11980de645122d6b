//! The reference kernel and the conversion, against results recorded on a Zen 4 and this CPU.

use super::support::*;
use crate::kernels::reference::dot_pair;
use crate::split::narrow;

fn word([even, odd]: [u16; 2]) -> u32 {
    u32::from(even) | u32::from(odd) << 16
}

#[test]
fn the_model_gives_the_recorded_results() {
    let rows = [
        (0x4B800000, [0x3F80, 0xCB80], [0x3F80, 0x3F80], 0x3F800000, "odd first"),
        (0x4B800000, [0xCB80, 0x3F80], [0x3F80, 0x3F80], 0x00000000, "two roundings"),
        (0x00000000, [0x0040, 0x0000], [0x7180, 0x0000], 0x00000000, "subnormal input"),
        (0x00400000, [0x0000, 0x0000], [0x0000, 0x0000], 0x00000000, "subnormal accumulator"),
        (0x00800000, [0x9980, 0x0000], [0x1980, 0x0000], 0x00800000, "rounds up to normal"),
        (0x00800000, [0x9A00, 0x0000], [0x1A00, 0x0000], 0x00000000, "subnormal result"),
        (0xFF7FFFFF, [0x5F80, 0x0000], [0x5F80, 0x0000], 0x73800000, "no overflow in between"),
        (0x00000000, [0x7F80, 0x0000], [0x0000, 0x0000], 0xFFC00000, "default NaN"),
        (0x00000000, [0x7F81, 0x0000], [0x3F80, 0x0000], 0x7FC10000, "NaN is quieted"),
        (0x7FC10000, [0x7FC2, 0x7FC3], [0x7FC4, 0x7FC5], 0x7FC20000, "NaN priority"),
    ];
    for (sum, a, b, result, fact) in rows {
        assert_eq!(dot_pair(word(a), word(b), f32::from_bits(sum)).to_bits(), result, "{fact}");
    }
}

#[test]
fn the_first_nan_wins() {
    // In order of priority: a even, b even, a odd, b odd, the sum.
    for first in 0..5 {
        let value = |rank: u16| if rank < first { 0x3F80 } else { 0x7FC1 + rank };
        let sum = f32::from_bits(u32::from(value(4)) << 16);
        let found = dot_pair(word([value(0), value(2)]), word([value(1), value(3)]), sum);
        assert_eq!(found.to_bits(), u32::from(value(first)) << 16);
    }
}

#[test]
fn the_conversion_gives_the_recorded_results() {
    let rows = [
        (0x3F808000, 0x3F80),
        (0x3F818000, 0x3F82),
        (0x007FFFFF, 0x0000),
        (0x7F7F7FFF, 0x7F7F),
        (0x7F7F8000, 0x7F80),
        (0x7F800001, 0x7FC0),
    ];
    for (bits, expected) in rows {
        assert_eq!(narrow(f32::from_bits(bits)), expected, "{bits:08X}");
        assert_eq!(narrow(-f32::from_bits(bits)), expected | 0x8000, "-{bits:08X}");
    }
}

#[test]
fn the_tile_model_gives_the_recorded_results() {
    let with_ones = |sum, row: [f32; 4]| {
        super::oracle::tile_product(sum, row.into_iter().map(|x| (narrow(x), narrow(1.0))))
    };
    assert_eq!(with_ones(0.0, [power(24), 1.0, -power(24), 1.0]), 2.0);
    assert_eq!(with_ones(power(24), [1.0, 0.0, 1.0, 0.0]), power(24) + 2.0);
}

/// FP32 bits near 2^`exponent`. Special values, ties and long runs of ones come up often.
fn hard_value(rng: &mut StdRng, exponent: i32) -> u32 {
    const SPECIAL: [u32; 10] = [
        0,
        1,
        0x0040_0000,
        0x007F_FFFF,
        0x0080_0000,
        0x7F7F_FFFF,
        0x7F80_0000,
        0x7F80_0001,
        0x7F81_0000,
        0x7FC0_0000,
    ];
    let (bits, choice): (u32, u32) = rng.random();
    let biased = (exponent + 127 + (choice >> 8 & 3) as i32 - 2).clamp(0, 254) as u32;
    let near = bits & 0x807F_FFFF | biased << 23;
    match choice % 32 {
        0 => SPECIAL[bits as usize % SPECIAL.len()] | bits & 1 << 31,
        1 | 2 => bits,
        3..7 => near & 0xFF80_0001,
        7..11 => near | 0x007F_FFFE,
        11..15 => near & 0xFFFF_0000 | 0x8000,
        _ => near,
    }
}

/// The vectorised splitters against the scalar split, by way of products with one.
#[test]
fn every_kernel_splits_as_the_scalar_split_does() {
    let mut rng = rng(1);
    let values = Matrix::from_fn(4000, 1, |_, _| {
        let exponent = rng.random_range(-130..130);
        f32::from_bits(hard_value(&mut rng, exponent))
    });
    let one = Matrix::filled(1, 1, 1.0);
    for kernel in super::kernels() {
        let options = options(kernel, crate::Scheme::BF16X1).with_range_guard(false);
        let as_a = Problem::product(values.clone(), one.clone()).run(&options);
        let as_b = Problem::product(one.clone(), values.transposed()).run(&options).transposed();
        for (at, found) in values.indices().flat_map(|at| [(at, as_a[at]), (at, as_b[at])]) {
            let expected = crate::split::<1>(values[at])[0].to_f32();
            let agree = found == expected || found.is_nan() && expected.is_nan();
            assert!(agree, "{kernel}: {:08X} gave {found:e}", values[at].to_bits());
        }
    }
}

#[cfg(x86_kernels)]
mod hardware {
    use super::*;
    use crate::Isa;
    use crate::kernels::Cpu;
    use std::arch::asm;
    use std::arch::x86_64::{__m512, __m512bh, _mm512_cvtne2ps_pbh, _mm512_dpbf16_ps};
    use std::mem::transmute;

    const CASES: usize = 4_000_000;

    /// The emulator and the reference kernel follow one description, so it proves nothing here.
    fn is_real(isa: Isa) -> bool {
        let real = Cpu::detect().isa() >= isa;
        if !real {
            not_run(format_args!("this CPU lacks {isa}"));
        }
        real
    }

    /// Two words and a sum, of sizes that interact, often at either end of the range.
    fn hard_case(rng: &mut StdRng) -> [u32; 3] {
        let product = [-150, -127, 0, 126][rng.random_range(0..4)] + rng.random_range(-3..=3);
        let share = product / 2 + rng.random_range(-40..=40);
        let [a, b] = [share, product - share]
            .map(|exponent| hard_value(rng, exponent) >> 16 | hard_value(rng, exponent) & !0xFFFF);
        let above = [0, 0, 8, 24][rng.random_range(0..4)];
        [a, b, hard_value(rng, product + above)]
    }

    #[track_caller]
    fn assert_model_gives(found: u32, [a, b, sum]: [u32; 3]) {
        let model = dot_pair(a, b, f32::from_bits(sum));
        let agree = model.to_bits() == found || model.is_nan() && f32::from_bits(found).is_nan();
        assert!(agree, "{a:08X} {b:08X} {sum:08X} gave {found:08X}, not {:08X}", model.to_bits());
    }

    #[target_feature(enable = "avx512f,avx512bf16")]
    fn real_dot_pairs(a: [u32; 16], b: [u32; 16], sums: [u32; 16]) -> [u32; 16] {
        // SAFETY: each of these types is 64 bytes of plain data.
        unsafe {
            let [a, b] = transmute::<[[u32; 16]; 2], [__m512bh; 2]>([a, b]);
            transmute(_mm512_dpbf16_ps(transmute::<[u32; 16], __m512>(sums), a, b))
        }
    }

    #[target_feature(enable = "avx512f,avx512bf16")]
    fn real_conversion(values: [u32; 32]) -> [u16; 32] {
        // SAFETY: all these types are plain data.
        unsafe {
            let [low, high] = transmute::<[u32; 32], [__m512; 2]>(values);
            transmute(_mm512_cvtne2ps_pbh(high, low))
        }
    }

    #[test]
    fn the_model_equals_the_real_instruction() {
        if !is_real(Isa::Avx512Bf16) {
            return;
        }
        let mut rng = rng(2);
        for _ in 0..CASES / 16 {
            let cases: [[u32; 3]; 16] = std::array::from_fn(|_| hard_case(&mut rng));
            let [a, b, sums] = [0, 1, 2].map(|operand| cases.map(|case| case[operand]));
            // SAFETY: the CPU has the instruction.
            let found = unsafe { real_dot_pairs(a, b, sums) };
            found.into_iter().zip(cases).for_each(|(found, case)| assert_model_gives(found, case));
        }
    }

    #[test]
    fn the_conversion_equals_the_real_instruction() {
        if !is_real(Isa::Avx512Bf16) {
            return;
        }
        let mut rng = rng(3);
        for _ in 0..CASES / 32 {
            let exponent = rng.random_range(-130..130);
            let values: [u32; 32] = std::array::from_fn(|_| hard_value(&mut rng, exponent));
            // SAFETY: the CPU has the instruction.
            let found = unsafe { real_conversion(values) };
            assert_eq!(values.map(|bits| narrow(f32::from_bits(bits))), found, "{values:08X?}");
        }
    }

    #[test]
    fn the_model_equals_two_real_fmas_that_flush_subnormals() {
        if !is_real(Isa::Avx2) {
            return;
        }
        let mut rng = rng(4);
        for _ in 0..CASES {
            let [a, b, mut sum] = hard_case(&mut rng);
            let case = [a, b, sum];
            let mut mxcsr = [0, 0x9FC0u32];
            // SAFETY: the CPU has FMA, and the block puts MXCSR back.
            unsafe {
                asm!(
                    "stmxcsr [{mxcsr}]",
                    "ldmxcsr [{mxcsr} + 4]",
                    "vfmadd231ss {sum}, {}, {}",
                    "vfmadd231ss {sum}, {}, {}",
                    "ldmxcsr [{mxcsr}]",
                    in(xmm_reg) a & !0xFFFF,
                    in(xmm_reg) b & !0xFFFF,
                    in(xmm_reg) a << 16,
                    in(xmm_reg) b << 16,
                    sum = inout(xmm_reg) sum,
                    mxcsr = in(reg) mxcsr.as_mut_ptr(),
                );
            }
            assert_model_gives(sum, case);
        }
    }
}
