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

/// Runs the body of a routine, and hands back only what is the caller's fault.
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
            $crate::export::fortran_form!($name, "_", i32, $routine $parameters);
            $crate::export::fortran_form!($name, "_64_", i64, $routine $parameters);
            $crate::export::cblas_form!($name, "", i32, $routine $parameters);
            $crate::export::cblas_form!($name, "_64", i64, $routine $parameters);
            $crate::export::cblas_form!($name, "64_", i64, $routine $parameters);
        )+
    )*};
}

// Both forms are "C-unwind" because a host's error handler may throw a C++ exception, as Octave's
// does. They call it outside `run_guarded`, which stops our own panics.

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
/// others. None has more than four, and lengths to spare are ignored.
pub const FLAG_LENGTH: usize = 1;

/// The lengths that Fortran appends for character arguments are not declared: only the first
/// letter counts, and C callers leave them out.
macro_rules! fortran_form {
    ($name:literal, $suffix:literal, $int:ty,
     $routine:ident($order:ident: $order_type:ty, $($parameter:ident: $type:ty),+ $(,)?)) => {
        const _: () = {
            use $crate::argument::Argument;

            #[unsafe(export_name = concat!($name, $suffix))]
            unsafe extern "C-unwind" fn entry($($parameter: <$type as Argument<$int>>::Fortran),+) {
                // SAFETY: the host keeps the contract of the routine.
                let outcome = $crate::export::run_guarded($name, || unsafe {
                    $routine(
                        splitblas::Order::ColMajor,
                        $(<$type as Argument<$int>>::from_fortran($parameter, stringify!($parameter))?),+
                    )
                });
                if let Err(invalid) = outcome {
                    const SIGNATURE: $crate::report::Signature = $crate::report::Signature {
                        name: $name,
                        parameters: &[$(stringify!($parameter)),+],
                    };
                    use $crate::export::{FLAG_LENGTH, forward};
                    let symbol = $crate::symbols::symbol!($name, $suffix);
                    // SAFETY: a routine of the same name has the same parameters.
                    if !unsafe { forward!(symbol, $($parameter,)+ FLAG_LENGTH, FLAG_LENGTH, FLAG_LENGTH, FLAG_LENGTH) } {
                        SIGNATURE.to_xerbla::<$int>(invalid);
                    }
                }
            }
        };
    };
}

macro_rules! cblas_form {
    ($name:literal, $suffix:literal, $int:ty, $routine:ident($($parameter:ident: $type:ty),+ $(,)?)) => {
        const _: () = {
            use $crate::argument::Argument;

            #[unsafe(export_name = concat!("cblas_", $name, $suffix))]
            unsafe extern "C-unwind" fn entry($($parameter: <$type as Argument<$int>>::Cblas),+) {
                // SAFETY: the host keeps the contract of the routine.
                let outcome = $crate::export::run_guarded($name, || unsafe {
                    $routine(
                        $(<$type as Argument<$int>>::from_cblas($parameter, stringify!($parameter))?),+
                    )
                });
                if let Err(invalid) = outcome {
                    const SIGNATURE: $crate::report::Signature = $crate::report::Signature {
                        name: concat!("cblas_", $name),
                        parameters: &[$(stringify!($parameter)),+],
                    };
                    let symbol = $crate::symbols::symbol!("cblas_", $name, $suffix);
                    // SAFETY: a routine of the same name has the same parameters.
                    if !unsafe { $crate::export::forward!(symbol, $($parameter),+) } {
                        SIGNATURE.to_cblas_xerbla::<$int>(invalid);
                    }
                }
            }
        };
    };
}

pub(crate) use {blas, cblas_form, fortran_form, forward};
