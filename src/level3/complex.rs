//! The complex product. A small or thin one has kernels of its own, and a large one is a real product
//! of twice the height and depth (Van Zee's 1m method).

use super::{Stored, check_product};
use crate::call::Call;
use crate::driver::{Operand, Product, TypedProduct};
use crate::plan::{ComplexRequest, ComplexRoute, Shape};
use crate::{Complex32, Conj, Error, MatMut, MatRef, Mode, Options};

/// A or Bᵀ, and whether it is conjugated.
type Factor<'a> = (MatRef<'a, Complex32>, Conj);

/// C = alpha·A·B + beta·C for complex matrices, each factor perhaps conjugated: CGEMM.
///
/// # Errors
/// As for [`gemm`](crate::gemm).
#[expect(clippy::too_many_arguments, reason = "the BLAS argument list")]
#[inline]
pub fn gemm_complex(
    alpha: Complex32,
    a: MatRef<'_, Complex32>,
    conj_a: Conj,
    b: MatRef<'_, Complex32>,
    conj_b: Conj,
    beta: Complex32,
    c: MatMut<'_, Complex32>,
    options: &Options,
) -> Result<(), Error> {
    check_product(a.shape(), b.shape(), c.shape())?;
    let flag = |view, conj| {
        if conj == Conj::Yes { 'C' } else { Stored::of(view).trans(Stored::of(c.as_ref())) }
    };
    let (a_flag, b_flag, (m, k), n) = (flag(a, conj_a), flag(b, conj_b), a.shape(), b.cols());
    let (a, b) = ((a, conj_a), (b.transpose(), conj_b));
    Call::run(
        options,
        |f| write!(f, "cgemm {a_flag}{b_flag} m={m} n={n} k={k}"),
        |call| {
            let (routines, swapped) = (call.routines(), c.as_ref().is_row_major());
            let (a, b, c) = if swapped { (b, a, c.transpose()) } else { (a, b, c) };
            let request = ComplexRequest {
                shape: Shape { m: c.rows(), n: c.cols(), k },
                has_contiguous_c: c.row_stride() == 1,
                has_real_factors: alpha.im == 0.0 && beta.im == 0.0,
            };
            let splits = |m, n, k| call.scheme_for(m, n, k).is_some();
            let route = match request.shape.multiply_adds() > 0 && alpha != Complex32::ZERO {
                true => ComplexRoute::new(
                    (&routines.direct, &call.cpu.profile, options),
                    request,
                    splits,
                ),
                false => ComplexRoute::Packed,
            };
            match route {
                ComplexRoute::Typed => {
                    call.multiply_typed(&routines.complex, TypedProduct { alpha, a, b, beta }, c)
                }
                _ => multiply_as_real(call, route, alpha, a, b, beta, c),
            }
        },
    );
    Ok(())
}

#[inline(never)]
fn multiply_as_real(
    call: &Call<'_>,
    route: ComplexRoute,
    alpha: Complex32,
    a: Factor<'_>,
    b: Factor<'_>,
    beta: Complex32,
    mut c: MatMut<'_, Complex32>,
) {
    let ((m, n), k) = (c.shape(), a.0.cols());
    if m == 0 || n == 0 {
        return;
    }
    // The kernel takes a real alpha and beta. A complex beta is applied first, and the direction of a
    // complex alpha to B.
    if beta.im != 0.0 {
        (0..n).for_each(|j| (0..m).for_each(|i| c[(i, j)] *= beta));
    }
    let beta = if beta.im == 0.0 { beta.re } else { 1.0 };
    let (alpha, factor) = if alpha.im == 0.0 { (alpha.re, None) } else { split_factor(alpha) };
    let b = match b {
        (view, Conj::No) if factor.is_none() && view.col_stride() == 1 => {
            Operand::Dense(real_view(view.transpose()).transpose())
        }
        (view, conj) => Operand::ComplexPairs(view, conj, factor),
    };
    // C can be viewed as real only if its columns are contiguous. Otherwise each row is, by itself.
    let height = if c.row_stride() == 1 { m } else { 1 };
    for rows in (0..m).step_by(height).map(|first| first..first + height) {
        let a = Operand::ComplexBlocks(a.0.block(rows.clone(), 0..k), a.1);
        let product =
            Product::new(alpha, a, b, beta, real_view_mut(c.reborrow().block(rows, 0..n)));
        match route {
            ComplexRoute::Converted => {
                call.with_options(&call.options.with_mode(Mode::Fp32)).multiply_converted(product)
            }
            _ => call.multiply(product),
        }
    }
}

/// A power of two and a factor whose product is alpha. The factor's parts are under a half, unless alpha
/// is huge, so that it takes no element of B out of range.
fn split_factor(alpha: Complex32) -> (f32, Option<Complex32>) {
    const EXPONENT: u32 = 0x7F80_0000;
    let exponent = (alpha.re.to_bits() & EXPONENT).max(alpha.im.to_bits() & EXPONENT);
    let scale = f32::from_bits((exponent + (2 << 23)).min(f32::MAX.to_bits() & EXPONENT));
    let scale = if exponent == EXPONENT { 1.0 } else { scale };
    (scale, Some(alpha.unscale(scale)))
}

/// A matrix with contiguous columns, as real and imaginary parts in alternate rows.
fn real_view(view: MatRef<'_, Complex32>) -> MatRef<'_> {
    assert!(view.has_contiguous_cols());
    // SAFETY: a `Complex32` is two `f32`, so these are the view's own elements.
    unsafe {
        MatRef::from_raw_parts(
            view.at(0, 0).cast(),
            2 * view.rows(),
            view.cols(),
            1,
            view.col_stride().wrapping_mul(2),
        )
    }
}

fn real_view_mut(view: MatMut<'_, Complex32>) -> MatMut<'_> {
    let real = real_view(view.as_ref());
    // SAFETY: the same elements, whose only other view is consumed.
    unsafe {
        MatMut::from_raw_parts(
            real.at(0, 0).cast_mut(),
            real.rows(),
            real.cols(),
            1,
            real.col_stride(),
        )
    }
}
