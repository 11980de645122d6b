//! Cholesky of a block that fits the L1 cache, the base case of the recursion.

use super::CHOLESKY_LEAF;
use super::simd::{Fp64Simd, load, store};
use crate::MatMut;
use crate::kernels::LineAligned;
use crate::kernels::generic::solver::tiny::{self, RawMatrix};
use std::mem::MaybeUninit;

/// The columns that are factored at a time.
const WIDTH: usize = 4;

/// Right-looking, like the FP32 leaf: in an aligned copy, whose lanes outside the triangle hold NaN.
#[inline(always)]
pub(in crate::kernels) unsafe fn factor<V: Fp64Simd>(a: &mut MatMut<f64>) -> Option<usize> {
    let (n, to) = (a.rows(), RawMatrix::of(a));
    let mut buffer = MaybeUninit::<LineAligned<[f64; CHOLESKY_LEAF * CHOLESKY_LEAF]>>::uninit();
    let copy =
        RawMatrix { first: buffer.as_mut_ptr().cast(), row_stride: 1, col_stride: CHOLESKY_LEAF };
    for j in (0..n).step_by(WIDTH) {
        for k in 0..WIDTH {
            V::splat(f64::NAN).store(copy.at((j + k) / V::LANES * V::LANES, j + k));
            V::splat(f64::NAN).store(copy.at((n - 1) / V::LANES * V::LANES, j + k));
        }
        for i in 0..WIDTH {
            if j + i < n {
                for k in 0..i + 1 {
                    *copy.at(j + i, j + k) = *to.at(j + i, j + k);
                }
            }
        }
        copy_strip::<V>(to, copy, n, j);
    }

    let last = (n - 1) / WIDTH * WIDTH;
    for j in (0..last).step_by(WIDTH) {
        let l = match cholesky::<V, WIDTH>(copy.corner(j), to.corner(j)) {
            Ok(l) => l,
            Err(pivot) => return Some(j + pivot),
        };
        let mut top = (j + WIDTH) / V::LANES * V::LANES;
        while top < n {
            let mut strip = [V::splat(0.0); WIDTH];
            for c in 0..WIDTH {
                let mut x = V::load(copy.at(top, j + c));
                for k in 0..c {
                    x = strip[k].mul_sub(V::splat(l[k][c]), x);
                }
                strip[c] = x.div(V::splat(l[c][c]));
                strip[c].store(copy.at(top, j + c));
            }
            for c in j + WIDTH..n.min(top + V::LANES) {
                let mut x = V::load(copy.at(top, c));
                for k in 0..WIDTH {
                    x = strip[k].mul_sub(V::splat(*copy.at(c, j + k)), x);
                }
                x.store(copy.at(top, c));
            }
            top += V::LANES;
        }
        copy_strip::<V>(copy, to, n, j);
    }
    let (from, to) = (copy.corner(last), to.corner(last));
    let failure = match n - last {
        1 => cholesky::<V, 1>(from, to).err(),
        2 => cholesky::<V, 2>(from, to).err(),
        3 => cholesky::<V, 3>(from, to).err(),
        _ => cholesky::<V, 4>(from, to).err(),
    };
    failure.map(|pivot| last + pivot)
}

#[inline(always)]
unsafe fn cholesky<V: Fp64Simd, const N: usize>(
    from: RawMatrix<f64>,
    to: RawMatrix<f64>,
) -> Result<[[f64; N]; N], usize> {
    match V::IS_FUSED {
        true => tiny::cholesky::<_, true, N>(from, to),
        false => tiny::cholesky::<_, false, N>(from, to),
    }
}

/// Copies the part below the diagonal block of the strip that starts at column `j`.
#[inline(always)]
unsafe fn copy_strip<V: Fp64Simd>(from: RawMatrix<f64>, to: RawMatrix<f64>, n: usize, j: usize) {
    let (is_contiguous, mut top) = (from.row_stride == 1 && to.row_stride == 1, j + WIDTH);
    while top < n {
        let rows = if is_contiguous { (n - top).min(V::LANES) } else { 1 };
        for k in j..j + WIDTH {
            match is_contiguous {
                true => store(load::<V>(from.at(top, k), rows), to.at(top, k), rows),
                false => *to.at(top, k) = *from.at(top, k),
            }
        }
        top += rows;
    }
}
