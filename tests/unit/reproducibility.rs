//! The same bits at any thread count and alignment, and on everything that stands for `vdpbf16ps`.

use super::support::*;
use super::{fp32_kernels, kernels, team};
use crate::plan::Route;
use crate::{Complex32, Conj, Diag, Isa, MatMut, Mode, Options, Plan, Scheme, Side, Uplo};
use crate::{gemm_complex, symm, syr2k, syrk, trmm, trsm};

/// Checks the bound on one thread, and then the bits on more, with each matrix moved along.
fn assert_reproducible(problem: &Problem, options: Options, is_wanted: impl Fn(&Plan) -> bool) {
    let alone = problem.check(&options);
    for threads in [2, 7] {
        let options = options.with_threads(threads);
        let plan = Plan::for_operands(problem.a.view(), problem.b.view(), &options).unwrap();
        assert!(is_wanted(&plan), "the shape no longer tests its path: {plan}");
        let [a, b, c] = [&problem.a, &problem.b, &problem.c].map(|x| x.shifted(threads - 1));
        let _turn = team::turn();
        Problem { a, b, c, ..*problem }.run(&options).assert_same_bits(&alone, plan);
    }
}

/// A problem in which a few panels are scaled, and the range guard takes a few tiles.
fn guarded(seed: u64, shape @ (m, n, k): (usize, usize, usize)) -> Problem {
    let mut problem = Problem::random(&mut rng(seed), shape);
    (problem.a[(m / 2, k - 1)], problem.b[(0, n - 1)]) = (power(-140), power(-140));
    problem.a[(0, k / 2)] = power(120);
    problem
}

/// Each distinct kernel, with `scheme` if it splits.
fn routes(scheme: Scheme) -> impl Iterator<Item = (Isa, Mode)> {
    let fp32 = fp32_kernels().map(|isa| (isa, Mode::Fp32));
    fp32.chain(kernels().into_iter().map(move |isa| (isa, scheme.into())))
}

#[test]
fn one_nest_shared_by_all_threads() {
    let problem = guarded(1, (771, 521, 35));
    for (kernel, mode) in routes(Scheme::BF16X1) {
        let options = options(kernel, mode).with_tuning(tuning(200, 200, TINY_KC, 0));
        assert_reproducible(&problem, options, |plan| plan.is_shared() && plan.threads > 1);
    }
}

#[test]
fn cells_of_c() {
    let problem = guarded(2, (131, 601, 41));
    let twins = kernels().into_iter().map(|isa| (isa, Scheme::BF16X2_3.with_fp64_sum().into()));
    for (kernel, mode) in routes(Scheme::BF16X2_3).chain(twins) {
        assert_reproducible(&problem, options(kernel, mode), |plan| {
            !plan.is_shared() && plan.threads > 1 && plan.partitions()[2] == 1
        });
    }
}

#[test]
fn a_long_k_cut_by_shape() {
    let problem = guarded(3, (33, 13, 8200));
    for (kernel, mode) in routes(Scheme::BF16X2_3) {
        assert_reproducible(&problem, options(kernel, mode), |plan| {
            plan.threads > 1 && plan.partitions()[2] > 1
        });
    }
}

#[test]
fn a_large_matrix_times_a_few_vectors() {
    let mut rng = rng(4);
    let shapes = [(531, 1, 269), (1, 531, 269), (1051, 3, 1003), (4, 261, 4099), (1051, 7, 1003)];
    for (shape, kernel) in shapes.into_iter().flat_map(|s| fp32_kernels().map(move |isa| (s, isa)))
    {
        let problem = Problem::random(&mut rng, shape);
        for layout in Layout::ORDERS {
            let [vectors, c] = Layout::random(&mut rng);
            let layouts =
                if shape.0 > shape.1 { [layout, vectors, c] } else { [vectors, layout, c] };
            assert_reproducible(&problem.stored(layouts), options(kernel, Mode::Auto), |_| true);
        }
    }
}

#[test]
fn a_thin_product_that_streams_its_large_operand() {
    let mut rng = rng(8);
    let layouts = [
        // Vectors run along n, then along m or k with A in place, then with A stored by rows.
        [Layout::Cols, Layout::Rows, Layout::Cols],
        [Layout::Cols, Layout::Cols, Layout::Cols],
        [Layout::Rows, Layout::Cols, Layout::Cols],
    ];
    for (kernel, layouts) in fp32_kernels().flat_map(|isa| layouts.map(|layouts| (isa, layouts))) {
        let problem = Problem::random(&mut rng, (13, 1021, 1031)).stored(layouts);
        let options = options(kernel, Mode::Fp32);
        assert_reproducible(&problem, options, |plan| {
            matches!(plan.route, Route::Direct(_)) && plan.threads > 1
        });
    }
}

#[test]
fn a_row_has_the_same_bits_in_a_fringe_and_in_a_tile() {
    let mut rng = rng(9);
    let options = options(fp32_kernels().last().unwrap(), Mode::Fp32);
    let factors = [(1.0, 0.0), (-0.7, 0.0), (1.0, 1.0), (0.3, -1.9)];
    for (layout, (alpha, beta)) in Layout::ORDERS.into_iter().flat_map(|l| factors.map(|f| (l, f)))
    {
        let random = Problem::random(&mut rng, (80, 45, 43));
        let whole = Problem { alpha, beta, ..random }.stored([Layout::Cols, layout, Layout::Cols]);
        let expected = whole.check(&options);
        for m in 65..=68 {
            let top = |x: &Matrix| Matrix::from_fn(m, x.cols(), |i, j| x[(i, j)]);
            let part = Problem { a: top(&whole.a), b: whole.b.clone(), c: top(&whole.c), ..whole };
            let part = part.stored([Layout::Cols, layout, Layout::Cols]);
            part.run(&options).assert_same_bits(&top(&expected), format_args!("{m} {layout:?}"));
        }
    }
}

#[test]
fn a_named_scheme_is_the_same_on_every_kernel_below_amx() {
    let mut odd = guarded(5, (70, 14, 40));
    (odd.a[(3, 3)], odd.a[(69, 0)], odd.b[(39, 7)]) = (f32::INFINITY, f32::MAX, power(-110));
    // The built-in blocks must agree too: this k is cut, and each part has several.
    let long = guarded(6, (3, 7, 4300));
    let kernels: Vec<_> = kernels().into_iter().filter(|&isa| isa < Isa::Amx).collect();
    for (scheme, layout) in schemes().flat_map(|s| Layout::ORDERS.map(|layout| (s, layout))) {
        for (problem, kc) in [(&odd, TINY_KC), (&long, 0)] {
            let problem = problem.stored([layout; 3]);
            let run = |isa| problem.run(&options(isa, scheme).with_tuning(tuning(0, 0, kc, 0)));
            let scalar = run(Isa::Scalar);
            for &isa in &kernels[1..] {
                run(isa).assert_same_bits(&scalar, format_args!("{isa} {scheme} {layout:?}"));
            }
        }
    }
}

#[test]
fn mc_and_nc_change_no_bits() {
    let problem = guarded(7, (131, 67, 40));
    for (kernel, mode) in routes(Scheme::BF16X2_3) {
        let run =
            |mc, nc| problem.run(&options(kernel, mode).with_tuning(tuning(mc, nc, TINY_KC, 0)));
        for (mc, nc) in [(1, 1), (usize::MAX, 40), (70, usize::MAX)] {
            run(mc, nc).assert_same_bits(&run(0, 0), format_args!("{kernel} {mode} {mc} {nc}"));
        }
    }
}

#[test]
fn structured_routines_on_any_number_of_threads() {
    let mut rng = rng(8);
    // Partitions differ between kernels only in the size of a tile.
    for (order, mode) in
        [(810, Mode::Fp32), (210, Mode::Fp32), (129, Mode::Fp32), (210, Scheme::BF16X2_3.into())]
    {
        let [a, c] = [0; 2].map(|_| Matrix::random(&mut rng, order, order).scaled(0.03));
        let (a, thin) = (a.view(), a.view().block(0..order, 0..50));
        let [left, right] = [0..20, 20..40].map(|cols| a.block(0..order, cols));
        let routines: [&dyn Fn(MatMut<'_>, &Options) -> _; 7] = [
            &|c, options| syr2k(Uplo::Upper, 0.7, left, right, 0.3, c, options),
            &|c, options| symm(Side::Left, Uplo::Lower, 0.7, a, a, 0.3, c, options),
            &|c, options| {
                syr2k(Uplo::Lower, 0.7, thin, a.block(0..order, 50..100), 0.3, c, options)
            },
            &|c, options| syr2k(Uplo::Upper, 0.0, thin, thin, 0.3, c, options),
            &|c, options| symm(Side::Right, Uplo::Upper, 0.7, a, a, 0.3, c, options),
            &|b, options| trmm(Side::Right, Uplo::Lower, Diag::NonUnit, 0.7, a, b, options),
            &|b, options| trsm(Side::Left, Uplo::Upper, Diag::Unit, 0.7, a, b, options),
        ];
        for (index, routine) in routines.into_iter().enumerate() {
            let run = |threads| {
                c.updated(|c| routine(c, &options(Isa::Avx2, mode).with_threads(threads)))
            };
            let (alone, _turn) = (run(1), team::turn());
            for threads in [2, 5] {
                run(threads)
                    .assert_same_bits(&alone, format_args!("routine {index}, {order}, {mode}"));
            }
        }
    }
}

#[test]
fn small_triangles_on_any_number_of_threads() {
    let mut rng = rng(10);
    // The first has k cut, the second a large C, and the others their right-hand sides shared out.
    let [deep, shallow, a] =
        [(33, 1100), (463, 2), (40, 40)].map(|(m, n)| Matrix::random(&mut rng, m, n));
    let (deep, shallow, a) = (deep.view(), shallow.view(), a.view());
    type Routine<'a> = &'a dyn Fn(MatMut<'_>, &Options) -> Result<(), crate::Error>;
    let routines: [(_, Routine<'_>); 4] = [
        ((33, 33), &|c, options| syrk(Uplo::Lower, 0.7, deep, 0.3, c, options)),
        ((463, 463), &|c, options| syrk(Uplo::Upper, 0.7, shallow, 1.0, c, options)),
        ((40, 1203), &|b, options| {
            trmm(Side::Left, Uplo::Upper, Diag::NonUnit, 0.7, a, b, options)
        }),
        ((1203, 40), &|b, options| trsm(Side::Right, Uplo::Lower, Diag::Unit, 0.7, a, b, options)),
    ];
    for (kernel, ((m, n), routine)) in fp32_kernels().flat_map(|isa| routines.map(|it| (isa, it))) {
        let c = Matrix::random(&mut rng, m, n);
        let run =
            |threads| c.updated(|c| routine(c, &options(kernel, Mode::Fp32).with_threads(threads)));
        let (alone, _turn) = (run(1), team::turn());
        run(3).assert_same_bits(&alone, format_args!("{kernel} {m}x{n}"));
    }
}

#[test]
fn complex_products_on_any_number_of_threads() {
    let mut rng = rng(9);
    for (m, n, k) in [(400, 390, 21), (770, 260, 257), (101, 99, 60), (9, 11, 4100)] {
        let [a, b, c] = [(m, k), (k, n), (m, n)].map(|(rows, cols)| {
            Matrix::from_fn(rows, cols, |_, _| Complex32::new(rng.random(), rng.random()))
        });
        let (alpha, beta) = (Complex32::new(0.3, -0.9), Complex32::new(1.1, 0.2));
        let run = |threads| {
            let options = options(Isa::Avx2, Mode::Auto).with_threads(threads);
            c.updated(|c| {
                gemm_complex(alpha, a.view(), Conj::Yes, b.view(), Conj::No, beta, c, &options)
            })
        };
        let (alone, _turn) = (run(1), team::turn());
        run(5).assert_same_bits(&alone, format_args!("{m}x{n}x{k}"));
    }
}
