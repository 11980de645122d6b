//! The range guard: keeping values within what a BF16 unit can multiply without harm.
//!
//! The units flush subnormals, and a split turns infinities and the largest values into NaN. So a
//! micro-panel with tiny values is scaled up by a power of two as it is split, and alpha takes the
//! factor out again. A pair of panels that is unsafe even so is multiplied in FP32 from the
//! original values. docs/accuracy.md proves that the error bound holds.

use crate::kernels::PanelRange;

/// The least magnitude whose first plane rounds to infinity.
const ROUNDS_TO_INFINITY: u32 = 0x7F7F_8000;
const MIN_EXPONENT: i32 = f32::MIN_EXP - 1;
const MAX_EXPONENT: i32 = f32::MAX_EXP - 1;
/// Every FP32 value is a multiple of two to this power.
const MIN_QUANTUM: i32 = MIN_EXPONENT - 23;
/// With this scale exponent, a flush loses only 2⁻¹⁶ of what an FP32 underflow does.
const FULL_SCALE: i32 = 40;
/// No value is scaled past this exponent, so that a sum of kc products cannot overflow.
const MAX_SCALED_EXPONENT: i32 = 56;

fn exponent(magnitude: u32) -> i32 {
    (magnitude >> 23) as i32 - 127
}

impl PanelRange {
    /// The range of one value, split into three planes without scaling.
    pub fn of(x: f32) -> Self {
        let magnitude = x.abs().to_bits();
        Self { min: magnitude.wrapping_sub(1), max: magnitude, planes: 3, scale_exponent: 0 }
    }

    /// The scale exponent for these values. It ignores the other operand, so that the bits do not
    /// depend on the partition.
    #[inline]
    pub(super) fn wanted_exponent(self) -> u32 {
        let could_flush = 2 * Self { scale_exponent: 0, ..self }.quantum() < MIN_EXPONENT;
        if could_flush {
            (MAX_SCALED_EXPONENT - exponent(self.max)).clamp(0, FULL_SCALE) as u32
        } else {
            0
        }
    }

    /// Every plane of every value is a multiple of two to this power.
    #[inline]
    fn quantum(self) -> i32 {
        let unscaled = match exponent(self.min.saturating_add(1)) {
            ..MIN_EXPONENT => MIN_QUANTUM,
            min => min - if self.planes == 1 { 7 } else { 23 },
        };
        unscaled + self.scale_exponent as i32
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
        && (a.quantum() + b.quantum() >= MIN_EXPONENT || scale_exponent >= FULL_SCALE)
        && largest_sum <= MAX_EXPONENT
}

/// alpha / 2^`scale_exponent`, if that is exact.
#[inline]
pub(super) fn unscaled(alpha: f32, scale_exponent: u32) -> Option<f32> {
    let stays_normal = alpha.is_finite()
        && exponent(alpha.abs().to_bits()) - scale_exponent as i32 >= MIN_EXPONENT;
    (scale_exponent == 0 || stays_normal)
        .then(|| f32::from_bits(alpha.to_bits() - (scale_exponent << 23)))
}
