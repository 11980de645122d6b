//! The LAPACK routines, which have Fortran forms only and return their status in `info`.

use std::slice;

use splitblas::Order::ColMajor;
use splitblas::lapack::{self, Pivot, Transpose};
use splitblas::{Error, Uplo};

use crate::argument::{Argument, Invalid, Lead, Op};
use crate::export::{FLAG_LENGTH, Failure, forward, run_guarded};
use crate::report::Signature;
use crate::settings::{current, for_factors};
use crate::symbols::symbol;

const PIVOTS: Invalid = Invalid("ipiv");

/// Exports a routine as `name_` and `name_64_`, with `Int` for the type of its integers.
///
/// The body gives the value of `info`, which follows the parameters listed.
macro_rules! lapack {
    ($(unsafe fn $name:ident $parameters:tt $body:block)*) => {$(
        #[allow(clippy::too_many_arguments, clippy::extra_unused_type_parameters)]
        #[inline(always)]
        unsafe fn $name<Int: Pivot + From<i32>> $parameters -> Result<i64, Failure> $body

        lapack!($name, "_", i32, $parameters);
        lapack!($name, "_64_", i64, $parameters);
    )*};
    ($name:ident, $suffix:literal, $int:ty, ($($parameter:ident: $type:ty),+ $(,)?)) => {
        const _: () = {
            type Int = $int;

            #[unsafe(export_name = concat!(stringify!($name), $suffix))]
            unsafe extern "C-unwind" fn entry(
                $($parameter: <$type as Argument<Int>>::Fortran,)+
                info: *mut Int,
            ) {
                const SIGNATURE: Signature =
                    Signature { name: stringify!($name), parameters: &[$(stringify!($parameter)),+] };
                // SAFETY: the host keeps the contract of the routine.
                unsafe {
                    let outcome = run_guarded(SIGNATURE.name, || {
                        let code = $name::<Int>(
                            $(<$type as Argument<Int>>::from_fortran($parameter, stringify!($parameter))?),+
                        )?;
                        info.write(code as Int);
                        Ok(())
                    });
                    if let Err(invalid) = outcome {
                        let symbol = symbol!(stringify!($name), $suffix);
                        // No LAPACK checks pivots: it would swap rows outside the matrix.
                        if invalid == PIVOTS || !forward!(symbol, $($parameter,)+ info, FLAG_LENGTH) {
                            info.write(-Int::from(SIGNATURE.position(invalid)));
                            SIGNATURE.to_xerbla::<Int>(invalid);
                        }
                    }
                }
            }
        };
    };
}

lapack! {
    unsafe fn sgetrf(m: usize, n: usize, a: *mut f32, lda: Lead, ipiv: *mut Int) {
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        let (a, pivots) = unsafe { (lda.output(a, ColMajor, m, n)?, array(ipiv, m.min(n))) };
        Ok(info(lapack::getrf(a, pivots, &for_factors())?))
    }

    unsafe fn sgetrs(
        trans: Op, n: usize, nrhs: usize, a: *const f32, lda: Lead, ipiv: *const Int, b: *mut f32,
        ldb: Lead,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        let (a, b) = unsafe { (lda.input(a, ColMajor, n, n)?, ldb.output(b, ColMajor, n, nrhs)?) };
        // SAFETY: as above. Threads may share the factors, so this slice is not exclusive.
        let pivots = if n == 0 { &[] } else { unsafe { slice::from_raw_parts(ipiv, n) } };
        let trans = if trans.order(ColMajor) == ColMajor { Transpose::No } else { Transpose::Yes };
        match lapack::getrs(trans, a, pivots, b, &for_factors()) {
            Err(Error::Pivot { .. }) if nrhs == 0 => Ok(0),
            Err(Error::Pivot { .. }) => Err(PIVOTS.into()),
            outcome => Ok(outcome.map(|()| 0)?),
        }
    }

    unsafe fn sgesv(
        n: usize, nrhs: usize, a: *mut f32, lda: Lead, ipiv: *mut Int, b: *mut f32, ldb: Lead,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        let (a, b, pivots) = unsafe {
            (lda.output(a, ColMajor, n, n)?, ldb.output(b, ColMajor, n, nrhs)?, array(ipiv, n))
        };
        Ok(info(lapack::gesv(a, pivots, b, &for_factors())?))
    }

    unsafe fn dsgesv(
        n: usize, nrhs: usize, a: *mut f64, lda: Lead, ipiv: *mut Int, b: *const f64, ldb: Lead,
        x: *mut f64, ldx: Lead, work: *mut f64, swork: *mut f32, iter: *mut Int,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for, and `iter` is writable.
        let outcome = unsafe {
            iter.write(0.into());
            let (a, b) = (lda.output(a, ColMajor, n, n)?, ldb.input(b, ColMajor, n, nrhs)?);
            let x = ldx.output(x, ColMajor, n, nrhs)?;
            let (work, swork) = (array(work, n * nrhs), array(swork, n * (n + nrhs)));
            lapack::dsgesv(a, array(ipiv, n), b, x, work, swork, &current())
        };
        let (iterations, code) = match outcome {
            Ok((iterations, zero_pivot)) => (iterations, info(zero_pivot)),
            // As in DGESDD, a bad value is named by its position but not reported to XERBLA.
            Err(Error::NonFinite { .. }) => (-2, -3),
            Err(error) => return Err(error.into()),
        };
        // SAFETY: as above.
        unsafe { iter.write(iterations.into()) };
        Ok(code)
    }

    unsafe fn spotrf(uplo: Uplo, n: usize, a: *mut f32, lda: Lead) {
        // SAFETY: the array has the size that LAPACK asks for.
        let a = unsafe { lda.output(a, ColMajor, n, n)? };
        Ok(info(lapack::potrf(uplo, a, &for_factors())?))
    }

    unsafe fn spotrs(
        uplo: Uplo, n: usize, nrhs: usize, a: *const f32, lda: Lead, b: *mut f32, ldb: Lead,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        let (a, b) = unsafe { (lda.input(a, ColMajor, n, n)?, ldb.output(b, ColMajor, n, nrhs)?) };
        lapack::potrs(uplo, a, b, &for_factors())?;
        Ok(0)
    }

    unsafe fn sposv(
        uplo: Uplo, n: usize, nrhs: usize, a: *mut f32, lda: Lead, b: *mut f32, ldb: Lead,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for.
        let (a, b) = unsafe { (lda.output(a, ColMajor, n, n)?, ldb.output(b, ColMajor, n, nrhs)?) };
        Ok(info(lapack::posv(uplo, a, b, &for_factors())?))
    }

    unsafe fn dsposv(
        uplo: Uplo, n: usize, nrhs: usize, a: *mut f64, lda: Lead, b: *const f64, ldb: Lead,
        x: *mut f64, ldx: Lead, work: *mut f64, swork: *mut f32, iter: *mut Int,
    ) {
        // SAFETY: the arrays have the sizes that LAPACK asks for, and `iter` is writable.
        unsafe {
            iter.write(0.into());
            let (a, b) = (lda.output(a, ColMajor, n, n)?, ldb.input(b, ColMajor, n, nrhs)?);
            let x = ldx.output(x, ColMajor, n, nrhs)?;
            let (work, swork) = (array(work, n * nrhs), array(swork, n * (n + nrhs)));
            let (iterations, bad_pivot) = lapack::dsposv(uplo, a, b, x, work, swork, &current())?;
            iter.write(iterations.into());
            Ok(info(bad_pivot))
        }
    }
}

#[inline]
fn info(bad_pivot: Option<usize>) -> i64 {
    bad_pivot.map_or(0, |index| index as i64 + 1)
}

/// # Safety
/// `len` elements at `start` must be writable, and the routine's alone, for `'a`.
unsafe fn array<'a, T>(start: *mut T, len: usize) -> &'a mut [T] {
    // SAFETY: guaranteed by the caller. An empty array may be null, which a slice may not.
    if len == 0 { &mut [] } else { unsafe { slice::from_raw_parts_mut(start, len) } }
}
