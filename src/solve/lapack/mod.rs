//! The solvers with LAPACK's contracts: in place, in the caller's memory, and correct even when
//! nothing can be allocated. [`Lu`](crate::Lu), [`Cholesky`](crate::Cholesky) and
//! [`solve`](crate::solve()) are easier to use.
//!
//! ```
//! use splitblas::{MatMut, Options, lapack};
//! let (mut a, mut b, mut pivots) = ([1.0_f32, 2.0, 3.0, 2.0], [7.0, 6.0], [0_i32; 2]);
//! let (a, x) = (MatMut::col_major(&mut a, 2, 2)?, MatMut::col_major(&mut b, 2, 1)?);
//! let zero_pivot = lapack::gesv(a, &mut pivots, x, &Options::default())?;
//! assert_eq!((zero_pivot, pivots, b), (None, [2, 2], [1.0, 2.0]));
//! # Ok::<(), splitblas::Error>(())
//! ```

mod definite;
mod general;
mod mixed;

pub use super::factor::lu::Transpose;
pub use super::pivot::Pivot;
pub use definite::{posv, potrf, potrs};
pub use general::{gesv, getrf, getrs};
pub use mixed::{dsgesv, dsposv};
