//! The solvers, through the public API.

mod cholesky;
mod cost;
mod definite;
mod equations;
mod extremes;
mod fp64;
mod lapack;
mod lu;
mod mixed;
mod support;

#[allow(dead_code, reason = "each test program uses a part")]
#[path = "../support/matrix.rs"]
mod matrix;
#[path = "../support/systems.rs"]
mod systems;
