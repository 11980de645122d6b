//! The general real product.

use super::{check_product, describe_product};
use crate::call::Call;
use crate::driver::{Operand, Product, TypedProduct};
use crate::error::check_shape;
use crate::kernels::Cpu;
use crate::plan::{Shape, Storage, converted, typed};
use crate::{Conj, Error, Isa, MatMut, MatRef, Mode, Options, Plan, Scheme, bf16};

/// C = alpha·A·B + beta·C: SGEMM.
///
/// If `beta` is zero C is not read, and if `alpha` is zero A and B are not. The result does not
/// depend on the number of threads or on alignment.
///
/// # Errors
/// [`Error::Shape`] unless A is m×k, B is k×n and C is m×n.
///
/// ```
/// use splitblas::{MatMut, MatRef, Options, gemm};
/// let a = MatRef::row_major(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2, 3)?;
/// let mut c = [0.0; 4];
/// gemm(1.0, a, a.transpose(), 0.0, MatMut::row_major(&mut c, 2, 2)?, &Options::default())?;
/// assert_eq!(c, [14.0, 32.0, 32.0, 77.0]);
/// # Ok::<(), splitblas::Error>(())
/// ```
#[inline(always)]
pub fn gemm(
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    check_product(a.shape(), b.shape(), c.shape())?;
    if options.verbose {
        gemm_verbosely(alpha, a, b, beta, c, options);
    } else {
        Call::run_quietly(
            options,
            #[inline(always)]
            |call| call.gemm(alpha, a, b, beta, c),
        );
    }
    Ok(())
}

/// Out of line, since even preparing the description shows in the time of a small product.
#[cold]
#[inline(never)]
fn gemm_verbosely(
    alpha: f32,
    a: MatRef<'_>,
    b: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) {
    let describe = describe_product("sgemm", a, b, c.as_ref());
    Call::run(options, describe, |call| call.gemm(alpha, a, b, beta, c));
}

/// C = alpha·A·B + beta·C with BF16 factors and FP32 sums: SBGEMM.
///
/// Subnormal factors and sums count as zero, as they do in the hardware. The mode plays no part,
/// except that any named scheme keeps the order of the sums the same on every kernel but AMX.
///
/// # Errors
/// As for [`gemm`].
#[inline]
pub fn gemm_bf16(
    alpha: f32,
    a: MatRef<'_, bf16>,
    b: MatRef<'_, bf16>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    check_product(a.shape(), b.shape(), c.shape())?;
    let shape = Shape { m: c.rows(), n: c.cols(), k: a.cols() };
    let (cpu, is_empty) = (Cpu::host(), shape.multiply_adds() == 0 || alpha == 0.0);
    let direct = cpu.bf16_direct(options.kernel);
    // An infinite alpha would raise the invalid flag on the zeros that pad a vector.
    let kernels =
        direct.filter(|_| !is_empty && alpha.is_finite() && typed::suits_bf16(cpu, options, shape));
    // Blocks may round differently, and A·Aᵀ is to be exactly symmetric.
    let converts = direct.is_none()
        && !is_empty
        && !a.is_same_as(&b.transpose())
        && converted::suits_bf16(options, shape, [a, b].map(Storage::of));
    let mode = if converts { Mode::Fp32 } else { Mode::Split(Scheme::BF16X1) };
    let options = options.with_mode(mode).with_range_guard(false);
    let options = if kernels.is_some() { options.with_kernel(Isa::Avx512Bf16) } else { options };
    Call::run(&options, describe_product("sbgemm", a, b, c.as_ref()), |call| {
        if let Some(kernels) = kernels {
            let (a, b) = ((a, Conj::No), (b.transpose(), Conj::No));
            return call.multiply_typed(kernels, TypedProduct { alpha, a, b, beta }, c);
        }
        let product = Product::new(alpha, Operand::Bf16(a), Operand::Bf16(b.transpose()), beta, c);
        match converts {
            // The route converts A once, so that should be the larger operand.
            true if shape.m < shape.n => call.multiply_converted(product.transpose()),
            true => call.multiply_converted(product),
            false => call.multiply(product),
        }
    });
    Ok(())
}

impl Plan {
    /// The plan for A·B into a column-major C. Unlike [`Plan::new`] it sees how the factors are
    /// stored, whether they are one matrix, and whether their values are exact in BF16.
    ///
    /// # Errors
    /// [`Error::Shape`] unless B has as many rows as A has columns.
    pub fn for_operands(a: MatRef<'_>, b: MatRef<'_>, options: &Options) -> Result<Self, Error> {
        check_shape("B", b.shape(), (a.cols(), b.cols()))?;
        if a.rows().min(a.cols()).min(b.cols()) == 0 {
            return Ok(Self::new(a.rows(), b.cols(), a.cols(), options));
        }
        let [a, b] = [a, b.transpose()].map(Operand::Dense);
        // The scan stays on this thread, since asking for a plan must start no workers.
        Ok(Call::run_quietly(&options.with_threads(1), |call| {
            Self::when_idle(call.cpu, options, &a.request(&b), || call.are_exact_in_bf16(&a, &b))
        }))
    }
}
