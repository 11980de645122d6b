//! The vector operations that the FP64 kernels are written in, and their portable form.

/// The most lanes in any vector.
pub(in crate::kernels) const MAX_LANES: usize = 8;

/// A vector of FP64 values. Safety is as for [`Simd`](crate::kernels::simd::Simd).
pub(in crate::kernels) trait Fp64Simd: Copy {
    const LANES: usize;
    /// The vectors in a column of the register tile.
    const MV: usize = 2;
    /// Whether `mul_add` and `mul_sub` round once.
    const IS_FUSED: bool = true;

    unsafe fn splat(x: f64) -> Self;
    unsafe fn load(from: *const f64) -> Self;
    unsafe fn store(self, to: *mut f64);
    /// Loads `count` lanes, from 1 to `LANES`, and zeroes the rest.
    unsafe fn load_first(from: *const f64, count: usize) -> Self;
    unsafe fn store_first(self, to: *mut f64, count: usize);

    unsafe fn add(self, other: Self) -> Self;
    unsafe fn sub(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    unsafe fn div(self, other: Self) -> Self;
    unsafe fn max(self, other: Self) -> Self;
    unsafe fn abs(self) -> Self;
    /// `sum + self * factor`
    unsafe fn mul_add(self, factor: Self, sum: Self) -> Self;
    /// `sum - self * factor`
    unsafe fn mul_sub(self, factor: Self, sum: Self) -> Self;
    /// The exact `self * factor`, less the rounded one.
    #[inline(always)]
    unsafe fn product_error(self, factor: Self) -> Self {
        self.mul_add(factor, Self::splat(0.0).sub(self.mul(factor)))
    }
    /// Whether no lane is above that of `bound`, and none is NaN.
    unsafe fn is_within(self, bound: Self) -> bool;
    /// Transposes the first `LANES` vectors.
    unsafe fn transpose(block: &mut [Self; MAX_LANES]);
}

/// Loads `count` lanes. A whole vector needs no mask.
#[inline(always)]
pub(in crate::kernels) unsafe fn load<V: Fp64Simd>(from: *const f64, count: usize) -> V {
    if count == V::LANES { V::load(from) } else { V::load_first(from, count) }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn store<V: Fp64Simd>(value: V, to: *mut f64, count: usize) {
    if count == V::LANES { value.store(to) } else { value.store_first(to, count) }
}

macro_rules! lanewise {
    ($($method:ident: $operation:expr;)*) => {$(
        #[inline(always)]
        unsafe fn $method(self, other: Self) -> Self {
            [$operation(self[0], other[0]), $operation(self[1], other[1])]
        }
    )*};
}

/// Two lanes, which the compiler maps to SSE or NEON.
impl Fp64Simd for [f64; 2] {
    const LANES: usize = 2;
    const IS_FUSED: bool = !cfg!(x86_kernels);

    #[inline(always)]
    unsafe fn splat(x: f64) -> Self {
        [x; 2]
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        from.cast::<Self>().read()
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        to.cast::<Self>().write(self);
    }

    #[inline(always)]
    unsafe fn load_first(from: *const f64, count: usize) -> Self {
        if count == 2 { Self::load(from) } else { [*from, 0.0] }
    }

    #[inline(always)]
    unsafe fn store_first(self, to: *mut f64, count: usize) {
        if count == 2 { self.store(to) } else { to.write(self[0]) }
    }

    lanewise! {
        add: std::ops::Add::add;
        sub: std::ops::Sub::sub;
        mul: std::ops::Mul::mul;
        div: std::ops::Div::div;
        max: f64::max;
    }

    #[inline(always)]
    unsafe fn abs(self) -> Self {
        self.map(f64::abs)
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, sum: Self) -> Self {
        match Self::IS_FUSED {
            true => [self[0].mul_add(factor[0], sum[0]), self[1].mul_add(factor[1], sum[1])],
            false => self.mul(factor).add(sum),
        }
    }

    #[inline(always)]
    unsafe fn mul_sub(self, factor: Self, sum: Self) -> Self {
        [-self[0], -self[1]].mul_add(factor, sum)
    }

    #[inline(always)]
    unsafe fn product_error(self, factor: Self) -> Self {
        [0, 1].map(|i| self[i].mul_add(factor[i], -(self[i] * factor[i])))
    }

    #[inline(always)]
    unsafe fn is_within(self, bound: Self) -> bool {
        self[0] <= bound[0] && self[1] <= bound[1]
    }

    #[inline(always)]
    unsafe fn transpose(block: &mut [Self; MAX_LANES]) {
        (block[0][1], block[1][0]) = (block[1][0], block[0][1]);
    }
}
