//! The public API, from outside the crate and on this CPU's own kernels.

#[path = "../support/mod.rs"]
mod support;

mod calls;
mod dot;
mod names;
mod split;
mod views;
