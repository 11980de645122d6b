//! Block sizes and thresholds of the mixed-precision solvers.
//!
//! Most of them decide how sums are rounded, so they depend on the shape alone. Those that take a
//! thread count change no result.

use super::{fp64, passes};
use crate::kernels::fp64::{SMALL_ORDER, TERM_COLS, TERM_ROWS};
use crate::span::even_size;

/// The side of the tiles in which a matrix is transposed or scanned. Across the storage order,
/// this many cache lines survive from one column to the next.
pub(crate) const TILE: usize = 32;
/// The most rows in one block of a GEMV, whose sums are on the stack.
pub(crate) const GEMV_ROWS: usize = 1024;
/// Up to this many rows a GEMV uses smaller buffers. Clearing the large ones would double its time.
pub(crate) const SMALL_GEMV_ROWS: usize = 64;
/// The largest symmetric matrix that is expanded to both triangles.
pub(crate) const MAX_EXPANDED_ORDER: usize = 128;
/// The equations and right-hand sides whose componentwise errors a thread takes at a time.
pub(crate) const EQUATION_BLOCK: [usize; 2] = [8 * TERM_ROWS, TERM_COLS];
/// The right-hand sides that are corrected at a time with FP64 factors.
pub(crate) const FP64_CORRECTION_COLS: usize = 192;
/// The most right-hand sides that share each pass over A and the factors in GMRES and CG.
pub(crate) const KRYLOV_BLOCK: usize = 16;

/// Whether residuals are computed by GEMM, rather than by a GEMV for each column.
pub(crate) fn residuals_use_gemm(n: usize, nrhs: usize) -> bool {
    nrhs >= 4 && n >= 48
}

/// The most non-zeros, on average and in any one row, for which A is applied as a sparse matrix. A
/// scalar term costs as much as 24 in GEMM, and a long row needs GEMM's blocked sums. Finding them pays
/// only for many right-hand sides.
pub(crate) fn most_sparse_terms(n: usize, nrhs: usize) -> Option<[usize; 2]> {
    (nrhs >= 32 && n >= 96).then_some([n / 24, 64])
}

/// The threads that share out the columns of the residuals, and the columns that each takes at a time.
/// If those are all of them, the product can use the threads.
pub(crate) fn residual_blocks(
    n: usize,
    nrhs: usize,
    reserve: impl FnOnce(usize) -> usize,
) -> (usize, usize) {
    let threads = if nrhs < 2 * TILE { 1 } else { reserve(fp64::threads(n, nrhs, 2 * n)) };
    (threads, fp64::rhs_block(n, nrhs, threads).unwrap_or(nrhs.max(1)))
}

pub(crate) fn gemv_block_rows(m: usize, threads: usize) -> usize {
    even_size(m.div_ceil(threads), GEMV_ROWS, 16)
}

/// The order of the diagonal blocks of a symmetric matrix that are expanded to both triangles.
pub(crate) fn symv_tile(n: usize) -> usize {
    if n <= MAX_EXPANDED_ORDER { n } else { TILE }
}

/// The partial sums of a SYMV, each of which one thread computes.
pub(crate) fn symv_parts(n: usize) -> usize {
    (n / 512 * 2).clamp(1, 64)
}

/// The useful threads for componentwise errors. About two tiles of a row usually settle its test.
pub(crate) fn equation_threads(n: usize, nrhs: usize) -> usize {
    passes::useful_threads(n * nrhs * TILE)
}

/// The terms of |A|·|x| that an equation may read on average, if a test is only worth so much. A dense
/// row needs far fewer, and so does one whose large entries are near the diagonal.
pub(crate) fn affordable_terms(n: usize) -> usize {
    n / 3 + TILE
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

/// The largest matrix whose FP64 copy, of 32 MiB, is workspace. DSGESV and DSPOSV copy no larger one.
pub(crate) const MAX_COPIED_ORDER: usize = 2048;

/// Whether DSGESV and DSPOSV can afford to keep A and test an answer from FP64 factors. The residuals
/// cost as much as the solve, which only a small system and long vectors of FP64 `lanes` make up for.
pub(crate) fn tests_fp64_answer(n: usize, nrhs: usize, is_symmetric: bool, lanes: usize) -> bool {
    let most_rhs = n / if is_symmetric { 6 } else { 3 };
    n <= if lanes > 4 { 640 } else { 160 } || n <= MAX_COPIED_ORDER && nrhs <= most_rhs
}

/// Whether a tail that decays, and takes 15 to 20 iterations, costs less than FP64 factors.
pub(crate) fn affords_tail(affordable: usize) -> bool {
    affordable > 8
}

/// Whether to give up on FP32 factors at once if some equation has no correct digit in the first
/// answer, and so may lie on such a tail. LU also leaves noise in unknowns that should be zero, which
/// one iteration removes, so it goes on where long vectors of FP64 `lanes` make failing cheap.
pub(crate) fn shuns_tails(affordable: usize, is_symmetric: bool, lanes: usize) -> bool {
    !affords_tail(affordable) && (is_symmetric || lanes <= 4)
}

/// What low-precision factors may cost before FP64 ones are the better buy.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// Whether even the usual few iterations would cost more than FP32 factors save.
    pub starts_in_fp64: bool,
    /// The iterations that take about as long as an FP32 factorisation. After so many, falling back
    /// takes up to twice as long in all as starting in FP64 would have.
    pub iterations: usize,
    /// The same for iterations with FP64 factors, if they are dear enough to count.
    pub fp64_iterations: Option<usize>,
}

impl Budget {
    /// There is none for a system so small that fixed costs hide the arithmetic.
    pub fn new(n: usize, nrhs: usize, is_symmetric: bool, lanes: usize) -> Option<Self> {
        // Times are counted in n² FP64 multiply-adds. FP32 saves half of a factorisation.
        let saved = n / if is_symmetric { 12 } else { 6 };
        // An iteration streams A and the factors, for a residual and an FP32 solve in each column.
        // Small ones come from the caches.
        let streaming = (2 + n / 128).clamp(6, 16) * if is_symmetric { 2 } else { 3 } / 3;
        let iteration = streaming + nrhs.saturating_mul(2);
        // An ordinary system takes two or three iterations, and a large one up to five.
        let ordinary = (saved / nrhs.saturating_add(1) / 2).max(n / 256).clamp(3, 5);
        // Three or four iterations take the place of one FP64 solve and its residual. What is left
        // must be worth the risk of failing, which short vectors of FP64 `lanes` make dearer.
        let (least, each) = match (lanes > 4, is_symmetric) {
            (true, false) => (2, 3),
            (true, true) => (8, 4),
            (false, false) => (2, 7),
            (false, true) => (20, 5),
        };
        (n > SMALL_ORDER).then(|| Self {
            starts_in_fp64: saved < (least + 4).max(10)
                || nrhs > 2 && nrhs >= (saved - least) / each,
            iterations: (saved / iteration).max(ordinary),
            fp64_iterations: (nrhs > 8 && n >= 48).then(|| saved / 2 / nrhs),
        })
    }
}
