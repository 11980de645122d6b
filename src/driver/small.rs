//! Small products: straight to the FP32 kernel, with no plan, allocation, lock or thread.

use super::pack::Slab;
use crate::kernels::{Ahead, Kernel, Routines, Strip};
use crate::plan::{self, Route, SMALL_PANEL_WORDS};
use crate::span::Span;
use crate::{MatMut, MatRef, Side};
use std::mem::MaybeUninit;

/// C = alpha·A·Bᵀ + beta·C, where C has contiguous columns, B has a stride of 1, and no dimension
/// is zero.
#[inline(always)]
pub(super) fn multiply(
    route: &Route,
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let kernel = route.kernel;
    debug_assert!(c.row_stride() == 1 && c.shape() == (a.rows(), b.rows()) && a.cols() == b.cols());
    let mut strip = Strip {
        rows: a.rows(),
        cols: b.rows(),
        depth: a.cols(),
        a: Slab::in_place(a, kernel.mr).panels,
        b: Slab::in_place(b, kernel.nr).panels,
        pairs: &[],
        alpha,
        beta,
        c: c.at(0, 0),
        ldc: c.col_stride(),
        ahead: Ahead::NOTHING,
        cold_c: false,
    };
    // SAFETY: the strip describes the views, and C is borrowed exclusively.
    unsafe {
        if plan::reads_small_a_in_place(a, b.rows()) {
            strips(kernel, &mut strip)
        } else {
            pack_and_multiply(kernel, route.routines, a, &mut strip)
        }
    }
}

/// Packs A on the stack, a piece at a time. Safety is as for [`strips`], but A may have any strides.
#[inline(never)]
unsafe fn pack_and_multiply(
    kernel: &Kernel,
    routines: &Routines,
    a: MatRef<'_>,
    strip: &mut Strip<'_>,
) {
    #[repr(align(64))]
    struct Buffer(MaybeUninit<[f32; SMALL_PANEL_WORDS]>);
    let mut buffer = Buffer(MaybeUninit::uninit());
    let (mut mc, mut kc) = a.shape();
    if (mc + kernel.mr) * kc > SMALL_PANEL_WORDS {
        kc = kc.min(SMALL_PANEL_WORDS / kernel.mr);
        mc = SMALL_PANEL_WORDS / (kc * kernel.mr) * kernel.mr;
    }
    let (cols, b, c) = (strip.cols, strip.b, strip.c);
    for depth in Span::upto(a.cols()).pieces(kc) {
        strip.a = kernel.panels(Side::Left, 1, depth.len(), buffer.0.as_mut_ptr().cast());
        for rows in Span::upto(a.rows()).pieces(mc) {
            (strip.rows, strip.cols, strip.depth) = (rows.len(), cols, depth.len());
            (strip.b.start, strip.c) = (b.deeper(depth.start).start, c.wrapping_add(rows.start));
            // SAFETY: the buffer holds `mc` by `kc`, and the strip is a part of the whole.
            unsafe {
                routines.copy(a.block(rows.range(), depth.range()), strip.a, kernel.mr);
                strips(kernel, strip);
            }
        }
        strip.beta = 1.0;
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
