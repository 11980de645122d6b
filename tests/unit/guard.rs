//! The range guard: which tiles it sends to FP32, and that the error bound always holds.

use super::kernels;
use super::support::*;
use crate::kernels::Cpu;
use crate::{Isa, Mode, Scheme};

#[test]
fn only_the_tiles_of_an_odd_value_leave_the_bf16_unit() {
    let mut rng = rng(1);
    let [a, b] = [(150, 20), (20, 70)].map(|(rows, cols)| Matrix::random(&mut rng, rows, cols));
    let (row, col) = (70, 37);
    let mut clean = Problem::product(a.scaled(0.25), b.scaled(0.25));
    (clean.a[(row, 5)], clean.b[(9, col)]) = (0.0, 0.0);
    let mut odd = clean.clone();
    (odd.a[(row, 5)], odd.b[(9, col)]) = (f32::MAX, f32::MAX);
    let expected = odd.expected();
    for isa in kernels() {
        // With one plane, the error shows which elements were computed in FP32.
        let (kernel, options) = (Cpu::host().bf16_kernel(isa).0, options(isa, Scheme::BF16X1));
        let (unguarded, found) = (clean.run(&options), odd.run(&options));
        for at @ (i, j) in found.indices() {
            if i / kernel.mr == row / kernel.mr || j / kernel.nr == col / kernel.nr {
                assert!(expected.admits(at, found[at], Mode::Fp32.error_bound(20)), "{isa} {at:?}");
            } else {
                assert_eq!(found[at], unguarded[at], "{isa} {at:?}");
            }
        }
    }
}

#[test]
fn the_verbose_line_counts_the_guarded_tiles() {
    let Some(log) = in_own_process(|| {
        let mut problem = Problem::random(&mut rng(2), (130, 12, 3 * TINY_KC));
        let options = tiny_blocks(Isa::Scalar, Scheme::BF16X3_6).with_verbose(true);
        problem.check(&options);
        problem.a[(129, TINY_KC)] = f32::INFINITY;
        problem.check(&options);
    }) else {
        return;
    };
    // One panel of A, in one block of k, meets every panel of B.
    let tiles = 12usize.div_ceil(Cpu::host().bf16_kernel(Isa::Scalar).0.nr);
    let [clean, guarded] = log.lines().collect::<Vec<_>>()[..] else { panic!("{log}") };
    assert!(clean.ends_with("ms"), "{clean}");
    assert!(guarded.ends_with(&format!("ms (range guard: {tiles} tiles in fp32)")), "{guarded}");
}

#[test]
fn a_bare_split_does_the_damage_that_the_guard_prevents() {
    let scalar = |x| Matrix::filled(1, 1, x);
    for kernel in kernels() {
        let bare = options(kernel, Scheme::BF16X3_6).with_range_guard(false);
        let product = |x, y| Problem::product(scalar(x), scalar(y)).run(&bare)[(0, 0)];
        assert!(product(f32::INFINITY, 1.0).is_nan() && product(f32::MAX, 0.5).is_nan());
        assert_eq!([product(power(-127), power(100)), product(power(-64), power(-64))], [0.0; 2]);
    }
}

/// Finite data with tiny values, n×n: the kinds that scaling is for.
fn small_and_decaying(n: usize) -> Vec<(&'static str, Problem)> {
    let mut rng = rng(4);
    let dense = Matrix::random(&mut rng, n, n);
    let points: Vec<f64> = (0..n).map(|_| rng.random_range(0.0..16.0)).collect();
    let gaussian = Matrix::from_fn(n, n, |i, j| (-(points[i] - points[j]).powi(2)).exp() as f32);
    let logits = Matrix::random(&mut rng, n, n).scaled(70.0);
    let weight = |i, j| f64::from(logits[(i, j)]).exp();
    let totals: Vec<f64> = (0..n).map(|i| (0..n).map(|j| weight(i, j)).sum()).collect();
    let softmax = Matrix::from_fn(n, n, |i, j| (weight(i, j) / totals[i]) as f32);
    // Many elements of its square have tiny terms only.
    let decay = |i: usize, j| (-150.0 * i.abs_diff(j) as f64 / n as f64).exp();
    let density = dense.map(|i, j, x| (f64::from(x) * decay(i, j)) as f32);
    let scaled = |exponent| dense.scaled(power(exponent));
    let cases = [
        ("gaussian squared", gaussian.clone(), gaussian.clone()),
        (
            "gaussian of height 2^20, squared",
            gaussian.scaled(power(20)),
            gaussian.scaled(power(20)),
        ),
        ("dense times gaussian", dense.clone(), gaussian),
        ("softmax times dense", softmax, dense.clone()),
        ("density squared", density.clone(), density),
        ("small times small", scaled(-60), scaled(-60)),
        ("subnormal results", scaled(-70), scaled(-70)),
        ("subnormal times large", scaled(-130), scaled(100)),
    ];
    cases.map(|(name, a, b)| (name, Problem::product(a, b))).into()
}

#[test]
fn small_and_decaying_data_stays_on_the_bf16_unit_and_within_the_bound() {
    const N: usize = 70;
    let Some(log) = in_own_process(|| {
        for (name, problem) in small_and_decaying(N) {
            // FP32 arithmetic would be allowed an underflow for each term, not each block.
            let expected = problem.expected().with_underflows(N.div_ceil(TINY_KC) + 1);
            for (kernel, layout) in kernels().into_iter().zip(Layout::ORDERS.into_iter().cycle()) {
                let six = Scheme::BF16X3_6;
                for options in [
                    options(kernel, six),
                    tiny_blocks(kernel, six),
                    options(kernel, six.with_fp64_sum()),
                    options(kernel, Scheme::BF16X1),
                ] {
                    let found = problem.stored([layout; 3]).run(&options.with_verbose(true));
                    let case = format_args!("{name}: {options:?}");
                    expected.check(&found, options.mode.error_bound(N), case);
                }
            }
        }
    }) else {
        return;
    };
    assert!(log.contains("scheme=bf16x3_6 ") && !log.contains("range guard"), "{log}");
}

/// A panel's scale exponent is guessed from its neighbours, which depend on blocks and storage.
#[test]
fn a_scale_exponent_depends_on_its_own_panel_alone() {
    for (name, problem) in small_and_decaying(150) {
        let run = |kernel, layout, size| {
            let options = options(kernel, Scheme::BF16X2_3).with_tuning(tuning(size, size, 64, 0));
            problem.stored([layout, layout, Layout::Cols]).run(&options)
        };
        let whole = run(Isa::Avx2, Layout::Cols, 0);
        run(Isa::Avx2, Layout::Cols, 1).assert_same_bits(&whole, name);
        run(Isa::Avx2, Layout::Rows, 0).assert_same_bits(&whole, name);
        if name == "density squared" {
            for kernel in kernels().into_iter().filter(|&kernel| kernel < Isa::Amx) {
                run(kernel, Layout::Cols, 0).assert_same_bits(&whole, kernel);
            }
        }
    }
}

#[test]
fn a_scale_exponent_never_spoils_alpha() {
    let mut rng = rng(5);
    let mut problem = Problem::random(&mut rng, (5, 5, 9));
    (problem.a[(0, 0)], problem.b[(0, 0)]) = (power(-140), power(-140));
    for (kernel, exponent) in kernels().into_iter().flat_map(|k| (-70..-40).map(move |e| (k, e))) {
        let (alpha, beta) = (-0.7 * power(exponent), 0.0);
        Problem { alpha, beta, ..problem.clone() }.check(&options(kernel, Scheme::BF16X3_6));
    }
}

#[cfg(x86_kernels)]
#[test]
fn splitting_and_padding_raise_no_invalid_operation() {
    fn raises_invalid(work: impl FnOnce() -> Matrix) -> bool {
        let mut mxcsr = 0x1F80u32;
        // SAFETY: that is the standard mode, with no flags.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const mxcsr) };
        std::hint::black_box(work());
        // SAFETY: this stores four bytes.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut mxcsr) };
        mxcsr & 1 != 0
    }
    for (kernel, odd) in kernels().into_iter().flat_map(|k| [(k, f32::INFINITY), (k, f32::MAX)]) {
        let options = options(kernel, Scheme::BF16X3_6);
        for (m, options) in [(64, options), (67, options.with_range_guard(false))] {
            for side in 0..2 {
                let mut factors = [Matrix::filled(m, 33, 0.5), Matrix::filled(33, 35, 0.5)];
                factors[side][(32, 32)] = odd;
                let [a, b] = factors;
                let problem = Problem::product(a, b);
                assert!(!raises_invalid(|| problem.run(&options)), "{odd} in {side}, {options:?}");
            }
        }
        let invalid =
            Problem::product(Matrix::filled(1, 1, f32::INFINITY), Matrix::filled(1, 1, 0.0));
        assert!(raises_invalid(|| invalid.run(&options)), "{kernel} hides a true alarm");
    }
}

/// Steps across each of the guard's thresholds, with values whose lowest bit is set.
#[test]
fn the_bound_holds_for_every_pair_of_exponents() {
    let mut rng = rng(3);
    // The guard is the same for all kernels, so any fast one will do.
    let kernel = Isa::Avx2;
    for scheme in [Scheme::BF16X1, Scheme::BF16X2_3, Scheme::BF16X3_6] {
        let options = options(kernel, scheme);
        for (low, high) in (-149..128).flat_map(|low| (low..128).map(move |high| (low, high))) {
            if low + high > 124 {
                continue;
            }
            let fraction = [0x007F_FFFF, 0x0000_8081, 0x007F_0000][rng.random_range(0..3)];
            let [a, b] = [(1, 2, low), (2, 1, high)].map(|(rows, cols, exponent)| {
                let mut value = || (rng.next_u32() | 1) & fraction;
                Matrix::from_fn(rows, cols, |_, _| {
                    f32::from_bits(0x3F80_0000 | value()) * power(exponent)
                })
            });
            let problem = Problem::product(a, b);
            let case = format_args!("{scheme} at 2^{low} and 2^{high}");
            let expected = problem.expected().with_underflows(4);
            expected.check(&problem.run(&options), scheme.error_bound(2), case);
        }
    }
}

#[test]
fn a_sum_just_short_of_overflow_stays_finite() {
    // Each leading plane rounds up to a power of two, and their products add up to 2^128.
    let almost = |exponent| power(exponent) * (1.0 - power(-12));
    for kernel in kernels() {
        for scheme in [Scheme::BF16X1, Scheme::BF16X3_6.with_fp64_sum(), Scheme::BF16X3_6] {
            for k in [1usize, 2, 64] {
                let a = Matrix::filled(3, k, almost(64));
                let b = Matrix::filled(k, 3, almost(64 - k.ilog2() as i32));
                Problem::product(a, b).check(&options(kernel, scheme));
            }
        }
    }
}
