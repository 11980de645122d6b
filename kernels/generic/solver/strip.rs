//! The vectors of either precision, as the [Cholesky leaf](super::cholesky) uses them.

use super::tiny::RawMatrix;
use crate::kernels::LINE;
use crate::kernels::generic::fp64::simd::{self as fp64, Fp64Simd};
use crate::kernels::simd::{Shuffle, Simd, TRANSPOSED_COLS};

/// The columns that are factored at a time.
pub(super) const WIDTH: usize = 4;

/// Some rows of a column of `T`. The methods, and their safety, are as in [`Simd`].
pub(in crate::kernels) trait StripVector<T>: Copy {
    const LANES: usize;
    const IS_FUSED: bool;

    unsafe fn padding() -> Self;
    unsafe fn splat(x: T) -> Self;
    unsafe fn load(from: *const T) -> Self;
    unsafe fn store(self, to: *mut T);
    unsafe fn div(self, other: Self) -> Self;
    unsafe fn neg_mul_add(self, factor: Self, addend: Self) -> Self;
    /// Copies up to `rows` rows of a strip from `corner`, and returns how many. `None` means that vectors
    /// do not suit these strides.
    unsafe fn copy_rows(
        from: RawMatrix<T>,
        to: RawMatrix<T>,
        corner: [usize; 2],
        rows: usize,
    ) -> Option<usize>;
}

macro_rules! forward {
    ($(fn $name:ident($($args:tt)*) $(-> $result:ty)? = $body:expr;)*) => {$(
        #[inline(always)]
        unsafe fn $name($($args)*) $(-> $result)? {
            $body
        }
    )*};
    ($type:ty, $simd:ident, $neg_mul_add:ident, $padding:expr) => {
        const LANES: usize = <V as $simd>::LANES;
        const IS_FUSED: bool = <V as $simd>::IS_FUSED;

        forward! {
            fn padding() -> Self = $padding;
            fn splat(x: $type) -> Self = $simd::splat(x);
            fn load(from: *const $type) -> Self = $simd::load(from);
            fn store(self, to: *mut $type) = $simd::store(self, to);
            fn div(self, other: Self) -> Self = $simd::div(self, other);
            fn neg_mul_add(self, factor: Self, addend: Self) -> Self = $simd::$neg_mul_add(self, factor, addend);
        }
    };
}

impl<V: Shuffle> StripVector<f32> for V {
    forward!(f32, Simd, neg_mul_add, Simd::padding());

    #[inline(always)]
    unsafe fn copy_rows(
        from: RawMatrix<f32>,
        to: RawMatrix<f32>,
        [top, j]: [usize; 2],
        rows: usize,
    ) -> Option<usize> {
        let mut rows = rows.min(<V as Simd>::LANES);
        if from.row_stride == 1 && to.row_stride == 1 {
            for k in j..j + WIDTH {
                V::load_first(from.at(top, k), rows).store_first(to.at(top, k), rows);
            }
        } else if from.col_stride == 1 {
            let row_bytes = from.row_stride * size_of::<f32>();
            let columns = V::load_transposed(from.at(top, j), row_bytes, rows, WIDTH);
            for k in 0..WIDTH {
                columns[k].store_first(to.at(top, j + k), rows);
            }
        } else if to.col_stride == 1 {
            rows = rows.min(TRANSPOSED_COLS);
            let col_bytes = from.col_stride * size_of::<f32>();
            let vectors = V::load_transposed(from.at(top, j), col_bytes, WIDTH, rows);
            for i in 0..TRANSPOSED_COLS {
                if i < rows {
                    // This compiles to a short store, which needs no mask.
                    let mut lanes = [0.0; LINE];
                    Simd::store(vectors[i], lanes.as_mut_ptr());
                    to.at(top + i, j).copy_from_nonoverlapping(lanes.as_ptr(), WIDTH);
                }
            }
        } else {
            return None;
        }
        Some(rows)
    }
}

impl<V: Fp64Simd> StripVector<f64> for V {
    forward!(f64, Fp64Simd, mul_sub, Fp64Simd::splat(f64::NAN));

    #[inline(always)]
    unsafe fn copy_rows(
        from: RawMatrix<f64>,
        to: RawMatrix<f64>,
        [top, j]: [usize; 2],
        rows: usize,
    ) -> Option<usize> {
        if from.row_stride != 1 || to.row_stride != 1 {
            return None;
        }
        let rows = rows.min(<V as Fp64Simd>::LANES);
        for k in j..j + WIDTH {
            fp64::store(fp64::load::<V>(from.at(top, k), rows), to.at(top, k), rows);
        }
        Some(rows)
    }
}
