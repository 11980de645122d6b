//! The paper's dot product.

use crate::support::*;
use splitblas::{Error, Scheme, dot, split};

fn vectors() -> impl Iterator<Item = [Vec<f32>; 2]> {
    let mut rng = rng(1);
    (0..3000).map(move |case| {
        let (len, spread) = ([1, 2, 3, 17, 300][case % 5], [0, 20][case % 2]);
        let mut value =
            |_| rng.random_range(-1.0..1.0f64) as f32 * power(rng.random_range(-spread..=spread));
        [0; 2].map(|_| (0..len).map(&mut value).collect())
    })
}

#[test]
fn bins_are_added_in_the_papers_order() {
    for [x, y] in vectors() {
        let z = |i: usize, j: usize| {
            let plane = |x: f32, index: usize| split::<3>(x)[index].to_f32();
            x.iter().zip(&y).fold(0.0, |sum, (&x, &y)| plane(x, i).mul_add(plane(y, j), sum))
        };
        let bins = [z(0, 0), z(0, 1) + z(1, 0), z(0, 2) + (z(1, 1) + z(2, 0)), z(1, 2) + z(2, 1)];
        assert_eq!(dot(Scheme::BF16X3_6, &x, &y), Ok(bins[0] + (bins[1] + bins[2])));
        assert_eq!(dot(Scheme::BF16X3_8, &x, &y), Ok(bins[0] + (bins[1] + (bins[2] + bins[3]))));

        let wide = |i, j| f64::from(z(i, j));
        let collected =
            wide(0, 0) + ((wide(0, 1) + wide(1, 0)) + (wide(0, 2) + (wide(1, 1) + wide(2, 0))));
        assert_eq!(dot(Scheme::BF16X3_6.with_fp64_sum(), &x, &y), Ok(collected as f32));
    }
}

#[test]
fn z2_meets_the_papers_bound_and_every_scheme_its_own() {
    for [x, y] in vectors() {
        let terms = || x.iter().zip(&y).map(|(&x, &y)| f64::from(x) * f64::from(y));
        let (exact, magnitude): (f64, f64) = (terms().sum(), terms().map(f64::abs).sum());
        let error = |scheme| (f64::from(dot(scheme, &x, &y).unwrap()) - exact).abs() / magnitude;
        let roundings = (x.len() + 2) as f64 * 2f64.powi(-24);
        assert!(
            error(Scheme::BF16X3_6)
                <= 1.01 * (roundings / (1.0 - roundings) + 2.0 * 2f64.powi(-24))
        );
        schemes()
            .for_each(|scheme| assert!(error(scheme) <= scheme.error_bound(x.len()), "{scheme}"));
    }
}

#[test]
fn lengths_must_agree_and_may_be_zero() {
    assert_eq!(dot(Scheme::BF16X1, &[], &[]), Ok(0.0));
    let error = Error::Length { operand: "y", expected: 2, found: 1 };
    assert_eq!(dot(Scheme::BF16X1, &[1.0; 2], &[1.0]), Err(error));
}
