//! The ordinary code around emulated instructions.

use std::arch::x86_64::*;
use std::collections::BTreeMap;
use std::hint::black_box;

use rand::prelude::*;

use crate::{install, run};

/// Fills zmm0 with ones, which keeps the emulator in control until `vzeroupper`.
macro_rules! hold {
    () => {
        "vpternlogd zmm0, zmm0, zmm0, 0xff"
    };
}

macro_rules! upper_half_after {
    ($instructions:literal) => {{
        let mut zmm0 = [7u64; 8];
        run!(hold!(), $instructions, "vmovups [rdi], zmm0"; in("rdi") &mut zmm0);
        [zmm0[4], zmm0[7]]
    }};
}

#[test]
fn vex_writes_clear_the_upper_half_and_nothing_else_does() {
    require!(install());
    assert_eq!(upper_half_after!("vxorps xmm0, xmm1, xmm1"), [0; 2]);
    assert_eq!(upper_half_after!("vmovaps ymm0, ymm0"), [0; 2]);
    assert_eq!(upper_half_after!("vextractf128 xmm0, ymm1, 1"), [0; 2]);
    assert_eq!(upper_half_after!("vzeroupper"), [0; 2]);
    assert_eq!(upper_half_after!("vzeroall"), [0; 2]);
    assert_eq!(
        upper_half_after!("vpxor xmm1, xmm1, xmm1; vpgatherdd ymm2, [rdi + ymm1], ymm0"),
        [0; 2]
    );
    assert_eq!(upper_half_after!("mov ecx, 9999; 2: dec ecx; jnz 2b; vmovd xmm0, ecx"), [0; 2]);

    assert_eq!(upper_half_after!("mov ecx, 9999; 2: dec ecx; jnz 2b"), [!0; 2]);
    assert_eq!(upper_half_after!("xorps xmm0, xmm0"), [!0; 2]);
    assert_eq!(
        upper_half_after!("vaddps ymm1, ymm0, ymm0; vmovups [rdi], ymm0; vmovd eax, xmm0"),
        [!0; 2]
    );
    assert_eq!(
        upper_half_after!("vptest ymm0, ymm1; vtestps ymm0, ymm1; vucomiss xmm0, xmm1"),
        [!0; 2]
    );
}

#[test]
fn high_registers_and_masks_outlive_a_system_call() {
    require!(install());
    let (mut zmm31, mask): ([u64; 8], u64);
    zmm31 = [0; 8];
    run!(
        "vpbroadcastq zmm31, rdx", "kmovq k7, rdx", "syscall",
        "vmovups [rdi], zmm31", "kmovq rdx, k7";
        in("rax") libc::SYS_getpid, inout("rdx") u64::MAX - 5 => mask, in("rdi") &mut zmm31
    );
    assert_eq!((zmm31, mask), ([u64::MAX - 5; 8], u64::MAX - 5));
}

/// Shifts in a bit for each condition that fails, then mixes the operands, and reports every result
/// and the flags.
macro_rules! scalar_code {
    ($prologue:expr, $a:expr, $b:expr) => {{
        static CONSTANT: u64 = 0x0123_4567_89ab_cdef;
        let (mut a, mut b, mut taken, mut flags): (u64, u64, u64, u64) = ($a, $b, 0, 0);
        run!(
            $prologue,
            "cmp rsi, rdi",
            ".irp c, o,no,b,ae,e,ne,be,a,s,ns,p,np,l,ge,le,g",
            "lea rax, [2 * rax]; j\\c 2f; lea rax, [rax + 1]; 2: ; .endr",
            "adc rsi, [rip + {constant}]",
            "push rbp",
            "mov rbp, rdi",
            "imul rbp, [rip + {constant}], 77",
            "andn rsi, rbp, [rip + {constant}]",
            "xor rsi, rbp",
            "pop rbp",
            "lea rcx, [rip + 3f]",
            "call rcx",
            "jmp 4f",
            "3: sbb rdi, rsi",
            "ret",
            "4: pushfq",
            "pop rdx";
            constant = sym CONSTANT,
            inout("rsi") a, inout("rdi") b, inout("rax") taken, inout("rdx") flags
        );
        [a, b, taken, flags]
    }};
}

#[test]
fn scalar_results_flags_and_branches_match_native_execution() {
    require!(install());
    let mut rng = StdRng::seed_from_u64(3);
    let values: Vec<u64> =
        [0, 1, 3, !0, 1 << 63, !0 >> 1].into_iter().chain((0..20).map(|_| rng.random())).collect();
    for (&a, &b) in values.iter().flat_map(|a| values.iter().map(move |b| (a, b))) {
        // The system call ends any emulation left over from the last round.
        std::thread::yield_now();
        let native = scalar_code!("", a, b);
        assert_eq!(scalar_code!(hold!(), a, b), native, "{a:x} {b:x}");
    }
}

#[test]
fn compiled_code_can_allocate_and_unwind_between_emulated_instructions() {
    fn work(between: fn()) -> (String, bool) {
        let mut map = BTreeMap::new();
        for key in 0..2000u32 {
            between();
            map.insert(key.wrapping_mul(0x9e37_79b9), format!("{:.3}", f64::from(key).sqrt()));
        }
        between();
        let unwound = std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(()))).is_err();
        (map.into_values().collect(), unwound)
    }
    require!(install());
    let native = work(|| ());
    assert_eq!(work(|| run!("kxorw k1, k1, k1";)), native);
}

#[test]
fn arithmetic_obeys_mxcsr_and_reports_to_it() {
    require!(install());
    let product = |mut control: u32, a: f32, b: f32| {
        let (mut lanes, mut saved) = ([0u32; 16], 0u32);
        run!(
            "stmxcsr [rcx]", "ldmxcsr [rsi]", "vpbroadcastd zmm0, eax", "vpbroadcastd zmm1, edx",
            "vmulps zmm0, zmm0, zmm1", "vmovups [rdi], zmm0", "vzeroupper",
            // Long enough for the program to run free again.
            "mov eax, 9999; 2: dec eax; jnz 2b",
            "stmxcsr [rsi]", "ldmxcsr [rcx]";
            in("eax") a.to_bits(), in("edx") b.to_bits(), in("rdi") &mut lanes,
            in("rsi") &mut control, in("rcx") &mut saved
        );
        (lanes[15], control)
    };
    assert_eq!(product(0x1f80, f32::MIN_POSITIVE, 0.5), (0x0040_0000, 0x1f80));
    assert_eq!(product(0x9f80, f32::MIN_POSITIVE, 0.5), (0, 0x9fb0));
    assert_eq!(product(0x1fc0, f32::from_bits(0x0040_0000), 2.0), (0, 0x1fc0));
    assert_eq!(product(0x5f80, 1.0 + f32::EPSILON, 1.0 + f32::EPSILON), (0x3f80_0003, 0x5fa0));
}

#[target_feature(enable = "avx512f")]
fn sum_of_squares(count: u32, scale: f32) -> f32 {
    let mut sums = _mm512_setzero_ps();
    for step in 0..count {
        let value = black_box(_mm512_set1_ps(scale * (step % 4) as f32));
        sums = _mm512_fmadd_ps(value, value, sums);
    }
    _mm512_reduce_add_ps(sums)
}

#[test]
fn threads_with_small_stacks_have_their_own_registers() {
    require!(install());
    let spawn = |scale: u8| {
        // SAFETY: the emulator supplies AVX-512.
        let work = move || unsafe { sum_of_squares(black_box(4000), scale.into()) };
        std::thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap()
    };
    let sums = [1, 2, 3, 4].map(spawn).map(|thread| thread.join().unwrap());
    assert_eq!(sums, [1.0, 4.0, 9.0, 16.0].map(|square| 16.0 * 14000.0 * square));
}
