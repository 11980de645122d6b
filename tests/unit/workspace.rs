//! The limit on workspace, and what happens when less is to be had.

use super::kernels;
use super::support::*;
use crate::driver::workspace_words;
use crate::plan::{Cores, Request, Storage};
use crate::sys::workspace::RESERVE_WORDS;
use crate::{Isa, Mode, Options, Plan, Scheme, bf16, gemm, gemm_bf16};

const MIB: usize = 1 << 20;

/// Plans for any shape, storage, mode, cache, thread count and tuning.
fn random_plans(count: usize) -> impl Iterator<Item = Plan> {
    let (mut rng, kernels, modes) = (rng(1), kernels(), Mode::all().collect::<Vec<_>>());
    (0..count).map(move |_| {
        let mut size = |bits: f64| rng.random_range(0.0..bits).exp2() as usize;
        let ([m, n, k], threads) = ([16.0, 16.0, 22.0].map(&mut size), size(10.1));
        let [mc, nc, kc] = [0; 3].map(|_| [0, 0, size(14.0), usize::MAX][size(30.0) % 4]);
        let storages = [Storage::ColMajor { ld: m }, Storage::RowMajor, Storage::General];
        let [a, b] = [0; 2].map(|_| *storages.choose(&mut rng).unwrap());
        let request = Request {
            a,
            b,
            triangular: m == n && rng.random(),
            swapped: rng.random(),
            is_dense: rng.random(),
            has_contiguous_c: rng.random(),
            has_dense_c: rng.random(),
            ..Request::dense(m, n, k)
        };
        let options = options(*kernels.choose(&mut rng).unwrap(), *modes.choose(&mut rng).unwrap());
        let profile = *crate::config::profile::TABLE.choose(&mut rng).unwrap();
        let mut tuning = tuning(mc, nc, kc, 0);
        for field in [
            &mut tuning.fp32_kc,
            &mut tuning.bf16_kc,
            &mut tuning.a_kib,
            &mut tuning.b_kib,
            &mut tuning.bf16_rate,
            &mut tuning.thread_work,
        ] {
            *field = *[0, 0, 1, rng.random_range(1..5000), usize::MAX].choose(&mut rng).unwrap();
        }
        let cores = Cores { threads, domains: *[1, 1, 2, 12].choose(&mut rng).unwrap() };
        super::plan_on(profile, cores, &options.with_tuning(tuning), &request)
    })
}

#[track_caller]
fn assert_within_limit(plan: &Plan) {
    // Allocations come in whole huge pages.
    let bytes = (4 * workspace_words(plan)).next_multiple_of(2 * MIB);
    let groups = if plan.is_shared() { plan.partition_count() } else { 1 };
    assert!(
        bytes <= (32 * groups + 4 * plan.threads()) * MIB,
        "{bytes} bytes for {:?}: {plan}",
        plan.shape
    );
}

#[test]
fn no_plan_passes_32_mib_a_group_and_4_mib_a_thread() {
    random_plans(20_000).for_each(|plan| assert_within_limit(&plan));
    for (kernel, mode) in kernels().into_iter().flat_map(|k| Mode::all().map(move |m| (k, m))) {
        for (n, threads) in
            [(16384, 1), (16384, 2), (16384, 224), (usize::MAX, Options::MAX_THREADS)]
        {
            assert_within_limit(&Plan::new(n, n, n, &options(kernel, mode).with_threads(threads)));
        }
    }
}

/// The ranges of its micro-panels add the most to a panel of B at the least kc.
#[test]
fn the_widest_panels_of_b_fit_their_group() {
    for (kernel, mode) in kernels().into_iter().flat_map(|k| Mode::all().map(move |m| (k, m))) {
        let options = options(kernel, mode).with_tuning(tuning(0, usize::MAX, 1, 0));
        let (cores, request) = (Cores { threads: 8, domains: 2 }, Request::dense(999, 1 << 30, 8));
        assert_within_limit(&super::plan_on(crate::Profile::host(), cores, &options, &request));
    }
}

#[test]
fn every_plan_can_be_made_to_fit_the_reserve_without_changing_its_sums() {
    for plan in random_plans(20_000) {
        let mut leaner = std::iter::successors(Some(plan), |plan| plan.with_less_memory());
        let lean = leaner.find(|plan| workspace_words(plan) <= RESERVE_WORDS);
        let lean = lean.unwrap_or_else(|| panic!("{:?} never fits: {plan}", plan.shape));
        assert_eq!(
            (lean.blocks.kc, lean.partition.k),
            (plan.blocks.kc, plan.partition.k),
            "{plan}"
        );
    }
}

#[test]
fn with_little_or_no_memory_the_bits_are_the_same() {
    in_own_process(|| {
        let deepest = tuning(usize::MAX, usize::MAX, 1024, 0);
        let fp64 = Scheme::BF16X3_6.with_fp64_sum();
        let cases = [
            ((770, 2900, 384), options(Isa::Avx2, Mode::Fp32).with_threads(2)),
            ((250, 170, 1024), options(Isa::Avx2, Scheme::BF16X3_6).with_tuning(deepest)),
            ((190, 170, 1024), options(Isa::Avx2, fp64).with_tuning(deepest)),
            ((120, 64, 65536), options(Isa::Avx2, Mode::Fp32).with_threads(32)),
        ];
        let tiles = ((250, 170, 1024), options(Isa::Amx, Scheme::BF16X3_6).with_tuning(deepest));
        let cases = cases.into_iter().chain(Isa::Amx.is_supported().then_some(tiles));
        let cases: Vec<_> =
            cases.map(|(shape, o)| (Problem::random(&mut rng(2), shape), o)).collect();
        // Buffers are kept for the next call, so the limits must come in rising order.
        let [none, little, plenty] = [0, 4 * MIB, usize::MAX].map(|limit| {
            let run = |(Problem { alpha, a, b, beta, c }, options): &(Problem, Options)| {
                let plan = Plan::for_operands(a.view(), b.view(), options).unwrap();
                assert!(workspace_words(&plan) > RESERVE_WORDS, "fits as it is: {plan}");
                c.updated(|c| {
                    with_allocations_up_to(limit, || {
                        gemm(*alpha, a.view(), b.view(), *beta, c, options)
                    })
                })
            };
            cases.iter().map(run).collect::<Vec<_>>()
        });
        for (index, expected) in plenty.iter().enumerate() {
            none[index].assert_same_bits(expected, format_args!("case {index} in the reserve"));
            little[index]
                .assert_same_bits(expected, format_args!("case {index} in a small buffer"));
        }
    });
}

#[test]
fn a_transposed_product_needs_no_memory_for_its_copy_of_c() {
    in_own_process(|| {
        // The first look at the CPU installs the emulator, which allocates.
        crate::kernels::Cpu::host();
        // Wide enough for two pieces.
        let layouts = [Layout::Cols, Layout::Rows, Layout::Cols];
        let problem = Problem::random(&mut rng(4), (47, 11_200, 129)).stored(layouts);
        let (Problem { alpha, a, b, beta, c }, options) =
            (&problem, options(Isa::Avx2, Mode::Fp32));
        let without = c.updated(|c| {
            with_allocations_up_to(0, || gemm(*alpha, a.view(), b.view(), *beta, c, &options))
        });
        without.assert_same_bits(&problem.check(&options), "without memory");
    });
}

#[test]
fn a_converted_product_has_the_same_bits_without_memory() {
    in_own_process(|| {
        crate::kernels::Cpu::host();
        let Problem { a, b, c, .. } = Problem::random(&mut rng(5), (230, 100, 900));
        let ([a, b], options) =
            ([a, b].map(|x| x.map(|_, _, x| bf16::from_f32(x))), options(Isa::Avx2, Mode::Auto));
        let [without, with] = [0, usize::MAX].map(|limit| {
            c.updated(|c| {
                with_allocations_up_to(limit, || {
                    gemm_bf16(0.7, a.view(), b.view(), 1.3, c, &options)
                })
            })
        });
        without.assert_same_bits(&with, "without memory");
    });
}

#[test]
fn what_one_call_leaves_in_the_workspace_does_not_reach_the_next() {
    let clean = Problem::random(&mut rng(3), (17, 7, 33));
    let nan = Problem::product(Matrix::filled(64, 64, f32::NAN), Matrix::filled(64, 64, f32::NAN));
    for kernel in kernels() {
        for mode in [Mode::Fp32, Scheme::BF16X3_6.into(), Scheme::BF16X1.with_fp64_sum().into()] {
            let options = options(kernel, mode).with_tuning(tuning(0, 0, 64, 0));
            nan.run(&options.with_range_guard(false));
            clean.check(&options);
        }
    }
}
