//! The paper's dot product.

use crate::support::*;
use splitblas::{Error, Scheme, dot, dot_unguarded, split};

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
fn extreme_terms_give_what_fp32_gives() {
    let (inf, bits) = (f32::INFINITY, f32::from_bits);
    for scheme in schemes() {
        assert_eq!(dot(scheme, &[inf, 0.0, -inf], &[0.75, 0.25, -0.25]), Ok(inf));
        assert!(dot(scheme, &[bits(0x7F80_0001)], &[1.0]).unwrap().is_nan());
        let tiny = (1.0 + power(-9)) * power(-120);
        for (x, y) in [
            (f32::MAX, 0.5),
            (bits(0x7F7F_8000), 0.5),
            (bits(0x0040_0000), power(100)),
            (tiny, power(100)),
            (power(-70), power(-70)),
        ] {
            assert_eq!(dot(scheme, &[0.0, x], &[1.0, y]), Ok(x * y), "{scheme}");
        }
    }
    assert!(dot_unguarded(Scheme::BF16X3_6, &[inf], &[1.0]).unwrap().is_nan());
}

#[test]
fn lengths_must_agree_and_may_be_zero() {
    assert_eq!(dot(Scheme::BF16X1, &[], &[]), Ok(0.0));
    let error = Error::Length { operand: "y", expected: 2, found: 1 };
    assert_eq!(dot(Scheme::BF16X1, &[1.0; 2], &[1.0]), Err(error));
}
