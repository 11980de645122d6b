//! Matrices at the edge of readable memory, and offsets that do not fit 32 bits.

use super::mapped::{Fence, Mapped};
use super::support::*;
use super::{fp32_kernels, kernels};
use crate::{Mode, Options, Scheme, gemm};

fn settings() -> impl Iterator<Item = Options> {
    kernels().into_iter().flat_map(|kernel| {
        [
            options(kernel, Mode::Fp32),
            tiny_blocks(kernel, Mode::Fp32),
            options(kernel, Scheme::BF16X2_3),
        ]
    })
}

fn check_gemm(problem: &Problem, options: &Options, map: impl Fn(usize, &Matrix) -> Mapped) {
    let (a, b, mut c) = (map(0, &problem.a), map(1, &problem.b), map(2, &problem.c));
    gemm(problem.alpha, a.view(), b.view(), problem.beta, c.view_mut(), options).unwrap();
    let case = format_args!("{:?} {:?} {:?} {options:?}", a.view(), b.view(), c.view());
    problem.expected().check(&c.values(), options.mode.error_bound(problem.a.cols()), case);
}

#[test]
fn gemm_stays_within_its_matrices() {
    let mut rng = rng(1);
    let shapes = [
        (1, 1, 1),
        (3, 5, 7),
        (17, 7, 33),
        (65, 13, 9),
        (1, 21, 19),
        (21, 1, 19),
        (530, 7, 35),
        (9, 515, 129),
        (7, 143, 515),
    ];
    for (options, shape) in settings().flat_map(|options| shapes.map(|shape| (options, shape))) {
        for layouts in Layout::triples(&[Layout::Cols, Layout::Rows]) {
            let mut problem = Problem::random(&mut rng, shape);
            // The range guard reads the matrices again, in its own way.
            if rng.random() {
                problem.a[(shape.0 - 1, shape.2 - 1)] =
                    *[power(-140), power(125)].choose(&mut rng).unwrap();
            }
            let fence = if rng.random_ratio(1, 4) { Fence::Before } else { Fence::After };
            check_gemm(&problem, &options, |operand, matrix| {
                Mapped::new(matrix, layouts[operand].strides(matrix.rows(), matrix.cols()), fence)
            });
        }
    }
}

#[test]
fn every_edge_of_a_small_product_stays_within_its_matrices() {
    let mut rng = rng(4);
    let heights = (2..=41).chain([48, 49, 56, 57, 64, 65, 72, 73]);
    for (kernel, m) in fp32_kernels().flat_map(|isa| heights.clone().map(move |m| (isa, m))) {
        for n in 2..=17 {
            let problem = Problem::random(&mut rng, (m, n, 3));
            let [a, b] = [(); 2].map(|()| *Layout::ORDERS.choose(&mut rng).unwrap());
            check_gemm(&problem, &options(kernel, Mode::Fp32), |operand, matrix| {
                let strides = [a, b, Layout::Cols][operand].strides(matrix.rows(), matrix.cols());
                Mapped::new(matrix, strides, Fence::After)
            });
        }
    }
}

#[test]
fn every_edge_of_a_block_of_dot_products_stays_within_its_matrices() {
    let mut rng = rng(7);
    // Too deep to be small, and then small at each threshold of depth.
    for (kernel, k) in fp32_kernels().flat_map(|isa| [517, 259, 67].map(|k| (isa, k))) {
        for (m, n) in (1..=10).flat_map(|m| (1..=10).map(move |n| (m, n))) {
            let problem = Problem::random(&mut rng, (m, n, k));
            let c = *Layout::ORDERS.choose(&mut rng).unwrap();
            check_gemm(&problem, &options(kernel, Mode::Fp32), |operand, matrix| {
                let layout = [Layout::Rows, Layout::Cols, c][operand];
                Mapped::new(matrix, layout.strides(matrix.rows(), matrix.cols()), Fence::After)
            });
        }
    }
}

#[test]
fn every_edge_of_a_few_rows_stays_within_its_matrices() {
    let mut rng = rng(8);
    for (kernel, m) in fp32_kernels().flat_map(|isa| (1..=13).map(move |m| (isa, m))) {
        for (n, layouts) in [9, 16, 17, 31, 32, 47, 64, 65, 119].into_iter().flat_map(|n| {
            Layout::triples(&[Layout::Cols, Layout::Rows]).map(move |layouts| (n, layouts))
        }) {
            let k = *[1, 7, 27, 70].choose(&mut rng).unwrap();
            let (problem, mut layouts) = (Problem::random(&mut rng, (m, n, k)), layouts);
            if layouts[2] == Layout::Rows {
                layouts[2] = Layout::PaddedCols;
            }
            check_gemm(&problem, &options(kernel, Mode::Fp32), |operand, matrix| {
                let strides = layouts[operand].strides(matrix.rows(), matrix.cols());
                Mapped::new(matrix, strides, Fence::After)
            });
        }
    }
}

#[test]
fn every_edge_of_a_fringe_stays_within_its_matrices() {
    let mut rng = rng(5);
    let kernel = fp32_kernels().last().unwrap();
    for (n, k) in (24..=57).zip((200..204).cycle()) {
        for layout in Layout::ORDERS {
            let m = [0, 16, 64, 128].choose(&mut rng).unwrap() + rng.random_range(1..=4);
            let problem = Problem::random(&mut rng, (m, n, k));
            let a = *Layout::ORDERS.choose(&mut rng).unwrap();
            // Any tuning takes the product through blocks.
            let blocked = options(kernel, Mode::Fp32).with_tuning(tuning(64, 0, 0, 0));
            for options in [options(kernel, Mode::Fp32), blocked] {
                check_gemm(&problem, &options, |operand, matrix| {
                    let layout = [a, layout, Layout::Cols][operand];
                    Mapped::new(matrix, layout.strides(matrix.rows(), matrix.cols()), Fence::After)
                });
            }
        }
    }
}

#[test]
fn rows_of_tiles_stay_within_their_matrices() {
    let mut rng = rng(6);
    let heights = [80, 81, 96, 105, 113, 128, 129, 144, 145, 201];
    for (kernel, m) in fp32_kernels().flat_map(|isa| heights.map(|m| (isa, m))) {
        // At depth 1, packed panels lie as the caller's own rows would.
        for (a, k) in Layout::ORDERS.into_iter().flat_map(|a| [(a, 1), (a, 5)]) {
            let n = rng.random_range(2..=17);
            let problem = Problem::random(&mut rng, (m, n, k));
            let b = *Layout::ORDERS.choose(&mut rng).unwrap();
            let blocked = options(kernel, Mode::Fp32).with_tuning(tuning(192, 0, 0, 0));
            for options in [options(kernel, Mode::Fp32), blocked] {
                check_gemm(&problem, &options, |operand, matrix| {
                    let layout = [a, b, Layout::Cols][operand];
                    Mapped::new(matrix, layout.strides(matrix.rows(), matrix.cols()), Fence::After)
                });
            }
        }
    }
}

#[test]
fn offsets_may_pass_32_bits() {
    const LEADING: usize = (1 << 29) + 1;
    let mut rng = rng(3);
    for (options, shape) in settings().flat_map(|o| [(o, (9, 9, 9)), (o, (9, 1, 9))]) {
        let problem = Problem::random(&mut rng, shape);
        for layouts in Layout::triples(&[Layout::Cols, Layout::Rows]) {
            check_gemm(&problem, &options, |operand, matrix| {
                let by_cols = layouts[operand] == Layout::Cols;
                Mapped::new(matrix, if by_cols { (1, LEADING) } else { (LEADING, 1) }, Fence::After)
            });
        }
    }
}
