//! The settings that take or give a name, for Fortran's blank-padded strings.
//!
//! With these the Fortran module holds interfaces alone, and has no object file to link.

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

macro_rules! named_setting {
    ($set:ident, $get:ident) => {
        const _: () = {
            #[unsafe(export_name = concat!("splitblas_", stringify!($set), "_"))]
            unsafe extern "C" fn set(name: *const u8, length: usize) -> c_int {
                // SAFETY: Fortran passes the length of the string.
                settings::$set(unsafe { read(name, length) })
            }

            #[unsafe(export_name = concat!(stringify!($get), "_"))]
            unsafe extern "C" fn get(name: *mut u8, length: usize) {
                // SAFETY: Fortran passes the length of the string, and the getter a C string.
                unsafe { assign(name, length, settings::$get()) }
            }
        };
    };
}

named_setting!(set_mode, splitblas_get_mode);
named_setting!(set_thread_mode, splitblas_get_thread_mode);
named_setting!(set_kernel, splitblas_get_kernel);
