//! FP32 kernels for small and thin products, which read the caller's own matrices.
//!
//! A block is cut into register tiles by plain code in [`tiling`]. Each size of tile has a kernel
//! in a table, and one call of it computes a whole row or column of such tiles.

mod block;
pub(in crate::kernels) mod dots;
mod fetch;
pub(in crate::kernels) mod outer;
mod run;
mod table;
pub(in crate::kernels) mod tiling;

pub(crate) use block::{DirectArgs, DirectOptions};
pub(in crate::kernels) use run::Run;
pub(crate) use table::DirectKernels;
pub(in crate::kernels) use table::{Copier, Fringe};
