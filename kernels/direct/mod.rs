//! FP32 kernels for small and thin products, which read the caller's own matrices.
//!
//! A block is cut into register tiles by plain code in [`tiling`]. Each size of tile has a kernel
//! in a table, and one call of it computes a whole row or column of such tiles.

mod block;
pub(super) mod dots;
mod fetch;
#[cfg(x86_kernels)]
pub(super) mod fringe;
pub(super) mod outer;
mod run;
mod table;
pub(super) mod tiling;

pub(crate) use block::{Block, Extras};
pub(super) use run::Run;
pub(crate) use table::Direct;
pub(super) use table::{Copier, Fringe};
