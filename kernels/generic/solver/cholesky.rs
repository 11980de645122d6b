//! Cholesky of a block that fits the L1 cache, the base case of the recursion.

use super::tiny::{self, RawMatrix};
use crate::MatMut;
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use crate::kernels::{LINE, LineAligned};
use std::mem::MaybeUninit;

/// The largest order of a block.
pub(crate) const ORDER: usize = 64;
/// The columns that are factored at a time.
const WIDTH: usize = 4;

/// Right-looking, in a column-major copy whose vectors are aligned. Their lanes outside the triangle
/// hold NaN, which raises no flags. Each strip of [`WIDTH`] columns goes back to A as it is finished,
/// while the next one waits for its square roots.
///
/// # Safety
/// The CPU has the instruction set of `V`.
#[inline(always)]
pub(in crate::kernels) unsafe fn factor<V: Shuffle>(a: &mut MatMut<'_>) -> Option<usize> {
    let n = a.rows();
    assert!((1..=ORDER).contains(&n) && a.cols() == n);
    let mut buffer = MaybeUninit::<LineAligned<[f32; ORDER * ORDER]>>::uninit();
    let copy = RawMatrix { first: buffer.as_mut_ptr().cast(), row_stride: 1, col_stride: ORDER };
    let a = RawMatrix::of(a);
    let (last, vector_of) = ((n - 1) / WIDTH * WIDTH, |row| row / V::LANES * V::LANES);

    for j in (0..n).step_by(WIDTH) {
        for k in 0..WIDTH {
            V::padding().store(copy.at(vector_of(j), j + k));
            V::padding().store(copy.at(vector_of(n - 1), j + k));
        }
        for i in 0..WIDTH {
            if j + i < n {
                for k in 0..i + 1 {
                    *copy.at(j + i, j + k) = *a.at(j + i, j + k);
                }
            }
        }
        copy_strip::<V>(a, copy, n, j);
    }

    for j in (0..last).step_by(WIDTH) {
        let l = match cholesky::<V, WIDTH>(copy.corner(j), a.corner(j)) {
            Ok(l) => l,
            Err(pivot) => return Some(j + pivot),
        };
        let mut top = vector_of(j + WIDTH);
        while top < n {
            let mut strip = [V::zero(); WIDTH];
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
        copy_strip::<V>(copy, a, n, j);
    }

    let (from, to) = (copy.corner(last), a.corner(last));
    let failure = match n - last {
        1 => cholesky::<V, 1>(from, to).err(),
        2 => cholesky::<V, 2>(from, to).err(),
        3 => cholesky::<V, 3>(from, to).err(),
        _ => cholesky::<V, 4>(from, to).err(),
    };
    failure.map(|pivot| last + pivot)
}

#[inline(always)]
unsafe fn cholesky<V: Shuffle, const N: usize>(
    from: RawMatrix<f32>,
    to: RawMatrix<f32>,
) -> Result<[[f32; N]; N], usize> {
    match V::IS_FUSED {
        true => tiny::cholesky::<_, true, N>(from, to),
        false => tiny::cholesky::<_, false, N>(from, to),
    }
}

/// Copies the part below the diagonal block of the strip that starts at column `j`. One of the
/// matrices is column-major.
#[inline(always)]
unsafe fn copy_strip<V: Shuffle>(from: RawMatrix<f32>, to: RawMatrix<f32>, n: usize, j: usize) {
    let mut top = j + WIDTH;
    while top < n {
        let mut rows = (n - top).min(V::LANES);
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
            rows = (n - top).min(TRANSPOSED_COLS);
            let col_bytes = from.col_stride * size_of::<f32>();
            let vectors = V::load_transposed(from.at(top, j), col_bytes, WIDTH, rows);
            for i in 0..TRANSPOSED_COLS {
                if i < rows {
                    // This compiles to a short store, which needs no mask.
                    let mut lanes = [0.0; LINE];
                    vectors[i].store(lanes.as_mut_ptr());
                    to.at(top + i, j).copy_from_nonoverlapping(lanes.as_ptr(), WIDTH);
                }
            }
        } else {
            rows = 1;
            for k in j..j + WIDTH {
                *to.at(top, k) = *from.at(top, k);
            }
        }
        top += rows;
    }
}
