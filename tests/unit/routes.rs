//! Every route of an FP32 product: its results, its flags, and Gram matrices.

use super::support::*;
use super::{fp32_kernels, kernels};
use crate::{Isa, Mode, Options, Plan, Scheme, gemm};
use std::collections::BTreeSet;

fn route(problem: &Problem, options: &Options) -> String {
    let plan = Plan::for_operands(problem.a.view(), problem.b.view(), options).unwrap();
    plan.to_string().split_once("route=").unwrap().1.into()
}

/// Thin in any dimension, in any storage, and small enough for the emulator.
fn thin_problems(seed: u64, count: usize) -> impl Iterator<Item = Problem> {
    let mut rng = rng(seed);
    std::iter::repeat_with(move || {
        let [m, n, k] =
            [9.5_f64, 9.5, 11.5].map(|bits| rng.random_range(0.0..bits).exp2() as usize);
        let layouts = [0; 3].map(|_| *Layout::COMMON.choose(&mut rng).unwrap());
        (m * n * k < 1 << 20).then(|| Problem::random(&mut rng, (m, n, k)).stored(layouts))
    })
    .flatten()
    .take(count)
}

#[test]
fn every_form_meets_the_bound_in_any_blocks() {
    for kernel in fp32_kernels() {
        let (mut rng, mut seen) = (rng(1), BTreeSet::new());
        for problem in thin_problems(2, 250) {
            let options = options(kernel, Mode::Fp32);
            let [mc, nc, kc] = [0; 3].map(|_| *[0, 1, 50, 100].choose(&mut rng).unwrap());
            for options in [options, options.with_tuning(tuning(mc, nc, kc, 0))] {
                seen.insert(route(&problem, &options));
                problem.check(&options);
            }
        }
        seen.retain(|route| !route.starts_with("packed"));
        assert_eq!(seen.len(), 8, "{kernel} took only {seen:?}");
    }
}

#[cfg(x86_kernels)]
#[test]
fn padding_raises_no_invalid_flag() {
    use std::arch::asm;
    let raises_invalid = |work: &dyn Fn()| {
        let mut state = 0x1F80_u32;
        // SAFETY: this is the standard mode with its flags clear, and the pointer is valid.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const state) };
        work();
        // SAFETY: as above.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut state) };
        state & 1 == 1
    };
    let real = crate::kernels::Cpu::detect().isa();
    for kernel in fp32_kernels() {
        if kernel > real {
            return not_run(format_args!(
                "the flags of {kernel}, which the emulator does not keep"
            ));
        }
        let (mut rng, options) = (rng(3), options(kernel, Mode::Fp32));
        let large = Problem::random(&mut rng, (331, 779, 9));
        for mut problem in thin_problems(4, 200).chain([large]) {
            for matrix in [&mut problem.a, &mut problem.b, &mut problem.c] {
                matrix.indices().for_each(|at| matrix[at] = 0.5);
            }
            (problem.alpha, problem.beta) = (1.0, *[0.0, 2.0].choose(&mut rng).unwrap());
            let odd = if rng.random() { &mut problem.a } else { &mut problem.b };
            let at = odd.indices().choose(&mut rng).unwrap();
            odd[at] = *[f32::INFINITY, f32::MAX].choose(&mut rng).unwrap();
            let is_raised = raises_invalid(&|| drop(problem.run(&options)));
            assert!(
                !is_raised,
                "{kernel} {} {:?}",
                route(&problem, &options),
                [&problem.a, &problem.b, &problem.c]
            );
        }
        let undefined =
            Problem::product(Matrix::filled(3, 2, f32::INFINITY), Matrix::filled(2, 3, 0.0));
        assert!(raises_invalid(&|| drop(undefined.run(&options))), "Inf times 0 is invalid");
    }
}

#[test]
fn a_gram_matrix_is_exactly_symmetric() {
    let mut rng = rng(5);
    let modes = [Mode::Auto, Scheme::BF16X3_6.into(), Scheme::BF16X2X3_5.with_fp64_sum().into()];
    let cases = kernels()
        .into_iter()
        .flat_map(|kernel| modes.map(|mode| (kernel, mode, [(2, 1), (37, 21), (7, 300)])));
    let large = modes.map(|mode| (Isa::Avx2, mode, [(70, 40), (301, 50), (9, 5000)]));
    for (kernel, mode, shapes) in cases.chain(large) {
        for ((n, k), threads) in shapes.into_iter().zip([1, 3, 2]) {
            let [layout, c_layout] = Layout::random(&mut rng);
            let a = Matrix::random(&mut rng, n, k).stored(layout);
            let options = options(kernel, mode).with_threads(threads);
            let gram = |beta, c: &Matrix| {
                let found =
                    c.updated(|c| gemm(0.7, a.view(), a.view().transpose(), beta, c, &options));
                let expected = Expected::product(0.7, &a, &a.transposed(), beta, c);
                expected.check(
                    &found,
                    mode.error_bound(k),
                    format_args!("{kernel} {mode} {n}x{k}"),
                );
                found
            };
            let found = gram(0.0, &Matrix::filled(n, n, f32::NAN).stored(c_layout));
            found.assert_same_bits(&found.transposed(), format_args!("{kernel} {mode} {n}x{k}"));
            // C need not be symmetric, so with any other beta both halves are computed.
            gram(1.0, &Matrix::random(&mut rng, n, n).stored(c_layout));
        }
    }
}

#[test]
fn a_large_gram_matrix_is_computed_by_half() {
    let [a, other] = [0; 2].map(|_| Matrix::filled(300, 300, 0.1));
    let is_halved = |b: &Matrix| {
        let plan =
            Plan::for_operands(a.view(), b.view().transpose(), &options(Isa::Avx2, Mode::Auto));
        plan.unwrap().to_string().ends_with("/gram")
    };
    assert!(is_halved(&a) && !is_halved(&other));
}

#[test]
fn a_route_that_depends_on_the_threads_changes_no_bits() {
    let mut rng = rng(6);
    for shape in [(263, 131, 777), (500, 300, 45)] {
        let problem = Problem::random(&mut rng, shape)
            .stored([0; 3].map(|_| *Layout::ORDERS.choose(&mut rng).unwrap()));
        let problem = Problem { c: problem.c.stored(Layout::Cols), ..problem };
        let mut many = options(Isa::Avx2, Mode::Fp32).with_threads(8);
        many.tuning.thread_work = 1;
        let (one, _turn) = (many.with_threads(1), super::team::turn());
        assert!(!Isa::Avx2.is_supported() || route(&problem, &one) != route(&problem, &many));
        problem.run(&many).assert_same_bits(&problem.check(&one), format_args!("{shape:?}"));
    }
}
