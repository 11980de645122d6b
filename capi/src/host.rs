//! Finds the error handlers that the host program or its BLAS may define.

use std::ffi::c_void;
use std::ptr::NonNull;

/// Defines a function that returns the address of each symbol, if the process has it.
///
/// A weak reference reaches a symbol in a static program, and makes the linker export one that the
/// executable defines; `dlsym` can do neither. It in turn sees libraries loaded after us.
macro_rules! optional_symbols {
    ($($function:ident = $symbol:literal;)*) => {$(
        pub fn $function() -> Option<NonNull<c_void>> {
            #[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
            {
                // Stable Rust has no weak linkage, so the assembler holds the reference.
                mod weak {
                    std::arch::global_asm!(
                        concat!(".weak ", $symbol),
                        concat!(".globl splitblas_host_", $symbol),
                        concat!(".hidden splitblas_host_", $symbol),
                        ".pushsection .data.rel.ro.splitblas_host, \"aw\"",
                        ".balign 8",
                        concat!("splitblas_host_", $symbol, ": .quad ", $symbol),
                        ".popsection",
                    );
                    unsafe extern "C" {
                        #[link_name = concat!("splitblas_host_", $symbol)]
                        pub safe static ADDRESS: Option<std::ptr::NonNull<std::ffi::c_void>>;
                    }
                }
                if weak::ADDRESS.is_some() {
                    return weak::ADDRESS;
                }
            }
            loaded(concat!($symbol, "\0"))
        }
    )*};
}

optional_symbols! {
    xerbla = "xerbla_";
    xerbla_64 = "xerbla_64_";
    cblas_xerbla = "cblas_xerbla";
    cblas_xerbla_64 = "cblas_xerbla_64";
    row_major_flag = "RowMajorStrg";
    mkl = "mkl_set_xerbla";
}

#[cfg(unix)]
fn loaded(symbol: &str) -> Option<NonNull<c_void>> {
    // SAFETY: `optional_symbols` ends every name with a NUL.
    NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, symbol.as_ptr().cast()) })
}

#[cfg(not(unix))]
fn loaded(_: &str) -> Option<NonNull<c_void>> {
    None
}
