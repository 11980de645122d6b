//! The recursion behind TRMM and TRSM.
//!
//! Halving the triangle leaves nearly all the work to general products. The small triangles on the
//! diagonal are done in FP32 whatever the mode, and never multiply by the zeros beside them.

use crate::call::Call;
use crate::kernels::solver::LEAF_ORDER;
use crate::kernels::triangle::{Operation, RHS_BLOCK};
use crate::kernels::{LINE, LineAligned};
use crate::matrix::SharedMatrix;
use crate::plan::triangular::{LEAF_TASK_COLS, TriangularStep, split};
use crate::span::Span;
use crate::sys::workspace::{Role, Workspace};
use crate::{MatMut, MatRef, Uplo};

/// The row stride of packed right-hand sides, padded so that the rows spread over the cache sets.
const RHS_STRIDE: usize = RHS_BLOCK + LINE;

impl Call<'_> {
    /// B = alpha·A·B or alpha·A⁻¹·B, for a non-zero alpha.
    pub(crate) fn triangular(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        mut b: MatMut<'_>,
    ) {
        let (m, n) = b.shape();
        if m == 0 || n == 0 {
            return;
        }
        match TriangularStep::new(m, n, operation.solve && alpha == 1.0) {
            TriangularStep::Substitute => {
                return self.solver_routines().substitute(operation.uplo, operation.diag, a, b);
            }
            TriangularStep::Leaf { elements } => {
                return self.leaf(operation, alpha, a, b, elements);
            }
            TriangularStep::Pack { elements }
                if self.on_packed_copies(operation, alpha, a, b.reborrow(), elements) =>
            {
                return;
            }
            _ => {}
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
            self.update(-1.0, off_diagonal, b_first.as_ref(), alpha, b_second.reborrow());
            self.triangular(operation, 1.0, a_second, b_second);
        } else {
            self.triangular(operation, alpha, a_second, b_second.reborrow());
            self.update(alpha, off_diagonal, b_first.as_ref(), 1.0, b_second);
            self.triangular(operation, alpha, a_first, b_first);
        }
    }

    /// Out of line, to keep the frames of the recursion small.
    #[inline(never)]
    fn update(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        self.gemm(alpha, a, b, beta, c);
    }

    /// Carries on with copies that the products need not pack again, each thread taking whole
    /// right-hand sides. Returns false, having done nothing, if there is no memory for them.
    #[inline(never)]
    fn on_packed_copies(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        b: MatMut<'_>,
        elements: usize,
    ) -> bool {
        let (m, all) = (a.rows(), Span::upto(b.cols()));
        let ld = m.next_multiple_of(2 * LINE) + LINE;
        let Some(mut shared) = Workspace::new(Role::Copy, m * ld) else { return false };
        // The copy keeps the storage order, and only the triangle is read.
        let by_rows = a.row_stride() > a.col_stride();
        let (source, uplo) =
            if by_rows { (a.transpose(), operation.uplo.flip()) } else { (a, operation.uplo) };
        let routines = self.cpu.fp32_kernel(self.options.kernel).1;
        let mut copy = MatMut::new(shared.zeroed(m * ld), m, m, 1, ld).expect("the copy fits");
        for j in 0..m {
            let rows = if uplo == Uplo::Lower { j..m } else { 0..j + 1 };
            routines.assign(
                copy.reborrow().block(rows.clone(), j..j + 1),
                source.block(rows, j..j + 1),
            );
        }
        let a = if by_rows { copy.as_ref().transpose() } else { copy.as_ref() };

        let (alone, b) = (self.options.with_threads(1), SharedMatrix::new(b));
        let call = self.with_options(&alone);
        self.share(self.streaming_threads(elements), all.count(RHS_BLOCK), |tasks| {
            let mut private = Workspace::new(Role::RightHandSides, m * RHS_STRIDE);
            let mut buffer = private.as_mut().map(|workspace| workspace.zeroed(m * RHS_STRIDE));
            for cols in tasks.map(|task| all.piece(RHS_BLOCK, task)) {
                // SAFETY: each task comes up once, and no two share a column.
                let b = unsafe { b.block(Span::upto(m), cols) };
                let Some(buffer) = &mut buffer else {
                    call.triangular(operation, alpha, a, b);
                    continue;
                };
                let mut rhs =
                    MatMut::new(buffer, m, cols.len(), RHS_STRIDE, 1).expect("the copy fits");
                routines.assign(rhs.reborrow(), b.as_ref());
                call.triangular(operation, alpha, a, rhs.reborrow());
                routines.assign(b, rhs.as_ref());
            }
        });
        true
    }

    /// The kernel takes blocks of right-hand sides by rows. Others go through a buffer.
    #[inline(never)]
    fn leaf(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        b: MatMut<'_>,
        elements: usize,
    ) {
        let (m, routines) = (a.rows(), self.cpu.fp32_kernel(self.options.kernel).1);
        if (b.cols(), b.col_stride()) == (RHS_BLOCK, 1) {
            return routines.triangle(operation, alpha, a, b, RHS_BLOCK);
        }
        self.for_each_cols(self.streaming_threads(elements), b, LEAF_TASK_COLS, |cols, mut b| {
            let mut buffer = LineAligned([0.0; LEAF_ORDER * RHS_BLOCK]);
            let mut rhs = MatMut::row_major(&mut buffer.0, m, RHS_BLOCK).expect("the copy fits");
            for cols in Span::upto(cols.len()).pieces(RHS_BLOCK) {
                let (block, n) = (b.reborrow().block(0..m, cols.range()), cols.len());
                if (n, block.col_stride()) == (RHS_BLOCK, 1) {
                    routines.triangle(operation, alpha, a, block, n);
                    continue;
                }
                routines.assign(rhs.reborrow().block(0..m, 0..n), block.as_ref());
                routines.triangle(operation, alpha, a, rhs.reborrow(), n);
                routines.assign(block, rhs.as_ref().block(0..m, 0..n));
            }
        });
    }
}
