//! The solvers, through the public API.

mod cholesky;
mod definite;
mod equations;
mod extremes;
mod lapack;
mod lu;
mod mixed;
mod support;
