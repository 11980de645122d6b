//! LU and Cholesky, and FP64 answers from low-precision factors.

mod cholesky;
mod dense;
mod factor;
mod fallback;
mod fp64;
mod iterate;
pub mod lapack;
mod level2;
mod lu;
mod pivot;
mod real;
mod report;
mod schedule;
mod solver;
mod strategy;
mod system;
mod vector;

pub use cholesky::Cholesky;
pub use lu::Lu;
pub use real::Real;
pub use report::{Cause, Factorisation, Fallback, Report};
pub use solver::solve;
pub use strategy::{Method, Precision, Strategy, Structure};
