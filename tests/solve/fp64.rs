//! The FP64 kernels, on every instruction set.

use crate::support::*;
use splitblas::lapack::{gesv, posv};
use splitblas::{Isa, Mode, Options, Uplo};

const KERNELS: [Isa; 3] = [Isa::Scalar, Isa::Avx2, Isa::Amx];

/// Solves by LU, or by Cholesky from a triangle, with A stored as given and B in `layout`.
fn solved_in_place(
    triangle: Option<Uplo>,
    mut a: Matrix,
    b: &Matrix,
    layout: Layout,
    options: &Options,
) -> Matrix {
    let mut pivots = vec![0_usize; a.rows()];
    b.stored(layout).updated(|x| {
        let failure = match triangle {
            None => gesv(a.view_mut(), &mut pivots, x, options),
            Some(uplo) => posv(uplo, a.view_mut(), x, options),
        };
        failure.map(|pivot| assert_eq!(pivot, None))
    })
}

#[test]
fn threads_and_layout_change_no_bit() {
    for (n, nrhs) in [(1, 1), (9, 7), (33, 1), (70, 37), (131, 230), (530, 67)] {
        let (a, b) = (Matrix::raised_noise(1, n), Matrix::uniform(&mut rng(1), n, nrhs));
        for (kernel, triangle) in
            KERNELS.into_iter().flat_map(|k| [(k, None), (k, Some(Uplo::Upper))])
        {
            let on = |threads| options(Mode::Auto).with_kernel(kernel).with_threads(threads);
            let x = solved_in_place(triangle, a.clone(), &b, Layout::PaddedCols, &on(1));
            assert!(backward_error(&a, &b, &x) <= (3 * n + 1) as f64 * EPS);
            for layout in [Layout::PaddedCols, Layout::Rows, Layout::Scattered] {
                let a = triangle.map_or_else(|| a.clone(), |uplo| a.only(uplo).stored(layout));
                assert!(solved_in_place(triangle, a, &b, layout, &on(3)) == x, "n = {n}, {kernel}");
            }
        }
    }
}

#[test]
fn a_small_system_meets_both_tests_and_keeps_a() {
    for (n, kernel) in (2..=34).flat_map(|n| KERNELS.map(|kernel| (n, kernel))) {
        let (options, mut rng) = (options(Mode::Auto).with_kernel(kernel), rng(n as u64));
        for triangle in [None, Some(Uplo::Lower), Some(Uplo::Upper)] {
            let a = match triangle {
                None => Matrix::uniform(&mut rng, n, n),
                Some(_) => Matrix::definite(n as u64, n, 1e3),
            };
            let nrhs = rng.random_range(1..if n < 6 { 300 } else { 20 });
            let size = |j: usize| if j == 2 { 0.0 } else { 10_f64.powi(j as i32 % 19 * 20 - 200) };
            let b = Matrix::uniform(&mut rng, n, nrhs).map(|_, j, x| x * size(j));
            let run = run_mixed(triangle, &a, &b, &options);
            assert!(matches!(run.outcome, Ok((0..=4, None))), "n = {n}: {:?}", run.outcome);
            run.a.assert_same_bits(&triangle.map_or_else(|| a.clone(), |uplo| a.only(uplo)), "A");
            assert!(
                triangle.is_some()
                    || run.pivots.iter().zip(1..).all(|(p, i)| (i..=n as i32).contains(p))
            );
            assert_meets_dsgesv(&a, &b, &run.x);
            assert_each_equation_holds(&a, &b, &run.x);
        }
    }
}
