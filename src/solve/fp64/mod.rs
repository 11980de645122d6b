//! Products and triangular solves in FP64. They work even if no memory can be allocated.

mod product;
mod triangle;

pub(super) use product::{subtract_accurately, subtract_gram, subtract_product};
pub(super) use triangle::solve_triangle;

use crate::call::Call;
use crate::kernels::fp64::Fp64Kernels;

#[inline]
pub(super) fn kernels(call: &Call) -> &'static Fp64Kernels {
    call.cpu.fp64_kernels(call.options.kernel)
}
