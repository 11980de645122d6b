//! FP32 linear algebra on BF16 hardware.
//!
//! Each FP32 value is split into up to three bfloat16 planes while it is packed. The planes are
//! multiplied by `vdpbf16ps` or AMX and added up to FP32 accuracy (Henry, Tang and Heinecke, 2019).
//! Where that would be slower than FP32 arithmetic, the default [`Mode`] uses FP32 arithmetic.
//!
//! ```
//! use splitblas::{MatMut, MatRef, Mode, Options, Scheme, gemm};
//!
//! let a = MatRef::row_major(&[1.0, 2.0, 3.0, 4.0], 2, 2)?;
//! let b = MatRef::row_major(&[0.5, 0.0, 0.0, 0.25], 2, 2)?;
//! let mut c = [0.0; 4];
//! let options = Options::default().with_mode(Mode::Split(Scheme::BF16X3_6));
//! gemm(1.0, a, b, 0.0, MatMut::row_major(&mut c, 2, 2)?, &options)?;
//! assert_eq!(c, [0.5, 0.5, 1.5, 1.0]);
//! # Ok::<(), splitblas::Error>(())
//! ```
//!
//! Matrices are passed as [`MatRef`] and [`MatMut`] views, in which transposition and storage order
//! are strides. [`Options`] choose the accuracy, kernel and threads of each call.

mod call;
mod config;
mod dot;
mod driver;
mod error;
mod flags;
mod hardware;
#[path = "../kernels/mod.rs"]
mod kernels;
mod level3;
mod matrix;
mod plan;
mod scheme;
mod solve;
mod span;
mod split;
mod sys;
mod threads;

// The tests' helpers name this crate as its users do.
#[cfg(test)]
extern crate self as splitblas;
#[cfg(test)]
#[path = "../tests/unit/mod.rs"]
mod tests;

pub use config::isa::Isa;
pub use config::mode::Mode;
pub use config::options::Options;
pub use config::profile::Profile;
pub use config::threading::Threading;
pub use config::tuning::Tuning;
pub use dot::{dot, dot_unguarded};
pub use error::{Error, ParseError};
pub use flags::{Conj, Diag, Order, Side, Uplo};
pub use half::bf16;
pub use hardware::{Unit, peak};
#[cfg(feature = "stand-in")]
#[doc(hidden)]
pub use level3::stand_in;
pub use level3::{BatchMut, BatchRef, Packed};
pub use level3::{gemm, gemm_batch, gemm_bf16, gemm_complex, gemm_packed};
pub use level3::{gemmt, symm, syr2k, syrk, trmm, trsm};
pub use matrix::{MatMut, MatRef};
pub use num_complex::Complex32;
pub use plan::Plan;
pub use scheme::Scheme;
pub use solve::{Cause, Fallback, Method, Precision, Report, Strategy, solve};
pub use solve::{Cholesky, Factorisation, Lu, Real, Structure, lapack};
pub use split::{join, join_slice, split, split_slice};

/// Shared with this project's C and Python layers. No part of the API: any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::sys::loader;
    pub use crate::sys::os::{print_line, try_box};
}
