//! Generates every exported form of a routine from its one definition.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::argument::Invalid;
use crate::report;

/// Why a call computed nothing.
pub enum Failure {
    Argument(Invalid),
    Library(splitblas::Error),
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::Argument(invalid)
    }
}

impl From<splitblas::Error> for Failure {
    fn from(error: splitblas::Error) -> Self {
        Self::Library(error)
    }
}

/// Runs the body of a routine, and returns only the errors that are the caller's fault.
///
/// Anything else is a bug of ours. BLAS has no way to return it, and a silent wrong answer would
/// be worse than stopping.
#[inline(always)]
pub fn run_guarded(name: &str, body: impl FnOnce() -> Result<(), Failure>) -> Result<(), Invalid> {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => Ok(()),
        Ok(Err(Failure::Argument(invalid))) => Err(invalid),
        Ok(Err(Failure::Library(error))) => report::bug(name, &error),
        Err(_) => report::bug(name, &"panicked"),
    }
}

/// Defines a BLAS routine and exports it, under each name given, as `name_`, `name_64_`,
/// `cblas_name`, `cblas_name_64` and OpenBLAS's `cblas_name64_`.
///
/// The parameters are those of CBLAS, in order, each of a type that implements
/// [`Argument`](crate::argument::Argument). Fortran passes all but the first.
macro_rules! blas {
    ($(#[export($($name:literal),+)] unsafe fn $routine:ident $parameters:tt $body:block)*) => {$(
        #[allow(clippy::too_many_arguments)]
        #[inline(always)]
        unsafe fn $routine $parameters -> Result<(), $crate::export::Failure> $body

        $(
            $crate::export::form!(Fortran, $name, "_", i32, $routine $parameters);
            $crate::export::form!(Fortran, $name, "_64_", i64, $routine $parameters);
            $crate::export::form!(Cblas, $name, "", i32, $routine $parameters);
            $crate::export::form!(Cblas, $name, "_64", i64, $routine $parameters);
            $crate::export::form!(Cblas, $name, "64_", i64, $routine $parameters);
        )+
    )*};
}

/// Repeats a call on the next definition of `$symbol`, and says whether there is one.
macro_rules! forward {
    (@ $value:expr) => { _ };
    ($symbol:expr, $($argument:expr),+) => {
        $crate::next::forward($symbol, &move |routine| {
            let routine = std::mem::transmute::<
                $crate::symbols::Address,
                unsafe extern "C-unwind" fn($($crate::export::forward!(@ $argument)),+),
            >(routine);
            routine($($argument),+)
        })
    };
}

/// The length of a character argument, which a routine compiled from Fortran expects after the
/// other arguments. No routine has more than four, and extra lengths are ignored.
pub const FLAG_LENGTH: usize = 1;

/// Exports one form of a routine. It is "C-unwind" because a host's error handler may throw a C++
/// exception, as Octave's does. Handlers run outside [`run_guarded`], which stops our own panics.
macro_rules! form {
    // The lengths that Fortran appends for character arguments are not declared: only the first
    // letter counts, and C callers leave them out.
    (Fortran, $name:literal, $suffix:literal, $int:ty,
     $routine:ident($order:ident: $order_type:ty, $($parameters:tt)+)) => {
        $crate::export::form!(
            Fortran from_fortran to_xerbla, "", $name, $suffix, $int, $routine($($parameters)+),
            order: [splitblas::Order::ColMajor], lengths: [FLAG_LENGTH FLAG_LENGTH FLAG_LENGTH FLAG_LENGTH]
        );
    };
    (Cblas, $name:literal, $suffix:literal, $int:ty, $routine:ident $parameters:tt) => {
        $crate::export::form!(
            Cblas from_cblas to_cblas_xerbla, "cblas_", $name, $suffix, $int, $routine $parameters,
            order: [], lengths: []
        );
    };
    ($raw:ident $decode:ident $report:ident, $prefix:literal, $name:literal, $suffix:literal, $int:ty,
     $routine:ident($($parameter:ident: $type:ty),+ $(,)?),
     order: [$($order:expr)?], lengths: [$($length:ident)*]) => {
        const _: () = {
            use $crate::{argument::Argument, export, report::Signature};

            #[unsafe(export_name = concat!($prefix, $name, $suffix))]
            unsafe extern "C-unwind" fn entry($($parameter: <$type as Argument<$int>>::$raw),+) {
                // SAFETY: the host keeps the contract of the routine.
                let outcome = export::run_guarded($name, || unsafe {
                    $routine(
                        $($order,)?
                        $(<$type as Argument<$int>>::$decode($parameter, stringify!($parameter))?),+
                    )
                });
                if let Err(invalid) = outcome {
                    const SIGNATURE: Signature =
                        Signature { name: concat!($prefix, $name), parameters: &[$(stringify!($parameter)),+] };
                    let symbol = $crate::symbols::symbol!($prefix, $name, $suffix);
                    // SAFETY: a routine of the same name has the same parameters.
                    if !unsafe { export::forward!(symbol, $($parameter),+ $(, export::$length)*) } {
                        SIGNATURE.$report::<$int>(invalid);
                    }
                }
            }
        };
    };
}

pub(crate) use {blas, form, forward};
