//! FP32 kernels for small and thin products, which read the caller's own matrices.
//!
//! A block is cut into register tiles by plain code in [`tiling`]. Each size of tile has a kernel
//! in a table, and one call of it computes a whole row or column of such tiles.

mod args;
mod block_prefetch;
pub(in crate::kernels) mod dots;
pub(in crate::kernels) mod outer;
pub(in crate::kernels) mod row_major;
mod run;
mod stream_prefetch;
mod table;
pub(in crate::kernels) mod tile_sizes;
pub(in crate::kernels) mod tiling;
pub(in crate::kernels) mod transposing;
pub(in crate::kernels) mod triangular;

pub(crate) use args::{DirectArgs, DirectOptions};
pub(in crate::kernels) use run::Run;
pub(in crate::kernels) use table::{Copier, Fringe};
pub(crate) use table::{DirectKernels, TriangularKernel};
pub(crate) use transposing::MAX_THROUGH_STACK_K;
