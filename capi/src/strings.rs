//! Exports the settings that take or give text, for C's strings and Fortran's blank-padded ones.
//!
//! The Fortran forms let the Fortran module hold only interfaces, with no object file to link.

use std::ffi::{CStr, c_char, c_int};
use std::slice;

use crate::settings;

/// # Safety
/// `length` bytes at `name` must be readable for `'a`.
unsafe fn read<'a>(name: *const u8, length: usize) -> &'a [u8] {
    if length == 0 {
        return &[];
    }
    // SAFETY: guaranteed by the caller.
    let name = unsafe { slice::from_raw_parts(name, length) };
    // Callers used to C bindings append a NUL.
    CStr::from_bytes_until_nul(name).map_or(name, CStr::to_bytes)
}

/// # Safety
/// `value` must be a C string, and `length` bytes at `name` writable.
unsafe fn assign(name: *mut u8, length: usize, value: *const c_char) {
    // SAFETY: guaranteed by the caller.
    unsafe {
        let value = CStr::from_ptr(value).to_bytes();
        name.write_bytes(b' ', length);
        name.copy_from_nonoverlapping(value.as_ptr(), value.len().min(length));
    }
}

/// Exports `splitblas_set_name` and `splitblas_get_name`, and each with `_` for Fortran.
macro_rules! text_setting {
    ($set:ident, $get:ident) => {
        const _: () = {
            #[unsafe(export_name = concat!("splitblas_", stringify!($set)))]
            unsafe extern "C" fn set(name: *const c_char) -> c_int {
                // SAFETY: the header asks for a string or null.
                let name = if name.is_null() { c"" } else { unsafe { CStr::from_ptr(name) } };
                settings::$set(name.to_bytes())
            }

            #[unsafe(export_name = concat!("splitblas_", stringify!($get)))]
            extern "C" fn get() -> *const c_char {
                settings::$get()
            }

            #[unsafe(export_name = concat!("splitblas_", stringify!($set), "_"))]
            unsafe extern "C" fn set_from_fortran(name: *const u8, length: usize) -> c_int {
                // SAFETY: Fortran passes the length of the string.
                settings::$set(unsafe { read(name, length) })
            }

            #[unsafe(export_name = concat!("splitblas_", stringify!($get), "_"))]
            unsafe extern "C" fn get_from_fortran(name: *mut u8, length: usize) {
                // SAFETY: Fortran passes the length of the string, and the getter a C string.
                unsafe { assign(name, length, settings::$get()) }
            }
        };
    };
}

text_setting!(set_mode, get_mode);
text_setting!(set_thread_mode, get_thread_mode);
text_setting!(set_kernel, get_kernel);
text_setting!(set_threading, get_threading);
text_setting!(set_tuning, get_tuning);
