//! The steps of the recursions behind TRMM, TRSM and SYMM, for a matrix of order m and n columns of B.

use crate::kernels::LINE;

/// The words on the stack for a copy of some right-hand sides, or of a symmetric block.
pub(crate) const LEAF_WORDS: usize = 64 * 64;
/// The right-hand sides in one task of a leaf.
pub(crate) const LEAF_TASK_COLS: usize = 256;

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
    m * (m / 16 + 2) * n
}

/// Whether row-major right-hand sides are copied, because their rows would evict each other from L1.
#[inline(always)]
pub(crate) fn packs_rhs(m: usize, ld: usize) -> bool {
    m > 64 || m > 16 && super::Storage::ColMajor { ld }.conflicts_in_l1(m)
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
    /// Form all of A·Bᵀ on the stack, and add its transpose.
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
            _ => None,
        }
    }
}
