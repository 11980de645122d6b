//! Plans as pure functions: the route on each kind of CPU, and the balance of the partition.

use super::support::*;
use super::{kernels, runs};
use crate::kernels::Cpu;
use crate::plan::Request;
use crate::span::Span;
use crate::{Isa, MatRef, Mode, Options, Plan, Scheme};

const AUTOMATIC: [Mode; 3] = [Mode::Auto, Mode::Auto16, Mode::Auto8];
const X1: Option<Scheme> = Some(Scheme::BF16X1);

fn cpu(is_amd: bool) -> Cpu {
    let mut cpu = *Cpu::host();
    cpu.profile = if is_amd { crate::profile::ZEN_4 } else { crate::profile::SAPPHIRE_RAPIDS };
    cpu
}

/// The schemes of the automatic modes for a large product, first of general and then of exact data.
#[track_caller]
fn assert_choices(isa: Isa, is_amd: bool, expected: [[Option<Scheme>; 3]; 2]) {
    if !runs(isa) {
        return;
    }
    for (exact, schemes) in [false, true].into_iter().zip(expected) {
        let modes = AUTOMATIC.into_iter().zip(schemes);
        let named = [(Mode::Fp32, None), (Scheme::BF16X3_9.into(), Some(Scheme::BF16X3_9))];
        for (mode, scheme) in modes.chain(named) {
            let request = Request::dense(2048, 2048, 2048);
            let plan = Plan::build(&cpu(is_amd), &options(isa, mode), &request, || exact);
            let kernel = if scheme.is_some() { isa } else { isa.min(Isa::Avx512) };
            assert_eq!((plan.scheme(), plan.kernel()), (scheme, kernel), "{mode}, exact: {exact}");
        }
    }
}

#[test]
fn without_a_bf16_unit_automatic_modes_never_split() {
    for isa in [Isa::Scalar, Isa::Avx2, Isa::Avx512] {
        assert_choices(isa, true, [[None; 3]; 2]);
    }
}

#[test]
fn a_fast_vdpbf16ps_takes_single_products() {
    assert_choices(Isa::Avx512Bf16, true, [[None, None, X1], [X1; 3]]);
}

#[test]
fn a_slow_vdpbf16ps_is_never_taken() {
    assert_choices(Isa::Avx512Bf16, false, [[None; 3]; 2]);
}

#[test]
fn amx_takes_every_automatic_mode() {
    assert_choices(
        Isa::Amx,
        false,
        [[Some(Scheme::BF16X3_6), Some(Scheme::BF16X2_3), X1], [X1; 3]],
    );
}

#[test]
fn below_the_crossover_only_a_named_scheme_splits() {
    if !runs(Isa::Amx) {
        return;
    }
    for (crossover, least) in [(0, 128), (40, 40), (1000, 1000)] {
        let splits = |mode, [m, n, k]: [usize; 3]| {
            let options = options(Isa::Amx, mode).with_tuning(tuning(0, 0, 0, crossover));
            Plan::new(m, n, k, &options).scheme().is_some()
        };
        for (mode, short) in AUTOMATIC.into_iter().flat_map(|mode| [0, 1, 2].map(|i| (mode, i))) {
            let mut shape = [4096; 3];
            shape[short] = least - 1;
            assert!(splits(mode, [least; 3]) && !splits(mode, shape), "{mode} {shape:?}");
            assert!(splits(Scheme::BF16X3_6.into(), shape));
        }
    }
}

#[test]
fn operands_are_scanned_only_if_that_could_change_the_route() {
    let cases = [
        (Isa::Avx512, Mode::Auto, 2048),
        (Isa::Amx, Mode::Auto, 64),
        (Isa::Amx, Mode::Auto8, 2048),
        (Isa::Amx, Mode::Fp32, 2048),
    ];
    for (isa, mode, n) in cases {
        let scan = || panic!("{isa} {mode} {n} scans its operands");
        Plan::build(&cpu(true), &options(isa, mode), &Request::dense(n, n, n), scan);
    }
}

#[test]
fn one_inexact_value_anywhere_is_noticed() {
    if !runs(Isa::Amx) {
        return;
    }
    let exact = Matrix::integers(&mut rng(1), 400, 400, 200);
    let _turn = super::team::turn();
    for (layout, threads) in Layout::KINDS.into_iter().flat_map(|layout| [(layout, 1), (layout, 2)])
    {
        let (exact, options) =
            (exact.stored(layout), options(Isa::Amx, Mode::Auto).with_threads(threads));
        let scheme = |a: &Matrix, b: &Matrix| {
            Plan::for_operands(a.view(), b.view(), &options).unwrap().scheme()
        };
        assert_eq!(scheme(&exact, &exact.clone()), X1);
        for at in [(0, 0), (399, 0), (0, 399), (257, 33), (399, 399)] {
            let mut inexact = exact.clone();
            inexact[at] = 257.0;
            let schemes = [scheme(&inexact, &exact), scheme(&exact, &inexact)];
            assert_eq!(schemes, [Some(Scheme::BF16X3_6); 2], "{layout:?} {at:?}");
        }
    }
}

#[test]
fn small_products_wake_no_thread() {
    for kernel in kernels().into_iter().filter(|&kernel| kernel >= Isa::Avx2) {
        assert_eq!(
            Plan::new(32, 32, 32, &options(kernel, Mode::Auto).with_threads(64)).threads(),
            1
        );
    }
}

/// A stride of zero lets a view of one element have any depth. The size of the workspace follows
/// from the cells, so they must not wrap round.
#[test]
fn the_deepest_views_have_sound_plans() {
    for (side, k) in [(4, usize::MAX), (400, usize::MAX), (600, usize::MAX - 40), (600, usize::MAX)]
    {
        let a = MatRef::new(&[0.1], side, k, 0, 0).unwrap();
        for mode in [Mode::Fp32, Scheme::BF16X3_6.into()] {
            let plan = Plan::for_operands(a, a.transpose(), &options(Isa::Avx2, mode)).unwrap();
            assert!(plan.cells()[2] <= 256, "{plan}");
        }
    }
}

/// The share of `threads` that a plan keeps busy, if each takes the next task when it is free.
fn utilisation(plan: &Plan, threads: usize) -> f64 {
    let (shape, cell) = (plan.shape, plan.cell);
    let axes = match plan.shared {
        true => [(shape.m, plan.blocks.mc), (shape.n.min(plan.blocks.nc), plan.task_cols), (1, 1)],
        false => [(shape.m, cell.m), (shape.n, cell.n), (shape.k, cell.k)],
    };
    let [down, across, deep] =
        axes.map(|(total, size)| Span::upto(total).pieces(size).collect::<Vec<_>>());
    let mut loads = vec![0; plan.threads];
    for depth in &deep {
        for (rows, cols) in down.iter().flat_map(|rows| across.iter().map(move |cols| (rows, cols)))
        {
            *loads.iter_mut().min().unwrap() += rows.len() * cols.len() * depth.len();
        }
    }
    loads.iter().sum::<usize>() as f64 / (threads * loads.iter().max().unwrap()) as f64
}

fn balances(shapes: &[(usize, usize, usize)]) -> Vec<(f64, usize, Plan)> {
    let mut all = Vec::new();
    for kernel in kernels().into_iter().filter(|&kernel| kernel >= Isa::Avx2) {
        for threads in [8, 12, 16, 28, 32, 48, 56, 64, 96, 112, 128, 192, 224] {
            let options: Options = options(kernel, Mode::Auto).with_threads(threads);
            let plans = shapes.iter().map(|&(m, n, k)| Plan::new(m, n, k, &options));
            all.extend(plans.map(|plan| (utilisation(&plan, threads), threads, plan)));
        }
    }
    all
}

#[test]
fn large_products_keep_8_to_224_threads_busy() {
    let shapes = [
        (2048, 2048, 2048),
        (4096, 4096, 4096),
        (16384, 16384, 16384),
        (4096, 4096, 256),
        (5000, 3001, 999),
    ];
    for (busy, threads, plan) in balances(&shapes) {
        assert!(busy >= 0.9, "{busy:.2} of {threads} threads for {:?}: {plan}", plan.shape);
    }
}

/// Whole tiles cannot divide these evenly, but no cut may leave half the threads idle.
#[test]
fn thin_products_are_cut_along_their_long_side() {
    let shapes = [
        (16384, 32, 4096),
        (32, 16384, 4096),
        (64, 64, 1 << 20),
        (700, 700, 8192),
        (256, 256, 65536),
    ];
    for (busy, threads, plan) in balances(&shapes) {
        assert!(busy >= 0.5, "{busy:.2} of {threads} threads for {:?}: {plan}", plan.shape);
    }
}
