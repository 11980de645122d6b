//! Splitting FP32 values into packed BF16 planes, noting their range on the way.

use crate::kernels::contract::{K_STEP, PanelRange, Panels, Values};
use crate::kernels::prefetch::LINE;
use crate::kernels::prefetch::prefetch_l2;
use crate::kernels::simd::Narrow;
use crate::{MatRef, Side, bf16};

/// How many columns ahead A is prefetched. They lie too far apart for the hardware to follow.
const COLUMNS_AHEAD: usize = 16;

/// Splits `from` into one micro-panel, and widens `range` to its values.
/// Planes are stored as BF16 pairs, or as FP32 if `WIDENED`.
///
/// # Safety
/// As for [`Kernel::split`](crate::kernels::Kernel::split).
#[inline(always)]
pub(in crate::kernels) unsafe fn split<V: Narrow, const WIDENED: bool>(
    side: Side,
    planes: usize,
    from: Values<'_>,
    to: Panels,
    range: &mut PanelRange,
) {
    match (from, planes) {
        (Values::Bf16(from), _) => Splitter::<V, WIDENED, 1>::run(side, from, to, range),
        (Values::Fp32(from), 1) => Splitter::<V, WIDENED, 1>::run(side, from, to, range),
        (Values::Fp32(from), 2) => Splitter::<V, WIDENED, 2>::run(side, from, to, range),
        (Values::Fp32(from), _) => Splitter::<V, WIDENED, 3>::run(side, from, to, range),
    }
}

trait Input: Copy {
    /// Up to a vector of values, as FP32. Safety is as for [`Simd`](crate::kernels::simd::Simd).
    unsafe fn load<V: Narrow>(from: *const Self, count: usize) -> V;
}

impl Input for f32 {
    #[inline(always)]
    unsafe fn load<V: Narrow>(from: *const Self, count: usize) -> V {
        V::load_upto(from, count)
    }
}

impl Input for bf16 {
    #[inline(always)]
    unsafe fn load<V: Narrow>(from: *const Self, count: usize) -> V {
        V::load_widened(from.cast(), count.min(V::LANES))
    }
}

struct Splitter<V, const WIDENED: bool, const PLANES: usize> {
    min: V,
    max: V,
    /// All input bits, or-ed. The low halves show whether one plane is enough.
    inputs: V,
    third_plane: V,
    scale_exponent: u32,
}

impl<V: Narrow, const WIDENED: bool, const PLANES: usize> Splitter<V, WIDENED, PLANES> {
    const DEPTH_PER_WORD: usize = if WIDENED { 1 } else { 2 };

    #[inline(always)]
    unsafe fn run<T: Input>(side: Side, from: MatRef<'_, T>, to: Panels, range: &mut PanelRange) {
        let (zero, min) = (V::zero(), V::splat_bits(u32::MAX));
        let mut splitter = Self {
            min,
            max: zero,
            inputs: zero,
            third_plane: zero,
            scale_exponent: range.scale_exponent,
        };
        match side {
            Side::Left => splitter.by_columns(from, to),
            Side::Right => splitter.by_rows(from, to),
        }
        splitter.report(range);
    }

    /// For A, which is column-major in both source and micro-panel.
    #[inline(always)]
    unsafe fn by_columns<T: Input>(&mut self, from: MatRef<'_, T>, to: Panels) {
        let (rows, depth) = from.shape();
        for k in (0..depth.next_multiple_of(K_STEP)).step_by(2) {
            let target = to.deeper(k / Self::DEPTH_PER_WORD).start.cast_mut();
            for row in (0..rows).step_by(V::LANES) {
                let mut pair = [V::zero(); 2];
                for parity in 0..2 {
                    if k + parity < depth {
                        prefetch_l2(from.at(row, k + parity + COLUMNS_AHEAD).cast());
                        // The next micro-panel, a line in: its first line may be the one just read.
                        prefetch_l2(from.at(row + rows + LINE - 1, k + parity).cast());
                        pair[parity] = T::load(from.at(row, k + parity), rows - row);
                    }
                }
                // A widened micro-panel is cut into register tiles of `step` rows, a power of two.
                let group = if WIDENED { row & !(to.step - 1) } else { 0 };
                self.store(pair, target.add(group * to.inc + row - group), to.plane, to.step);
            }
        }
    }

    /// For Bᵀ. Its rows are contiguous in the source, and in runs of `K_STEP` in the micro-panel.
    #[inline(always)]
    unsafe fn by_rows<T: Input>(&mut self, from: MatRef<'_, T>, to: Panels) {
        let (rows, depth) = from.shape();
        // This order writes the planes of the AMX layout sequentially.
        for k in (0..depth.next_multiple_of(K_STEP)).step_by(2 * V::LANES) {
            for row in 0..rows {
                let mut halves = [V::zero(); 2];
                for half in 0..2 {
                    let k = k + half * V::LANES;
                    if k < depth {
                        if (half * V::LANES).is_multiple_of(LINE) {
                            // The same place in the next panel.
                            prefetch_l2(from.at(row + rows, k).cast());
                        }
                        halves[half] = T::load(from.at(row, k), depth - k);
                    }
                }
                let target = to.deeper(k / Self::DEPTH_PER_WORD).start.cast_mut().add(row * to.inc);
                let pair = if WIDENED { halves } else { V::unzip(halves[0], halves[1]).into() };
                self.store(pair, target, to.plane, V::LANES);
            }
        }
    }

    /// Stores the planes of two vectors: as BF16 pairs, or as FP32 vectors `apart` words apart.
    #[inline(always)]
    unsafe fn store(
        &mut self,
        [mut even, mut odd]: [V; 2],
        target: *mut f32,
        plane_stride: usize,
        apart: usize,
    ) {
        for x in [even, odd] {
            let magnitude = x.and(V::splat_bits(0x7FFF_FFFF));
            self.min = self.min.min_u32(magnitude.decrement());
            self.max = self.max.max_u32(magnitude);
            self.inputs = self.inputs.or(x);
        }
        if self.scale_exponent != 0 {
            (even, odd) = (scaled(even, self.scale_exponent), scaled(odd, self.scale_exponent));
        }
        for plane in 0..PLANES {
            // The first two planes leave at most eight bits, so the third needs no rounding.
            let pairs = match plane {
                2 => V::narrow_exact_pairs(even, odd),
                _ => V::narrow_pairs(even, odd),
            };
            let target = target.add(plane * plane_stride);
            if WIDENED {
                pairs.widen_even().store(target);
                pairs.widen_odd().store(target.add(apart));
            } else {
                pairs.store(target);
            }
            (even, odd) = (even.sub(pairs.widen_even()), odd.sub(pairs.widen_odd()));
            if plane == 2 {
                self.third_plane = self.third_plane.or(pairs);
            }
        }
    }

    #[inline(always)]
    unsafe fn report(self, range: &mut PanelRange) {
        let min = bits(self.min, u32::MAX).into_iter().fold(range.min, u32::min);
        let max = bits(self.max, 0).into_iter().fold(range.max, u32::max);
        let planes = if PLANES > 2 && any(self.third_plane, 0x7FFF_7FFF) {
            3
        } else {
            1 + u32::from(PLANES > 1 && any(self.inputs, 0xFFFF))
        };
        *range = PanelRange {
            min,
            max,
            planes: range.planes.max(planes),
            scale_exponent: self.scale_exponent,
        };
    }
}

/// `x` · 2^`scale_exponent`, exactly. A multiplication would cost an Intel core over a hundred cycles for each
/// vector that holds a subnormal.
#[inline(always)]
unsafe fn scaled<V: Narrow>(x: V, scale_exponent: u32) -> V {
    let raised = x.and(V::splat_bits(0x7FFF_FFFF)).add_u32(V::splat_bits(scale_exponent << 23));
    // Adding to the exponent field gave zeros and subnormals an implicit one. Their distance below
    // the least scaled normal value is then half what it should be, so it is subtracted again.
    let least_normal = V::splat_bits((scale_exponent + 1) << 23);
    let magnitude = raised.add(raised.min_u32(least_normal).sub(least_normal));
    magnitude.or(x.and(V::splat_bits(0x8000_0000)))
}

/// The lanes of `vector`, followed by `filler`.
#[inline(always)]
unsafe fn bits<V: Narrow>(vector: V, filler: u32) -> [u32; LINE] {
    let mut lanes = [filler; LINE];
    vector.store(lanes.as_mut_ptr().cast());
    lanes
}

#[inline(always)]
unsafe fn any<V: Narrow>(vector: V, mask: u32) -> bool {
    bits(vector, 0).into_iter().fold(0, |all, lane| all | lane) & mask != 0
}
