//! Schemes, modes and kernels: their names, contents and bounds.

use crate::support::*;
use splitblas::{Isa, Mode, Scheme};

#[test]
fn each_scheme_keeps_the_products_that_its_name_says() {
    let table = [
        ("bf16x1", (1, 1), "00"),
        ("bf16x2_3", (2, 2), "00 01 10"),
        ("bf16x2_4", (2, 2), "00 01 10 11"),
        ("bf16x2x3_5", (2, 3), "00 01 02 10 11"),
        ("bf16x3x2_5", (3, 2), "00 01 10 11 20"),
        ("bf16x3_6", (3, 3), "00 01 02 10 11 20"),
        ("bf16x3_7", (3, 3), "00 01 02 10 11 12 20"),
        ("bf16x3_8", (3, 3), "00 01 02 10 11 12 20 21"),
        ("bf16x3_9", (3, 3), "00 01 02 10 11 12 20 21 22"),
    ];
    assert_eq!(Scheme::ALL.len(), table.len());
    for (&scheme, (name, planes, products)) in Scheme::ALL.iter().zip(table) {
        let mut pairs: Vec<_> = scheme.pairs().iter().map(|(i, j)| format!("{i}{j}")).collect();
        pairs.sort();
        assert_eq!(
            (&*scheme.to_string(), scheme.planes(), &*pairs.join(" ")),
            (name, planes, products)
        );
        assert!(scheme.pairs().is_sorted_by(|x, y| x.0 + x.1 >= y.0 + y.1), "smallest bin first");

        let twin = scheme.with_fp64_sum();
        assert!(twin.has_fp64_sum() && !scheme.has_fp64_sum() && twin.pairs() == scheme.pairs());
        assert_eq!(format!("{twin:>12}"), format!("{name:>11}d"));
    }
}

#[test]
fn names_parse_back_in_any_case_and_with_spaces() {
    let loud = |name: String| format!(" {}\t", name.to_uppercase());
    assert_eq!(Mode::all().count(), 4 + 2 * Scheme::ALL.len());
    Mode::all().for_each(|mode| assert_eq!(loud(mode.to_string()).parse(), Ok(mode)));
    schemes().for_each(|scheme| assert_eq!(loud(scheme.to_string()).parse(), Ok(scheme)));
    Isa::ALL.iter().for_each(|&isa| assert_eq!(loud(isa.to_string()).parse(), Ok(isa)));
}

#[test]
fn a_bad_name_gets_the_list_of_good_ones() {
    for bad in
        ["", "d", "bf16x3", "bf16x1dd", "bf16x1 d", "autod", "fp32d", "avx", "bf16x3_6\0", "ä"]
    {
        let messages =
            [bad.parse::<Mode>().err(), bad.parse::<Scheme>().err(), bad.parse::<Isa>().err()];
        let [modes, schemes, kernels] = messages.map(|error| error.expect(bad).to_string());
        let lists =
            |message: &str, name: String| message.split([' ', ',']).any(|word| word == name);
        assert!(Mode::all().take(4).all(|mode| lists(&modes, mode.to_string())));
        assert!(
            Scheme::ALL
                .iter()
                .all(|s| lists(&modes, s.to_string()) && lists(&schemes, s.to_string()))
        );
        assert!(Isa::ALL.iter().all(|isa| lists(&kernels, isa.to_string())));
    }
}

/// The other tests take their tolerances from these bounds, so a loose one would blind them.
#[test]
fn bounds_are_the_rounding_of_the_sum_and_the_products_left_out() {
    let (b, f) = (2f64.powi(-8), 2f64.powi(-24));
    let left_out = [2.0 * b, 3.0 * b * b, 2.0 * b * b, b * b, b * b, 2.0 * f, f, 0.0, 0.0];
    for k in [1, 1000] {
        let rounding = (k + 2) as f64 * f;
        assert!((1.0..1.001).contains(&(Mode::Fp32.error_bound(k) / rounding)));
        for (scheme, left_out) in Scheme::ALL.iter().zip(left_out) {
            let ratio = scheme.error_bound(k) / (rounding + left_out);
            assert!((1.0..1.05).contains(&ratio), "{scheme}, k = {k}: {ratio}");
        }
        let automatic = [Mode::Auto, Mode::Auto16, Mode::Auto8].map(|mode| mode.error_bound(k));
        assert_eq!(
            automatic,
            [Scheme::BF16X3_6, Scheme::BF16X2_3, Scheme::BF16X1].map(|s| s.error_bound(k))
        );
    }
    assert!(Mode::all().all(|mode| mode.error_bound(usize::MAX) == f64::INFINITY));
}
