//! Vectors as plain arrays, for any target.

use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Narrow, Search, Shuffle, Simd};
use crate::split::narrow;
use std::array::from_fn;

/// Four lanes, which the compiler maps to SSE or NEON. Unless `FUSED`, `mul_add` rounds twice.
#[derive(Clone, Copy)]
pub(in crate::kernels) struct Portable<const FUSED: bool>(pub [f32; 4]);

macro_rules! lanewise {
    ($($method:ident: $operation:expr;)*) => {$(
        #[inline(always)]
        unsafe fn $method(self, other: Self) -> Self {
            Self(from_fn(|i| $operation(self.0[i], other.0[i])))
        }
    )*};
}

impl<const FUSED: bool> Simd for Portable<FUSED> {
    const LANES: usize = 4;
    const IS_FUSED: bool = FUSED;

    #[inline(always)]
    unsafe fn splat(x: f32) -> Self {
        Self([x; 4])
    }

    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        Self(from.cast::<[f32; 4]>().read())
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        to.cast::<[f32; 4]>().write(self.0);
    }

    #[inline(always)]
    unsafe fn load_first(from: *const f32, count: usize) -> Self {
        Self(from_fn(|i| if i < count { *from.add(i) } else { 0.0 }))
    }

    #[inline(always)]
    unsafe fn load_padded(from: *const f32, count: usize) -> Self {
        Self(from_fn(|i| if i < count { *from.add(i) } else { f32::NAN })).opaque()
    }

    #[cfg(x86_kernels)]
    #[inline(always)]
    unsafe fn opaque(self) -> Self {
        let mut lanes = std::mem::transmute::<[f32; 4], std::arch::x86_64::__m128>(self.0);
        std::arch::asm!("/* {} */", inout(xmm_reg) lanes, options(pure, nomem, nostack, preserves_flags));
        Self(std::mem::transmute::<std::arch::x86_64::__m128, [f32; 4]>(lanes))
    }

    #[inline(always)]
    unsafe fn store_first(self, to: *mut f32, count: usize) {
        for i in 0..4 {
            if i < count {
                to.add(i).write(self.0[i]);
            }
        }
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const f32, start: usize, end: usize) -> Self {
        Self(from_fn(|i| if (start..end).contains(&i) { *from.add(i) } else { 0.0 }))
    }

    #[inline(always)]
    unsafe fn neg_mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0.map(|x| -x)).mul_add(factor, addend)
    }

    /// Opaque, or the compiler drops unused lanes and multiplies zeros there, which flags an infinity.
    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        let (x, y) = (self.opaque(), other.opaque());
        Self(from_fn(|i| x.0[i] * y.0[i])).opaque()
    }

    lanewise! {
        add: |x, y| x + y;
        sub: |x, y| x - y;
        div: |x, y| x / y;
        and: |x: f32, y: f32| f32::from_bits(x.to_bits() & y.to_bits());
        or: |x: f32, y: f32| f32::from_bits(x.to_bits() | y.to_bits());
        min_u32: |x: f32, y: f32| f32::from_bits(x.to_bits().min(y.to_bits()));
        max_u32: |x: f32, y: f32| f32::from_bits(x.to_bits().max(y.to_bits()));
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        if FUSED {
            Self(from_fn(|i| self.0[i].mul_add(factor.0[i], addend.0[i])))
        } else {
            self.mul(factor).add(addend)
        }
    }

    #[inline(always)]
    unsafe fn sum_each(four: [Self; 4]) -> [f32; 4] {
        four.map(|Self(lanes)| (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]))
    }

    #[inline(always)]
    unsafe fn decrement(self) -> Self {
        Self(self.0.map(|x| f32::from_bits(x.to_bits().wrapping_sub(1))))
    }

    #[inline(always)]
    unsafe fn widen_even(self) -> Self {
        Self(self.0.map(|x| f32::from_bits(x.to_bits() << 16)))
    }
}

impl<const FUSED: bool> Narrow for Portable<FUSED> {
    #[inline(always)]
    unsafe fn narrow_pairs(even: Self, odd: Self) -> Self {
        let half = |x| u32::from(narrow(x));
        Self(from_fn(|i| f32::from_bits(half(even.0[i]) | half(odd.0[i]) << 16)))
    }

    lanewise! {
        add_u32: |x: f32, y: f32| f32::from_bits(x.to_bits().wrapping_add(y.to_bits()));
    }

    #[inline(always)]
    unsafe fn unzip(Self(low): Self, Self(high): Self) -> (Self, Self) {
        (Self([low[0], low[2], high[0], high[2]]), Self([low[1], low[3], high[1], high[3]]))
    }
}

impl<const FUSED: bool> Search for Portable<FUSED> {
    #[inline(always)]
    unsafe fn max_i32(self, other: Self) -> Self {
        self.if_greater(other, self, other)
    }

    #[inline(always)]
    unsafe fn largest_lane(self) -> Self {
        Self::splat_bits(
            self.0.map(|x| x.to_bits() as i32).into_iter().fold(i32::MIN, i32::max) as u32
        )
    }

    #[inline(always)]
    unsafe fn equal_lanes(self, other: Self) -> u32 {
        (0..4).map(|i| u32::from(self.0[i].to_bits() == other.0[i].to_bits()) << i).sum()
    }

    #[inline(always)]
    unsafe fn if_greater(self, other: Self, then: Self, otherwise: Self) -> Self {
        let is_greater = |i: usize| self.0[i].to_bits() as i32 > other.0[i].to_bits() as i32;
        Self(from_fn(|i| if is_greater(i) { then.0[i] } else { otherwise.0[i] }))
    }
}

impl<const FUSED: bool> Shuffle for Portable<FUSED> {
    #[inline(always)]
    unsafe fn zip(Self(even): Self, Self(odd): Self) -> [Self; 2] {
        [0, 2].map(|i| Self([even[i], odd[i], even[i + 1], odd[i + 1]]))
    }

    #[inline(always)]
    unsafe fn insert_lanes(self, from: Self, sources: &[i32; LINE]) -> Self {
        Self(from_fn(|i| usize::try_from(sources[i]).map_or(self.0[i], |lane| from.0[lane])))
    }

    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(from_fn(|i| self.0[i ^ 1]))
    }

    #[inline(always)]
    unsafe fn load_transposed(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; 8] {
        from_fn(|j| {
            Self(from_fn(|i| {
                if i < rows && j < cols { *from.byte_add(i * row_bytes).add(j) } else { 0.0 }
            }))
        })
    }
}
