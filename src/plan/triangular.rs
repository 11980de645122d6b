//! The steps of the routines with a triangle. In TRMM, TRSM and SYMM it has order m, and B has n columns.

use super::request::{Shape, Storage, TWO_THREAD_WORK};
use crate::kernels::{DirectKernels, LINE, TriangularKernel};
use crate::span::even_size;

/// The words on the stack for a copy of some right-hand sides, or of a symmetric block.
pub(crate) const LEAF_WORDS: usize = 64 * 64;

/// Fewer right-hand sides of a leaf are not worth a second thread, or a copy of the triangle.
#[inline(always)]
pub(crate) fn min_shared_rhs(kernels: &DirectKernels) -> usize {
    if kernels.has_small_tiles() { 64 } else { 128 }
}

/// How the diagonal of a block of C is covered.
#[derive(Clone, Copy)]
pub(crate) enum Diagonal {
    /// By one call of the kernel for a triangle. Its loads are not aligned, which shows if k is long.
    Whole(TriangularKernel),
    /// By squares of this side, each a staircase of strips this wide. At a small k, a kernel call costs
    /// more than the sums that a wider strip wastes.
    Strips { side: usize, width: usize },
}

impl Diagonal {
    /// For a block of m rows.
    #[inline(always)]
    pub fn new(kernels: &DirectKernels, is_dots: bool, m: usize, k: usize) -> Self {
        let [side, width] = match (kernels.heights[0], kernels.triangular) {
            (mr, _) if is_dots => [mr, 8],
            (_, Some(kernel)) if k <= 64 || m <= 16 => return Self::Whole(kernel),
            _ if k <= 64 => [4 * LINE, LINE],
            (mr, _) => [mr, kernels.lanes.max(6)],
        };
        Self::Strips { side, width }
    }
}

/// Up to this many rows, a rectangle beside the diagonal is not worth choosing tiles for.
#[inline(always)]
pub(crate) fn brief_rows(kernels: &DirectKernels, k: usize) -> usize {
    2 * if k <= 64 { 4 * LINE } else { kernels.heights[0] }
}

/// What to do with a triangle next.
#[derive(Clone, Copy)]
pub(crate) enum TriangularStep {
    /// Run the triangle kernel on it as it is.
    Leaf,
    /// Run the triangle kernel on blocks of right-hand sides, while the triangle or a copy stays in L2.
    BlockedLeaf,
    /// Recurse on both sides of [`split`].
    Halve,
}

impl TriangularStep {
    #[inline(always)]
    pub fn new(kernels: &DirectKernels, m: usize, n: usize) -> Self {
        match m {
            ..=32 => Self::Leaf,
            // A few right-hand sides leave most of the kernel's lanes idle, but not those of a GEMM.
            ..=64 if n > 4 => Self::Leaf,
            ..=256 if n >= min_shared_rhs(kernels) => Self::BlockedLeaf,
            _ => Self::Halve,
        }
    }
}

/// The elements of a plain pass that take as long as a leaf. One that `only_multiplies` neither
/// divides nor transposes its right-hand sides.
#[inline(always)]
pub(crate) fn leaf_elements(
    kernels: &DirectKernels,
    only_multiplies: bool,
    m: usize,
    n: usize,
) -> usize {
    // A small leaf is bound by loads, stores and transposes.
    let is_light = m > 64 || only_multiplies && kernels.has_small_tiles();
    let elements = m * (m / 16 + 2) * n * if is_light { 1 } else { 2 };
    elements * if kernels.has_small_tiles() { 5 } else { 1 }
}

/// The right-hand sides in one task of a leaf.
#[inline(always)]
pub(crate) fn leaf_task_cols(elements: usize, n: usize, threads: usize) -> usize {
    // A brief task is not worth stealing: its right-hand sides would move to another cache.
    let max = if elements < 1 << 20 { n } else { 256 };
    if threads == 1 { n } else { even_size(n.div_ceil(threads), max, LINE) }
}

/// Whether a triangle whose columns or rows are `ld` apart is copied for a blocked leaf.
#[inline(always)]
pub(crate) fn packs_triangle(m: usize, ld: usize) -> bool {
    let storage = Storage::ColMajor { ld };
    storage.footprint(m) > 1 << 16 || storage.conflicts_in_l1(m)
}

/// Whether row-major right-hand sides are copied, because their rows would evict each other from L1.
#[inline(always)]
pub(crate) fn packs_rhs(m: usize, ld: usize) -> bool {
    m > 128 || m > 16 && Storage::ColMajor { ld }.conflicts_in_l1(m)
}

/// The right-hand sides that are copied at once, in whole `block`s of the kernel if there is room.
#[inline(always)]
pub(crate) fn copied_rhs(m: usize, block: usize) -> usize {
    match m {
        _ if m * 64 <= LEAF_WORDS => 64,
        _ if m * block <= LEAF_WORDS => block,
        _ => LINE,
    }
}

/// The order of the leading half: whole vectors, and whole register tiles if it is large.
pub(crate) fn split(m: usize) -> usize {
    (m / 2).next_multiple_of(if m > 128 { 64 } else { LINE })
}

/// Up to this order, a symmetric matrix is filled in without a look at [`SymmetricStep`].
pub(crate) const TINY_SYMMETRIC_ORDER: usize = 16;

/// What to do with a symmetric matrix next.
#[derive(Clone, Copy)]
pub(crate) enum SymmetricStep {
    /// Fill in the other triangle, on the stack if it fits, and multiply.
    Expand,
    /// The same for each half of the columns of B, with a copy each if two threads take them.
    ExpandForHalves,
    /// Recurse on both sides of [`symmetric_split`]. The block between them is multiplied in place, twice.
    Halve,
    /// Let the packed route fill in the other triangle as it packs.
    Pack,
}

impl SymmetricStep {
    #[inline(always)]
    pub fn new(kernels: &DirectKernels, is_on_right: bool, m: usize, n: usize) -> Self {
        // A core is slow to read another's fresh copy, so each thread should fill in what it reads.
        let suits_two_threads =
            || kernels.has_small_tiles() && (m * m).saturating_mul(n) >= TWO_THREAD_WORK;
        match m {
            65..=384 if is_on_right && n <= 2 * m && suits_two_threads() => Self::Halve,
            33..=384 if !is_on_right && (48..=4 * m).contains(&n) && suits_two_threads() => {
                Self::ExpandForHalves
            }
            ..=64 => Self::Expand,
            // Halving visits C once more at each level, which costs more than a copy if n is large.
            ..=384 if n >= 48 => Self::Expand,
            _ if n > if kernels.has_small_tiles() { 96 } else { 384 } => Self::Pack,
            _ => Self::Halve,
        }
    }
}

/// The order of the leading half of a symmetric matrix: whole register tiles if it is large.
pub(crate) fn symmetric_split(kernels: &DirectKernels, m: usize) -> usize {
    m.div_ceil(2).next_multiple_of(if m > 128 { kernels.heights[0] } else { LINE })
}

/// 2 if each half of C should be one thread's task, or 1 if threads should share the products of one half
/// after the other. The first half has `half` of `all` the rows or columns.
pub(crate) fn threads_for_halves(
    [half, all]: [usize; 2],
    useful_threads: usize,
    reserve_threads: impl FnOnce(usize) -> usize,
) -> usize {
    let is_small = useful_threads < 16;
    let is_even = 32 * half <= all * if is_small { 18 } else { 17 };
    let threads = if is_even { reserve_threads(useful_threads) } else { 1 };
    if threads <= 2 || is_small { threads.min(2) } else { 1 }
}

/// How SYR2K saves one of its two triangular products.
#[derive(Clone, Copy)]
pub(crate) enum Rank2kStep {
    /// Form all of A·Bᵀ in a buffer, and add its transpose.
    AddTranspose,
    /// Multiply [A B] by [B A]ᵀ. At a small k, the copy costs less than a second visit to C.
    Concatenate,
}

impl Rank2kStep {
    #[inline(always)]
    pub fn new(kernels: &DirectKernels, n: usize, k: usize) -> Option<Self> {
        let has_small_tiles = kernels.has_small_tiles();
        // A second thread is slow to read a fresh copy. With small tiles that outweighs the gain from k = 9.
        let max_concatenated_k = if has_small_tiles { 8 } else { 128 };
        match (n, k) {
            (0, _) | (_, 0) => None,
            // Each product is then one brief kernel call.
            (16..=64, ..=12) if kernels.triangular.is_some() => None,
            (..=64, _) => Some(Self::AddTranspose),
            (..=0x2_0000, _) if k <= max_concatenated_k.min(n / 4) && n * k <= 1 << 17 => {
                Some(Self::Concatenate)
            }
            (_, ..=32) if has_small_tiles => None,
            // One product is worth a second thread sooner than two halves are.
            (..=96, _) => Some(Self::AddTranspose),
            // With small tiles and a long k, the diagonal of a triangle runs well below the speed of GEMM.
            (..=448, _) if has_small_tiles => Some(Self::AddTranspose),
            _ => None,
        }
    }
}

/// The useful threads for both products of SYR2K as one job, or 1 if each is large enough for a job of its
/// own. The diagonals add about half to the work of a square.
#[inline(always)]
pub(crate) fn threads_for_both_products(shape: Shape, thread_work: usize) -> usize {
    let suits = shape.n > 64 && (1..1 << 21).contains(&shape.multiply_adds());
    if suits { shape.work() * 3 / (2000 * thread_work) } else { 1 }
}
