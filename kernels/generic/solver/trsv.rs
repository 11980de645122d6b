//! TRSM for a few right-hand sides, with vectors along the contiguous dimension of the triangle.
//!
//! Blocks on the diagonal are solved in scalars. In a column-major triangle each is followed by an
//! update of the remaining rows, and in a row-major one it is preceded by dot products.

use super::lu::minus_product;
use super::tiny::unrolled;
use crate::kernels::simd::Simd;
use crate::kernels::triangle::Operation;
use crate::{Diag, MatMut, MatRef, Uplo};
use std::ops::Range;

/// The order of most blocks.
const WIDTH: usize = 8;
/// Up to this order one right-hand side is all in scalars. A vector would wait too long for the stores of its lanes.
const SCALAR_ORDER: usize = 28;

/// B = A⁻¹·B
///
/// # Safety
/// The CPU has the instruction set of `V`.
#[inline(always)]
pub(in crate::kernels) unsafe fn solve<V: Simd>(
    Operation { uplo, diag, .. }: Operation,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    assert!(a.shape() == (b.rows(), b.rows()) && b.row_stride() == 1);
    assert!(a.row_stride() == 1 || a.col_stride() == 1);
    match (uplo, a.row_stride() == 1) {
        (Uplo::Lower, true) => blocks::<V, true, true>(diag, a, b),
        (Uplo::Lower, false) => blocks::<V, true, false>(diag, a, b),
        (Uplo::Upper, true) => blocks::<V, false, true>(diag, a, b),
        (Uplo::Upper, false) => blocks::<V, false, false>(diag, a, b),
    }
}

#[inline(always)]
unsafe fn blocks<V: Simd, const LOWER: bool, const BY_COLS: bool>(
    diag: Diag,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    // The short blocks go where they have the least work for vectors.
    let (m, mut done) = (b.rows(), 0);
    while done < m {
        let short =
            if BY_COLS && !is_scalar(b) && m - done >= WIDTH { 0 } else { (m - done) % WIDTH };
        done += match short {
            0 => block::<V, LOWER, BY_COLS, WIDTH>(diag, a, b, done),
            1 => block::<V, LOWER, BY_COLS, 1>(diag, a, b, done),
            2 | 3 => block::<V, LOWER, BY_COLS, 2>(diag, a, b, done),
            _ => block::<V, LOWER, BY_COLS, 4>(diag, a, b, done),
        };
    }
}

#[inline(always)]
fn is_scalar(b: &MatMut<'_>) -> bool {
    b.rows() <= SCALAR_ORDER && b.cols() == 1
}

/// Solves for the `W` unknowns after the first `done`, and returns `W`. It takes all right-hand sides
/// in turn, so that they share the cached part of A and overlap their divisions.
#[inline(always)]
unsafe fn block<V: Simd, const LOWER: bool, const BY_COLS: bool, const W: usize>(
    diag: Diag,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
    done: usize,
) -> usize {
    let (m, ld) = (b.rows(), if BY_COLS { a.col_stride() } else { a.row_stride() });
    let first = if LOWER { done } else { m - done - W };
    let others = if LOWER == BY_COLS { first + W..m } else { 0..first };
    // The block's unknowns in the order of substitution, and their columns of A, or else their rows.
    let index = |k: usize| if LOWER { first + k } else { first + W - 1 - k };
    let lines: [_; W] = std::array::from_fn(|k| a.at(0, 0).add(index(k) * ld));
    let entry = |i: usize, k: usize| {
        if BY_COLS { *lines[k].add(index(i)) } else { *lines[i].add(index(k)) }
    };
    for j in 0..b.cols() {
        let (column, mut x) = (b.at_mut(0, j), [0.0; W]);
        for i in 0..W {
            x[i] = column.add(index(i)).read_volatile();
        }
        if is_scalar(b) {
            for k in (0..done).map(|k| if LOWER { k } else { m - 1 - k }) {
                let known = *column.add(k);
                for i in 0..W {
                    let entry =
                        if BY_COLS { a.at(0, 0).add(k * ld + index(i)) } else { lines[i].add(k) };
                    x[i] = minus_product::<V>(x[i], entry.read_volatile(), known);
                }
            }
        } else if !BY_COLS && !others.is_empty() {
            subtract_dots::<V, W>(&mut x, &lines, column, others.clone());
        }
        unrolled!(for k in 0..W => {
            if diag == Diag::NonUnit {
                x[k] /= entry(k, k);
            }
            column.add(index(k)).write_volatile(x[k]);
            for i in k + 1..W {
                x[i] = minus_product::<V>(x[i], entry(i, k), x[k]);
            }
        });
        if BY_COLS && !is_scalar(b) {
            subtract_columns::<V, W>(&x, &lines, column, others.clone());
        }
    }
    W
}

/// Subtracts from each of `x` the dot product of a row and `column`, over the indices in `range`.
#[inline(always)]
unsafe fn subtract_dots<V: Simd, const W: usize>(
    x: &mut [f32; W],
    rows: &[*const f32; W],
    column: *const f32,
    range: Range<usize>,
) {
    let (mut sums, mut k) = ([[V::zero(); 4]; WIDTH / 4], range.start);
    while k + V::LANES <= range.end {
        let known = V::load(column.add(k));
        for i in 0..W {
            sums[i / 4][i % 4] = V::load(rows[i].add(k)).mul_add(known, sums[i / 4][i % 4]);
        }
        k += V::LANES;
    }
    if k < range.end {
        let known = V::load_first(column.add(k), range.end - k);
        for i in 0..W {
            sums[i / 4][i % 4] =
                V::load_first(rows[i].add(k), range.end - k).mul_add(known, sums[i / 4][i % 4]);
        }
    }
    let totals = [V::sum_each(sums[0]), V::sum_each(sums[1])];
    for i in 0..W {
        x[i] -= totals[i / 4][i % 4];
    }
}

/// Subtracts multiples `x` of the `columns` from `to`, in the rows in `range`.
#[inline(always)]
unsafe fn subtract_columns<V: Simd, const W: usize>(
    x: &[f32; W],
    columns: &[*const f32; W],
    to: *mut f32,
    range: Range<usize>,
) {
    let mut i = range.start;
    while i + V::LANES <= range.end {
        let mut rest = V::load(to.add(i));
        for k in 0..W {
            rest = V::load(columns[k].add(i)).neg_mul_add(V::splat(x[k]), rest);
        }
        rest.store(to.add(i));
        i += V::LANES;
    }
    if i < range.end {
        let mut rest = V::load_padded(to.add(i), range.end - i);
        for k in 0..W {
            rest =
                V::load_padded(columns[k].add(i), range.end - i).neg_mul_add(V::splat(x[k]), rest);
        }
        rest.store_first(to.add(i), range.end - i);
    }
}
