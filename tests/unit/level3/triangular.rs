use super::*;
use crate::{Diag, trmm, trsm};

struct Case {
    side: Side,
    uplo: Uplo,
    diag: Diag,
    alpha: f32,
    /// As it is passed, with NaN in whatever must not be read.
    a: Matrix,
    /// What that stands for.
    dense: Matrix,
    b: Matrix,
}

impl Case {
    /// `factor`·A·X + `beta`·B, or with X on the left.
    fn expected(&self, factor: f32, x: &Matrix, beta: f32) -> Expected {
        let (left, right) =
            if self.side == Side::Left { (&self.dense, x) } else { (x, &self.dense) };
        Expected::product(factor, left, right, beta, &self.b)
    }

    fn label(&self, options: &Options) -> String {
        let Self { side, uplo, diag, alpha, a, b, .. } = self;
        format!("{side:?} {uplo:?} {diag:?} {alpha} {a:?} {b:?} {options:?}")
    }
}

fn for_each_case(seed: u64, check: impl Fn(&Case, &Options)) {
    let mut rng = rng(seed);
    let listed =
        [[1, 1], [5, 67], [32, 9], [33, 17], [70, 1], [131, 3], [35, 131], [0, 3], [3, 0], [2, 2]];
    let variants = SIDES
        .map(|side| UPLOS.map(|uplo| [Diag::Unit, Diag::NonUnit].map(|diag| (side, uplo, diag))));
    for &(side, uplo, diag) in variants.as_flattened().as_flattened() {
        for (options, layouts, [order, other]) in cases(&mut rng, (&listed, 9), ([160, 600], 20)) {
            let (alpha, _) = factors(&mut rng);
            // Small enough off the diagonal that no solution grows large.
            let dense = Matrix::random(&mut rng, order, order).map(|i, j, x| match diag {
                Diag::Unit if i == j => 1.0,
                Diag::NonUnit if i == j => x + x.signum(),
                _ if is_within(uplo, i, j) => x / 4.0,
                _ => 0.0,
            });
            let is_read = |i, j| is_within(uplo, i, j) && (i != j || diag == Diag::NonUnit);
            let a = dense.map(|i, j, x| if is_read(i, j) { x } else { f32::POISON });
            let (m, n) = if side == Side::Left { (order, other) } else { (other, order) };
            let (a, b) = (scaled_by(alpha, a), scaled_by(alpha, Matrix::random(&mut rng, m, n)));
            let (a, b) = (a.stored(layouts[0]), b.stored(layouts[1]));
            check(&Case { side, uplo, diag, alpha, a, dense, b }, &options);
        }
    }
}

#[test]
fn trmm_multiplies_by_one_triangle() {
    for_each_case(1, |case @ Case { side, uplo, diag, alpha, a, b, .. }, options| {
        let found = b.updated(|b| trmm(*side, *uplo, *diag, *alpha, a.view(), b, options));
        case.expected(*alpha, b, 0.0).check(
            &found,
            options.mode.error_bound(a.rows()),
            case.label(options),
        );
    });
}

#[test]
fn trsm_has_a_small_residual_in_every_element() {
    for_each_case(2, |case @ Case { side, uplo, diag, alpha, a, b, .. }, options| {
        let x = b.updated(|b| trsm(*side, *uplo, *diag, *alpha, a.view(), b, options));
        assert!(x.indices().all(|at| x[at].is_finite()), "{}", case.label(options));
        let (zero, bound) = (x.map(|_, _, _| 0.0), options.mode.error_bound(a.rows()));
        case.expected(1.0, &x, -alpha).check(&zero, bound, case.label(options));
    });
}

#[test]
fn an_infinity_is_never_multiplied_by_the_zeros_of_the_triangle() {
    for (order, row) in [(70, 40), (12, 9), (12, 3), (5, 2)] {
        let a = Matrix::filled(order, order, 0.01);
        let b = Matrix::from_fn(order, 7, |i, _| if i == row { f32::INFINITY } else { 1.0 });
        for (options, uplo) in settings().into_iter().flat_map(|o| UPLOS.map(|uplo| (o, uplo))) {
            for routine in [trmm, trsm] {
                let found = b
                    .updated(|b| routine(Side::Left, uplo, Diag::Unit, 1.0, a.view(), b, &options));
                let is_right =
                    |at: (usize, usize)| found[at].is_finite() != is_within(uplo, at.0, row);
                assert!(found.indices().all(is_right), "{order} {uplo:?} {options:?}");
            }
        }
    }
}

#[test]
fn a_product_keeps_the_sign_of_zero() {
    let (a, b) = (Matrix::filled(11, 11, 0.5), Matrix::filled(11, 7, -0.0));
    for (options, uplo) in settings().into_iter().flat_map(|o| UPLOS.map(|uplo| (o, uplo))) {
        b.updated(|b| trmm(Side::Left, uplo, Diag::Unit, 1.0, a.view(), b, &options))
            .assert_same_bits(&b, format_args!("{uplo:?} {options:?}"));
    }
}

#[test]
fn a_tiny_diagonal_does_not_overflow() {
    let tiny = Matrix::filled(1, 1, power(-140));
    for options in settings() {
        let x = tiny.updated(|b| {
            trsm(Side::Left, Uplo::Lower, Diag::NonUnit, 1.0, tiny.view(), b, &options)
        });
        assert_eq!(x[(0, 0)], 1.0);
    }
}
