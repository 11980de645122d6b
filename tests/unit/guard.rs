//! The range guard: where it steps in, and that it is never too late.

use super::kernels;
use super::support::*;
use crate::kernels::Cpu;
use crate::{Isa, Mode, Scheme};

#[test]
fn only_the_tiles_of_an_odd_value_leave_the_bf16_unit() {
    let mut rng = rng(1);
    let [a, b] = [(150, 20), (20, 70)].map(|(rows, cols)| Matrix::random(&mut rng, rows, cols));
    let (row, col) = (70, 37);
    let mut clean = Problem::product(a, b);
    (clean.a[(row, 5)], clean.b[(9, col)]) = (0.0, 0.0);
    let mut odd = clean.clone();
    (odd.a[(row, 5)], odd.b[(9, col)]) = (power(-140), power(-140));
    let expected = odd.expected();
    for isa in kernels() {
        // With one plane it is plain to see which elements had FP32 arithmetic.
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
    // One panel of A, in one block of depth, meets every panel of B.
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
