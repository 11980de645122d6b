//! Block sizes and thresholds of the mixed-precision solvers and their FP64 products.
//!
//! Most of them decide how sums are rounded, so they depend on the shape alone. Those that take a
//! thread count change no result.

use super::passes;
use crate::kernels::solver::{LEAF_ORDER, PANEL};
use crate::span::even_size;

// FP64 products

/// The fewest columns of B for which packing pays.
pub(crate) const FP64_MIN_PACKED_COLS: usize = 4;
/// The most rows or columns in a tile of C.
pub(crate) const FP64_MAX_TILE: usize = 768;

pub(crate) fn fp64_gemm_threads(m: usize, n: usize, k: usize) -> usize {
    passes::useful_threads((m * n).saturating_mul(k) / 8)
}

/// The height and width of the tiles of C. Large ones pack less, and small ones feed more threads.
pub(crate) fn fp64_tile(m: usize, n: usize) -> [usize; 2] {
    let limit = (m * n / 16).isqrt().clamp(128, FP64_MAX_TILE);
    [even_size(m, limit, 16), even_size(n, limit, 16)]
}

/// The width of the blocks of B that TRSM solves separately, if it does: up to order 256, a block
/// stays in cache from the first row to the last.
pub(crate) fn fp64_trsm_block(order: usize, nrhs: usize) -> Option<usize> {
    const MAX_COLS: usize = 96;
    (order <= 256 && nrhs > MAX_COLS).then(|| even_size(nrhs, MAX_COLS, 8))
}

/// The order at which the recursion of TRSM ends.
pub(crate) fn fp64_trsm_leaf(nrhs: usize) -> usize {
    if nrhs < FP64_MIN_PACKED_COLS { LEAF_ORDER } else { PANEL }
}

// Iterative refinement

/// The side of the tiles in which a matrix is transposed or scanned. Across the storage order,
/// this many cache lines survive from one column to the next.
pub(crate) const TILE: usize = 32;
/// The most rows in one block of a GEMV, whose sums are on the stack.
pub(crate) const GEMV_ROWS: usize = 1024;
/// Up to this many rows a GEMV uses smaller buffers. Clearing the large ones would double its time.
pub(crate) const SMALL_GEMV_ROWS: usize = 64;
/// The largest symmetric matrix that is expanded to both triangles.
pub(crate) const MAX_EXPANDED_ORDER: usize = 128;
/// The equations whose componentwise errors a thread takes at a time.
pub(crate) const EQUATION_BLOCK: usize = 4 * TILE;
/// The most right-hand sides that share each pass over A and the factors in GMRES and CG.
pub(crate) const KRYLOV_BLOCK: usize = 16;

/// Whether residuals are computed by GEMM, rather than by a GEMV for each column.
pub(crate) fn residuals_use_gemm(n: usize, nrhs: usize) -> bool {
    nrhs >= FP64_MIN_PACKED_COLS && n >= 64
}

pub(crate) fn gemv_block_rows(m: usize, threads: usize) -> usize {
    even_size(m.div_ceil(threads), GEMV_ROWS, 16)
}

/// The order of the diagonal blocks of a symmetric matrix that are expanded to both triangles. With
/// a few right-hand sides, it pays to expand all of a small matrix.
pub(crate) fn symv_tile(n: usize, nrhs: usize) -> usize {
    if n <= MAX_EXPANDED_ORDER.min(nrhs.saturating_mul(TILE)) { n } else { TILE }
}

/// The partial sums of a SYMV, each of which one thread computes.
pub(crate) fn symv_parts(n: usize) -> usize {
    (n / 512 * 2).clamp(1, 64)
}

/// The useful threads for componentwise errors. About two tiles of a row usually settle its test.
pub(crate) fn equation_threads(n: usize, nrhs: usize) -> usize {
    passes::useful_threads(n * nrhs * 2 * TILE)
}

/// With dominant pivots, whether LU in one BF16 plane saves more than its extra iterations cost.
pub(crate) fn one_plane_pays_if_dominant(n: usize, nrhs: usize) -> bool {
    n >= 1024 && nrhs <= n / 64
}

/// The same for a safely definite matrix. Testing that takes passes over A, and it admits matrices
/// that need more iterations.
pub(crate) fn one_plane_pays_if_definite(n: usize, nrhs: usize) -> bool {
    n >= 1792 && nrhs <= n / 256
}

/// The order of the leading block that this test factors.
pub(crate) fn trial_cholesky_order(n: usize) -> usize {
    (n / 8).min(256)
}
