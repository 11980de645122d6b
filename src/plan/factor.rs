//! Block sizes and thresholds of LU and Cholesky.
//!
//! Most of them decide how sums are rounded, so they depend on the shape alone. Those that take a
//! thread count change no result.

use super::passes;
use crate::kernels::DirectKernels;
use crate::kernels::solver::substitution::MAX_ROWS;
use crate::kernels::solver::{PANEL, TINY_ORDER};
use crate::span::even_size;
use crate::{MatRef, Mode};
use std::time::Duration;

// Recursive factorisations

/// Leaves run in FP32. A named scheme is meant for most of the work, so it keeps them narrow.
#[inline]
pub(crate) fn max_leaf_cols(mode: Mode) -> usize {
    if matches!(mode, Mode::Split(_)) { 16 } else { usize::MAX }
}

/// Where LU splits n columns: near the middle, at a multiple of the largest tile that is small
/// compared with n.
pub(crate) fn lu_split(n: usize) -> usize {
    (n / 2).next_multiple_of((n / 4).next_power_of_two().clamp(PANEL, 64))
}

/// Where Cholesky splits order n.
pub(crate) fn cholesky_split(n: usize) -> usize {
    (n / 2).next_multiple_of(if n > 128 { 32 } else { 16 })
}

/// Whether to solve for one column of B at a time, with the factors in registers.
#[inline(always)]
pub(crate) fn is_tiny_solve<T>(b: MatRef<T>) -> bool {
    // With more columns, vectors across them repay their transposes, unless n is 1 or 2.
    const MOST_COLS: [usize; TINY_ORDER] = [usize::MAX, usize::MAX, 32, 20, 12, 8, 6, 5];
    MOST_COLS.get(b.rows().wrapping_sub(1)).is_some_and(|&most| b.cols() <= most)
        && b.row_stride() == 1
}

/// How a larger FP32 system is solved, if the columns of B are contiguous.
#[derive(Clone, Copy)]
pub(crate) enum SubstitutionRoute {
    /// With vectors along the triangle, for each column of B.
    Columns,
    /// With vectors across the columns of B, in one transposed copy.
    Transposed,
    /// By TRSM, which leaves most of the work to products.
    Trsm,
}

impl SubstitutionRoute {
    #[inline(always)]
    pub fn new(kernels: &DirectKernels, n: usize, nrhs: usize) -> Self {
        match (nrhs, n) {
            // Small tiles read the blocks of a large triangle at half the speed.
            (1, ..=4096) if kernels.has_small_tiles() => Self::Columns,
            // Beyond these orders, products gain more from threads and from sharing each load.
            (1, ..=1536) | (2, 16..=640) | (3, 96..=320) => Self::Columns,
            (_, ..=MAX_ROWS) if n * n / 4096 <= nrhs => Self::Transposed,
            _ => Self::Trsm,
        }
    }
}

/// Row interchanges prefetch in a matrix of more elements than this, which is unlikely to be cached.
pub(crate) const SWAP_CACHED_ELEMENTS: usize = 1 << 15;
/// The columns that a thread takes at a time for row interchanges.
pub(crate) const SWAP_BLOCK_COLS: usize = 64;

/// The useful threads for row interchanges. Each costs as much as streaming 8 elements a column.
pub(crate) fn swap_threads(swaps: usize, cols: usize) -> usize {
    passes::useful_threads(8 * swaps * cols)
}

// Factorisations as tasks

/// From this min(m, n) a factorisation is a list of tasks. Below it, only its products use threads.
pub(crate) const MIN_TASK_ORDER: usize = 320;
/// The columns that one thread factors in LU. Panel widths are multiples of it.
pub(crate) const TASK_COLS: usize = 64;
/// Updates are cut at multiples of this, which every kernel's mr and nr divide, into parts of at
/// least [`MIN_CUT`], which are too large to be planned as thin. Such cuts change no result.
pub(crate) const CUT_MULTIPLE: usize = 192;
pub(crate) const MIN_CUT: usize = 128;
/// The tile size for an update whose m or n is below [`MIN_CUT`].
pub(crate) const THIN_TILE: usize = 1536;
/// The tiles of an update all use the mode chosen for an m and n of at least this.
pub(crate) const NOMINAL_TILE: usize = 1024;

/// How long a thread waits for a task before it yields. Another library's spinning worker would keep
/// the CPU for a whole time slice, which is longer than a small factorisation.
pub(crate) const TASK_SPIN: Duration = Duration::from_micros(200);

/// The threads that the arithmetic of an m×n factorisation justifies, and the most that can each
/// have a tile.
pub(crate) fn factor_threads(m: usize, n: usize) -> (usize, usize) {
    (passes::useful_threads((m * n).saturating_mul(m.min(n) / 32)), (m * n) >> 15)
}

/// Wide panels mean fewer passes over the matrix, and narrow ones less waiting. So they narrow as
/// the `remaining` columns leave less work to overlap with them.
pub(crate) fn panel_width(remaining: usize) -> usize {
    (remaining / 6 / TASK_COLS * TASK_COLS).clamp(TASK_COLS, 768)
}

/// The right-hand sides in each TRSM task.
pub(crate) fn trsm_task_size(nrhs: usize) -> usize {
    even_size(nrhs, (nrhs / 4).clamp(2 * TASK_COLS, 8 * TASK_COLS), TASK_COLS)
}

/// The elements in each tile of an update. Large tiles pack less, and a few a thread balance the load.
pub(crate) fn update_tile_area(elements: usize, threads: usize) -> usize {
    elements.div_ceil(4 * threads - 3)
}

/// How many unfinished tasks are searched for a ready one: enough to see past those of one panel.
pub(crate) fn task_window(threads: usize) -> usize {
    512 + 32 * threads
}
