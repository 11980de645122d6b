//! Small products: straight to the FP32 kernel, with no plan, allocation, lock or thread.

use super::pack::Slab;
use crate::kernels::{Ahead, Kernel, Strip};
use crate::plan::{Route, SMALL_PANEL_WORDS};
use crate::span::Span;
use crate::{MatMut, MatRef, Side};
use std::mem::MaybeUninit;

/// C = alpha·A·Bᵀ + beta·C, where C has contiguous columns and no dimension is zero.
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
    let strip = Strip {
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
    };
    // SAFETY: the strip describes the views, and C is borrowed exclusively.
    unsafe {
        if a.row_stride() == 1 {
            strips(kernel, strip)
        } else {
            pack_and_multiply(route, a, &strip)
        }
    }
}

/// Packs A on the stack, a piece at a time. Safety is as for [`strips`], but A may have any strides.
#[inline(never)]
unsafe fn pack_and_multiply(route: &Route, a: MatRef<'_>, whole: &Strip<'_>) {
    #[repr(align(64))]
    struct Buffer(MaybeUninit<[f32; SMALL_PANEL_WORDS]>);
    let mut buffer = Buffer(MaybeUninit::uninit());
    let (kernel, words) = (route.kernel, SMALL_PANEL_WORDS as u32);
    let kc = whole.depth.min((words / kernel.mr as u32) as usize);
    let mc = (words / (kc * kernel.mr) as u32) as usize * kernel.mr;
    for depth in Span::upto(whole.depth).pieces(kc) {
        let panels = kernel.panels(Side::Left, 1, depth.len(), buffer.0.as_mut_ptr().cast());
        let (b, beta) =
            (whole.b.deeper(depth.start), if depth.start == 0 { whole.beta } else { 1.0 });
        for rows in Span::upto(whole.rows).pieces(mc) {
            // SAFETY: the buffer holds `mc` by `kc`, and the strip is a part of the whole.
            unsafe {
                route.routines.copy(a.block(rows.range(), depth.range()), panels, kernel.mr);
                strips(
                    kernel,
                    Strip {
                        rows: rows.len(),
                        depth: depth.len(),
                        a: panels,
                        b,
                        beta,
                        c: whole.c.add(rows.start),
                        ..*whole
                    },
                );
            }
        }
    }
}

/// Runs an FP32 kernel over a strip of any width whose B is in place.
///
/// # Safety
/// As for [`Kernel::multiply`], apart from the width.
#[inline(always)]
pub(super) unsafe fn strips(kernel: &Kernel, mut strip: Strip<'_>) {
    let mut left = strip.cols;
    while left > 0 {
        // A sliver at the end would have too few sums to keep the unit busy, so the last two share.
        strip.cols = if left <= kernel.nr { left } else { kernel.nr.min(left.div_ceil(2)) };
        // SAFETY: these columns are a part of the whole.
        unsafe { kernel.multiply(&strip) };
        strip.b.start = strip.b.start.wrapping_add(strip.cols.wrapping_mul(strip.b.lane));
        strip.c = strip.c.wrapping_add(strip.cols.wrapping_mul(strip.ldc));
        left -= strip.cols;
    }
}
