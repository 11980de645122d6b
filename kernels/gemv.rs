//! Matrix-vector products, which read the matrix once and so are bound by memory.

use super::simd::Simd;
use crate::MatRef;

/// Streams of the matrix that are read at once.
const STREAMS: usize = 8;

/// Adds `a` · `x` to `sums`. Each sum is the same whichever other rows come with it.
///
/// # Safety
/// As for [`Kernel::gemv`](super::Kernel::gemv).
#[inline(always)]
pub(super) unsafe fn gemv<V: Simd>(a: MatRef<'_>, x: *const f32, sums: *mut f32) {
    let (rows, depth) = a.shape();
    if a.col_stride() == 1 {
        let full = rows - rows % STREAMS;
        for row in (0..full).step_by(STREAMS) {
            dot_rows::<V, STREAMS>(a.at(row, 0), a.row_stride(), depth, x, sums.add(row));
        }
        for row in full..rows {
            dot_rows::<V, 1>(a.at(row, 0), a.row_stride(), depth, x, sums.add(row));
        }
    } else {
        let full = depth - depth % STREAMS;
        for k in (0..full).step_by(STREAMS) {
            add_columns::<V, STREAMS>(a.at(0, k), a.col_stride(), rows, x.add(k), sums);
        }
        for k in full..depth {
            add_columns::<V, 1>(a.at(0, k), a.col_stride(), rows, x.add(k), sums);
        }
    }
}

#[inline(always)]
unsafe fn dot_rows<V: Simd, const N: usize>(
    a: *const f32,
    stride: usize,
    depth: usize,
    x: *const f32,
    sums: *mut f32,
) {
    let mut dots = [V::zero(); N];
    let full = depth - depth % V::LANES;
    for k in (0..full).step_by(V::LANES) {
        let x = V::load(x.add(k));
        for row in 0..N {
            dots[row] = V::load(a.add(row * stride + k)).mul_add(x, dots[row]);
        }
    }
    if full < depth {
        let x = V::load_first(x.add(full), depth - full);
        for row in 0..N {
            dots[row] =
                V::load_first(a.add(row * stride + full), depth - full).mul_add(x, dots[row]);
        }
    }
    for row in 0..N {
        *sums.add(row) += dots[row].sum();
    }
}

#[inline(always)]
unsafe fn add_columns<V: Simd, const N: usize>(
    a: *const f32,
    stride: usize,
    rows: usize,
    x: *const f32,
    sums: *mut f32,
) {
    let mut factors = [V::zero(); N];
    for k in 0..N {
        factors[k] = V::splat(*x.add(k));
    }
    let full = rows - rows % V::LANES;
    for row in (0..full).step_by(V::LANES) {
        add_vector(a.add(row), stride, &factors, sums.add(row), V::LANES);
    }
    if full < rows {
        add_vector(a.add(full), stride, &factors, sums.add(full), rows - full);
    }
}

#[inline(always)]
unsafe fn add_vector<V: Simd, const N: usize>(
    a: *const f32,
    stride: usize,
    factors: &[V; N],
    sums: *mut f32,
    rows: usize,
) {
    let mut part = V::load_upto(a, rows).mul(factors[0]);
    for k in 1..N {
        part = V::load_upto(a.add(k * stride), rows).mul_add(factors[k], part);
    }
    V::load_upto(sums, rows).add(part).store_upto(sums, rows);
}
