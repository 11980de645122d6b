//! The solvers, through the public API.

mod extremes;
mod lapack;
mod lu;
mod mixed;
mod support;
