//! 256-bit vectors: AVX2 and FMA.

use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Narrow, Search, Shuffle, Simd, binary};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(in crate::kernels) struct Avx2(__m256);

impl Simd for Avx2 {
    const LANES: usize = 8;

    #[inline(always)]
    unsafe fn splat(x: f32) -> Self {
        Self(_mm256_set1_ps(x))
    }

    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        Self(_mm256_loadu_ps(from))
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        _mm256_storeu_ps(to, self.0);
    }

    #[inline(always)]
    unsafe fn load_first(from: *const f32, count: usize) -> Self {
        let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
        Self(_mm256_maskload_ps(from, _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), lanes)))
    }

    #[inline(always)]
    unsafe fn load_lanes(from: *const f32, start: usize, end: usize) -> Self {
        let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
        let before_start = _mm256_cmpgt_epi32(_mm256_set1_epi32(start as i32), lanes);
        let before_end = _mm256_cmpgt_epi32(_mm256_set1_epi32(end as i32), lanes);
        Self(_mm256_maskload_ps(from, _mm256_andnot_si256(before_start, before_end)))
    }

    #[inline(always)]
    unsafe fn load_padded(from: *const f32, count: usize) -> Self {
        let lanes = _mm256_setr_epi32(1, 2, 3, 4, 5, 6, 7, 8);
        let rest = _mm256_cmpgt_epi32(lanes, _mm256_set1_epi32(count as i32));
        Self::load_first(from, count).or(Self::padding().and(Self(_mm256_castsi256_ps(rest))))
    }

    #[inline]
    #[target_feature(enable = "avx")]
    unsafe fn opaque(mut self) -> Self {
        std::arch::asm!("/* {} */", inout(ymm_reg) self.0, options(pure, nomem, nostack, preserves_flags));
        self
    }

    #[inline(always)]
    unsafe fn store_first(self, to: *mut f32, count: usize) {
        Self::store_first_of_each([self], to, 0, count);
    }

    /// In pieces, because a masked store takes dozens of micro-operations on AMD cores.
    #[inline(always)]
    unsafe fn store_first_of_each<const N: usize>(
        columns: [Self; N],
        mut to: *mut f32,
        ld: usize,
        count: usize,
    ) {
        let mut rest = [_mm_setzero_ps(); N];
        if count == 8 {
            for j in 0..N {
                columns[j].store(to.add(j * ld));
            }
            return;
        }
        for j in 0..N {
            rest[j] = _mm256_castps256_ps128(columns[j].0);
        }
        if count & 4 != 0 {
            for j in 0..N {
                _mm_storeu_ps(to.add(j * ld), rest[j]);
            }
            if count == 4 {
                return;
            }
            for j in 0..N {
                rest[j] = _mm256_extractf128_ps::<1>(columns[j].0);
            }
            to = to.add(4);
        }
        if count & 2 != 0 {
            for j in 0..N {
                _mm_storeu_si64(to.add(j * ld).cast(), _mm_castps_si128(rest[j]));
                rest[j] = _mm_movehl_ps(rest[j], rest[j]);
            }
            to = to.add(2);
        }
        if count & 1 != 0 {
            for j in 0..N {
                _mm_store_ss(to.add(j * ld), rest[j]);
            }
        }
    }

    binary!(add: _mm256_add_ps, sub: _mm256_sub_ps, mul: _mm256_mul_ps, div: _mm256_div_ps);
    binary!(and: _mm256_and_ps, or: _mm256_or_ps);
    binary!(_mm256_castps_si256, _mm256_castsi256_ps; min_u32: _mm256_min_epu32, max_u32: _mm256_max_epu32);

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(_mm256_fmadd_ps(self.0, factor.0, addend.0))
    }

    #[inline(always)]
    unsafe fn neg_mul_add(self, factor: Self, addend: Self) -> Self {
        Self(_mm256_fnmadd_ps(self.0, factor.0, addend.0))
    }

    #[inline(always)]
    unsafe fn sum_each([Self(a), Self(b), Self(c), Self(d)]: [Self; 4]) -> [f32; 4] {
        // Not by `vhaddps`, which is microcoded on AMD cores.
        let ab = _mm256_add_ps(_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
        let cd = _mm256_add_ps(_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
        let two =
            _mm256_add_ps(_mm256_shuffle_ps::<0x44>(ab, cd), _mm256_shuffle_ps::<0xEE>(ab, cd));
        std::mem::transmute(_mm_add_ps(
            _mm256_castps256_ps128(two),
            _mm256_extractf128_ps::<1>(two),
        ))
    }

    #[inline(always)]
    unsafe fn decrement(self) -> Self {
        Self(_mm256_castsi256_ps(_mm256_sub_epi32(
            _mm256_castps_si256(self.0),
            _mm256_set1_epi32(1),
        )))
    }

    #[inline(always)]
    unsafe fn widen_even(self) -> Self {
        Self(_mm256_castsi256_ps(_mm256_slli_epi32::<16>(_mm256_castps_si256(self.0))))
    }
}

/// Leaves the BF16 rounding of each lane in its high half.
#[inline(always)]
unsafe fn round_in_place(x: __m256) -> __m256i {
    let bits = _mm256_castps_si256(x);
    let odd = _mm256_and_si256(_mm256_srli_epi32::<16>(bits), _mm256_set1_epi32(1));
    let rounded = _mm256_add_epi32(_mm256_add_epi32(bits, _mm256_set1_epi32(0x7FFF)), odd);
    let magnitude = _mm256_and_si256(bits, _mm256_set1_epi32(i32::MAX));
    let subnormal = _mm256_cmpgt_epi32(_mm256_set1_epi32(0x0080_0000), magnitude);
    let flushed = _mm256_andnot_si256(_mm256_srli_epi32::<1>(subnormal), rounded);
    let nan = _mm256_cmpgt_epi32(magnitude, _mm256_set1_epi32(0x7F80_0000));
    _mm256_blendv_epi8(flushed, _mm256_or_si256(bits, _mm256_set1_epi32(0x0040_0000)), nan)
}

impl Narrow for Avx2 {
    #[inline(always)]
    unsafe fn narrow_pairs(even: Self, odd: Self) -> Self {
        let low = _mm256_srli_epi32::<16>(round_in_place(even.0));
        Self(_mm256_castsi256_ps(_mm256_blend_epi16::<0xAA>(low, round_in_place(odd.0))))
    }

    binary!(_mm256_castps_si256, _mm256_castsi256_ps; add_u32: _mm256_add_epi32);

    #[inline(always)]
    unsafe fn unzip(low: Self, high: Self) -> (Self, Self) {
        let front = _mm256_permute2f128_ps::<0x20>(low.0, high.0);
        let back = _mm256_permute2f128_ps::<0x31>(low.0, high.0);
        (Self(_mm256_shuffle_ps::<0x88>(front, back)), Self(_mm256_shuffle_ps::<0xDD>(front, back)))
    }
}

impl Search for Avx2 {
    binary!(_mm256_castps_si256, _mm256_castsi256_ps; max_i32: _mm256_max_epi32);

    #[inline(always)]
    unsafe fn largest_lane(self) -> Self {
        let x = self.max_i32(Self(_mm256_permute_ps::<0xB1>(self.0)));
        let x = x.max_i32(Self(_mm256_permute_ps::<0x4E>(x.0)));
        x.max_i32(Self(_mm256_permute2f128_ps::<1>(x.0, x.0)))
    }

    #[inline(always)]
    unsafe fn equal_lanes(self, other: Self) -> u32 {
        let mask = _mm256_cmpeq_epi32(_mm256_castps_si256(self.0), _mm256_castps_si256(other.0));
        _mm256_movemask_ps(_mm256_castsi256_ps(mask)) as u32
    }

    #[inline(always)]
    unsafe fn if_greater(self, other: Self, then: Self, otherwise: Self) -> Self {
        let mask = _mm256_cmpgt_epi32(_mm256_castps_si256(self.0), _mm256_castps_si256(other.0));
        Self(_mm256_blendv_ps(otherwise.0, then.0, _mm256_castsi256_ps(mask)))
    }
}

/// Transposes the 4×4 block in each half.
#[inline(always)]
unsafe fn transpose_halves([a, b, c, d]: [__m256; 4]) -> [__m256; 4] {
    let (ab_low, ab_high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
    let (cd_low, cd_high) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
    [
        _mm256_shuffle_ps::<0x44>(ab_low, cd_low),
        _mm256_shuffle_ps::<0xEE>(ab_low, cd_low),
        _mm256_shuffle_ps::<0x44>(ab_high, cd_high),
        _mm256_shuffle_ps::<0xEE>(ab_high, cd_high),
    ]
}

impl Shuffle for Avx2 {
    const CHEAP_PAIRS: bool = true;

    #[inline(always)]
    unsafe fn zip(even: Self, odd: Self) -> [Self; 2] {
        let (low, high) = (_mm256_unpacklo_ps(even.0, odd.0), _mm256_unpackhi_ps(even.0, odd.0));
        [
            Self(_mm256_permute2f128_ps::<0x20>(low, high)),
            Self(_mm256_permute2f128_ps::<0x31>(low, high)),
        ]
    }

    #[inline(always)]
    unsafe fn insert_lanes(self, from: Self, sources: &[i32; LINE]) -> Self {
        let sources = _mm256_loadu_si256(sources.as_ptr().cast());
        let moved = _mm256_permutevar8x32_ps(from.0, sources);
        Self(_mm256_blendv_ps(moved, self.0, _mm256_castsi256_ps(sources)))
    }

    #[inline(always)]
    unsafe fn swap_pairs(self) -> Self {
        Self(_mm256_permute_ps::<0xB1>(self.0))
    }

    #[inline(always)]
    unsafe fn load_transposed_pairs(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; 4] {
        let mut columns = [Self::zero(); 4];
        for first in [0, 2] {
            let mut quads = [_mm_setzero_ps(); 4];
            for row in 0..4 {
                if row < rows && first < cols {
                    let quad = from.byte_add(row * row_bytes).add(2 * first);
                    quads[row] = match cols - first {
                        1 => _mm_castsi128_ps(_mm_loadu_si64(quad.cast())),
                        _ => _mm_loadu_ps(quad),
                    };
                }
            }
            let even = _mm256_set_m128(quads[2], quads[0]);
            let odd = _mm256_set_m128(quads[3], quads[1]);
            columns[first] = Self(_mm256_shuffle_ps::<0x44>(even, odd));
            columns[first + 1] = Self(_mm256_shuffle_ps::<0xEE>(even, odd));
        }
        columns
    }

    #[inline(always)]
    unsafe fn load_transposed(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; 8] {
        let mut columns = [Self::zero(); 8];
        for first in [0, 4] {
            if first >= cols {
                break;
            }
            // Rows i and i + 4 share a register, so that no shuffle crosses its halves.
            let mask =
                _mm_cmpgt_epi32(_mm_set1_epi32((cols - first) as i32), _mm_setr_epi32(0, 1, 2, 3));
            let mut quads = [_mm_setzero_ps(); 8];
            for row in 0..8 {
                if row < rows {
                    let quad = from.byte_add(row * row_bytes).add(first);
                    quads[row] = if cols >= first + 4 {
                        _mm_loadu_ps(quad)
                    } else {
                        _mm_maskload_ps(quad, mask)
                    };
                }
            }
            let four = transpose_halves([
                _mm256_set_m128(quads[4], quads[0]),
                _mm256_set_m128(quads[5], quads[1]),
                _mm256_set_m128(quads[6], quads[2]),
                _mm256_set_m128(quads[7], quads[3]),
            ]);
            for j in 0..4 {
                columns[first + j] = Self(four[j]);
            }
        }
        columns
    }
}
