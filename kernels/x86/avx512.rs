//! 512-bit vectors: AVX-512 F, VL, BW and DQ, and AVX512_BF16 for [`Narrow`] and `dot_pairs`.

use crate::kernels::generic::arithmetic::Arithmetic;
use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Narrow, Search, Shuffle, Simd, binary};
use std::arch::x86_64::*;
use std::mem::transmute;

#[derive(Clone, Copy)]
pub(in crate::kernels) struct Avx512(pub __m512);

#[inline(always)]
fn first(count: usize) -> __mmask16 {
    ((1u32 << count) - 1) as __mmask16
}

impl Avx512 {
    /// `vdpbf16ps`: adds the products of the BF16 pairs in `self` and `other` to `sum`.
    #[inline(always)]
    pub unsafe fn dot_pairs(self, other: Self, sum: Self) -> Self {
        let pairs = transmute::<__m512, __m512bh>;
        Self(_mm512_dpbf16_ps(sum.0, pairs(self.0), pairs(other.0)))
    }
}

impl Simd for Avx512 {
    const LANES: usize = 16;
    const REGISTERS: usize = 32;
    const CHEAP_MASKS: bool = true;
    // Zen 4 executes a 512-bit vector as two halves.
    const CHEAP_HALVES: bool = true;

    #[inline(always)]
    unsafe fn splat(x: f32) -> Self {
        Self(_mm512_set1_ps(x))
    }

    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        Self(_mm512_loadu_ps(from))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        _mm512_storeu_ps(to, self.0);
    }

    #[inline(always)]
    unsafe fn load_first(from: *const f32, count: usize) -> Self {
        Self(_mm512_maskz_loadu_ps(first(count), from))
    }

    #[inline(always)]
    unsafe fn load_padded(from: *const f32, count: usize) -> Self {
        Self(_mm512_mask_loadu_ps(Self::padding().0, first(count), from))
    }

    #[inline(always)]
    unsafe fn store_first(self, to: *mut f32, count: usize) {
        _mm512_mask_storeu_ps(to, first(count), self.0);
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const f32, start: usize, end: usize) -> Self {
        Self(_mm512_maskz_loadu_ps(first(end) & !first(start), from))
    }

    #[inline(always)]
    unsafe fn load_lower(from: *const f32, count: usize) -> Self {
        let padding = _mm512_castps512_ps256(Self::padding().0);
        Self(_mm512_castps256_ps512(_mm256_mask_loadu_ps(padding, first(count) as __mmask8, from)))
    }

    #[inline(always)]
    unsafe fn store_lower(self, to: *mut f32, count: usize) {
        _mm256_mask_storeu_ps(to, first(count) as __mmask8, _mm512_castps512_ps256(self.0));
    }

    #[inline(always)]
    unsafe fn mul_lower(self, other: Self) -> Self {
        let lower = _mm512_castps512_ps256;
        Self(_mm512_castps256_ps512(_mm256_mul_ps(lower(self.0), lower(other.0))))
    }

    binary!(add: _mm512_add_ps, sub: _mm512_sub_ps, mul: _mm512_mul_ps, div: _mm512_div_ps);
    binary!(and: _mm512_and_ps, or: _mm512_or_ps);
    binary!(_mm512_castps_si512, _mm512_castsi512_ps; min_u32: _mm512_min_epu32, max_u32: _mm512_max_epu32);

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(_mm512_fmadd_ps(self.0, factor.0, addend.0))
    }

    #[inline(always)]
    unsafe fn neg_mul_add(self, factor: Self, addend: Self) -> Self {
        Self(_mm512_fnmadd_ps(self.0, factor.0, addend.0))
    }

    #[inline(always)]
    unsafe fn mul_add_lower(self, factor: Self, addend: Self) -> Self {
        let lower = _mm512_castps512_ps256;
        Self(_mm512_castps256_ps512(_mm256_fmadd_ps(
            lower(self.0),
            lower(factor.0),
            lower(addend.0),
        )))
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    unsafe fn opaque(mut self) -> Self {
        std::arch::asm!("/* {} */", inout(zmm_reg) self.0, options(pure, nomem, nostack, preserves_flags));
        self
    }

    #[inline(always)]
    unsafe fn sum_each([Self(a), Self(b), Self(c), Self(d)]: [Self; 4]) -> [f32; 4] {
        let ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
        let cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
        let quads =
            _mm512_add_ps(_mm512_shuffle_ps::<0x44>(ab, cd), _mm512_shuffle_ps::<0xEE>(ab, cd));
        let two = _mm256_add_ps(_mm512_castps512_ps256(quads), _mm512_extractf32x8_ps::<1>(quads));
        transmute(_mm_add_ps(_mm256_castps256_ps128(two), _mm256_extractf128_ps::<1>(two)))
    }

    #[inline(always)]
    unsafe fn decrement(self) -> Self {
        Self(_mm512_castsi512_ps(_mm512_sub_epi32(
            _mm512_castps_si512(self.0),
            _mm512_set1_epi32(1),
        )))
    }

    #[inline(always)]
    unsafe fn widen_even(self) -> Self {
        Self(_mm512_castsi512_ps(_mm512_slli_epi32::<16>(_mm512_castps_si512(self.0))))
    }
}

impl Narrow for Avx512 {
    #[inline(always)]
    unsafe fn narrow_pairs(even: Self, odd: Self) -> Self {
        const ZIP: [u16; 32] = [
            0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23, 8, 24, 9, 25, 10, 26, 11, 27,
            12, 28, 13, 29, 14, 30, 15, 31,
        ];
        // The second source fills the low half.
        let halves = transmute::<__m512bh, __m512i>(_mm512_cvtne2ps_pbh(odd.0, even.0));
        Self(_mm512_castsi512_ps(_mm512_permutexvar_epi16(
            transmute::<[u16; 32], __m512i>(ZIP),
            halves,
        )))
    }

    #[inline(always)]
    unsafe fn narrow_exact_pairs(even: Self, odd: Self) -> Self {
        let low = _mm512_srli_epi32::<16>(_mm512_castps_si512(even.0));
        odd.widen_odd().or(Self(_mm512_castsi512_ps(low)))
    }

    binary!(_mm512_castps_si512, _mm512_castsi512_ps; add_u32: _mm512_add_epi32);

    #[inline(always)]
    unsafe fn load_widened(from: *const u16, count: usize) -> Self {
        let halves = _mm256_maskz_loadu_epi16(first(count), from.cast());
        Self(_mm512_castsi512_ps(_mm512_cvtepu16_epi32(halves))).widen_even()
    }

    #[inline(always)]
    unsafe fn unzip(low: Self, high: Self) -> (Self, Self) {
        let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
        let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
        (
            Self(_mm512_permutex2var_ps(low.0, even, high.0)),
            Self(_mm512_permutex2var_ps(low.0, odd, high.0)),
        )
    }
}

impl Search for Avx512 {
    binary!(_mm512_castps_si512, _mm512_castsi512_ps; max_i32: _mm512_max_epi32);

    #[inline(always)]
    unsafe fn largest_lane(self) -> Self {
        let x = self.max_i32(Self(_mm512_permute_ps::<0xB1>(self.0)));
        let x = x.max_i32(Self(_mm512_permute_ps::<0x4E>(x.0)));
        let x = x.max_i32(Self(_mm512_shuffle_f32x4::<0xB1>(x.0, x.0)));
        x.max_i32(Self(_mm512_shuffle_f32x4::<0x4E>(x.0, x.0)))
    }

    #[inline(always)]
    unsafe fn equal_lanes(self, other: Self) -> u32 {
        _mm512_cmpeq_epi32_mask(_mm512_castps_si512(self.0), _mm512_castps_si512(other.0)).into()
    }

    #[inline(always)]
    unsafe fn if_greater(self, other: Self, then: Self, otherwise: Self) -> Self {
        let mask =
            _mm512_cmpgt_epi32_mask(_mm512_castps_si512(self.0), _mm512_castps_si512(other.0));
        Self(_mm512_mask_blend_ps(mask, otherwise.0, then.0))
    }
}

impl Shuffle for Avx512 {
    #[inline(always)]
    unsafe fn zip(even: Self, odd: Self) -> [Self; 2] {
        let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
        [
            Self(_mm512_permutex2var_ps(even.0, low, odd.0)),
            Self(_mm512_permutex2var_ps(even.0, high, odd.0)),
        ]
    }

    #[inline(always)]
    unsafe fn insert_lanes(self, from: Self, sources: &[i32; LINE]) -> Self {
        let sources = transmute::<[i32; LINE], __m512i>(*sources);
        Self(_mm512_mask_permutexvar_ps(self.0, !_mm512_movepi32_mask(sources), sources, from.0))
    }

    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(_mm512_permute_ps::<0xB1>(self.0))
    }

    #[inline(always)]
    unsafe fn load_transposed(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; 8] {
        // Each half takes eight rows, with rows i and i + 4 in one register.
        let mut halves = [[_mm512_setzero_ps(); 4]; 2];
        for half in 0..2 {
            if 8 * half < rows {
                let mut loaded = [_mm256_setzero_ps(); 8];
                for row in 0..8 {
                    if 8 * half + row < rows {
                        loaded[row] = _mm256_maskz_loadu_ps(
                            first(cols) as __mmask8,
                            from.byte_add((8 * half + row) * row_bytes),
                        );
                    }
                }
                for i in 0..4 {
                    let low = _mm512_castps256_ps512(loaded[i]);
                    halves[half][i] = Self(_mm512_insertf32x8::<1>(low, loaded[4 + i])).opaque().0;
                }
                halves[half] = transpose_quads(halves[half]);
            }
        }
        let mut columns = [Self::zero(); 8];
        for j in 0..4 {
            let (low, high) = (Self(halves[0][j]).opaque().0, Self(halves[1][j]).opaque().0);
            columns[j] = Self(_mm512_shuffle_f32x4::<0x88>(low, high));
            columns[4 + j] = Self(_mm512_shuffle_f32x4::<0xDD>(low, high));
        }
        columns
    }
}

/// Transposes four 4×4 blocks, one in each quad of lanes.
#[inline(always)]
unsafe fn transpose_quads([a, b, c, d]: [__m512; 4]) -> [__m512; 4] {
    let (ab, cd) = (_mm512_unpacklo_ps(a, b), _mm512_unpacklo_ps(c, d));
    let (ab_high, cd_high) = (_mm512_unpackhi_ps(a, b), _mm512_unpackhi_ps(c, d));
    [
        _mm512_shuffle_ps::<0x44>(ab, cd),
        _mm512_shuffle_ps::<0xEE>(ab, cd),
        _mm512_shuffle_ps::<0x44>(ab_high, cd_high),
        _mm512_shuffle_ps::<0xEE>(ab_high, cd_high),
    ]
}

/// `vdpbf16ps` itself.
pub(in crate::kernels) struct DotPairs;

impl Arithmetic for DotPairs {
    type Vector = Avx512;

    #[inline(always)]
    unsafe fn accumulate(a: Self::Vector, b: Self::Vector, sum: Self::Vector) -> Self::Vector {
        a.dot_pairs(b, sum)
    }
}
