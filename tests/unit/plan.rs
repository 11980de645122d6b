//! Plans as pure functions: the route on each kind of CPU, and the balance of the partition.

use super::support::*;
use super::{kernels, runs};
use crate::config::profile::{
    COOPER_LAKE, DEFAULT, Identity, SAPPHIRE_RAPIDS, TABLE, ZEN_4, ZEN_5,
};
use crate::kernels::Cpu;
use crate::plan::{Cores, KernelChoice, Request};
use crate::{Isa, MatRef, Mode, Plan, Profile, Scheme, Uplo};

const AUTOMATIC: [Mode; 3] = [Mode::Auto, Mode::Auto16, Mode::Auto8];
const X1: Option<Scheme> = Some(Scheme::BF16X1);

fn cpu(profile: Profile) -> Cpu {
    let mut cpu = *Cpu::host();
    cpu.profile = profile;
    cpu
}

/// The schemes of the automatic modes for a large product, first of general and then of exact data.
#[track_caller]
fn assert_choices(profile: Profile, isa: Isa, expected: [[Option<Scheme>; 3]; 2]) {
    if !runs(isa) {
        return;
    }
    for (exact, schemes) in [false, true].into_iter().zip(expected) {
        let modes = AUTOMATIC.into_iter().zip(schemes);
        let named = [(Mode::Fp32, None), (Scheme::BF16X3_9.into(), Some(Scheme::BF16X3_9))];
        for (mode, scheme) in modes.chain(named) {
            let request = Request::dense(2048, 2048, 2048);
            let plan = Plan::when_idle(&cpu(profile), &options(isa, mode), &request, || exact);
            let kernel = if scheme.is_some() { isa } else { isa.min(Isa::Avx512) };
            let case = format!("{} {mode}, exact: {exact}", profile.name());
            assert_eq!((plan.scheme(), plan.kernel()), (scheme, kernel), "{case}");
        }
    }
}

#[test]
fn each_cpu_finds_its_row() {
    let (intel, amd) = (*b"GenuineIntel", *b"AuthenticAMD");
    for (vendor, family, model, isa, name) in [
        (intel, 6, 0x3F, Isa::Avx2, "haswell"),
        (intel, 6, 0x97, Isa::Avx2, "haswell"),
        (intel, 6, 0x55, Isa::Avx512, "skylake-sp"),
        (intel, 6, 0x55, Isa::Avx512Bf16, "cooper-lake"),
        (intel, 6, 0x6A, Isa::Avx512, "ice-lake"),
        (intel, 6, 0x8F, Isa::Amx, "sapphire-rapids"),
        (intel, 6, 0x8F, Isa::Avx512Bf16, "sapphire-rapids"),
        (intel, 19, 1, Isa::Amx, "sapphire-rapids"),
        (intel, 6, 0x1A, Isa::Scalar, "default"),
        (amd, 0x17, 0x31, Isa::Avx2, "zen2-3"),
        (amd, 0x19, 0x01, Isa::Avx2, "zen2-3"),
        (amd, 0x19, 0x11, Isa::Avx512Bf16, "zen4"),
        (amd, 0x1A, 0x02, Isa::Avx512Bf16, "zen5"),
        (*b"CentaurHauls", 7, 0x3B, Isa::Avx2, "default"),
    ] {
        let row = |l2_kib| Profile::of(&Identity { vendor, family, model, isa, l2_kib });
        assert_eq!((row(0).name(), row(0).isa), (name, isa));
        assert!(row(0).l2_kib >= 256 && row(2048).l2_kib == 2048);
    }
}

#[test]
fn without_a_bf16_unit_automatic_modes_never_split() {
    for (profile, isa) in TABLE
        .into_iter()
        .flat_map(|row| [Isa::Scalar, Isa::Avx2, Isa::Avx512].map(|isa| (row, isa)))
    {
        assert_choices(profile, isa, [[None; 3]; 2]);
    }
}

#[test]
fn a_fast_vdpbf16ps_takes_single_products() {
    for profile in [COOPER_LAKE, ZEN_4, ZEN_5] {
        assert_choices(profile, Isa::Avx512Bf16, [[None, None, X1], [X1; 3]]);
    }
}

#[test]
fn a_slow_or_unknown_vdpbf16ps_is_taken_only_if_tuned() {
    for profile in [SAPPHIRE_RAPIDS, DEFAULT] {
        assert_choices(profile, Isa::Avx512Bf16, [[None; 3]; 2]);
    }
    let mut unknown = DEFAULT;
    unknown.isa = Isa::Avx512Bf16;
    let tuned = unknown.tuned(&"bf16_rate=190".parse().unwrap());
    assert_choices(tuned, Isa::Avx512Bf16, [[None, None, X1], [X1; 3]]);
}

#[test]
fn amx_takes_every_automatic_mode() {
    let general = [Some(Scheme::BF16X3_6), Some(Scheme::BF16X2_3), X1];
    for profile in [SAPPHIRE_RAPIDS, DEFAULT] {
        assert_choices(profile, Isa::Amx, [general, [X1; 3]]);
    }
}

#[test]
fn amx_waits_for_shapes_that_repay_its_lower_clock() {
    let splits = |(m, n, k)| {
        let (cpu, options) = (cpu(SAPPHIRE_RAPIDS), options(Isa::Amx, Mode::Auto));
        Plan::when_idle(&cpu, &options, &Request::dense(m, n, k), || false).scheme().is_some()
    };
    if runs(Isa::Amx) {
        assert!([(256, 256, 256), (512, 512, 128), (128, 4096, 4096)].into_iter().all(splits));
        assert!(![(255, 255, 255), (400, 400, 128), (127, 4096, 4096)].into_iter().any(splits));
    }
}

#[test]
fn one_plane_is_taken_by_its_cost() {
    let splits = |(m, n, k)| {
        let (cpu, options) = (cpu(ZEN_5), options(Isa::Avx512Bf16, Mode::Auto8));
        Plan::when_idle(&cpu, &options, &Request::dense(m, n, k), || false).scheme().is_some()
    };
    if runs(Isa::Avx512Bf16) {
        assert!([(1000, 1000, 102), (2000, 65, 128), (128, 128, 128)].into_iter().all(splits));
        assert!(
            ![(1000, 1000, 8), (16, 4000, 4000), (4000, 8, 4000), (64, 64, 64)]
                .into_iter()
                .any(splits)
        );
    }
}

#[test]
fn tuning_switches_no_route_off() {
    let route = |(m, n, k), text: &str| {
        let options = options(Isa::Avx2, Mode::Auto).with_tuning(text.parse().unwrap());
        Plan::new(m, n, k, &options).to_string().split_once("route=").unwrap().1.to_owned()
    };
    for shape in [(8, 8, 8), (1, 4000, 4000), (2000, 20, 2000), (2000, 2000, 2000)] {
        for text in ["mc=192,nc=600,kc=256", "crossover=300, A_KIB=100,b_kib=3000,fp32_kc=512"] {
            assert_eq!(route(shape, text), route(shape, ""), "{shape:?} {text}");
        }
    }
    for text in ["kc", "kc=-1", "kc=1e3", "depth=3", "kc=1;mc=2"] {
        assert!(text.parse::<crate::Tuning>().unwrap_err().to_string().contains("fp32_kc"));
    }
}

#[test]
fn below_the_crossover_only_a_named_scheme_splits() {
    if !runs(Isa::Amx) {
        return;
    }
    for least in [40, 1000] {
        let splits = |mode, [m, n, k]: [usize; 3]| {
            let options = options(Isa::Amx, mode).with_tuning(tuning(0, 0, 0, least));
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
        Plan::when_idle(&cpu(ZEN_4), &options(isa, mode), &Request::dense(n, n, n), scan);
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
            assert!(plan.partitions()[2] <= 256, "{plan}");
        }
    }
}

/// Whole tiles cannot divide these evenly, but no cut may leave half the threads idle.
#[test]
fn the_partitions_of_a_triangle_cover_it_once_and_evenly() {
    let (cpu, options) = (cpu(ZEN_5), options(Isa::Avx2, Mode::Fp32));
    for (n, threads) in [37, 300, 1001].into_iter().flat_map(|n| [2, 3, 7, 56].map(|t| (n, t))) {
        let request = Request { triangular: true, ..Request::dense(n, n, 40) };
        let choice = KernelChoice::fp32(&cpu, &options);
        let plan =
            Plan::choose(&cpu, &options, &request, choice, |_| Cores { threads, domains: 1 });
        for uplo in [Uplo::Lower, Uplo::Upper] {
            let is_wanted =
                |&(i, j): &(usize, usize)| if uplo == Uplo::Lower { i >= j } else { i <= j };
            let (mut visits, mut largest) = (Matrix::filled(n, n, 0.0), 0);
            for index in 0..plan.partition_count() {
                let [rows, cols, _] = plan.partition_within(Some(uplo), index);
                let elements = rows.range().flat_map(|i| cols.range().map(move |j| (i, j)));
                largest =
                    largest.max(elements.filter(is_wanted).map(|at| visits[at] += 1.0).count());
            }
            assert!(visits.indices().filter(is_wanted).all(|at| visits[at] == 1.0), "{plan}");
            // Cuts are rounded, which matters little only in a large triangle.
            let share = n * (n + 1) / 2 / plan.partition_count();
            assert!(n < 1000 || largest < share * 3 / 2, "{largest} of {share} in {plan}");
        }
    }
}

#[test]
fn thin_products_are_cut_along_their_long_side() {
    let shapes = [
        (16384, 32, 4096),
        (32, 16384, 4096),
        (64, 64, 1 << 20),
        (500, 500, 8192),
        (256, 256, 65536),
    ];
    for kernel in [Isa::Avx2, Isa::Avx512].into_iter().filter(|&kernel| runs(kernel)) {
        for threads in [8, 12, 16, 28, 32, 48, 56, 64, 96, 112, 128, 192, 224] {
            for (m, n, k) in shapes {
                let plan = Plan::new(m, n, k, &options(kernel, Mode::Fp32).with_threads(threads));
                let mut loads = vec![0; plan.threads()];
                for cell in (0..plan.partition_count()).map(|index| plan.partition_at(index)) {
                    *loads.iter_mut().min().unwrap() +=
                        cell.iter().map(|span| span.len()).product::<usize>();
                }
                let busy = (m * n * k) as f64 / (threads * loads.iter().max().unwrap()) as f64;
                assert!(busy >= 0.5, "{busy:.2} of {threads} threads for {m}x{n}x{k}: {plan}");
            }
        }
    }
}
