//! The tile unit when it is used correctly.

use splitblas_emulator::{Counts, counts, emulates_tiles, reset_counts};

use crate::{configuration, edge_of_memory, install, run};

fn bf16(value: i32) -> u16 {
    ((value as f32).to_bits() >> 16) as u16
}

#[test]
fn products_of_any_shape_are_exact_on_small_integers() {
    require!(install());
    let (a, b) = (
        |i: usize, p: usize| (3 * i + 5 * p) as i32 % 17 - 8,
        |p: usize, j: usize| (7 * p + j) as i32 % 13 - 6,
    );
    let a_rows: [[u16; 32]; 16] = std::array::from_fn(|i| std::array::from_fn(|p| bf16(a(i, p))));
    let b_rows: [[u16; 32]; 16] =
        std::array::from_fn(|row| std::array::from_fn(|at| bf16(b(2 * row + at % 2, at / 2))));
    for (m, n, pairs) in [(16, 16, 16), (1, 1, 1), (5, 11, 3), (16, 2, 15)] {
        let mut c = [[0.5f32; 20]; 16];
        run!(
            "ldtilecfg [rax]",
            "tileloadd tmm0, [rdi + 4 * r9]",
            "tileloadd tmm1, [rsi + r8]",
            "tileloaddt1 tmm2, [rdx + r8]",
            "tdpbf16ps tmm0, tmm1, tmm2",
            "tilestored [rdi + 4 * r9], tmm0",
            "tilerelease";
            in("rax") &configuration(&[(m, 4 * n), (m, 4 * pairs), (pairs, 4 * n)]),
            in("rdi") &mut c, in("rsi") &a_rows, in("rdx") &b_rows, in("r8") 64u64, in("r9") 20u64
        );
        let product =
            |i, j| (0..2 * usize::from(pairs)).map(|p| a(i, p) * b(p, j)).sum::<i32>() as f32;
        let expected = |i, j| 0.5 + if i < m.into() && j < n.into() { product(i, j) } else { 0.0 };
        assert_eq!(
            c,
            std::array::from_fn(|i| std::array::from_fn(|j| expected(i, j))),
            "{m}x{n}x{pairs}"
        );
    }
}

#[test]
fn tiles_are_cleared_by_tilezero_and_by_a_configuration() {
    require!(install());
    let (mut rows, mut stored) = ([[1u32; 16]; 3], [[1u8; 64]; 2]);
    let shapes = configuration(&[(1, 64); 8]);
    run!(
        "ldtilecfg [rax]", "tileloadd tmm6, [rdi + rcx]", "tileloadd tmm7, [rdi + rcx]",
        "tilezero tmm6", "tilestored [rdi + rcx], tmm6", "tilestored [rdi + rcx + 64], tmm7",
        "ldtilecfg [rax]", "tilestored [rdi + rcx + 128], tmm7",
        "sttilecfg [rsi]", "tilerelease", "sttilecfg [rsi + 64]";
        in("rax") &shapes, in("rdi") &mut rows, in("rcx") 64u64, in("rsi") &mut stored
    );
    assert_eq!((rows, stored), ([[0; 16], [1; 16], [0; 16]], [shapes, [0; 64]]));
}

#[test]
fn a_narrow_tile_stays_inside_its_rows_at_a_negative_stride() {
    require!(install());
    let last_four = edge_of_memory().cast::<[u32; 4]>().wrapping_sub(1);
    run!(
        "ldtilecfg [rax]", "tileloadd tmm0, [rsi + rcx]", "neg rcx",
        "tilestored [rdi + rcx + 8], tmm0", "tileloadd tmm0, [rdi + rcx + 8]", "tilerelease";
        in("rax") &configuration(&[(2, 8)]), in("rsi") &[1u32, 2, 3, 4],
        in("rdi") last_four, in("rcx") 8u64
    );
    // SAFETY: the last sixteen bytes of the page.
    assert_eq!(unsafe { last_four.read() }, [3, 4, 1, 2]);
}

#[test]
fn each_thread_counts_its_own_instructions() {
    require!(install());
    let work = || {
        run!(
            "ldtilecfg [rax]", "ldtilecfg [rax]",
            ".rept 3; tilezero tmm0; .endr",
            ".rept 4; tileloaddt1 tmm1, [rdi + rcx]; tileloadd tmm2, [rdi + rcx]; .endr",
            ".rept 5; tdpbf16ps tmm0, tmm1, tmm2; .endr",
            ".rept 6; tilestored [rdi + rcx], tmm0; .endr",
            "tilerelease";
            in("rax") &configuration(&[(16, 64); 3]), in("rdi") &mut [0u8; 64], in("rcx") 0u64
        )
    };
    work();
    reset_counts();
    work();
    std::thread::spawn(work).join().unwrap();
    let emulated = Counts {
        releases: 1,
        configurations: 2,
        zeroes: 3,
        t1_loads: 4,
        products: 5,
        stores: 6,
        loads: 8,
    };
    assert_eq!(counts(), if emulates_tiles() { emulated } else { Counts::default() });
}
