//! LU factorisation, and FP64 answers from low-precision factors.

mod dense;
mod double;
mod factor;
mod gmres;
mod ladder;
pub mod lapack;
mod lu;
mod real;
mod refine;
mod report;
mod rounded;
mod strategy;
mod swap;
mod sweep;
mod system;

pub use ladder::solve;
pub use lu::Lu;
pub use real::Real;
pub use report::{Cause, Fallback, Report};
pub use strategy::{Method, Precision, Strategy};
