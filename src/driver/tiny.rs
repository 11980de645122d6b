//! Tiny products with a row-major A or a triangular C: one row of register tiles and a copy or two.

use crate::kernels::{DirectArgs, LineAligned, Routines};
use crate::plan::small::{TINY_WORDS, TinyRoute};
use crate::{MatMut, Uplo};
use std::mem::MaybeUninit;

/// # Safety
/// The route is the one that `plan::small::tiny` gave for these views.
#[inline(always)]
pub(super) unsafe fn multiply(
    routines: &Routines,
    route: TinyRoute,
    args: &mut DirectArgs<'_>,
    triangle: Option<Uplo>,
) {
    let mut buffers = LineAligned(MaybeUninit::<[[f32; TINY_WORDS]; 2]>::uninit());
    let (kernels, start) = (&routines.direct, buffers.0.as_mut_ptr().cast::<f32>());
    let DirectArgs { alpha, mut a, b, beta, ref mut c } = *args;
    let ((m, n), k) = (c.shape(), a.cols());
    // SAFETY: the planner has found that the copies fit, and that the kernel can read the rest in place.
    unsafe {
        let buffer = |index: usize, rows: usize, cols| {
            let ld = (rows + kernels.lanes - 1) & !(kernels.lanes - 1);
            MatMut::from_raw_parts(start.add(index * TINY_WORDS), rows, cols, 1, ld)
        };
        if route == TinyRoute::Transposed {
            let mut sums = DirectArgs { alpha: 1.0, a: b, b: a, beta: 0.0, c: buffer(0, n, m) };
            kernels.outer_row(&mut sums);
            return routines.update_transposed([alpha, beta], &sums.c.as_ref().transpose(), c);
        }
        let mut packed = buffer(1, m, k);
        if route == (TinyRoute::Outer { pack_a: true }) {
            routines.update_transposed([1.0, 0.0], &a, &mut packed);
            a = packed.as_ref();
        }
        let mut product = match triangle {
            Some(_) => DirectArgs { alpha: 1.0, a, b, beta: 0.0, c: buffer(0, m, n) },
            None => DirectArgs { alpha, a, b, beta, c: c.reborrow() },
        };
        if route == TinyRoute::Dots {
            kernels.few_dots(&mut product)
        } else {
            kernels.outer_row(&mut product)
        }
        if let Some(uplo) = triangle {
            routines.update_triangle([alpha, beta], &buffer(0, m, n).as_ref(), c, uplo.into());
        }
    }
}
