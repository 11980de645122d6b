//! Small products: straight to the FP32 kernel, with no plan, allocation, lock or thread.

use super::vector;
use crate::call::Call;
use crate::kernels::{Kernel, Panels, Strip};
use crate::plan::{self, Route, SMALL_PANEL_WORDS, Shape};
use crate::span::Span;
use crate::{MatMut, MatRef};
use std::mem::MaybeUninit;

/// C = alpha·A·B + beta·C, where no dimension is zero. Returns false, having done nothing, if the
/// strides of B or C call for a plan.
#[inline(always)]
pub(super) fn multiply(
    call: &Call<'_>,
    route: &Route,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) -> bool {
    if c.row_stride() != 1 || !plan::reads_small_b_in_place(b.transpose(), a.rows()) {
        return false;
    }
    if plan::reads_small_a_in_place(*a, b.cols()) {
        in_place(route, alpha, a, b, beta, c);
    } else if plan::is_better_as_dot_products(route, *a, *b) {
        as_dot_products(call, alpha, a, b, beta, c);
    } else {
        pack_and_multiply(*route, alpha, a, b, beta, c);
    }
    true
}

#[inline(always)]
fn in_place(
    route: &Route,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let fringe = plan::fringe_rows(route, Shape { m: a.rows(), n: b.cols(), k: a.cols() });
    if fringe > 0 {
        with_fringe(*route, fringe, alpha, a, b, beta, c);
    } else {
        in_tiles(route, alpha, a, b, beta, c);
    }
}

#[inline(never)]
fn with_fringe(
    route: Route,
    fringe: usize,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let ((m, n), k) = (c.shape(), a.cols());
    let body = m - fringe;
    if body > 0 {
        let mut c = c.reborrow().block(0..body, 0..n);
        in_tiles(&route, alpha, &a.block(0..body, 0..k), b, beta, &mut c);
    }
    let mut c = c.reborrow().block(body..m, 0..n);
    route.routines.fringe(alpha, &a.block(body..m, 0..k), b, beta, &mut c);
}

/// C = alpha·A·B + beta·C with nothing packed or prefetched. A and C have contiguous columns.
#[inline(always)]
pub(super) fn in_tiles(
    route: &Route,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    if a.rows() <= route.routines.short_rows {
        route.routines.short(alpha, a, b, beta, c);
    } else {
        by_rows_of_tiles(*route, alpha, a, b, beta, c);
    }
}

#[inline(never)]
fn by_rows_of_tiles(
    route: Route,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let ((m, n), k, mr) = (c.shape(), a.cols(), route.kernel.mr);
    let mut row = 0;
    while row < m {
        // A last tile of one vector in four has too few sums to keep the unit busy.
        let shares = mr > route.routines.short_rows && (mr + 1..=mr + mr / 4).contains(&(m - row));
        let end = m.min(row + if shares { mr - mr / 4 } else { mr });
        let mut c = c.reborrow().block(row..end, 0..n);
        route.routines.short(alpha, &a.block(row..end, 0..k), b, beta, &mut c);
        row = end;
    }
}

#[inline(never)]
fn as_dot_products(
    call: &Call<'_>,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let (matrix, vectors, y) = vector::orient(*a, *b, c.reborrow());
    vector::multiply(call, 1, alpha, matrix, vectors, beta, y);
}

/// Copies A to the stack, a tile's rows at a time.
#[inline(never)]
fn pack_and_multiply(
    route: Route,
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    #[repr(align(64))]
    struct Buffer(MaybeUninit<[f32; SMALL_PANEL_WORDS]>);
    let mut buffer = Buffer(MaybeUninit::uninit());
    let start = buffer.0.as_mut_ptr().cast::<f32>();
    let mc = route.kernel.mr;
    let step = a.rows().next_power_of_two().clamp(8, mc);
    let panels = Panels { start, panel: 0, plane: 0, lane: 1, step };
    for depth in Span::upto(a.cols()).pieces(SMALL_PANEL_WORDS >> step.ilog2()) {
        let b = b.block(depth.range(), 0..b.cols());
        let beta = if depth.start == 0 { beta } else { 1.0 };
        for rows in Span::upto(a.rows()).pieces(mc) {
            // SAFETY: the buffer holds the piece, which the copy fills before it is viewed.
            let piece = unsafe {
                route.routines.copy(a.block(rows.range(), depth.range()), panels, step);
                MatRef::from_raw_parts(start, rows.len(), depth.len(), 1, step)
            };
            let mut c = c.reborrow().block(rows.range(), 0..b.cols());
            in_place(&route, alpha, &piece, &b, beta, &mut c);
        }
    }
}

/// The width of the next strip of a B that is in place. A sliver at the end would have too few
/// sums to keep the unit busy, so the last two strips share.
#[inline]
pub(super) fn strip_width(kernel: &Kernel, cols_left: usize) -> usize {
    if cols_left <= kernel.nr { cols_left } else { kernel.nr.min(cols_left.div_ceil(2)) }
}

/// Runs an FP32 kernel over a strip of any width whose B is in place, and uses the strip up.
///
/// # Safety
/// As for [`Kernel::multiply`], apart from the width.
#[inline(always)]
pub(super) unsafe fn strips(kernel: &Kernel, strip: &mut Strip<'_>) {
    let mut left = strip.cols;
    while left > 0 {
        let cols = strip_width(kernel, left);
        strip.cols = cols;
        // SAFETY: these columns are a part of the whole.
        unsafe { kernel.multiply(strip) };
        strip.b.start = strip.b.start.wrapping_add(cols.wrapping_mul(strip.b.lane));
        strip.c = strip.c.wrapping_add(cols.wrapping_mul(strip.ldc));
        left -= cols;
    }
}
