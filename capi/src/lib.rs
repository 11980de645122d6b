//! The C and Fortran ABI of splitblas: `libsplitblas.so` and `libsplitblas.a`.
//!
//! `include/splitblas.h` and `docs/linking.md` state what callers must guarantee. Every exported
//! function relies on that for its pointers, as in any BLAS.

mod argument;
mod export;
mod host;
mod interner;
mod lapack;
mod level3;
mod next;
mod packed;
mod report;
mod settings;
mod strings;
mod symbols;

/// For the Python extension, whose direct calls follow the same settings.
pub use settings::options;
