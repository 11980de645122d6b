//! The vector operations that kernels are written in.
//!
//! Generic code is always inlined into an entry point that enables its instruction set. It avoids
//! closures, which would not inherit that.

/// A vector of 32-bit words.
///
/// # Safety
/// Every method needs the CPU to have the type's instruction set. Pointers need no vector
/// alignment, and must be valid for the lanes named.
pub(super) trait Simd: Copy {
    const LANES: usize;
    /// Whether `mul_add` rounds once.
    const IS_FUSED: bool = true;
    const REGISTERS: usize = 16;
    /// The registers that a tile may use as accumulators.
    const SUMS: usize = Self::REGISTERS * 3 / 4;
    /// Whether `load_first` and `store_first` cost no more than `load` and `store`.
    const CHEAP_MASKS: bool = false;
    /// Whether `mul_add_lower` can be faster than `mul_add`.
    const CHEAP_HALVES: bool = false;

    unsafe fn splat(x: f32) -> Self;
    unsafe fn load(from: *const f32) -> Self;
    unsafe fn store(self, to: *mut f32);
    /// Loads `count` lanes, at most `LANES`, and zeroes the rest.
    unsafe fn load_first(from: *const f32, count: usize) -> Self;
    /// The same, but the rest are quiet NaNs. Zero times Inf would raise the invalid flag.
    unsafe fn load_padded(from: *const f32, count: usize) -> Self;
    unsafe fn store_first(self, to: *mut f32, count: usize);
    /// Loads the lanes from `start` to `end`, which is at most `LANES`, and zeroes the rest.
    unsafe fn load_lanes(from: *const f32, start: usize, end: usize) -> Self;

    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    unsafe fn div(self, other: Self) -> Self;
    /// `self * factor + addend`
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// `addend - self * factor`
    unsafe fn neg_mul_add(self, factor: Self, addend: Self) -> Self;
    /// The sum of the lanes of each, in one fixed order.
    unsafe fn sum_each(four: [Self; 4]) -> [f32; 4];

    unsafe fn and(self, other: Self) -> Self;
    unsafe fn or(self, other: Self) -> Self;
    unsafe fn min_u32(self, other: Self) -> Self;
    unsafe fn max_u32(self, other: Self) -> Self;
    /// Subtracts one from each lane as an integer, wrapping.
    unsafe fn decrement(self) -> Self;
    /// The even (low) BF16 value of each word, as FP32.
    unsafe fn widen_even(self) -> Self;

    /// Like `mul_add`, but only the lower half of the lanes counts.
    #[inline(always)]
    unsafe fn mul_add_lower(self, factor: Self, addend: Self) -> Self {
        self.mul_add(factor, addend)
    }

    /// Like `mul`, but only the lower half of the lanes counts.
    #[inline(always)]
    unsafe fn mul_lower(self, other: Self) -> Self {
        self.mul(other)
    }

    /// Like `load_padded`, for the other `_lower` methods. A whole vector would often span two cache
    /// lines, or a store that is still in flight, however few of its lanes were wanted.
    #[inline(always)]
    unsafe fn load_lower(from: *const f32, count: usize) -> Self {
        Self::load_padded(from, count)
    }

    /// Like `store_first`, for at most half the lanes.
    #[inline(always)]
    unsafe fn store_lower(self, to: *mut f32, count: usize) {
        self.store_first(to, count);
    }

    /// [`store_first`](Self::store_first) for columns that are `ld` apart.
    #[inline(always)]
    unsafe fn store_first_of_each<const N: usize>(
        columns: [Self; N],
        to: *mut f32,
        ld: usize,
        count: usize,
    ) {
        for j in 0..N {
            columns[j].store_first(to.add(j * ld), count);
        }
    }

    /// The same value, but the optimiser cannot tell where it came from.
    #[inline(always)]
    unsafe fn opaque(self) -> Self {
        self
    }

    /// Quiet NaNs. They are hidden from the optimiser, which would otherwise load zeros and put the
    /// NaNs into the results.
    #[inline(always)]
    unsafe fn padding() -> Self {
        Self::splat(f32::NAN).opaque()
    }

    /// The odd (high) BF16 value of each word, as FP32.
    #[inline(always)]
    unsafe fn widen_odd(self) -> Self {
        self.and(Self::splat_bits(0xFFFF_0000))
    }

    #[inline(always)]
    unsafe fn splat_bits(bits: u32) -> Self {
        Self::splat(f32::from_bits(bits))
    }

    #[inline(always)]
    unsafe fn zero() -> Self {
        Self::splat(0.0)
    }

    /// Like `load_first`, for any `count`.
    #[inline(always)]
    unsafe fn load_upto(from: *const f32, count: usize) -> Self {
        if count >= Self::LANES { Self::load(from) } else { Self::load_first(from, count) }
    }

    /// Like `store_first`, for any `count`.
    #[inline(always)]
    unsafe fn store_upto(self, to: *mut f32, count: usize) {
        if count >= Self::LANES { self.store(to) } else { self.store_first(to, count) }
    }
}

/// What splitting into planes needs besides. Safety is as for [`Simd`].
pub(super) trait Narrow: Simd {
    /// Rounds both to BF16 as `vcvtneps2bf16` does, and pairs them lane by lane.
    unsafe fn narrow_pairs(even: Self, odd: Self) -> Self;
    /// The same for values that need no rounding. A subnormal one may stay subnormal.
    #[inline(always)]
    unsafe fn narrow_exact_pairs(even: Self, odd: Self) -> Self {
        Self::narrow_pairs(even, odd)
    }
    /// Adds the lanes as integers, wrapping.
    unsafe fn add_u32(self, other: Self) -> Self;
    /// Loads `count` BF16 values, at most `LANES`, as FP32, and zeroes the other lanes.
    #[inline(always)]
    unsafe fn load_widened(from: *const u16, count: usize) -> Self {
        let mut words = [0; super::LINE];
        // A constant count makes one instruction of the loop.
        let mut widen = |count| (0..count).for_each(|i| words[i] = u32::from(*from.add(i)) << 16);
        if count == Self::LANES {
            widen(Self::LANES)
        } else {
            widen(count)
        }
        Self::load(words.as_ptr().cast())
    }
    /// The even and the odd lanes of `low` followed by `high`.
    unsafe fn unzip(low: Self, high: Self) -> (Self, Self);
}

/// The columns that are transposed at once.
pub(super) const TRANSPOSED_COLS: usize = 8;

/// What transposing and complex arithmetic need besides. Safety is as for [`Simd`].
pub(super) trait Shuffle: Simd {
    /// Whether `load_transposed_pairs` has shuffles of its own, and takes fewer than `load_transposed`.
    const CHEAP_PAIRS: bool = false;

    /// The columns of a row-major block of 1 to `LANES` rows and 1 to [`TRANSPOSED_COLS`] columns.
    /// The other lanes and columns hold zeros. On x86 the words need no alignment.
    unsafe fn load_transposed(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; TRANSPOSED_COLS];
    /// The lanes of `even` and `odd` in turn.
    unsafe fn zip(even: Self, odd: Self) -> [Self; 2];
    /// Each lane i takes lane `sources[i]` of `from`, unless that is negative. For constant `sources`.
    unsafe fn insert_lanes(self, from: Self, sources: &[i32; super::LINE]) -> Self;
    /// Swaps each even lane with the next.
    unsafe fn swap_pairs(self) -> Self;

    /// Like `load_transposed` for pairs of words, in up to half as many rows and columns.
    #[inline(always)]
    unsafe fn load_transposed_pairs(
        from: *const f32,
        row_bytes: usize,
        rows: usize,
        cols: usize,
    ) -> [Self; TRANSPOSED_COLS / 2] {
        let words = Self::load_transposed(from, row_bytes, rows, 2 * cols);
        let mut pairs = [Self::zero(); TRANSPOSED_COLS / 2];
        for col in 0..TRANSPOSED_COLS / 2 {
            pairs[col] = Self::zip(words[2 * col], words[2 * col + 1])[0];
        }
        pairs
    }

    /// One value in the even lanes, and another in the odd.
    #[inline(always)]
    unsafe fn splat_pair(even: f32, odd: f32) -> Self {
        Self::zip(Self::splat(even), Self::splat(odd))[0]
    }
}

/// What a search for a pivot needs besides. Lanes are compared as signed integers. Safety is as
/// for [`Simd`].
pub(super) trait Search: Simd {
    unsafe fn max_i32(self, other: Self) -> Self;
    /// The largest lane, in every lane.
    unsafe fn largest_lane(self) -> Self;
    /// A bit for each lane in which the two are equal.
    unsafe fn equal_lanes(self, other: Self) -> u32;
    /// The lanes of `then` where `self` is greater than `other`, and of `otherwise` elsewhere.
    unsafe fn if_greater(self, other: Self, then: Self, otherwise: Self) -> Self;
}

/// Defines methods that apply a two-operand intrinsic, casting through `$to` and `$from` if given.
#[cfg(x86_kernels)]
macro_rules! binary {
    ($to:path, $from:path; $($method:ident: $intrinsic:ident),*) => {$(
        #[inline(always)]
        unsafe fn $method(self, other: Self) -> Self {
            Self($from($intrinsic($to(self.0), $to(other.0))))
        }
    )*};
    ($($method:ident: $intrinsic:ident),*) => {
        binary!(std::convert::identity, std::convert::identity; $($method: $intrinsic),*);
    };
}
#[cfg(x86_kernels)]
pub(super) use binary;
