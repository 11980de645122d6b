//! The arithmetic that the solvers' loops are generic over.

use std::ops::{Add, Div, Mul, Neg};

/// FP32 or FP64.
pub(crate) trait Float:
    Copy
    + Default
    + PartialOrd
    + Send
    + Sync
    + 'static
    + Into<f64>
    + Add<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    type Magnitude: Copy + Default + Ord;

    /// An integer that orders absolute values, with NaN above infinity.
    fn magnitude(self) -> Self::Magnitude;
    fn nearest(value: f64) -> Self;
    fn root(self) -> Self;
    /// `self * factor + addend`, which rounds twice unless `FUSED`.
    fn times_plus<const FUSED: bool>(self, factor: Self, addend: Self) -> Self;
}

macro_rules! float {
    ($type:ty, $integer:ty) => {
        impl Float for $type {
            type Magnitude = $integer;

            #[inline(always)]
            fn magnitude(self) -> $integer {
                self.abs().to_bits().cast_signed()
            }

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn root(self) -> Self {
                self.sqrt()
            }

            #[inline(always)]
            fn times_plus<const FUSED: bool>(self, factor: Self, addend: Self) -> Self {
                if FUSED { self.mul_add(factor, addend) } else { self * factor + addend }
            }
        }
    };
}
float!(f32, i32);
float!(f64, i64);
