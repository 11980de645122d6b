//! SYMV on an off-diagonal block, which is read once for both A·x and Aᵀ·x.

use super::float::Float;
use super::level2::{total, two_sum};
use crate::MatRef;

/// The columns that are read at once.
const STREAMS: usize = 8;

/// The parts of x, of the sums and of their rounding errors that match a block's rows, or its
/// columns.
pub(crate) struct SymvVectors<'a> {
    pub x: &'a [f64],
    pub sums: &'a mut [f64],
    pub errors: &'a mut [f64],
}

/// Adds the products with −A and −Aᵀ, or with |A| and |Aᵀ| if `ABS`. A vector has `L` lanes.
#[inline(always)]
pub(in crate::kernels) fn symv<T: Float, const FUSED: bool, const ABS: bool, const L: usize>(
    a: MatRef<'_, T>,
    rows: SymvVectors<'_>,
    cols: SymvVectors<'_>,
) {
    let (n, SymvVectors { x: row_x, sums, errors }) = (a.cols(), rows);
    assert!(cols.x.len() == n);
    let (groups, rest) = cols.x.as_chunks::<STREAMS>();
    for (group, &x) in groups.iter().enumerate() {
        let first = group * STREAMS;
        let dots = symv_columns::<T, FUSED, ABS, L, STREAMS>(a, first, x, row_x, sums, errors);
        for k in 0..STREAMS {
            two_sum(dots[k], &mut cols.sums[first + k], &mut cols.errors[first + k]);
        }
    }
    for j in n - rest.len()..n {
        let [dot] = symv_columns::<T, FUSED, ABS, L, 1>(a, j, [cols.x[j]], row_x, sums, errors);
        two_sum(dot, &mut cols.sums[j], &mut cols.errors[j]);
    }
}

#[inline(always)]
fn symv_columns<T: Float, const FUSED: bool, const ABS: bool, const L: usize, const N: usize>(
    a: MatRef<'_, T>,
    first: usize,
    factors: [f64; N],
    x: &[f64],
    sums: &mut [f64],
    errors: &mut [f64],
) -> [f64; N] {
    assert!(a.has_contiguous_cols() && first + N <= a.cols() && a.rows() == x.len());
    assert!(sums.len() == x.len() && errors.len() == x.len());
    let (start, stride, whole) = (a.at(0, first), a.col_stride(), x.len() - x.len() % L);
    let (mut lanes, mut last) = ([[0.0; L]; N], [[0.0; 1]; N]);
    // SAFETY: the rows are below the length of `x`, which is that of the columns.
    unsafe {
        for i in (0..whole).step_by(L) {
            let row = (x.as_ptr().add(i), sums.as_mut_ptr().add(i), errors.as_mut_ptr().add(i));
            symv_rows::<T, FUSED, ABS, L, N>(start.add(i), stride, factors, row, &mut lanes);
        }
        // Without this barrier, the final reduction stops the loop above from vectorising.
        let mut kept = lanes;
        lanes = *std::hint::black_box(&mut kept);
        for i in whole..x.len() {
            let row = (x.as_ptr().add(i), sums.as_mut_ptr().add(i), errors.as_mut_ptr().add(i));
            symv_rows::<T, FUSED, ABS, 1, N>(start.add(i), stride, factors, row, &mut last);
        }
    }
    let mut dots = [0.0; N];
    for k in 0..N {
        dots[k] = total(lanes[k]) + last[k][0];
    }
    dots
}

/// # Safety
/// There are `L` values at each pointer, and at `N` places `stride` apart from `a`.
#[inline(always)]
unsafe fn symv_rows<
    T: Float,
    const FUSED: bool,
    const ABS: bool,
    const L: usize,
    const N: usize,
>(
    a: *const T,
    stride: usize,
    factors: [f64; N],
    (x, sums, errors): (*const f64, *mut f64, *mut f64),
    dots: &mut [[f64; L]; N],
) {
    let (sums, errors) = (sums.cast::<[f64; L]>(), errors.cast::<[f64; L]>());
    let (x, mut new_sums, mut new_errors) = (*x.cast::<[f64; L]>(), *sums, *errors);
    let mut terms = [0.0; L];
    for k in 0..N {
        let column = *a.add(k * stride).cast::<[T; L]>();
        for lane in 0..L {
            let entry: f64 = column[lane].into();
            let entry = if ABS { entry.abs() } else { -entry };
            terms[lane] = entry.times_plus::<FUSED>(factors[k], terms[lane]);
            dots[k][lane] = entry.times_plus::<FUSED>(x[lane], dots[k][lane]);
        }
    }
    for lane in 0..L {
        two_sum(terms[lane], &mut new_sums[lane], &mut new_errors[lane]);
    }
    (*sums, *errors) = (new_sums, new_errors);
}
