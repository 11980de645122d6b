//! Every kernel in every mode: within the bound against FP64, and bit for bit against the oracle.

use super::oracle::Oracle;
use super::support::*;
use super::{fp32_kernels, kernels};
use crate::{Isa, Mode, Scheme, split};

/// Sizes on both sides of every vector, tile and block of [`tiny_blocks`].
const SHAPES: [(usize, usize, usize); 9] = [
    (1, 1, 1),
    (1, 37, 35),
    (67, 1, 33),
    (7, 5, 2),
    (16, 16, 32),
    (33, 17, 1),
    (17, 33, 65),
    (64, 12, 31),
    (83, 35, 41),
];

#[test]
fn every_kernel_and_mode_meets_its_bound() {
    let mut rng = rng(1);
    for kernel in kernels() {
        for (mode, shape) in Mode::all().flat_map(|mode| SHAPES.map(|shape| (mode, shape))) {
            let problem = Problem::random(&mut rng, shape);
            for c in Layout::ORDERS {
                let [a, b] = Layout::random(&mut rng);
                problem.stored([a, b, c]).check(&tiny_blocks(kernel, mode));
            }
        }
    }
}

#[test]
fn every_layout_and_factor_meets_the_bound() {
    let mut rng = rng(2);
    let factors = [(1.0, 0.0), (1.0, 1.0), (-0.7, 0.0), (0.3, -1.3)];
    for kernel in kernels() {
        for mode in [Mode::Fp32, Scheme::BF16X2X3_5.into(), Scheme::BF16X2_3.with_fp64_sum().into()]
        {
            for (layouts, (alpha, beta)) in
                Layout::triples(&Layout::KINDS).zip(factors.iter().cycle())
            {
                let problem = Problem::random(&mut rng, (67, 14, 35)).stored(layouts);
                Problem { alpha: *alpha, beta: *beta, ..problem }.check(&tiny_blocks(kernel, mode));
            }
        }
    }
}

#[test]
fn every_height_and_width_of_an_edge_tile_is_right() {
    let mut rng = rng(3);
    for kernel in kernels() {
        for (m, n) in (1..=66).flat_map(|m| [1, 2, 3, 4, 5, 6, 7, 16, 17, 33].map(|n| (m, n))) {
            let problem = Problem::random(&mut rng, (m, n, 3)).stored([Layout::PaddedCols; 3]);
            problem.check(&options(kernel, Mode::Fp32));
            problem.check(&options(kernel, Scheme::BF16X2_3));
        }
    }
}

/// The built-in tuning has routes of its own: small products, operands read in place, and vectors.
#[test]
fn the_routes_of_the_built_in_tuning_meet_the_bound() {
    let mut rng = rng(4);
    let shapes = [
        (2, 2, 1),
        (31, 31, 31),
        (9, 13, 500),
        (300, 7, 70),
        (90, 75, 70),
        (530, 8, 400),
        (5, 530, 40),
        (131, 1, 127),
        (1, 19, 2100),
        (4200, 1, 9),
        (1, 1, 9000),
        (9, 7, 4200),
    ];
    for kernel in fp32_kernels() {
        for shape in shapes {
            let problem = Problem::random(&mut rng, shape);
            let expected = problem.expected();
            for layouts in Layout::triples(&Layout::ORDERS).chain([[Layout::Scattered; 3]]) {
                let found = problem.stored(layouts).run(&options(kernel, Mode::Auto));
                let case = format_args!("{kernel} {shape:?} {layouts:?}");
                expected.check(&found, Mode::Fp32.error_bound(shape.2), case);
            }
        }
    }
    for kernel in kernels() {
        Problem::random(&mut rng, (35, 9, 1100)).check(&options(kernel, Scheme::BF16X3_6));
    }
}

/// Such strides crowd the cache, and the library packs what it would otherwise read in place.
#[test]
fn leading_dimensions_that_are_powers_of_two_meet_the_bound() {
    let mut rng = rng(8);
    for (kernel, shape) in
        fp32_kernels().flat_map(|isa| [(isa, (35, 14, 40)), (isa, (131, 70, 67))])
    {
        let problem = Problem::random(&mut rng, shape);
        for layouts in Layout::triples(&[Layout::RoundCols, Layout::RoundRows]) {
            problem.stored(layouts).check(&options(kernel, Mode::Auto));
        }
    }
}

#[test]
fn wide_ranges_of_exponents_meet_the_bound() {
    let mut rng = rng(5);
    for kernel in kernels() {
        // The first range is split as it is. The second is scaled a little, or falls to FP32.
        for (mode, most) in Mode::all().flat_map(|mode| [(mode, 30), (mode, 55)]) {
            let [a, b] = [(20, 40), (40, 9)].map(|(rows, cols)| {
                let mut value =
                    || rng.random_range(1.0..2.0) * power(rng.random_range(-most..most));
                Matrix::from_fn(rows, cols, |_, _| value())
            });
            Problem::product(a, b).check(&tiny_blocks(kernel, mode));
        }
    }
}

/// The product of the third planes is 2^-34 of the leading one, and shows only by tipping a
/// rounding. Here those products are as large as they can be and all positive, while the leading
/// ones alternate in sign.
fn revealing_problem() -> Problem {
    let mut rng = rng(6);
    let mut value = |sign: f32| loop {
        let x = sign * rng.random_range(1.0..1.1);
        if split::<3>(x)[2].to_f32() >= power(-18) {
            break x;
        }
    };
    let a = Matrix::from_fn(35, 63, |_, k| value(if k % 2 == 0 { 1.0 } else { -1.0 }));
    let b = Matrix::from_fn(63, 33, |_, _| value(1.0));
    Problem { alpha: 0.75, beta: -1.5, c: Matrix::random(&mut rng, 35, 33), a, b }
}

fn oracle(kernel: Isa, scheme: Scheme) -> Oracle {
    let (pairs, fp64_sum) = (scheme.pairs().to_vec(), scheme.has_fp64_sum());
    Oracle { kernel, pairs, fp64_sum, kc: TINY_KC }
}

#[test]
fn every_kernel_and_scheme_gives_the_bits_of_the_scalar_model() {
    let (problem, kernels) = (revealing_problem(), kernels());
    for scheme in schemes() {
        let [by_pairs, by_tiles] =
            [Isa::Avx512Bf16, Isa::Amx].map(|unit| oracle(unit, scheme).run(&problem));
        for &kernel in &kernels {
            let (expected, layouts) = match kernel {
                Isa::Amx => (&by_tiles, &[Layout::Cols][..]),
                _ => (&by_pairs, &[Layout::Cols, Layout::Rows][..]),
            };
            for &layout in layouts {
                let found = problem.stored([layout; 3]).run(&tiny_blocks(kernel, scheme));
                found.assert_same_bits(expected, format_args!("{kernel} {scheme} {layout:?}"));
            }
        }
    }
}

#[test]
fn dropping_any_one_pair_would_change_those_bits() {
    let problem = revealing_problem();
    for unit in [Isa::Avx512Bf16, Isa::Amx] {
        for scheme in [Scheme::BF16X3_9, Scheme::BF16X3_9.with_fp64_sum()] {
            let whole = oracle(unit, scheme).run(&problem);
            for dropped in 0..scheme.pairs().len() {
                let mut faulty = oracle(unit, scheme);
                let pair = faulty.pairs.remove(dropped);
                let difference = faulty.run(&problem).first_difference(&whole);
                assert!(difference.is_some(), "{unit} {scheme} without {pair:?}");
            }
        }
    }
}

/// Two values that differ in one plane only, with opposite signs, cancel in all other planes. So
/// element (i, j) is the product of planes i and j if the scheme keeps it, and otherwise zero.
#[test]
fn exactly_the_pairs_of_the_scheme_are_multiplied() {
    let planes = [1.0, power(-9), power(-18)];
    let first = |count: usize| planes[..count].iter().sum::<f32>();
    let term = |plane: usize, lower: bool| if lower { -first(plane) } else { first(plane + 1) };
    let a = Matrix::from_fn(3, 4, |i, k| term(i, k >= 2));
    let b = Matrix::from_fn(4, 3, |k, j| term(j, k % 2 == 1));
    let problem = Problem::product(a, b);
    for kernel in kernels() {
        for (scheme, layout) in schemes().flat_map(|s| Layout::ORDERS.map(|layout| (s, layout))) {
            let found = problem.stored([layout; 3]).run(&options(kernel, scheme));
            // One FP32 sum cannot hold the last two bins beside the first.
            let visible = |&(i, j): &(usize, usize)| scheme.has_fp64_sum() || i + j <= 2;
            for (i, j) in found.indices().filter(visible) {
                let kept = scheme.pairs().contains(&(i as u8, j as u8));
                let expected = if kept { planes[i] * planes[j] } else { 0.0 };
                assert_eq!(found[(i, j)], expected, "{kernel} {scheme} {layout:?} pair {i}{j}");
            }
        }
    }
}

#[test]
fn more_products_give_less_error() {
    let mut rng = rng(7);
    let problem =
        Problem::product(Matrix::random(&mut rng, 32, 1000), Matrix::random(&mut rng, 1000, 12));
    let expected = problem.expected();
    let worst_to_best =
        [Scheme::BF16X1.into(), Scheme::BF16X2_3.into(), Mode::Fp32, Scheme::BF16X3_6.into()];
    for kernel in kernels() {
        let errors =
            worst_to_best.map(|mode| expected.error_of(&problem.run(&options(kernel, mode))));
        assert!(errors.is_sorted_by(|worse, better| worse > better), "{kernel}: {errors:?}");
    }
}
