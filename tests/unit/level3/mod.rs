//! Every Level-3 routine, in every variant, on every kernel.

mod batch;
mod complex;
#[cfg(all(unix, target_pointer_width = "64"))]
mod guarantees;
mod packed;
mod symmetric;
mod triangular;

use super::kernels;
use super::support::*;
use crate::{Mode, Options, Scheme, Side, Uplo, bf16, gemm_bf16};

const SIDES: [Side; 2] = [Side::Left, Side::Right];
const UPLOS: [Uplo; 2] = [Uplo::Lower, Uplo::Upper];

/// Each kernel as it comes, and with tiny blocks in FP32, a scheme and an uneven `d` twin.
fn settings() -> Vec<Options> {
    let of_kernel = |kernel| {
        let modes =
            [Mode::Fp32, Scheme::BF16X3_6.into(), Scheme::BF16X2X3_5.with_fp64_sum().into()];
        modes.map(|mode| tiny_blocks(kernel, mode)).into_iter().chain([options(kernel, Mode::Auto)])
    };
    kernels().into_iter().flat_map(of_kernel).collect()
}

/// The `listed` sizes in turn, over `layouts` triples in every setting. Then, on each kernel as it comes,
/// `count` sizes that are log-uniform up to `largest`, to reach every small and thin route.
fn cases<const N: usize>(
    rng: &mut StdRng,
    (listed, layouts): (&[[usize; N]], usize),
    (largest, count): ([usize; N], usize),
) -> Vec<(Options, [Layout; 3], [usize; N])> {
    let (mut cases, mut sizes) =
        (Vec::new(), listed.iter().cycle().skip(rng.random_range(0..listed.len())));
    for options in settings() {
        let triples = Layout::triples(&Layout::KINDS).take(layouts);
        cases.extend(triples.zip(&mut sizes).map(|(layouts, &sizes)| (options, layouts, sizes)));
    }
    for kernel in kernels().into_iter().flat_map(|kernel| vec![kernel; count]) {
        cases.push((options(kernel, Mode::Auto), Layout::random(rng), random_sizes(rng, largest)));
    }
    cases
}

/// Log-uniform sizes, whose product with the first is small enough for the emulator.
fn random_sizes<const N: usize>(rng: &mut StdRng, largest: [usize; N]) -> [usize; N] {
    loop {
        let sizes =
            largest.map(|size| rng.random_range(0.0..(size as f64).log2()).exp2().round() as usize);
        if sizes.iter().product::<usize>() * if N == 2 { sizes[0] } else { 1 } < 1 << 22 {
            return sizes;
        }
    }
}

/// Factors that BLAS treats apart come up often.
fn factors(rng: &mut StdRng) -> (f32, f32) {
    (*[0.0, 1.0, 1.0, -0.7, -0.7, 1.9].choose(rng).unwrap(), *[0.0, 1.0, 1.3].choose(rng).unwrap())
}

/// Entries in [−1, 1]. Now and then one is subnormal, which sends its tiles to the range guard.
fn operand(rng: &mut StdRng, rows: usize, cols: usize) -> Matrix {
    let mut matrix = Matrix::random(rng, rows, cols);
    if rows.min(cols) > 2 && rng.random_ratio(1, 3) {
        matrix[(rng.random_range(1..rows - 1), rng.random_range(1..cols - 1))] = power(-140);
    }
    matrix
}

/// `matrix` as it is passed with `factor`: full of NaN if it must not be read.
fn scaled_by(factor: f32, matrix: Matrix) -> Matrix {
    matrix.map(|_, _, x| if factor == 0.0 { f32::POISON } else { x })
}

fn is_within(uplo: Uplo, i: usize, j: usize) -> bool {
    if uplo == Uplo::Lower { i >= j } else { i <= j }
}

#[test]
fn bf16_factors_are_summed_in_fp32_whatever_the_mode() {
    let mut rng = rng(1);
    let listed = [[67, 13, 35], [1, 1, 1], [5, 34, 70], [0, 3, 3], [3, 3, 0], [520, 200, 3]];
    for (options, layouts, [m, n, k]) in cases(&mut rng, (&listed, 27), ([700, 700, 3000], 120)) {
        let shape = (m, n, k);
        let ((alpha, beta), random) =
            (factors(&mut rng), Problem::random(&mut rng, shape).stored(layouts));
        let [a, b] =
            [random.a, random.b].map(|x| scaled_by(alpha, x).map(|_, _, x| bf16::from_f32(x)));
        let c = scaled_by(beta, random.c);
        let found = c.updated(|c| gemm_bf16(alpha, a.view(), b.view(), beta, c, &options));
        let [a, b] = [a, b].map(|x| x.map(|_, _, x| x.to_f32()));
        let case = format_args!("{shape:?} {layouts:?} {options:?}");
        Expected::product(alpha, &a, &b, beta, &c).check(
            &found,
            Mode::Fp32.error_bound(shape.2),
            case,
        );
    }
}

#[test]
fn bf16_factors_flush_subnormals_and_keep_infinities() {
    let a = [bf16::from_bits(0x0040), bf16::INFINITY, bf16::MAX, bf16::NAN];
    let (a, b) = (Matrix::from_fn(4, 1, |i, _| a[i]), Matrix::filled(1, 1, bf16::ONE));
    for options in settings() {
        let c = Matrix::filled(4, 1, 0.0)
            .updated(|c| gemm_bf16(1.0, a.view(), b.view(), 0.0, c, &options));
        assert_eq!([0, 1, 2].map(|i| c[(i, 0)]), [0.0, f32::INFINITY, bf16::MAX.to_f32()]);
        assert!(c[(3, 0)].is_nan());
    }
}

/// FP32 arithmetic stands in for a missing BF16 unit only in blocks where nothing is to be flushed.
#[test]
fn bf16_products_flush_subnormals_wherever_they_lie() {
    let next_after = |x: f32| bf16::from_bits(bf16::from_f32(x).to_bits() + 1).to_f32();
    // Two terms of a sum, and that sum: a subnormal factor, product and difference, and then the least
    // difference that is kept.
    let terms = [
        ([power(-130), 0.0], [power(100), 0.0], 0.0),
        ([power(-70), 0.0], [power(-70), 0.0], 0.0),
        ([next_after(power(-60)), power(-60)], [power(-60), -power(-60)], 0.0),
        ([next_after(power(-60)), power(-60)], [power(-59), -power(-59)], power(-126)),
    ];
    let mut rng = rng(2);
    for kernel in kernels().into_iter().filter(|&kernel| kernel <= crate::Isa::Avx512) {
        for (m, n, k) in [(1, 1, 2), (19, 3, 38), (3, 70, 18), (100, 5, 1100)] {
            for (left, right, expected) in terms {
                let layouts = [0; 2].map(|_| *Layout::COMMON.choose(&mut rng).unwrap());
                let (i, j, p) = (rng.random_range(0..m), rng.random_range(0..n), k - 2);
                let pick = |terms: [f32; 2], is_wanted: bool, l: usize| {
                    bf16::from_f32(if is_wanted && l >= p { terms[l - p] } else { 0.0 })
                };
                let a = Matrix::from_fn(m, k, |row, l| pick(left, row == i, l)).stored(layouts[0]);
                let b = Matrix::from_fn(k, n, |l, col| pick(right, col == j, l)).stored(layouts[1]);
                let c = Matrix::filled(m, n, 0.0).updated(|c| {
                    gemm_bf16(1.0, a.view(), b.view(), 0.0, c, &options(kernel, Mode::Auto))
                });
                assert_eq!(
                    c[(i, j)],
                    expected,
                    "{kernel} {m}x{n}x{k} {layouts:?} {left:?} {right:?}"
                );
            }
        }
    }
}

#[test]
fn a_bf16_gram_matrix_is_exactly_symmetric() {
    let a = Matrix::random(&mut rng(3), 4000, 196).map(|_, _, x| bf16::from_f32(x));
    let options = options(crate::Isa::Avx2, Mode::Auto);
    let c = Matrix::filled(196, 196, 0.0)
        .updated(|c| gemm_bf16(1.0, a.view().transpose(), a.view(), 0.0, c, &options));
    c.assert_same_bits(&c.transposed(), "AᵀA");
}
