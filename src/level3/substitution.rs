//! The recursion behind TRMM and TRSM.
//!
//! Halving the triangle leaves nearly all the work to general products. The small triangles on the
//! diagonal are done in FP32 whatever the mode, and never multiply by the zeros beside them.

use crate::call::Call;
use crate::kernels::triangle::Operation;
use crate::kernels::{LINE, LineAligned, Routines, padded_ld};
use crate::matrix::SharedMatrix;
use crate::plan::triangular::{
    LEAF_WORDS, TriangularStep, copied_rhs, leaf_elements, leaf_task_cols, min_shared_rhs,
    packs_rhs, packs_triangle, split,
};
use crate::span::Span;
use crate::sys::workspace::{Role, Workspace};
use crate::{MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

impl Call<'_> {
    /// B = alpha·A·B or alpha·A⁻¹·B, for a non-zero alpha.
    #[inline(always)]
    pub(crate) fn triangular(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        mut b: MatMut<'_>,
    ) {
        let ((m, n), kernels) = (b.shape(), &self.routines().direct);
        match TriangularStep::new(kernels, m, n) {
            _ if m == 0 || n == 0 => {}
            TriangularStep::Leaf if n < min_shared_rhs(kernels) => {
                leaf(self.routines(), operation, alpha, &a, &mut b)
            }
            step => self.recurse(step, operation, alpha, a, b),
        }
    }

    #[inline(never)]
    fn recurse(
        &self,
        step: TriangularStep,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        b: MatMut<'_>,
    ) {
        let m = b.rows();
        match step {
            TriangularStep::Leaf => {
                let only_multiplies =
                    !operation.solve && !self.routines().transposes_rhs(operation, &b.as_ref());
                let elements = leaf_elements(&self.routines().direct, only_multiplies, m, b.cols());
                return self.share_rhs(elements, b, |mut b| {
                    leaf(self.routines(), operation, alpha, &a, &mut b)
                });
            }
            TriangularStep::BlockedLeaf => return self.blocked_leaf(operation, alpha, a, b),
            TriangularStep::Halve => {}
        }
        let half = split(m);
        let (top, bottom) = b.split_at_row(half);
        // The `first` rows depend on themselves alone, and the `second` on both.
        let ((first, mut b_first), (second, mut b_second)) = match operation.uplo {
            Uplo::Lower => ((0..half, top), (half..m, bottom)),
            Uplo::Upper => ((half..m, bottom), (0..half, top)),
        };
        let off_diagonal = a.block(second.clone(), first.clone());
        let (a_first, a_second) = (a.block(first.clone(), first), a.block(second.clone(), second));
        if operation.solve {
            self.triangular(operation, alpha, a_first, b_first.reborrow());
            self.gemm_out_of_line(-1.0, off_diagonal, b_first.as_ref(), alpha, b_second.reborrow());
            self.triangular(operation, 1.0, a_second, b_second);
        } else {
            self.triangular(operation, alpha, a_second, b_second.reborrow());
            self.gemm_out_of_line(alpha, off_diagonal, b_first.as_ref(), 1.0, b_second);
            self.triangular(operation, alpha, a_first, b_first);
        }
    }

    /// Shares out the right-hand sides of small triangles among the threads that pay. They take as long as a
    /// pass over so many `elements`.
    #[inline(always)]
    pub(crate) fn share_rhs<T: Send + Sync>(
        &self,
        elements: usize,
        b: MatMut<'_, T>,
        work: impl Fn(MatMut<'_, T>) + Sync,
    ) {
        let threads = self.streaming_threads(elements);
        let width = leaf_task_cols(elements, b.cols(), threads);
        self.for_each_cols(threads, b, width, |_, b| work(b));
    }

    /// Runs the kernel on blocks of right-hand sides. Each thread makes its own copy of the triangle, if it
    /// needs one, since a core is slow to read another's.
    #[inline(never)]
    fn blocked_leaf(&self, operation: Operation, alpha: f32, a: MatRef<'_>, b: MatMut<'_>) {
        let ((m, n), routines) = (b.shape(), self.routines());
        let (all, width, b) = (Span::upto(n), routines.rhs_block(), SharedMatrix::new(b));
        let packs_a = packs_triangle(m, a.row_stride().max(a.col_stride()));
        let threads = self.streaming_threads(leaf_elements(&routines.direct, false, m, n));
        self.share(threads, all.count(width), |tasks| {
            let mut for_a = packs_a.then(|| Workspace::new(Role::Copy, m * padded_ld(m))).flatten();
            let a = for_a
                .as_mut()
                .map_or(a, |it| copy_triangle(routines, operation.uplo, a, it.uninit()));
            let mut for_b = Workspace::new(Role::RightHandSides, m * width.max(LINE));
            for cols in tasks.map(|task| all.piece(width, task)) {
                // SAFETY: each task comes up once, and no two share a column.
                let mut b = unsafe { b.block(Span::upto(m), cols) };
                match &mut for_b {
                    _ if b.col_stride() == 1 && !packs_rhs(m, b.row_stride()) => {
                        routines.triangle(operation, alpha, &a, &mut b)
                    }
                    Some(buffer) => {
                        through_buffer(routines, operation, alpha, &a, &mut b, buffer.uninit())
                    }
                    None => leaf_in_copies(routines, operation, alpha, &a, &mut b),
                }
            }
        });
    }
}

/// A copy of the `uplo` triangle, in the same storage order. The rest of the view must not be read.
fn copy_triangle<'a>(
    routines: &Routines,
    uplo: Uplo,
    a: MatRef<'_>,
    buffer: &'a mut [MaybeUninit<f32>],
) -> MatRef<'a> {
    let (m, ld, by_rows) = (a.rows(), padded_ld(a.rows()), a.row_stride() > a.col_stride());
    let (source, uplo) = if by_rows { (a.transpose(), uplo.flip()) } else { (a, uplo) };
    // SAFETY: the buffer has room, and only the triangle is read, once it has been written.
    let mut copy =
        unsafe { MatMut::from_raw_parts(buffer[..m * ld].as_mut_ptr().cast(), m, m, 1, ld) };
    if source.has_contiguous_cols() {
        routines.update_triangle([1.0, 0.0], &source, &mut copy, uplo.into());
    } else {
        for j in 0..m {
            let rows = if uplo == Uplo::Lower { j..m } else { 0..j + 1 };
            routines.assign(
                copy.reborrow().block(rows.clone(), j..j + 1),
                source.block(rows, j..j + 1),
            );
        }
    }
    if by_rows { copy.into_ref().transpose() } else { copy.into_ref() }
}

/// Runs the kernel on all the right-hand sides, which it takes by rows.
#[inline(always)]
fn leaf(routines: &Routines, operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) {
    let (m, n) = b.shape();
    if b.col_stride() != 1 && routines.triangle_by_columns(operation, alpha, a, b) {
        return;
    }
    if b.col_stride() != 1 && n > 1 || packs_rhs(m, b.row_stride()) {
        return leaf_in_copies(routines, operation, alpha, a, b);
    }
    routines.triangle(operation, alpha, a, b);
}

/// The same with copies on the stack. Out of line, to keep the frames of the recursion small.
#[inline(never)]
fn leaf_in_copies(
    routines: &Routines,
    operation: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    let mut buffer = LineAligned([MaybeUninit::uninit(); LEAF_WORDS]);
    let (m, n) = b.shape();
    for cols in Span::upto(n).pieces(copied_rhs(m, routines.rhs_block())) {
        through_buffer(
            routines,
            operation,
            alpha,
            a,
            &mut b.reborrow().block(0..m, cols.range()),
            &mut buffer.0,
        );
    }
}

/// Runs the kernel on a row-major copy of some right-hand sides.
#[inline(always)]
fn through_buffer(
    routines: &Routines,
    operation: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
    buffer: &mut [MaybeUninit<f32>],
) {
    let ((m, n), ld) = (b.shape(), b.cols().next_multiple_of(LINE));
    // SAFETY: the buffer has room, and the copy fills the view before it is read.
    let mut rhs =
        unsafe { MatMut::from_raw_parts(buffer[..m * ld].as_mut_ptr().cast(), m, n, ld, 1) };
    routines.assign(rhs.reborrow(), b.as_ref());
    routines.triangle(operation, alpha, a, &mut rhs);
    routines.assign(b.reborrow(), rhs.as_ref());
}
