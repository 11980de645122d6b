//! What is special to AMX: its instruction counts, its permission and its state.

use super::emulation::{ASK_LINUX, REQUESTS};
use super::oracle::Oracle;
use super::runs;
use super::support::*;
use crate::{Isa, Mode, Options, Plan, Scheme, Uplo, syrk};
use splitblas_emulator::{Counts, counts, emulates_tiles, reset_counts};
use std::sync::atomic::Ordering::Relaxed;

#[repr(align(64))]
struct Configuration([u8; 64]);

/// Whether tile instructions are counted. Says so if they are not.
pub fn is_counted() -> bool {
    // This also gets the known-answer check out of the way.
    let kernel = crate::kernels::Cpu::host().bf16_kernel(Isa::Amx).0;
    let counted = kernel.isa == Isa::Amx && kernel.acquire() && emulates_tiles();
    if !counted {
        not_run("it needs emulated tiles");
    }
    counted
}

/// The automatic mode, with a crossover that the emulator reaches quickly.
fn auto_from_128() -> Options {
    options(Isa::Amx, Mode::Auto).with_tuning(tuning(0, 0, 0, 128))
}

pub fn counts_of<R>(body: impl FnOnce() -> R) -> Counts {
    reset_counts();
    body();
    counts()
}

#[test]
fn six_products_need_at_most_six_tenths_of_a_load_each() {
    if !is_counted() {
        return;
    }
    for layout in Layout::ORDERS {
        let problem = Problem::random(&mut rng(1), (128, 128, 128)).stored([layout; 3]);
        let counts = counts_of(|| problem.check(&auto_from_128()));
        assert_eq!(counts.products, 6 * 8 * 8 * 4);
        assert!(10 * counts.loads <= 6 * counts.products, "{counts:?}");
        assert_eq!((counts.stores, counts.configurations, counts.releases), (8 * 8, 1, 1));
    }
}

#[test]
fn no_instruction_is_spent_on_an_empty_tile() {
    if !is_counted() {
        return;
    }
    for (m, n) in [1usize, 16, 17, 32, 33, 48, 49]
        .into_iter()
        .flat_map(|m| [1usize, 16, 17, 40].map(|n| (m, n)))
    {
        let problem = Problem::random(&mut rng(2), (m, n, 33));
        let counts = counts_of(|| problem.check(&options(Isa::Amx, Scheme::BF16X1)));
        let tiles = m.div_ceil(16) * n.div_ceil(16);
        let loads = m.div_ceil(16) * n.div_ceil(32) + m.div_ceil(32) * n.div_ceil(16);
        let expected = [2 * tiles, 2 * loads, tiles, tiles].map(|count| count as u64);
        assert_eq!(
            [counts.products, counts.loads, counts.zeroes, counts.stores],
            expected,
            "{m}x{n}"
        );
    }
}

#[test]
fn products_of_zero_planes_are_skipped() {
    if !is_counted() {
        return;
    }
    let mut rng = rng(3);
    // Whole numbers that need one, two and three planes.
    let [a, b] = [0; 2]
        .map(|_| [200, 60_000, 16_000_000].map(|most| Matrix::integers(&mut rng, 16, 16, most)));
    for (scheme, layout) in schemes().flat_map(|s| Layout::ORDERS.map(|layout| (s, layout))) {
        for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
            let problem = Problem::product(a[usize::from(i)].clone(), b[usize::from(j)].clone());
            let counts =
                counts_of(|| problem.stored([layout; 3]).check(&options(Isa::Amx, scheme)));
            let needed = scheme.pairs().iter().filter(|pair| pair.0 <= i && pair.1 <= j).count();
            assert_eq!(counts.products, needed as u64, "{scheme} up to planes {i} and {j}");
        }
    }
}

#[test]
fn syrk_of_exact_data_takes_one_product_over_one_triangle() {
    if !is_counted() {
        return;
    }
    let a = Matrix::integers(&mut rng(4), 128, 128, 2);
    let (c, options) = (Matrix::filled(128, 128, 0.0), auto_from_128());
    let counts = counts_of(|| c.updated(|c| syrk(Uplo::Lower, 1.0, a.view(), 0.0, c, &options)));
    // Ten of the sixteen tiles meet the triangle, each with four accumulators and four k steps.
    assert_eq!(counts.products, 10 * 4 * 4);
}

#[test]
fn another_library_may_release_or_reshape_the_tiles_between_calls() {
    if !runs(Isa::Amx) {
        return;
    }
    let (problem, options) =
        (Problem::random(&mut rng(5), (40, 40, 40)), options(Isa::Amx, Scheme::BF16X3_6));
    let first = problem.check(&options);
    let mut configuration = Configuration([0xFF; 64]);
    // SAFETY: the call above has shown that tiles can be used, and this stores 64 bytes.
    unsafe { std::arch::asm!("sttilecfg [{}]", "tilerelease", in(reg) &raw mut configuration) };
    assert_eq!(configuration.0, [0; 64], "a call leaves the tiles released");
    problem.run(&options).assert_same_bits(&first, "after tilerelease");

    // One tile, of one row of four bytes.
    (configuration.0[0], configuration.0[16], configuration.0[48]) = (1, 4, 1);
    // SAFETY: the configuration is valid.
    unsafe { std::arch::asm!("ldtilecfg [{}]", in(reg) &raw const configuration) };
    problem.run(&options).assert_same_bits(&first, "after ldtilecfg");
    // SAFETY: as above.
    unsafe { std::arch::asm!("tilerelease") };
}

#[test]
fn the_tiles_of_the_host_survive_a_call() {
    if !runs(Isa::Amx) {
        return;
    }
    let (problem, options) =
        (Problem::random(&mut rng(8), (40, 40, 40)), options(Isa::Amx, Scheme::BF16X3_6));
    let first = problem.check(&options);
    // Tile 0 is full, tile 7 has 3 rows of 8 bytes, and tile 2 has a width that nothing can load.
    let mut given = Configuration([0; 64]);
    given.0[0] = 1;
    for (tile, rows, bytes) in [(0, 16, 64), (2, 1, 3), (7, 3, 8)] {
        (given.0[16 + 2 * tile], given.0[48 + tile]) = (bytes, rows);
    }
    let data: [[u32; 16]; 16] =
        std::array::from_fn(|i| std::array::from_fn(|j| (16 * i + j) as u32));
    // SAFETY: the call above has shown that tiles can be used, and `data` holds a full tile.
    unsafe {
        std::arch::asm!(
            "ldtilecfg [{}]", "tileloadd tmm0, [{1} + {2}]", "tileloadd tmm7, [{1} + {2} + 4]",
            in(reg) &raw const given, in(reg) &raw const data, in(reg) 64usize,
        );
    }
    problem.run(&options).assert_same_bits(&first, "with live tiles");
    let (mut found, mut tiles) = (Configuration([0; 64]), [[[0u32; 16]; 16]; 2]);
    // SAFETY: there is room for the configuration and for two full tiles.
    unsafe {
        std::arch::asm!(
            "sttilecfg [{}]", "tilestored [{1} + {2}], tmm0", "tilestored [{1} + {2} + 1024], tmm7",
            "tilerelease", in(reg) &raw mut found, in(reg) &raw mut tiles, in(reg) 64usize,
        );
    }
    assert_eq!((found.0, tiles[0]), (given.0, data));
    assert!((0..3).all(|row| tiles[1][row][..2] == data[row][1..3]), "{:?}", tiles[1]);
}

#[test]
fn amx_without_a_palette_counts_as_absent() {
    let finds = |leaves, palettes, ebx, ecx| {
        crate::kernels::advertises_tiles(|leaf, subleaf| {
            let [eax, ebx, ecx, edx] = match (leaf, subleaf) {
                (0, _) => [leaves, 0, 0, 0],
                (7, 0) => [0, 0, 0, 1 << 22 | 1 << 24],
                (0x1D, 0) => [palettes, 0, 0, 0],
                (0x1D, 1) => [0x0400_2000, ebx, ecx, 0],
                _ => [0; 4],
            };
            std::arch::x86_64::CpuidResult { eax, ebx, ecx, edx }
        })
    };
    assert!(finds(0x20, 1, 0x8_0040, 16));
    assert!(
        !finds(0x1C, 1, 0x8_0040, 16) && !finds(0x20, 0, 0x8_0040, 16) && !finds(0x20, 1, 0, 0)
    );
    assert!(!finds(0x20, 1, 0x4_0040, 16) && !finds(0x20, 1, 0x8_0020, 16));
    assert!(!finds(0x20, 1, 0x8_0040, 8));
}

/// One update of C gives the bits that an update after each k chunk of 256 would.
#[test]
fn a_deep_block_is_summed_in_short_stretches() {
    if !runs(Isa::Amx) {
        return;
    }
    let (mut rng, scheme) = (rng(9), Scheme::BF16X3_6);
    let oracle =
        Oracle { kernel: Isa::Amx, pairs: scheme.pairs().to_vec(), fp64_sum: false, kc: 256 };
    for (m, n, k) in [(70, 19, 1024), (49, 3, 768), (3, 33, 500)] {
        let problem =
            Problem::product(Matrix::random(&mut rng, m, k), Matrix::random(&mut rng, k, n));
        let found = problem.run(&options(Isa::Amx, scheme).with_tuning(tuning(0, 0, 1024, 0)));
        found.assert_same_bits(&oracle.run(&problem), format_args!("{m}x{n}x{k}"));
    }
}

#[test]
fn permission_is_asked_once_and_only_when_a_call_needs_tiles() {
    if !runs(Isa::Amx) {
        return;
    }
    in_own_process(|| {
        let [small, large] = [100, 128].map(|n| Problem::random(&mut rng(6), (n, 128, 128)));
        small.run(&auto_from_128());
        large.run(&options(Isa::Amx, Mode::Fp32));
        large.run(&options(Isa::Avx512Bf16, Scheme::BF16X1));
        Problem { alpha: 0.0, ..large.clone() }
            .run(&options(Isa::Amx, Scheme::BF16X1).with_verbose(true));
        let planned = Plan::for_operands(large.a.view(), large.b.view(), &auto_from_128()).unwrap();
        for plan in [planned, Plan::new(128, 128, 128, &auto_from_128())] {
            assert_eq!(plan.kernel(), Isa::Amx);
        }
        assert_eq!(REQUESTS.load(Relaxed), 0);
        for _ in 0..2 {
            large.run(&auto_from_128());
            assert_eq!(REQUESTS.load(Relaxed), 1);
        }
    });
}

/// Checks that once `sabotage` has run, the next kernel down computes and the log gives `reason`.
fn assert_falls_back(sabotage: fn(), reason: &str) {
    let Some(log) = in_own_process(|| {
        sabotage();
        let problem = Problem::random(&mut rng(7), (20, 20, 20));
        for mode in [Scheme::BF16X3_6.into(), Mode::Auto] {
            let options: Options = tiny_blocks(Isa::Amx, mode);
            let found = problem.check(&options.with_verbose(true));
            found.assert_same_bits(&problem.run(&options.with_kernel(Isa::Avx512Bf16)), mode);
        }
    }) else {
        return;
    };
    let [named, auto] = log.lines().collect::<Vec<_>>()[..] else { panic!("{log}") };
    assert!(named.contains(" scheme=bf16x3_6 kernel=avx512bf16 "), "{named}");
    assert!(auto.contains(" scheme=fp32 kernel=avx512 "), "{auto}");
    assert!(
        log.lines().all(|line| line.ends_with(&format!("(amx unavailable: {reason})"))),
        "{log}"
    );
}

/// Linux refuses a process that has a small signal stack, and any process on a CPU without tiles.
#[test]
fn refused_permission_falls_to_the_next_kernel() {
    let sabotage = || {
        ASK_LINUX.store(true, Relaxed);
        let memory = vec![0u8; 8 << 10].leak();
        let stack =
            libc::stack_t { ss_sp: memory.as_mut_ptr().cast(), ss_flags: 0, ss_size: memory.len() };
        // SAFETY: the stack is never freed.
        assert_eq!(unsafe { libc::sigaltstack(&stack, std::ptr::null_mut()) }, 0);
    };
    if runs(Isa::Amx) {
        assert_falls_back(sabotage, "the operating system refused permission");
    }
}

#[test]
fn a_failed_known_answer_check_falls_to_the_next_kernel() {
    if runs(Isa::Amx) && emulates_tiles() {
        assert_falls_back(splitblas_emulator::spoil_products, "the known-answer check failed");
    } else {
        not_run("real tiles cannot be made to fail");
    }
}
