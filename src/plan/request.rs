//! What a plan needs to know of a product and of the machine.

use crate::MatRef;

/// The most elements of a C that is taken to be in cache.
pub(super) const MAX_CACHED_C: usize = 1 << 17;

/// The multiply-adds from which a second thread pays, with 16 registers. Choices that affect rounding use
/// this, and not the profile's `thread_work`, so that tuning the threads changes no bits.
pub(super) const TWO_THREAD_WORK: usize = 400_000;

/// C is m×n, and k is the inner dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub m: usize,
    pub n: usize,
    pub k: usize,
}

impl Shape {
    #[inline]
    pub fn multiply_adds(self) -> usize {
        self.m.saturating_mul(self.n).saturating_mul(self.k)
    }

    /// Whether it has so little arithmetic that it does best to leave long contiguous runs to the
    /// hardware's prefetchers.
    pub(super) fn is_memory_bound(self) -> bool {
        self.m.min(self.n) <= 3
    }

    /// The multiply-adds that take as long as this product, with the visits to its operands and to C
    /// that dominate if it is thin or shallow.
    #[inline]
    pub fn work(self) -> usize {
        let Self { m, n, k } = self;
        let operands = m.saturating_add(n).saturating_mul(k).saturating_mul(3);
        // A smaller C is likely to be in the caller's L2, where no other thread can update it as fast.
        let min_k = if m.saturating_mul(n) > MAX_CACHED_C { 12 } else { 3 };
        Self { k: k.max(min_k), ..self }.multiply_adds().saturating_add(operands)
    }
}

/// How A or Bᵀ lies in memory. Both have k columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    /// Contiguous along m or n.
    ColMajor { ld: usize },
    /// Contiguous along k.
    RowMajor,
    /// Anything that no kernel loads in vectors.
    General,
}

impl Storage {
    #[inline]
    pub fn of<T>(operand: MatRef<'_, T>) -> Self {
        match (operand.row_stride(), operand.col_stride()) {
            (_, 1) if operand.rows() == 1 => Self::RowMajor,
            (1, ld) => Self::ColMajor { ld },
            (_, 1) => Self::RowMajor,
            _ => Self::General,
        }
    }

    #[inline]
    pub fn is_col_major(self) -> bool {
        matches!(self, Self::ColMajor { .. })
    }

    /// Whether `depth` columns overflow the ways of their L1 sets, as they do when the leading
    /// dimension is a multiple of a large power of two.
    #[inline]
    pub fn conflicts_in_l1(self, depth: usize) -> bool {
        const WAY_WORDS: usize = 1024;
        let Self::ColMajor { ld } = self else { return false };
        ld > 64 && depth << (ld | WAY_WORDS).trailing_zeros() > 8 * WAY_WORDS
    }

    /// The words from the first of `depth` columns to the last, all of which the TLB must cover.
    #[inline]
    pub fn footprint(self, depth: usize) -> usize {
        if let Self::ColMajor { ld } = self { ld.saturating_mul(depth) } else { 0 }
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
    /// Whether the columns of C are contiguous.
    pub has_contiguous_c: bool,
    /// Whether they also lie end to end.
    pub has_dense_c: bool,
    /// Whether C is only written.
    pub overwrites_c: bool,
    /// Whether only a triangle of C is wanted.
    pub triangular: bool,
    /// Whether C is to be overwritten by one matrix times its own transpose.
    pub is_gram: bool,
    /// Whether the caller's A and B have been swapped, to compute Cᵀ.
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
            a: Storage::ColMajor { ld: m },
            b: Storage::RowMajor,
            is_dense: true,
            has_contiguous_c: true,
            has_dense_c: true,
            overwrites_c: false,
            triangular: false,
            is_gram: false,
            swapped: false,
            prepacked: false,
        }
    }

    /// The same request for this beta and this C.
    #[inline(always)]
    pub fn updating(self, beta: f32, c: MatRef<'_>) -> Self {
        let (has_contiguous_c, has_dense_c) = (c.has_contiguous_cols(), c.col_stride() == c.rows());
        Self { has_contiguous_c, has_dense_c, overwrites_c: beta == 0.0, ..self }
    }

    /// Whether the direct kernels can compute it. They store a triangle only down contiguous columns.
    #[inline(always)]
    pub fn suits_direct(&self) -> bool {
        self.is_dense && (self.has_contiguous_c || !self.triangular)
    }

    /// The request for Cᵀ, whose columns are taken not to be contiguous.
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
    /// The sets of them that share a last-level cache and a NUMA node.
    pub domains: usize,
}
