//! TRMM of a triangle of up to two vectors, with vectors down the columns of B.
//!
//! Without cheap masks, transposing so few rows takes longer than multiplying them.

use super::microkernel::{PARTIAL, Update, opaque, update};
use super::triangle::Operation;
use crate::kernels::prefetch::LINE;
use crate::kernels::simd::Simd;
use crate::{Diag, MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// The columns in a tile.
const WIDTH: usize = 6;

/// Set, then clear, then set: a vector from the right place masks any number of first or last lanes.
static MASKS: [[u32; LINE]; 3] = [[u32::MAX; LINE], [0; LINE], [u32::MAX; LINE]];

/// B = alpha·A·B. An element has the same bits whatever the number of columns.
///
/// # Safety
/// As for [`Simd`]. A is square and fits B, whose columns are contiguous and take at most two vectors.
#[inline(always)]
pub(in crate::kernels) unsafe fn multiply<V: Simd>(
    Operation { uplo, diag, .. }: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    let ((m, n), mut buffer) = (b.shape(), MaybeUninit::<[[V; 2]; 2 * LINE]>::uninit());
    // A copy of A with quiet NaNs below its last row, and −0 beside the triangle. Adding that changes no sum.
    let (copy, ld) = (buffer.as_mut_ptr().cast::<f32>(), 2 * V::LANES);
    let blank = [m.min(V::LANES), m.saturating_sub(V::LANES)];
    let blank = [
        V::load_padded([-0.0; LINE].as_ptr(), blank[0]),
        V::load_padded([-0.0; LINE].as_ptr(), blank[1]),
    ];
    for k in 0..m {
        let column = copy.add(k * ld);
        column.cast::<[V; 2]>().write(blank);
        column.add(k).write(if diag == Diag::Unit { 1.0 } else { *a.at(k, k) });
        let rows = if uplo == Uplo::Lower { k + 1..m } else { 0..k };
        // Hidden from the optimiser, whose vector loop would take longer to set up than to run.
        let mut from = a.at(rows.start, k);
        for i in rows {
            column.add(i).write(*from);
            from = opaque(from.wrapping_add(a.row_stride()));
        }
    }
    let how = Update { alpha, beta: 0.0, ldc: b.col_stride() };
    for_each_piece!(WIDTH, n, |j, cols| {
        with_constant!(N = cols, up to WIDTH, columns::<V, N>(uplo, how, copy, m, b.at_mut(0, j)));
    });
}

/// Multiplies `N` columns of m rows, a vector at a time.
#[inline(always)]
unsafe fn columns<V: Simd, const N: usize>(
    uplo: Uplo,
    how: Update,
    a: *const f32,
    m: usize,
    b: *mut f32,
) {
    let vectors = m.div_ceil(V::LANES);
    for turn in 0..vectors {
        // Each vector reads only rows that are not yet overwritten.
        let first = if uplo == Uplo::Lower { vectors - 1 - turn } else { turn } * V::LANES;
        let (end, mut sums) = (m.min(first + V::LANES), [[V::splat(-0.0)]; N]);
        macro_rules! step {
            ($k:ident, |$factor:ident| $masked:expr) => {
                let column = V::load(a.add(first + $k * 2 * V::LANES));
                for j in 0..N {
                    let $factor = V::splat(*b.add($k + j * how.ldc));
                    sums[j][0] = column.mul_add($masked, sums[j][0]);
                }
            };
        }
        // The factor is zero beside the triangle too, since zero times Inf would give NaN.
        let masks =
            MASKS.as_ptr().cast::<f32>().add(if uplo == Uplo::Lower { 2 * LINE } else { LINE - 1 });
        for k in first..end {
            let mask = V::load(masks.sub(k - first));
            step!(k, |factor| factor.and(mask));
        }
        for k in if uplo == Uplo::Lower { 0..first } else { end..m } {
            step!(k, |factor| factor);
        }
        update::<V, 1, N, PARTIAL>(&sums, how, b.add(first), end - first);
    }
}
