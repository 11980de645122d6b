//! Tiny products that need a copy or two, made on the stack around a single kernel call.

use crate::kernels::{DirectArgs, LINE, LineAligned, Routines};
use crate::plan::small::{TINY_WORDS, TinyRoute};
use crate::{MatMut, Uplo};
use std::mem::MaybeUninit;

/// # Safety
/// The route is the one that `plan::small::route` gave for these views.
#[inline(always)]
pub(super) unsafe fn multiply(
    routines: &Routines,
    TinyRoute { variant, packs, buffer_c }: TinyRoute,
    args: &mut DirectArgs<'_>,
    triangle: Option<Uplo>,
) {
    let mut buffers = LineAligned(MaybeUninit::<[[f32; TINY_WORDS]; 2]>::uninit());
    let (kernels, start) = (&routines.direct, buffers.0.as_mut_ptr().cast::<f32>());
    let DirectArgs { alpha, a, b, beta, ref mut c } = *args;
    let mut product = DirectArgs { alpha, a, b, beta, c: c.reborrow() };
    if variant.is_transposed {
        product = product.transpose();
    }
    // SAFETY: the planner has found that the copies fit, and that the kernel can read the rest in place.
    // Each buffer is written before it is read.
    unsafe {
        let buffer = |index: usize, (rows, cols): (usize, usize)| {
            MatMut::from_raw_parts(
                start.add(index * TINY_WORDS),
                rows,
                cols,
                1,
                rows.next_multiple_of(LINE),
            )
        };
        if packs != [false; 2] {
            // Dot products read their operands by rows, and outer products by columns.
            let operand = if packs[0] { &mut product.a } else { &mut product.b };
            let source = if variant.is_dots { operand.transpose() } else { *operand };
            let mut copy = buffer(0, source.shape());
            routines.update_transposed([1.0, 0.0], &source, &mut copy);
            *operand = if variant.is_dots { copy.into_ref().transpose() } else { copy.into_ref() };
        }
        if let (Some(uplo), Some(kernel), false) = (triangle, kernels.triangular, buffer_c) {
            return kernel(&mut product, uplo);
        }
        let shape = product.c.shape();
        if buffer_c {
            (product.alpha, product.beta, product.c) = (1.0, 0.0, buffer(1, shape));
        }
        match variant.is_dots {
            true => kernels.dots_in_place(&mut product),
            false if variant.is_interleaved => kernels.outer_interleaved(&mut product),
            false => kernels.outer_in_place(&mut product),
        }
        match triangle {
            Some(uplo) => {
                routines.update_triangle([alpha, beta], &buffer(1, shape).as_ref(), c, uplo.into())
            }
            None if buffer_c => {
                routines.update_transposed([alpha, beta], &buffer(1, shape).as_ref().transpose(), c)
            }
            None => {}
        }
    }
}
