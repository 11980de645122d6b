//! Splitting and joining values and slices.

use crate::support::*;
use splitblas::{Error, bf16, join, join_slice, split, split_slice};

/// Values from 2^`least` to the last whose first plane is finite, and both of those.
fn values(least: i32) -> impl Iterator<Item = f32> {
    let (mut rng, bits) = (rng(1), power(least).to_bits()..0x7F7F_8000);
    let ends = [bits.start, bits.start + 1, bits.end - 1].map(f32::from_bits);
    let random = move |_| f32::from_bits(rng.random_range(bits.clone()) | rng.next_u32() << 31);
    (0..500_000).map(random).chain(ends)
}

#[test]
fn three_planes_hold_a_value_exactly() {
    for x in values(-103).chain([0.0, -0.0]) {
        assert_eq!(join(&split::<3>(x)).to_bits(), x.to_bits(), "{x:e}");
    }
}

#[test]
fn each_plane_is_the_nearest_to_what_is_left_and_adds_eight_bits() {
    for x in values(-103) {
        let (planes, mut rest) = (split::<3>(x), x);
        for (plane, bits) in planes.into_iter().zip([8, 16, 24]) {
            assert_eq!(plane.to_bits(), bf16::from_f32(rest).to_bits(), "{x:e}");
            rest -= plane.to_f32();
            assert!(f64::from(rest.abs()) <= f64::from(x.abs()) * 2f64.powi(-bits), "{x:e}");
        }
        assert!(split::<1>(x) == planes[..1] && split::<2>(x) == planes[..2]);
    }
}

#[test]
fn outside_that_range_the_split_is_the_hardwares() {
    let lost_bit = power(-104) * (1.0 + f32::EPSILON);
    assert_eq!(join(&split::<3>(lost_bit)), power(-104));
    assert_eq!(split::<3>(-power(-127))[0].to_bits(), 0x8000);
    assert_eq!(split::<1>(f32::from_bits(0x7F7F_8000)), [bf16::INFINITY]);
    for x in [0x7F7F_8000, 0x7F80_0000, 0x7F80_0001].map(f32::from_bits) {
        assert!(join(&split::<3>(x)).is_nan());
    }
}

#[test]
fn slices_are_split_and_joined_value_by_value() {
    let values: Vec<f32> = values(-126).take(1000).collect();
    for count in 1..=3 {
        let mut planes = vec![vec![bf16::NAN; values.len()]; count];
        split_slice(&values, &mut planes.iter_mut().map(|p| &mut p[..]).collect::<Vec<_>>())
            .unwrap();
        let mut joined = vec![f32::NAN; values.len()];
        join_slice(&planes.iter().map(|p| &p[..]).collect::<Vec<_>>(), &mut joined).unwrap();
        for (i, &x) in values.iter().enumerate() {
            let expected = &split::<3>(x)[..count];
            assert!(planes.iter().map(|plane| &plane[i]).eq(expected));
            assert_eq!(joined[i], join(expected));
        }
    }
}

#[test]
fn bad_planes_are_refused_and_nothing_is_written() {
    let (mut whole, mut short, mut values) = ([bf16::ONE; 2], [bf16::ONE], [5.0; 2]);
    let length = Err(Error::Length { operand: "a plane", expected: 2, found: 1 });
    assert_eq!(split_slice(&values, &mut [&mut whole, &mut short]), length);
    assert_eq!(join_slice(&[&whole, &short], &mut values), length);
    assert_eq!(split_slice(&values, &mut []), Err(Error::PlaneCount(0)));
    assert_eq!(join_slice(&[&whole[..]; 4], &mut values), Err(Error::PlaneCount(4)));
    assert_eq!((whole, values), ([bf16::ONE; 2], [5.0; 2]));
}
