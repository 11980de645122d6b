//! Cholesky of a block that fits the L1 cache, the base case of the recursion.

use super::Float;
use super::strip::{StripVector, WIDTH};
use super::tiny::{self, RawMatrix};
use crate::MatMut;
use crate::kernels::LineAligned;
use std::mem::MaybeUninit;

/// The largest order of a block in FP32.
pub(crate) const ORDER: usize = 64;

/// Right-looking, in a column-major copy whose vectors are aligned. Their lanes outside the triangle
/// hold NaN, which raises no flags. Each strip of [`WIDTH`] columns goes back to A as it is finished,
/// while the next one waits for its square roots.
///
/// # Safety
/// The CPU has the instruction set of `V`.
#[inline(always)]
pub(in crate::kernels) unsafe fn factor<T: Float, V: StripVector<T>, const ORDER: usize>(
    a: &mut MatMut<'_, T>,
) -> Option<usize> {
    let n = a.rows();
    assert!((1..=ORDER).contains(&n) && a.cols() == n);
    let mut buffer = MaybeUninit::<LineAligned<[[T; ORDER]; ORDER]>>::uninit();
    let copy = RawMatrix { first: buffer.as_mut_ptr().cast(), row_stride: 1, col_stride: ORDER };
    let a = RawMatrix::of(a);
    let (last, vector_of) = ((n - 1) / WIDTH * WIDTH, |row| row / V::LANES * V::LANES);

    for j in (0..n).step_by(WIDTH) {
        for k in 0..WIDTH {
            V::padding().store(copy.at(vector_of(j + k), j + k));
            V::padding().store(copy.at(vector_of(n - 1), j + k));
        }
        for i in 0..WIDTH {
            if j + i < n {
                for k in 0..i + 1 {
                    *copy.at(j + i, j + k) = *a.at(j + i, j + k);
                }
            }
        }
        copy_strip::<T, V>(a, copy, n, j);
    }

    for j in (0..last).step_by(WIDTH) {
        let l = match cholesky::<T, V, WIDTH>(copy.corner(j), a.corner(j)) {
            Ok(l) => l,
            Err(pivot) => return Some(j + pivot),
        };
        let mut top = vector_of(j + WIDTH);
        while top < n {
            let mut strip = [V::padding(); WIDTH];
            for c in 0..WIDTH {
                let mut x = V::load(copy.at(top, j + c));
                for k in 0..c {
                    x = strip[k].neg_mul_add(V::splat(l[k][c]), x);
                }
                x = x.div(V::splat(l[c][c]));
                x.store(copy.at(top, j + c));
                strip[c] = x;
            }
            for c in j + WIDTH..n.min(top + V::LANES) {
                let mut x = V::load(copy.at(top, c));
                for k in 0..WIDTH {
                    x = strip[k].neg_mul_add(V::splat(*copy.at(c, j + k)), x);
                }
                x.store(copy.at(top, c));
            }
            top += V::LANES;
        }
        copy_strip::<T, V>(copy, a, n, j);
    }

    let (from, to) = (copy.corner(last), a.corner(last));
    let failure = match n - last {
        1 => cholesky::<T, V, 1>(from, to).err(),
        2 => cholesky::<T, V, 2>(from, to).err(),
        3 => cholesky::<T, V, 3>(from, to).err(),
        _ => cholesky::<T, V, 4>(from, to).err(),
    };
    failure.map(|pivot| last + pivot)
}

#[inline(always)]
unsafe fn cholesky<T: Float, V: StripVector<T>, const N: usize>(
    from: RawMatrix<T>,
    to: RawMatrix<T>,
) -> Result<[[T; N]; N], usize> {
    match V::IS_FUSED {
        true => tiny::cholesky::<_, true, N>(from, to),
        false => tiny::cholesky::<_, false, N>(from, to),
    }
}

/// Copies the part below the diagonal block of the strip that starts at column `j`. One of the
/// matrices is column-major.
#[inline(always)]
unsafe fn copy_strip<T: Float, V: StripVector<T>>(
    from: RawMatrix<T>,
    to: RawMatrix<T>,
    n: usize,
    j: usize,
) {
    let mut top = j + WIDTH;
    while top < n {
        top += V::copy_rows(from, to, [top, j], n - top).unwrap_or_else(|| {
            (j..j + WIDTH).for_each(|k| *to.at(top, k) = *from.at(top, k));
            1
        });
    }
}
