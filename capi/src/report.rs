//! Reports an illegal argument to the host, when there is no other BLAS to forward the call to.
//!
//! Nothing here allocates, or runs during a valid call.

use std::ffi::{c_char, c_int};
use std::fmt::{self, Display};
use std::io::Write;
use std::mem::transmute;

use crate::argument::Invalid;
use crate::host;
use crate::symbols::Address;

type Xerbla<I> = unsafe extern "C-unwind" fn(name: *const u8, position: *const I, length: usize);
type CblasXerbla<I> = unsafe extern "C-unwind" fn(position: I, name: *const u8, *const c_char, ...);
type MklCblasXerbla = unsafe extern "C-unwind" fn(name: *const u8, position: c_int);

/// The name of an exported routine and those of its parameters.
pub struct Signature {
    pub name: &'static str,
    pub parameters: &'static [&'static str],
}

impl Signature {
    /// The position of the parameter, counted from 1.
    pub fn position(&self, Invalid(name): Invalid) -> u8 {
        let before = self.parameters.iter().take_while(|other| **other != name);
        before.count() as u8 + 1
    }

    /// Reports to the Fortran handler for integers of the type `I`, or to the next best.
    #[cold]
    pub fn to_xerbla<I>(&self, invalid: Invalid) {
        let position = self.position(invalid);
        // Older handlers read six characters whatever the length. Those in C read up to a NUL.
        let mut padded = terminated::<32>(format_args!("{:6}", self.name));
        padded.make_ascii_uppercase();
        let (name, length) = (padded.as_ptr(), self.name.len().max(6));
        // SAFETY: each handler is called with the signature that its symbol has.
        unsafe {
            if is_wide::<I>()
                && let Some(handler) = host::xerbla_64()
            {
                transmute::<Address, Xerbla<i64>>(handler)(name, &position.into(), length);
            } else if let Some(handler) = host::mkl_dispatcher() {
                let name = terminated::<32>(format_args!("{}", self.name));
                transmute::<Address, MklCblasXerbla>(handler)(name.as_ptr(), position.into());
            } else if let Some(handler) = host::xerbla() {
                transmute::<Address, Xerbla<i32>>(handler)(name, &position.into(), length);
            } else {
                self.to_stderr(invalid);
            }
        }
    }

    /// Reports to the CBLAS handler for integers of the type `I`, or to the next best.
    #[cold]
    pub fn to_cblas_xerbla<I>(&self, invalid: Invalid) {
        // SAFETY: each handler takes integers of the width that it is called with.
        unsafe {
            if is_wide::<I>()
                && let Some(handler) = host::cblas_xerbla_64().filter(host::takes_cblas_errors)
            {
                self.call_cblas_xerbla::<i64>(handler, invalid);
            } else if let Some(handler) = host::cblas_xerbla().filter(host::takes_cblas_errors) {
                self.call_cblas_xerbla::<i32>(handler, invalid);
            } else {
                self.to_xerbla::<I>(invalid);
            }
        }
    }

    #[cold]
    pub fn to_stderr(&self, invalid: Invalid) {
        warn(format_args!(
            "{}: parameter {} ({}) has an illegal value",
            self.name,
            self.position(invalid),
            invalid.0
        ));
    }

    /// # Safety
    /// `handler` is a `CblasXerbla<I>`.
    unsafe fn call_cblas_xerbla<I: From<u8>>(&self, handler: Address, invalid: Invalid) {
        // The reference CBLAS checks a row-major call as its transpose, and sets this flag so that
        // its handler swaps the positions back. Ours already match the caller's arguments.
        if let Some(flag) = host::row_major_flag() {
            // SAFETY: RowMajorStrg is an int, which every reference routine clears as it returns.
            unsafe { flag.cast::<c_int>().write(0) };
        }
        let name = terminated::<32>(format_args!("{}", self.name));
        // SAFETY: guaranteed by the caller, and the empty format takes no arguments.
        unsafe {
            let handler = transmute::<Address, CblasXerbla<I>>(handler);
            handler(self.position(invalid).into(), name.as_ptr(), c"".as_ptr());
        }
    }
}

fn is_wide<I>() -> bool {
    size_of::<I>() == size_of::<i64>()
}

/// The text as a C string, cut short if need be.
pub fn terminated<const N: usize>(text: fmt::Arguments) -> [u8; N] {
    let mut bytes = [0; N];
    let _ = (&mut bytes[..N - 1]).write_fmt(text);
    bytes
}

#[cold]
pub fn warn(message: fmt::Arguments) {
    splitblas::internal::print_line(format_args!("splitblas: {message}"));
}

#[cold]
pub fn bug(routine: &str, cause: &dyn Display) -> ! {
    warn(format_args!("internal error in {routine}: {cause}"));
    std::process::abort()
}
