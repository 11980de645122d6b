//! The range guard: whether a BF16 unit can multiply two panels without harm.
//!
//! The units flush subnormals, and a split turns infinities and the largest values into NaN. A pair
//! of panels is safe if no plane, product or sum can be subnormal or overflow. Any other pair is
//! multiplied in FP32 from the original values.

use crate::kernels::Summary;

/// The least magnitude whose first plane rounds to infinity.
const ROUNDS_TO_INFINITY: u32 = 0x7F7F_8000;
const MIN_EXPONENT: i32 = f32::MIN_EXP - 1;
const MAX_EXPONENT: i32 = f32::MAX_EXP - 1;

fn exponent(magnitude: u32) -> i32 {
    (magnitude >> 23) as i32 - 127
}

impl Summary {
    /// Of one value, split into three planes.
    pub fn of(x: f32) -> Self {
        let magnitude = x.abs().to_bits();
        Self { least: magnitude.wrapping_sub(1), most: magnitude, planes: 3 }
    }

    /// Every plane of every value is a multiple of two to this power.
    fn quantum(self) -> i32 {
        exponent(self.least.saturating_add(1)) - if self.planes == 1 { 7 } else { 23 }
    }

    fn splits_safely(self) -> bool {
        self.most < ROUNDS_TO_INFINITY && self.quantum() >= MIN_EXPONENT
    }
}

#[inline]
pub(crate) fn is_safe(a: Summary, b: Summary, depth: usize) -> bool {
    // One bit for each factor's significand, and one for the lower planes and rounding.
    let largest_sum =
        exponent(a.most) + exponent(b.most) + 3 + depth.next_power_of_two().ilog2() as i32;
    a.splits_safely()
        && b.splits_safely()
        && a.quantum() + b.quantum() >= MIN_EXPONENT
        && largest_sum <= MAX_EXPONENT
}
