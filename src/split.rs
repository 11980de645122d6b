//! Splitting FP32 values into BF16 planes, and joining them again.

use crate::Error;
use crate::error::check_length;
use half::bf16;

/// Rounds as `vcvtneps2bf16` does: to nearest even, flushing subnormals and quieting NaN.
#[inline]
pub(crate) fn narrow(x: f32) -> u16 {
    let bits = x.to_bits();
    let rounded = if x.is_nan() {
        bits | 0x0040_0000
    } else if bits & 0x7F80_0000 == 0 {
        bits & 0x8000_0000
    } else {
        bits + 0x7FFF + (bits >> 16 & 1)
    };
    (rounded >> 16) as u16
}

#[inline]
pub(crate) fn widen(bits: u16) -> f32 {
    f32::from_bits(u32::from(bits) << 16)
}

/// Splits `x` into `N` planes, 1 to 3, each the BF16 value nearest to what the earlier ones leave.
///
/// This is the bare split of the hardware. Three planes hold `x` exactly if it is zero or its
/// magnitude is from 2⁻¹⁰³ to below `0x7F7F8000`. Subnormal planes are flushed; larger values and
/// infinities join to NaN. Matrix products guard against both.
///
/// ```
/// let planes = splitblas::split::<3>(std::f32::consts::PI);
/// assert_eq!(planes[0].to_f32(), 3.140625);
/// assert_eq!(splitblas::join(&planes), std::f32::consts::PI);
/// ```
#[inline]
pub fn split<const N: usize>(mut x: f32) -> [bf16; N] {
    const { assert!(N >= 1 && N <= 3, "a value splits into 1 to 3 planes") };
    std::array::from_fn(|_| {
        let plane = narrow(x);
        x -= widen(plane);
        bf16::from_bits(plane)
    })
}

/// Adds the planes of one value, smallest first.
#[inline]
pub fn join(planes: &[bf16]) -> f32 {
    add_planes(planes.iter().copied())
}

fn add_planes(planes: impl DoubleEndedIterator<Item = bf16>) -> f32 {
    // A zero plane is skipped so that −0 keeps its sign.
    let add = |lower: f32, plane: f32| if lower == 0.0 { plane } else { plane + lower };
    planes.rev().map(|plane| widen(plane.to_bits())).fold(0.0, add)
}

/// Applies [`split`] to every value, writing plane `p` of `values[i]` to `planes[p][i]`.
///
/// # Errors
/// Unless there are 1 to 3 planes, each as long as `values`.
pub fn split_slice(values: &[f32], planes: &mut [&mut [bf16]]) -> Result<(), Error> {
    check_planes(planes.iter().map(|plane| plane.len()), values.len())?;
    for (i, &x) in values.iter().enumerate() {
        for (plane, part) in planes.iter_mut().zip(split::<3>(x)) {
            plane[i] = part;
        }
    }
    Ok(())
}

/// Applies [`join`] to every value: the inverse of [`split_slice`].
///
/// # Errors
/// Unless there are 1 to 3 planes, each as long as `values`.
pub fn join_slice(planes: &[&[bf16]], values: &mut [f32]) -> Result<(), Error> {
    check_planes(planes.iter().map(|plane| plane.len()), values.len())?;
    for (i, x) in values.iter_mut().enumerate() {
        *x = add_planes(planes.iter().map(|plane| plane[i]));
    }
    Ok(())
}

fn check_planes(
    mut lengths: impl ExactSizeIterator<Item = usize>,
    len: usize,
) -> Result<(), Error> {
    match lengths.len() {
        1..=3 => lengths.try_for_each(|found| check_length("a plane", found, len)),
        count => Err(Error::PlaneCount(count)),
    }
}
