//! The range guard: keeping values within what a BF16 unit can multiply without harm.
//!
//! The units flush subnormals, and a split turns infinities and the largest values into NaN. So a
//! panel with tiny values is *lifted*, multiplied by a power of two as it is split, and alpha takes
//! the factor out again. A pair of panels that is unsafe even so is multiplied in FP32 from the
//! original values. docs/accuracy.md proves that the error bound holds.

use crate::kernels::PanelRange;

/// The least magnitude whose first plane rounds to infinity.
const ROUNDS_TO_INFINITY: u32 = 0x7F7F_8000;
const MIN_EXPONENT: i32 = f32::MIN_EXP - 1;
const MAX_EXPONENT: i32 = f32::MAX_EXP - 1;
/// Every FP32 value is a multiple of two to this power.
const LEAST_QUANTUM: i32 = MIN_EXPONENT - 23;
/// A product lifted this far loses 2⁻¹⁶ as much by a flush as FP32 does by an underflow.
const FULL_LIFT: i32 = 40;
/// No value is lifted past this exponent, so that two lifted panels never overflow a block's sum.
const CEILING: i32 = 56;

fn exponent(magnitude: u32) -> i32 {
    (magnitude >> 23) as i32 - 127
}

impl PanelRange {
    /// Of one value, split into three planes as it is.
    pub fn of(x: f32) -> Self {
        let magnitude = x.abs().to_bits();
        Self { min: magnitude.wrapping_sub(1), max: magnitude, planes: 3, scale_exponent: 0 }
    }

    /// The lift for these values. It owes nothing to the other operand, and so to no partition.
    #[inline]
    pub(super) fn wanted_scale_exponent(self) -> u32 {
        let could_flush = 2 * Self { scale_exponent: 0, ..self }.quantum() < MIN_EXPONENT;
        if could_flush { (CEILING - exponent(self.max)).clamp(0, FULL_LIFT) as u32 } else { 0 }
    }

    /// Every plane of every value is a multiple of two to this power.
    #[inline]
    fn quantum(self) -> i32 {
        let unlifted = match exponent(self.min.saturating_add(1)) {
            ..MIN_EXPONENT => LEAST_QUANTUM,
            min => min - if self.planes == 1 { 7 } else { 23 },
        };
        unlifted + self.scale_exponent as i32
    }

    #[inline]
    fn splits_safely(self) -> bool {
        self.max < ROUNDS_TO_INFINITY && self.quantum() >= MIN_EXPONENT
    }
}

#[inline]
pub(crate) fn is_safe(a: PanelRange, b: PanelRange, depth: usize) -> bool {
    let scale_exponent = (a.scale_exponent + b.scale_exponent) as i32;
    // One bit for each factor's significand, and one for the lower planes and rounding.
    let largest_sum = exponent(a.max)
        + exponent(b.max)
        + scale_exponent
        + 3
        + depth.next_power_of_two().ilog2() as i32;
    a.splits_safely()
        && b.splits_safely()
        && (a.quantum() + b.quantum() >= MIN_EXPONENT || scale_exponent >= FULL_LIFT)
        && largest_sum <= MAX_EXPONENT
}

/// The factor for sums that are lifted by `lift`, if it is exact.
#[inline]
pub(super) fn lowered(alpha: f32, scale_exponent: u32) -> Option<f32> {
    let stays_normal = alpha.is_finite()
        && exponent(alpha.abs().to_bits()) - scale_exponent as i32 >= MIN_EXPONENT;
    (scale_exponent == 0 || stays_normal)
        .then(|| f32::from_bits(alpha.to_bits() - (scale_exponent << 23)))
}
