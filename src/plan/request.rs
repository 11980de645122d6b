//! What a plan needs to know of a product and of the machine.

use crate::MatRef;

/// C is m×n, and k is the inner dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub m: usize,
    pub n: usize,
    pub k: usize,
}

impl Shape {
    /// The multiply-adds.
    #[inline]
    pub fn terms(self) -> usize {
        self.m.saturating_mul(self.n).saturating_mul(self.k)
    }
}

/// How an operand lies in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    /// FP32 with contiguous lanes, and steps of depth `stride` apart.
    Lanes { stride: usize },
    /// FP32, each lane contiguous.
    Depth,
    /// Anything that no kernel loads in vectors.
    Other,
}

impl Storage {
    #[inline]
    pub fn of(lanes_by_depth: MatRef<'_>) -> Self {
        match (lanes_by_depth.row_stride(), lanes_by_depth.col_stride()) {
            (_, 1) if lanes_by_depth.rows() == 1 => Self::Depth,
            (1, stride) => Self::Lanes { stride },
            (_, 1) => Self::Depth,
            _ => Self::Other,
        }
    }

    #[inline]
    pub fn is_by_lanes(self) -> bool {
        matches!(self, Self::Lanes { .. })
    }

    /// Whether `depth` steps overflow their L1 sets, as they do at a round stride.
    #[inline]
    pub fn crowds_l1(self, depth: usize) -> bool {
        const WAY_WORDS: usize = 1024;
        let Self::Lanes { stride } = self else { return false };
        stride > 64 && depth << (stride | WAY_WORDS).trailing_zeros() > 8 * WAY_WORDS
    }

    /// The words from the first of `depth` steps to the last, all of which the TLB must cover.
    #[inline]
    pub fn reach(self, depth: usize) -> usize {
        if let Self::Lanes { stride } = self { stride.saturating_mul(depth) } else { 0 }
    }
}

/// A product, none of whose dimensions is zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub shape: Shape,
    pub a: Storage,
    pub b: Storage,
    /// Whether both are FP32 matrices, and not symmetric, complex or BF16 ones.
    pub is_dense: bool,
    pub has_contiguous_c: bool,
    /// Whether only a triangle of C is wanted.
    pub triangular: bool,
    /// Whether C is to be overwritten by one matrix times its own transpose.
    pub is_gram: bool,
    /// Whether this is the transpose of the caller's product.
    pub swapped: bool,
    /// Whether an operand has been packed already.
    pub prepacked: bool,
}

impl Request {
    /// A product of column-major matrices.
    #[inline]
    pub fn dense(m: usize, n: usize, k: usize) -> Self {
        Self {
            shape: Shape { m: m.max(1), n: n.max(1), k: k.max(1) },
            a: Storage::Lanes { stride: m },
            b: Storage::Depth,
            is_dense: true,
            has_contiguous_c: true,
            triangular: false,
            is_gram: false,
            swapped: false,
            prepacked: false,
        }
    }

    /// Cᵀ = B·Aᵀ, whose C has contiguous rows.
    #[inline]
    pub fn transposed(&self) -> Self {
        let Shape { m, n, k } = self.shape;
        let (shape, has_contiguous_c) = (Shape { m: n, n: m, k }, n == 1);
        Self { shape, a: self.b, b: self.a, has_contiguous_c, ..*self }
    }
}

/// The threads that a product may use.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cores {
    pub threads: usize,
    /// The sets of them that share a last-level cache and a memory node.
    pub domains: usize,
}
