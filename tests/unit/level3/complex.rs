use super::*;
use crate::{Complex32, Conj, gemm_complex};
use num_complex::Complex64;

const ZERO: Complex32 = Complex32::new(0.0, 0.0);

fn complex(rng: &mut StdRng, factor: Complex32, rows: usize, cols: usize) -> Matrix<Complex32> {
    let imaginary = Matrix::random(rng, rows, cols);
    let value = |i, j, re| {
        if factor == ZERO { Complex32::POISON } else { Complex32::new(re, imaginary[(i, j)]) }
    };
    operand(rng, rows, cols).map(value)
}

fn wide(z: Complex32, conj: Conj) -> Complex64 {
    Complex64::new(z.re.into(), (if conj == Conj::Yes { -z.im } else { z.im }).into())
}

#[test]
fn every_conjugation_and_layout_meets_the_bound() {
    let mut rng = rng(1);
    let listed = [[35, 13, 18], [1, 1, 1], [3, 34, 5], [9, 1, 35], [1, 7, 3], [0, 2, 2], [2, 2, 0]];
    let factors = [(0.0, 0.0), (1.0, 0.0), (-0.7, 0.0), (0.0, 0.4), (0.6, -1.1)]
        .map(|(re, im)| Complex32::new(re, im));
    let conjugations = [Conj::No, Conj::Yes].map(|a| [Conj::No, Conj::Yes].map(|b| (a, b)));
    for &(conj_a, conj_b) in conjugations.as_flattened() {
        for (options, layouts, [m, n, k]) in cases(&mut rng, (&listed, 27), ([300, 300, 1500], 30))
        {
            let [alpha, beta] = [0; 2].map(|_| *factors.choose(&mut rng).unwrap());
            let a = complex(&mut rng, alpha, m, k).stored(layouts[0]);
            let b = complex(&mut rng, alpha, k, n).stored(layouts[1]);
            let c = complex(&mut rng, beta, m, n).stored(layouts[2]);
            let found = c.updated(|c| {
                gemm_complex(alpha, a.view(), conj_a, b.view(), conj_b, beta, c, &options)
            });

            // Each part is a real sum of 2k terms, and a complex factor rounds twice more.
            let bound = options.mode.error_bound(2 * k + 2);
            for at @ (i, j) in c.indices() {
                let products = (0..k).filter(|_| alpha != ZERO).map(|l| {
                    [wide(alpha, Conj::No), wide(a[(i, l)], conj_a), wide(b[(l, j)], conj_b)]
                });
                let old =
                    (beta != ZERO).then(|| [beta, c[at], 1.0.into()].map(|z| wide(z, Conj::No)));
                let (mut sum, mut magnitude) = (Complex64::new(0.0, 0.0), 0.0);
                for [x, y, z] in products.chain(old) {
                    sum += x * y * z;
                    magnitude += x.l1_norm() * y.l1_norm() * z.l1_norm();
                }
                let error = (wide(found[at], Conj::No) - sum).l1_norm();
                assert!(
                    error <= bound * magnitude,
                    "{at:?} {alpha} {a:?} {conj_a:?} {b:?} {conj_b:?} {beta} {c:?} {options:?}"
                );
            }
        }
    }
}

#[test]
fn a_shallow_product_has_room_to_buffer_a_large_scattered_c() {
    let filled = |rows, cols, re, im| Matrix::filled(rows, cols, Complex32::new(re, im));
    let (a, b) = (filled(1024, 1, 1.0, 2.0), filled(1, 1024, 3.0, -1.0));
    let options = options(crate::Isa::Avx2, Mode::Auto).with_threads(1);
    let found = filled(1024, 1024, 0.0, 0.0).stored(Layout::Scattered).updated(|c| {
        gemm_complex(1.0.into(), a.view(), Conj::No, b.view(), Conj::No, ZERO, c, &options)
    });
    assert!(found.indices().all(|at| found[at] == Complex32::new(5.0, 5.0)));
}

/// Alpha times either factor alone would overflow, or underflow.
#[test]
fn a_complex_alpha_takes_no_factor_out_of_range() {
    // A named scheme takes the route of large products.
    let modes = [Mode::Auto, Scheme::BF16X3_6.into()];
    for options in kernels().into_iter().flat_map(|kernel| modes.map(|mode| options(kernel, mode)))
    {
        for (alpha, a, b) in
            [(power(70), power(-70), power(70)), (power(-80), power(80), power(-80))]
        {
            let ([a, b], alpha) = (
                [a, b].map(|x| Matrix::filled(1, 1, Complex32::from(x))),
                Complex32::new(0.0, alpha),
            );
            let c = Matrix::filled(1, 1, ZERO).updated(|c| {
                gemm_complex(alpha, a.view(), Conj::No, b.view(), Conj::No, ZERO, c, &options)
            });
            assert_eq!(c[(0, 0)], alpha);
        }
    }
}

/// Shallow products, and those whose operands outgrow the caches, are converted to real ones in blocks.
#[test]
fn integer_products_are_exact_in_any_blocks() {
    let mut rng = rng(2);
    let shapes =
        [(25, 23, 1), (43, 13, 5), (1100, 14, 15), (27, 2300, 16), (65, 66, 4100), (300, 3, 1900)];
    for (m, n, k) in shapes.into_iter().flat_map(|shape| [shape; 3]) {
        let [a, b, c] = [(m, k), (k, n), (m, n)].map(|(rows, cols)| {
            let [re, im] = [0; 2].map(|_| Matrix::integers(&mut rng, rows, cols, 4));
            re.map(|i, j, re| Complex32::new(re, im[(i, j)]))
                .stored(*Layout::ORDERS.choose(&mut rng).unwrap())
        });
        let [conj_a, conj_b] = [0; 2].map(|_| *[Conj::No, Conj::Yes].choose(&mut rng).unwrap());
        let expected = c.map(|i, j, old| {
            let sum: Complex64 =
                (0..k).map(|l| wide(a[(i, l)], conj_a) * wide(b[(l, j)], conj_b)).sum();
            Complex32::new(sum.re as f32, sum.im as f32) * 2.0 - old
        });
        for (kernel, threads) in [(crate::Isa::Scalar, 1), (crate::Isa::Avx2, 3)] {
            let (options, _turn) =
                (options(kernel, Mode::Auto).with_threads(threads), crate::tests::team::turn());
            let found = c.updated(|c| {
                gemm_complex(
                    2.0.into(),
                    a.view(),
                    conj_a,
                    b.view(),
                    conj_b,
                    (-1.0).into(),
                    c,
                    &options,
                )
            });
            assert!(
                found.indices().all(|at| found[at] == expected[at]),
                "{kernel} {m}x{n}x{k} {conj_a:?} {conj_b:?}"
            );
        }
    }
}
