//! Finds the error handlers that the host program or its BLAS may define.

use splitblas::internal::loader::global_symbol;

use crate::symbols::{Address, is_defined_beside, next_definition, symbol};

/// Defines a function that returns the address of each symbol, if the process has it.
///
/// A weak reference reaches a symbol in a static program, and makes the linker export one that the
/// executable defines; `dlsym` can do neither. But only `dlsym` sees libraries loaded after us.
macro_rules! optional_symbols {
    ($($function:ident = $symbol:literal;)*) => {$(
        pub fn $function() -> Option<Address> {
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
                        pub safe static ADDRESS: Option<crate::symbols::Address>;
                    }
                }
                if weak::ADDRESS.is_some() {
                    return weak::ADDRESS;
                }
            }
            global_symbol(symbol!($symbol))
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

/// MKL's own `cblas_xerbla`, which unlike its `xerbla_` reaches a handler set by `mkl_set_xerbla`.
pub fn mkl_dispatcher() -> Option<Address> {
    mkl().and_then(|_| cblas_xerbla()).filter(|&handler| comes_with_blas(handler))
}

/// Whether this process expects illegal sizes to be reported to this `cblas_xerbla`.
///
/// MKL's has another signature. OpenBLAS and BLIS ship one that ends the program, but report sizes
/// to `xerbla_`. Only the reference CBLAS, recognised by `RowMajorStrg`, uses its own.
pub fn takes_cblas_errors(&handler: &Address) -> bool {
    mkl().is_none() && (row_major_flag().is_some() || !comes_with_blas(handler))
}

/// Whether a handler came with a BLAS, and is not the program's own.
fn comes_with_blas(handler: Address) -> bool {
    is_defined_beside(handler, c"sgemm_")
}

/// Whether the process has neither another BLAS nor a handler to say what is illegal.
#[cold]
pub fn has_no_blas_or_handler() -> bool {
    xerbla().or_else(cblas_xerbla).or_else(|| next_definition(c"sgemm_")).is_none()
}
