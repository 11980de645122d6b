//! The steps of the routines with a triangle. In TRMM, TRSM and SYMM it has order m, and B has n columns.

use crate::kernels::{DirectKernels, LINE};
use crate::span::even_size;

/// The words on the stack for a copy of some right-hand sides, or of a symmetric block.
pub(crate) const LEAF_WORDS: usize = 64 * 64;
/// Fewer right-hand sides of a leaf are not worth a second thread.
pub(crate) const MIN_SHARED_RHS: usize = 128;

/// The side of the squares on the diagonal of C, and the width of the strips that cover each. At a
/// small k, a kernel call costs more than the sums that a wider strip wastes.
#[inline(always)]
pub(crate) fn diagonal_strips(kernels: &DirectKernels, is_dots: bool, k: usize) -> [usize; 2] {
    match kernels.heights[0] {
        mr if is_dots => [mr, 8],
        _ if k <= 64 => [4 * LINE, LINE],
        mr => [mr, kernels.lanes.max(6)],
    }
}

/// What to do with a triangle next.
#[derive(Clone, Copy)]
pub(crate) enum TriangularStep {
    /// Run the triangle kernel on it as it is.
    Leaf,
    /// Run the triangle kernel on a copy, which stays in L2 for all the right-hand sides.
    PackedLeaf,
    /// Recurse on both sides of [`split`].
    Halve,
}

impl TriangularStep {
    #[inline(always)]
    pub fn new(m: usize, n: usize) -> Self {
        match m {
            ..=32 => Self::Leaf,
            // A few right-hand sides leave most of the kernel's lanes idle, but not those of a GEMM.
            ..=64 if n > 4 => Self::Leaf,
            ..=256 if n >= 128 => Self::PackedLeaf,
            _ => Self::Halve,
        }
    }
}

/// The elements of a plain pass that take as long as a leaf.
#[inline(always)]
pub(crate) fn leaf_elements(m: usize, n: usize) -> usize {
    // A small leaf is bound by loads, stores and transposes.
    m * (m / 16 + 2) * n * if m <= 64 { 2 } else { 1 }
}

/// The right-hand sides in one task of a leaf.
#[inline(always)]
pub(crate) fn leaf_task_cols(n: usize, threads: usize) -> usize {
    if threads == 1 { n } else { even_size(n.div_ceil(threads), 256, LINE) }
}

/// Whether row-major right-hand sides are copied, because their rows would evict each other from L1.
#[inline(always)]
pub(crate) fn packs_rhs(m: usize, ld: usize) -> bool {
    m > 128 || m > 16 && super::Storage::ColMajor { ld }.conflicts_in_l1(m)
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

/// What to do with a symmetric matrix next.
#[derive(Clone, Copy)]
pub(crate) enum SymmetricStep {
    /// Fill in the other triangle, on the stack if it fits, and multiply.
    Expand,
    /// Recurse on both sides of [`split`]. The block between them is multiplied in place, twice.
    Halve,
    /// Let the packed route fill in the other triangle as it packs.
    Pack,
}

impl SymmetricStep {
    #[inline(always)]
    pub fn new(m: usize, n: usize) -> Self {
        match m {
            ..=64 => Self::Expand,
            // Halving visits C once more at each level, which costs more than a copy if n is large.
            ..=384 if n >= 48 => Self::Expand,
            _ if m.min(n) > 384 => Self::Pack,
            _ => Self::Halve,
        }
    }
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
    pub fn new(n: usize, k: usize) -> Option<Self> {
        match (n, k) {
            (0, _) | (_, 0) => None,
            (..=64, _) => Some(Self::AddTranspose),
            (..=0x2_0000, ..=128) if k <= n / 4 && n * k <= 1 << 17 => Some(Self::Concatenate),
            // One product is worth a second thread sooner than two halves are.
            (..=96, _) => Some(Self::AddTranspose),
            _ => None,
        }
    }
}
