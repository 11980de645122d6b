//! The Level-3 routines: BLAS arguments become views, and the library does the rest.

use splitblas::{BatchMut, BatchRef, Complex32, Diag, MatRef, Order, Side, Uplo, bf16};

use crate::argument::{Invalid, Lead, Op};
use crate::export::blas;
use crate::settings::current;

blas! {
    #[export("sgemm")]
    unsafe fn sgemm(
        order: Order, transa: Op, transb: Op, m: usize, n: usize, k: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *const f32, ldb: Lead,
        beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.lenient().input(a, transa.order(order), m, k)?;
            let b = ldb.lenient().input(b, transb.order(order), k, n)?;
            let c = ldc.lenient().output(c, order, m, n)?;
            Ok(splitblas::gemm(alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("sbgemm")]
    unsafe fn sbgemm(
        order: Order, transa: Op, transb: Op, m: usize, n: usize, k: usize,
        alpha: f32, a: *const bf16, lda: Lead, b: *const bf16, ldb: Lead,
        beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.lenient().input(a, transa.order(order), m, k)?;
            let b = ldb.lenient().input(b, transb.order(order), k, n)?;
            let c = ldc.lenient().output(c, order, m, n)?;
            Ok(splitblas::gemm_bf16(alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("cgemm")]
    unsafe fn cgemm(
        order: Order, transa: Op, transb: Op, m: usize, n: usize, k: usize,
        alpha: Complex32, a: *const Complex32, lda: Lead, b: *const Complex32, ldb: Lead,
        beta: Complex32, c: *mut Complex32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.lenient().input(a, transa.order(order), m, k)?;
            let b = ldb.lenient().input(b, transb.order(order), k, n)?;
            let c = ldc.lenient().output(c, order, m, n)?;
            Ok(splitblas::gemm_complex(alpha, a, transa.conj, b, transb.conj, beta, c, &current())?)
        }
    }

    #[export("sgemm_batch_strided")]
    unsafe fn sgemm_batch_strided(
        order: Order, transa: Op, transb: Op, m: usize, n: usize, k: usize,
        alpha: f32, a: *const f32, lda: Lead, stridea: usize,
        b: *const f32, ldb: Lead, strideb: usize,
        beta: f32, c: *mut f32, ldc: Lead, stridec: usize, count: usize,
    ) {
        // SAFETY: the caller passes `count` matrices of each shape it states, and those of C are
        // checked to be disjoint.
        unsafe {
            let a = BatchRef::from_first(lda.input(a, transa.order(order), m, k)?, count, stridea);
            let b = BatchRef::from_first(ldb.input(b, transb.order(order), k, n)?, count, strideb);
            let c = ldc.output(c, order, m, n)?;
            if !are_disjoint(c.as_ref(), order, count, stridec) {
                return Err(Invalid("stridec").into());
            }
            let c = BatchMut::from_first(c, count, stridec);
            Ok(splitblas::gemm_batch(alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("sgemmt", "sgemmtr")]
    unsafe fn sgemmt(
        order: Order, uplo: Uplo, transa: Op, transb: Op, n: usize, k: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *const f32, ldb: Lead,
        beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.input(a, transa.order(order), n, k)?;
            let b = ldb.input(b, transb.order(order), k, n)?;
            let c = ldc.output(c, order, n, n)?;
            Ok(splitblas::gemmt(uplo, alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("ssymm")]
    unsafe fn ssymm(
        order: Order, side: Side, uplo: Uplo, m: usize, n: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *const f32, ldb: Lead,
        beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = square(a, lda, order, side, m, n)?;
            let b = ldb.input(b, order, m, n)?;
            let c = ldc.output(c, order, m, n)?;
            Ok(splitblas::symm(side, uplo, alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("ssyrk")]
    unsafe fn ssyrk(
        order: Order, uplo: Uplo, trans: Op, n: usize, k: usize,
        alpha: f32, a: *const f32, lda: Lead, beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.input(a, trans.order(order), n, k)?;
            let c = ldc.output(c, order, n, n)?;
            Ok(splitblas::syrk(uplo, alpha, a, beta, c, &current())?)
        }
    }

    #[export("ssyr2k")]
    unsafe fn ssyr2k(
        order: Order, uplo: Uplo, trans: Op, n: usize, k: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *const f32, ldb: Lead,
        beta: f32, c: *mut f32, ldc: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = lda.input(a, trans.order(order), n, k)?;
            let b = ldb.input(b, trans.order(order), n, k)?;
            let c = ldc.output(c, order, n, n)?;
            Ok(splitblas::syr2k(uplo, alpha, a, b, beta, c, &current())?)
        }
    }

    #[export("strmm")]
    unsafe fn strmm(
        order: Order, side: Side, uplo: Uplo, transa: Op, diag: Diag, m: usize, n: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *mut f32, ldb: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = square(a, lda, transa.order(order), side, m, n)?;
            let b = ldb.output(b, order, m, n)?;
            Ok(splitblas::trmm(side, transa.uplo(uplo), diag, alpha, a, b, &current())?)
        }
    }

    #[export("strsm")]
    unsafe fn strsm(
        order: Order, side: Side, uplo: Uplo, transa: Op, diag: Diag, m: usize, n: usize,
        alpha: f32, a: *const f32, lda: Lead, b: *mut f32, ldb: Lead,
    ) {
        // SAFETY: the caller passes matrices of the shapes it states.
        unsafe {
            let a = square(a, lda, transa.order(order), side, m, n)?;
            let b = ldb.output(b, order, m, n)?;
            Ok(splitblas::trsm(side, transa.uplo(uplo), diag, alpha, a, b, &current())?)
        }
    }
}

/// The square matrix that multiplies an m×n one from `side`.
///
/// # Safety
/// As for [`Lead::input`].
#[inline]
unsafe fn square<'a>(
    a: *const f32,
    lda: Lead,
    order: Order,
    side: Side,
    m: usize,
    n: usize,
) -> Result<MatRef<'a>, Invalid> {
    let size = match side {
        Side::Left => m,
        Side::Right => n,
    };
    // SAFETY: guaranteed by the caller.
    unsafe { lda.input(a, order, size, size) }
}

/// Whether `count` copies of `first`, `stride` apart, share no element: they either follow one
/// another, or lie side by side within one leading dimension.
fn are_disjoint(first: MatRef, order: Order, count: usize, stride: usize) -> bool {
    let columns = match order {
        Order::ColMajor => first,
        Order::RowMajor => first.transpose(),
    };
    let (rows, cols, lead) = (columns.rows(), columns.cols(), columns.col_stride());
    if count <= 1 || rows == 0 || cols == 0 {
        return true;
    }
    let span = |copies: usize, step: usize| (copies - 1).saturating_mul(step).saturating_add(rows);
    stride >= span(cols, lead) || (stride >= rows && lead >= span(count, stride))
}
