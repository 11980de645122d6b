//! FP64 vectors of AVX2 and AVX-512.

use crate::kernels::generic::fp64::simd::{Fp64Simd, MAX_LANES};
use std::arch::x86_64::*;

/// Defines methods that are one expression each.
macro_rules! methods {
    ($(fn $name:ident($($args:tt)*) $(-> $result:ty)? = $body:expr;)*) => {$(
        #[inline(always)]
        unsafe fn $name($($args)*) $(-> $result)? {
            $body
        }
    )*};
}

impl Fp64Simd for __m256d {
    const LANES: usize = 4;

    methods! {
        fn splat(x: f64) -> Self = _mm256_set1_pd(x);
        fn load(from: *const f64) -> Self = _mm256_loadu_pd(from);
        fn store(self, to: *mut f64) = _mm256_storeu_pd(to, self);
        fn add(self, other: Self) -> Self = _mm256_add_pd(self, other);
        fn sub(self, other: Self) -> Self = _mm256_sub_pd(self, other);
        fn mul(self, other: Self) -> Self = _mm256_mul_pd(self, other);
        fn div(self, other: Self) -> Self = _mm256_div_pd(self, other);
        fn max(self, other: Self) -> Self = _mm256_max_pd(self, other);
        fn abs(self) -> Self = _mm256_andnot_pd(Self::splat(-0.0), self);
        fn mul_add(self, factor: Self, sum: Self) -> Self = _mm256_fmadd_pd(self, factor, sum);
        fn mul_sub(self, factor: Self, sum: Self) -> Self = _mm256_fnmadd_pd(self, factor, sum);
        fn is_within(self, bound: Self) -> bool =
            _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LE_OQ>(self, bound)) == 0xF;
    }

    #[inline(always)]
    unsafe fn load_first(from: *const f64, count: usize) -> Self {
        let lanes = _mm256_setr_epi64x(0, 1, 2, 3);
        _mm256_maskload_pd(from, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count as i64), lanes))
    }

    /// In pieces, because a masked store takes dozens of micro-operations on AMD cores.
    #[inline(always)]
    unsafe fn store_first(self, mut to: *mut f64, count: usize) {
        if count == 4 {
            return self.store(to);
        }
        let mut rest = _mm256_castpd256_pd128(self);
        if count & 2 != 0 {
            _mm_storeu_pd(to, rest);
            (rest, to) = (_mm256_extractf128_pd::<1>(self), to.add(2));
        }
        if count & 1 != 0 {
            _mm_store_sd(to, rest);
        }
    }

    #[inline(always)]
    unsafe fn transpose(v: &mut [Self; MAX_LANES]) {
        for i in [0, 2] {
            (v[i], v[i + 1]) =
                (_mm256_unpacklo_pd(v[i], v[i + 1]), _mm256_unpackhi_pd(v[i], v[i + 1]));
        }
        for i in [0, 1] {
            let (x, y) = (v[i], v[i + 2]);
            v[i] = _mm256_permute2f128_pd::<0x20>(x, y);
            v[i + 2] = _mm256_permute2f128_pd::<0x31>(x, y);
        }
    }
}

#[inline(always)]
fn first(count: usize) -> __mmask8 {
    ((1u32 << count) - 1) as __mmask8
}

impl Fp64Simd for __m512d {
    const LANES: usize = 8;
    const MV: usize = 4;

    methods! {
        fn splat(x: f64) -> Self = _mm512_set1_pd(x);
        fn load(from: *const f64) -> Self = _mm512_loadu_pd(from);
        fn store(self, to: *mut f64) = _mm512_storeu_pd(to, self);
        fn load_first(from: *const f64, count: usize) -> Self = _mm512_maskz_loadu_pd(first(count), from);
        fn store_first(self, to: *mut f64, count: usize) = _mm512_mask_storeu_pd(to, first(count), self);
        fn add(self, other: Self) -> Self = _mm512_add_pd(self, other);
        fn sub(self, other: Self) -> Self = _mm512_sub_pd(self, other);
        fn mul(self, other: Self) -> Self = _mm512_mul_pd(self, other);
        fn div(self, other: Self) -> Self = _mm512_div_pd(self, other);
        fn max(self, other: Self) -> Self = _mm512_max_pd(self, other);
        fn abs(self) -> Self = _mm512_abs_pd(self);
        fn mul_add(self, factor: Self, sum: Self) -> Self = _mm512_fmadd_pd(self, factor, sum);
        fn mul_sub(self, factor: Self, sum: Self) -> Self = _mm512_fnmadd_pd(self, factor, sum);
        fn is_within(self, bound: Self) -> bool = _mm512_cmp_pd_mask::<_CMP_LE_OQ>(self, bound) == 0xFF;
    }

    #[inline(always)]
    unsafe fn transpose(v: &mut [Self; MAX_LANES]) {
        for i in [0, 2, 4, 6] {
            (v[i], v[i + 1]) =
                (_mm512_unpacklo_pd(v[i], v[i + 1]), _mm512_unpackhi_pd(v[i], v[i + 1]));
        }
        for (i, j) in [(0, 2), (1, 3), (4, 6), (5, 7), (0, 4), (1, 5), (2, 6), (3, 7)] {
            let (x, y) = (v[i], v[j]);
            (v[i], v[j]) = (_mm512_shuffle_f64x2::<0x88>(x, y), _mm512_shuffle_f64x2::<0xDD>(x, y));
        }
    }
}
