//! The FP32 routines around the microkernel, which all kernels of one vector width share.

use super::contract::{Panels, Triangle};
use super::generic::convert::Conversions;
use super::generic::direct::DirectKernels;
use super::generic::triangle::{MAX_TRANSPOSED_ORDER, MAX_WIDE_ORDER, Operation, WIDE_VECTORS};
use super::generic::typed::TypedKernels;
use super::prefetch::padded_ld;
use crate::span::Span;
use crate::{Complex32, MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

type TriangleKernel = unsafe fn(Operation, f32, &MatRef<'_>, &mut MatMut<'_>);

/// Holding them proves that the CPU has their instructions.
pub(crate) struct Routines {
    pub direct: DirectKernels,
    pub complex: TypedKernels<Complex32>,
    pub conversions: &'static Conversions,
    /// By vectors of right-hand sides less one. The last is for the most vectors, all full.
    pub(super) triangles: &'static [TriangleKernel],
    pub(super) triangle_transposed: TriangleKernel,
    /// Absent where the usual tile is as wide.
    pub(super) wide_triangle: Option<TriangleKernel>,
    /// Absent where masks are cheap.
    pub(super) short_triangle: Option<TriangleKernel>,
    pub(super) add_transpose: unsafe fn(Uplo, &mut MatMut<'_>),
    pub(super) update_triangle: unsafe fn([f32; 2], &MatRef<'_>, &mut MatMut<'_>, Triangle),
    pub(super) update_transposed: unsafe fn([f32; 2], &MatRef<'_>, &mut MatMut<'_>),
    pub(super) symmetrise: unsafe fn(Uplo, &MatRef<'_>, *mut f32, usize),
}

impl Routines {
    /// Copies `from` into micro-panels of `panel_dim` rows, and writes nothing else.
    ///
    /// # Safety
    /// `to` is writable for those elements, with an `inc` of 1.
    #[inline]
    pub unsafe fn copy(&self, from: MatRef<'_>, to: Panels, panel_dim: usize) {
        (self.direct.copy)(from, to, panel_dim);
    }

    /// Copies one view to another of the same shape, whatever their strides.
    #[inline]
    pub fn assign(&self, to: MatMut<'_>, from: MatRef<'_>) {
        /// A transpose of more elements is blocked for the caches.
        const MAX_UNBLOCKED: usize = 1 << 13;
        assert_eq!(to.shape(), from.shape());
        let (mut to, from) =
            if to.row_stride() == 1 { (to, from) } else { (to.transpose(), from.transpose()) };
        let (rows, cols) = to.shape();
        if to.row_stride() != 1 || rows == 0 || cols == 0 {
            return (0..cols).for_each(|j| (0..rows).for_each(|i| to[(i, j)] = from[(i, j)]));
        }
        if from.is_row_major() && rows * cols <= MAX_UNBLOCKED {
            return self.update_transposed([1.0, 0.0], &from, &mut to);
        }
        // SAFETY: as one panel, the destination is exactly the elements of `to`.
        unsafe { self.copy(from, Panels::col_major(to.at_mut(0, 0), to.col_stride()), rows) };
    }

    /// C = alpha·sums + beta·C, for row-major sums and a column-major C.
    #[inline(always)]
    pub fn update_transposed(&self, scalars: [f32; 2], sums: &MatRef<'_>, c: &mut MatMut<'_>) {
        assert!(
            sums.shape() == c.shape()
                && sums.transpose().has_contiguous_cols()
                && c.as_ref().has_contiguous_cols()
        );
        // SAFETY: the views are as the kernel needs them.
        unsafe { (self.update_transposed)(scalars, sums, c) }
    }

    /// C = alpha·sums + beta·C in a triangle, where both are column-major.
    #[inline(always)]
    pub fn update_triangle(
        &self,
        scalars: [f32; 2],
        sums: &MatRef<'_>,
        c: &mut MatMut<'_>,
        triangle: Triangle,
    ) {
        assert!(
            sums.shape() == c.shape()
                && sums.has_contiguous_cols()
                && c.as_ref().has_contiguous_cols()
        );
        // SAFETY: the views are as the kernel needs them.
        unsafe { (self.update_triangle)(scalars, sums, c, triangle) }
    }

    /// The words that [`symmetrise`](Self::symmetrise) needs for a matrix of order `n`.
    pub const fn symmetric_words(n: usize) -> usize {
        padded_ld(n) * n
    }

    /// The whole of a symmetric matrix, from one triangle of a column-major view.
    #[inline(always)]
    pub fn symmetrise<'a>(
        &self,
        uplo: Uplo,
        from: MatRef<'_>,
        buffer: &'a mut [MaybeUninit<f32>],
    ) -> MatRef<'a> {
        let (n, ld) = (from.rows(), padded_ld(from.rows()));
        assert!(from.cols() == n && from.has_contiguous_cols() && buffer.len() >= ld * n);
        // SAFETY: the buffer has room, and the kernel writes every element of the view.
        unsafe {
            (self.symmetrise)(uplo, &from, buffer.as_mut_ptr().cast(), ld);
            MatRef::from_raw_parts(buffer.as_ptr().cast(), n, n, 1, ld)
        }
    }

    /// S + Sᵀ in the `uplo` triangle, where `fill` writes all of the n×n matrix S.
    ///
    /// # Safety
    /// `fill` reads no element before it has written it.
    #[inline(always)]
    pub unsafe fn plus_transpose<'a>(
        &self,
        uplo: Uplo,
        n: usize,
        buffer: &'a mut [MaybeUninit<f32>],
        fill: impl FnOnce(MatMut<'_>),
    ) -> MatMut<'a> {
        let start = buffer[..Self::symmetric_words(n)].as_mut_ptr().cast();
        let mut matrix = MatMut::from_raw_parts(start, n, n, 1, padded_ld(n));
        fill(matrix.reborrow());
        (self.add_transpose)(uplo, &mut matrix);
        matrix
    }

    /// The kernel that multiplies a B like this in place, whatever its number of columns.
    #[inline(always)]
    fn short_triangle(&self, operation: Operation, b: &MatRef<'_>) -> Option<TriangleKernel> {
        let is_short = (1..=3 * self.direct.lanes / 2).contains(&b.rows());
        self.short_triangle
            .filter(|_| is_short && !operation.solve && b.col_stride() != 1 && b.row_stride() == 1)
    }

    /// Whether a triangle's right-hand sides are transposed for its kernel, and back.
    #[inline(always)]
    pub fn transposes_rhs(&self, operation: Operation, b: &MatRef<'_>) -> bool {
        b.col_stride() != 1 && self.short_triangle(operation, b).is_none()
    }

    /// Applies the triangle of `a` to right-hand sides whose columns are contiguous, if a kernel takes
    /// them as they are. Otherwise returns false.
    #[inline(always)]
    pub fn triangle_by_columns(
        &self,
        operation: Operation,
        alpha: f32,
        a: &MatRef<'_>,
        b: &mut MatMut<'_>,
    ) -> bool {
        let (m, n) = b.shape();
        // Without cheap masks, a separate copy of a few rows takes long to set up.
        let most = self.direct.lanes * if m <= 12 && self.short_triangle.is_some() { 4 } else { 1 };
        let fits = (1..=MAX_TRANSPOSED_ORDER).contains(&m) && (1..=most).contains(&n);
        let transposing = (fits && b.row_stride() == 1).then_some(self.triangle_transposed);
        let kernel = self
            .short_triangle(operation, &b.as_ref())
            .or(transposing)
            .filter(|_| a.shape() == (m, m));
        // SAFETY: the views are as the kernel needs them.
        kernel.map(|kernel| unsafe { kernel(operation, alpha, a, b) }).is_some()
    }

    /// The right-hand sides that the triangle kernel takes at once.
    #[inline(always)]
    pub fn rhs_block(&self) -> usize {
        (self.triangles.len() - 1) * self.direct.lanes
    }

    /// Applies the triangle of `a` to right-hand sides whose rows are contiguous.
    #[inline(always)]
    pub fn triangle(&self, operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) {
        let ((m, n), block) = (b.shape(), self.rhs_block());
        assert!(m > 0 && a.shape() == (m, m) && (b.col_stride() == 1 || n == 1));
        let mut first = 0;
        // SAFETY: each kernel gets as many right-hand sides as it takes.
        unsafe {
            let wide = n & !(WIDE_VECTORS * self.direct.lanes - 1);
            if let Some(kernel) = self.wide_triangle.filter(|_| wide > 0 && m <= MAX_WIDE_ORDER) {
                kernel(operation, alpha, a, &mut b.reborrow().block(0..m, 0..wide));
                first = wide;
            }
            for cols in Span::new(first, n).pieces(block) {
                let vectors_less_one = (cols.len() - 1) >> self.direct.lanes.trailing_zeros();
                let kernel = self.triangles[vectors_less_one + usize::from(cols.len() == block)];
                kernel(operation, alpha, a, &mut b.reborrow().block(0..m, cols.range()))
            }
        }
    }
}
