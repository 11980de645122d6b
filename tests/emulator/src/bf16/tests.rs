//! An integer model of the BF16 units, and results from hardware that it and the emulator must both
//! reproduce.

use rand::prelude::*;

use super::*;

const SIGN: u32 = 1 << 31;
const INFINITY: u32 = 0x7f80_0000;
const DEFAULT_NAN: u32 = 0xffc0_0000;
const ONE: u32 = 0x3f80_0000;

/// `a * b + c` with one rounding, subnormals read and written as zero.
fn fused(a: u32, b: u32, c: u32) -> u32 {
    if let Some(nan) = [a, b, c].into_iter().find(|x| x & !SIGN > INFINITY) {
        return nan | 1 << 22;
    }
    let (is_infinite, is_zero) = (|x: u32| x & !SIGN == INFINITY, |x: u32| x & INFINITY == 0);
    let product_sign = (a ^ b) & SIGN;
    if is_infinite(a) || is_infinite(b) {
        let invalid = is_zero(a) || is_zero(b) || is_infinite(c) && c & SIGN != product_sign;
        return if invalid { DEFAULT_NAN } else { product_sign | INFINITY };
    }
    if is_zero(a) || is_zero(b) || is_infinite(c) {
        return if is_zero(c) { c & product_sign } else { c };
    }
    let parts = |x: u32| {
        let significand = if is_zero(x) { 0 } else { i128::from(x & 0x7f_ffff | 1 << 23) };
        (if x & SIGN == 0 { significand } else { -significand }, (x >> 23 & 0xff) as i32 - 150)
    };
    let ((a, a_exponent), (b, b_exponent), addend) = (parts(a), parts(b), parts(c));
    let product = (a * b, a_exponent + b_exponent);
    let addend = if is_zero(c) { (0, product.1) } else { addend };
    // Beyond 76 places, only the sign of the smaller term can matter.
    let exponent = product.1.min(addend.1).max(product.1.max(addend.1) - 76);
    let sum: i128 =
        [product, addend].into_iter().map(|(value, own)| value << (own - exponent).max(0)).sum();
    if sum == 0 {
        return 0;
    }
    let zeros = sum.unsigned_abs().leading_zeros();
    let normalised = sum.unsigned_abs() << zeros;
    let (kept, rest) = ((normalised >> 104) as i64, normalised << 24);
    let round_up = rest > 1 << 127 || rest == 1 << 127 && kept % 2 == 1;
    let magnitude = (i64::from(exponent + 253 - zeros as i32) << 23) + kept + i64::from(round_up);
    (if sum < 0 { SIGN } else { 0 })
        | if magnitude < 1 << 23 { 0 } else { magnitude.min(INFINITY.into()) as u32 }
}

pub fn dot_pair(sum: u32, a: u32, b: u32) -> u32 {
    fused(a << 16, b << 16, fused(a & !0xffff, b & !0xffff, sum))
}

pub fn convert(bits: u32) -> u16 {
    let (value, high, low) = (f32::from_bits(bits), (bits >> 16) as u16, bits as u16);
    match value {
        _ if value.is_nan() => high | 0x40,
        _ if value.is_subnormal() => high & 0x8000,
        _ => high + u16::from(low > 0x8000 || low == 0x8000 && high % 2 == 1),
    }
}

fn row_of(word: impl FnMut(usize) -> u32) -> Row {
    std::array::from_fn::<u32, 16, _>(word).map(u32::to_le_bytes).as_flattened().try_into().unwrap()
}

fn word(row: &Row, index: usize) -> u32 {
    u32::from_le_bytes(row.as_chunks().0[index])
}

fn dot(mut sums: Row, a: Row, b: Row) -> Row {
    assert!(crate::install());
    // SAFETY: just checked.
    unsafe { dot_pairs(&mut sums, &a, &b) };
    sums
}

fn product(mut c: Row, a: Row, b: &[Row]) -> Row {
    assert!(crate::install());
    // SAFETY: just checked.
    unsafe { tile_product(std::slice::from_mut(&mut c), &[a], b) };
    c
}

/// Two BF16 values whose exponents are within 2 of `exponent`, or now and then special.
fn random_pair(rng: &mut StdRng, exponent: u32) -> u32 {
    let mut one = || match rng.random_range(0..100) {
        0 => rng.random::<u32>() & 0x8041 | 0x7f80,
        1..5 => rng.random::<u32>() & 0x8001,
        _ => rng.random::<u32>() & 0x807f | (exponent + rng.random_range(0..3)) << 7,
    };
    one() << 16 | one()
}

/// The exponents of factors and of sums near underflow, near one and near overflow.
const SCALES: [(u32, u32); 5] = [(51, 0), (62, 0), (126, 126), (126, 148), (189, 252)];

#[test]
fn dot_products_match_a_zen_4_under_any_mxcsr() {
    require!(crate::install());
    let cases: [(u32, [u32; 2], [u32; 2], u32); 10] = [
        (0x4b80_0000, [0x3f80, 0xcb80], [0x3f80, 0x3f80], 0x3f80_0000), // odd first
        (0x4b80_0000, [0xcb80, 0x3f80], [0x3f80, 0x3f80], 0x0000_0000), // two roundings
        (0x0000_0000, [0x0040, 0x0000], [0x7180, 0x0000], 0x0000_0000), // subnormal input
        (0x0040_0000, [0x0000, 0x0000], [0x0000, 0x0000], 0x0000_0000), // subnormal accumulator
        (0x0080_0000, [0x9980, 0x0000], [0x1980, 0x0000], 0x0080_0000), // rounds up to normal
        (0x0080_0000, [0x9a00, 0x0000], [0x1a00, 0x0000], 0x0000_0000), // subnormal result
        (0xff7f_ffff, [0x5f80, 0x0000], [0x5f80, 0x0000], 0x7380_0000), // no early overflow
        (0x0000_0000, [0x7f80, 0x0000], [0x0000, 0x0000], 0xffc0_0000), // default NaN
        (0x0000_0000, [0x7f81, 0x0000], [0x3f80, 0x0000], 0x7fc1_0000), // NaN is quieted
        (0x7fc1_0000, [0x7fc2, 0x7fc3], [0x7fc4, 0x7fc5], 0x7fc2_0000), // NaN priority
    ];
    for (sum, a, b, expected) in cases {
        let [a, b] = [a, b].map(|[even, odd]| odd << 16 | even);
        assert_eq!(dot_pair(sum, a, b), expected, "the model on {sum:08x} {a:08x} {b:08x}");
        // The default, rounding towards zero, and every exception unmasked.
        for control in [0x1f80, 0x7f80, 0] {
            let (result, after) = mxcsr::with(control, || {
                (dot(row_of(|_| sum), row_of(|_| a), row_of(|_| b)), mxcsr::get())
            });
            assert_eq!(
                (result, after),
                (row_of(|_| expected), control),
                "{sum:08x} {a:08x} {b:08x}"
            );
        }
    }
}

#[test]
fn conversions_match_a_zen_4() {
    let cases = [
        (0x3f80_8000, 0x3f80),
        (0x3f81_8000, 0x3f82),
        (0x007f_ffff, 0x0000),
        (0x7f7f_7fff, 0x7f7f),
        (0x7f7f_8000, 0x7f80),
        (0x7f80_0001, 0x7fc0),
    ];
    for (bits, expected) in cases {
        assert_eq!([from_f32(bits), from_f32(bits | SIGN)], [expected, expected | 0x8000]);
    }
    for bits in (0..=0xffff)
        .flat_map(|high| [0, 1, 0x7fff, 0x8000, 0x8001, 0xffff].map(|low| high << 16 | low))
    {
        assert_eq!(from_f32(bits), convert(bits), "{bits:08x}");
    }
}

#[test]
fn tile_products_run_two_chains_from_zero() {
    require!(crate::install());
    let ones = [row_of(|_| 0x3f80_3f80); 2];
    let row = |first, second| row_of(|pair| if pair == 0 { first } else { second });
    // [2^24, 1, -2^24, 1] added to 0 gives 2, and [1, 0, 1, 0] added to 2^24 gives 2^24 + 2.
    assert_eq!(product([0; 64], row(0x3f80_4b80, 0x3f80_cb80), &ones), row_of(|_| 0x4000_0000));
    assert_eq!(
        product(row_of(|_| 0x4b80_0000), row(0x3f80, 0x3f80), &ones),
        row_of(|_| 0x4b80_0001)
    );
}

#[test]
fn random_products_match_the_integer_model() {
    require!(crate::install());
    let mut rng = StdRng::seed_from_u64(2);
    for (factor, sum) in SCALES.repeat(2000) {
        let c = row_of(|_| random_pair(&mut rng, sum));
        let a = row_of(|_| random_pair(&mut rng, factor));
        let b: Vec<_> = (0..rng.random_range(1..=16))
            .map(|_| row_of(|_| random_pair(&mut rng, factor)))
            .collect();
        assert_eq!(dot(c, a, b[0]), row_of(|n| dot_pair(word(&c, n), word(&a, n), word(&b[0], n))));

        let expected = row_of(|n| {
            let chain = |half: fn(u32) -> u32| {
                (0..b.len()).fold(0, |sum, k| fused(half(word(&a, k)), half(word(&b[k], n)), sum))
            };
            fused(
                word(&c, n),
                ONE,
                fused(chain(|pair| pair << 16), ONE, chain(|pair| pair & !0xffff)),
            )
        });
        assert_eq!(product(c, a, &b), expected);
    }
}
