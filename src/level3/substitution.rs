//! The recursion behind triangular products and solves.
//!
//! Halving the triangle leaves nearly all the work to general products. The small triangles on the
//! diagonal are done in FP32 whatever the mode, and never multiply by the zeros beside them.

use crate::call::Call;
use crate::kernels::LINE;
use crate::kernels::solver::LEAF_ORDER;
use crate::kernels::triangle::{Operation, RHS_BLOCK};
use crate::plan::KernelChoice;
use crate::span::Span;
use crate::sys::workspace::{Role, Workspace};
use crate::{MatMut, MatRef, Uplo};

/// The most right-hand sides that go faster one at a time than in the lanes of a vector.
const FEW_SIDES: usize = 2;
/// The largest triangle for which it and some right-hand sides are copied, to stay in L2 for the
/// rest of the recursion.
const COMPACT_ORDER: usize = 256;
/// The stride of those sides, padded so that their rows spread over the cache sets.
const COMPACT_STRIDE: usize = RHS_BLOCK + LINE;

impl Call<'_> {
    /// B = alpha·A·B or alpha·A⁻¹·B, for a non-zero alpha.
    pub(crate) fn triangular(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        mut b: MatMut<'_>,
    ) {
        let order = a.rows();
        if order == 0 || b.cols() == 0 {
            return;
        }
        if order <= LEAF_ORDER && b.cols() <= FEW_SIDES && operation.solve && alpha == 1.0 {
            return self.solver_routines().substitute(operation.uplo, operation.diag, a, b);
        }
        if order <= LEAF_ORDER {
            return self.leaf(operation, alpha, a, b);
        }
        if order <= COMPACT_ORDER
            && b.cols() >= 2 * RHS_BLOCK
            && self.compact(operation, alpha, a, b.reborrow())
        {
            return;
        }
        let half = (order / 2).next_multiple_of(if order > 4 * LEAF_ORDER {
            2 * LEAF_ORDER
        } else {
            LEAF_ORDER
        });
        let (top, bottom) = b.split_at_row(half);
        // The `first` rows depend on themselves alone, and the `second` on both.
        let ((first, mut b_first), (second, mut b_second)) = match operation.uplo {
            Uplo::Lower => ((0..half, top), (half..order, bottom)),
            Uplo::Upper => ((half..order, bottom), (0..half, top)),
        };
        let coupling = a.block(second.clone(), first.clone());
        let (a_first, a_second) = (a.block(first.clone(), first), a.block(second.clone(), second));
        if operation.solve {
            self.triangular(operation, alpha, a_first, b_first.reborrow());
            self.couple(-1.0, coupling, b_first.as_ref(), alpha, b_second.reborrow());
            self.triangular(operation, 1.0, a_second, b_second);
        } else {
            self.triangular(operation, alpha, a_second, b_second.reborrow());
            self.couple(alpha, coupling, b_first.as_ref(), 1.0, b_second);
            self.triangular(operation, alpha, a_first, b_first);
        }
    }

    /// Out of line, to keep the frames of the recursion small.
    #[inline(never)]
    fn couple(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        self.gemm(alpha, a, b, beta, c);
    }

    /// Carries on with copies whose strides need no packing, each thread taking whole right-hand
    /// sides. Returns false, having done nothing, if there is no memory for them.
    #[inline(never)]
    fn compact(&self, operation: Operation, alpha: f32, a: MatRef<'_>, b: MatMut<'_>) -> bool {
        let (order, all) = (a.rows(), Span::upto(b.cols()));
        let stride = order.next_multiple_of(2 * LINE) + LINE;
        let Some(mut shared) = Workspace::new(Role::Copy, order * stride) else { return false };
        // The copy keeps the storage order, and only the triangle is read.
        let by_rows = a.row_stride() > a.col_stride();
        let (lines, uplo) =
            if by_rows { (a.transpose(), operation.uplo.flip()) } else { (a, operation.uplo) };
        let routines = KernelChoice::fp32(self.cpu, self.options).routines;
        let mut copy = MatMut::new(shared.zeroed(order * stride), order, order, 1, stride)
            .expect("the copy fits");
        for j in 0..order {
            let rows = if uplo == Uplo::Lower { j..order } else { 0..j + 1 };
            routines
                .assign(copy.reborrow().block(rows.clone(), j..j + 1), lines.block(rows, j..j + 1));
        }
        let a = if by_rows { copy.as_ref().transpose() } else { copy.as_ref() };

        let alone = self.options.with_threads(1);
        let call = self.with_options(&alone);
        let threads = self.streaming_threads(order * order / 8 * b.cols());
        self.share(threads, all.count(RHS_BLOCK), |ranges| {
            let mut private = Workspace::new(Role::RightHandSides, order * COMPACT_STRIDE);
            let mut buffer =
                private.as_mut().map(|workspace| workspace.zeroed(order * COMPACT_STRIDE));
            for task in ranges {
                let cols = all.piece(RHS_BLOCK, task);
                // SAFETY: each task comes up once, and no two share a column.
                let mut b = unsafe { b.alias(0..order, cols.range()) };
                let Some(buffer) = &mut buffer else {
                    call.triangular(operation, alpha, a, b);
                    continue;
                };
                let mut sides = MatMut::new(buffer, order, cols.len(), COMPACT_STRIDE, 1)
                    .expect("the sides fit");
                routines.assign(sides.reborrow(), b.as_ref());
                call.triangular(operation, alpha, a, sides.reborrow());
                routines.assign(b.reborrow(), sides.as_ref());
            }
        });
        true
    }

    #[inline(never)]
    fn leaf(&self, operation: Operation, alpha: f32, a: MatRef<'_>, b: MatMut<'_>) {
        #[repr(align(64))]
        struct Buffer([f32; LEAF_ORDER * RHS_BLOCK]);

        let (order, routines) = (a.rows(), KernelChoice::fp32(self.cpu, self.options).routines);
        if (b.cols(), b.col_stride()) == (RHS_BLOCK, 1) {
            return routines.triangle(operation, alpha, a, b, RHS_BLOCK);
        }
        let threads = self.streaming_threads(4 * order * b.cols());
        self.for_each_cols(threads, b, 4 * RHS_BLOCK, |cols, mut b| {
            let mut buffer = Buffer([0.0; _]);
            let mut sides =
                MatMut::row_major(&mut buffer.0, order, RHS_BLOCK).expect("the sides fit");
            for part in Span::upto(cols.len()).pieces(RHS_BLOCK) {
                let (part, count) = (b.reborrow().block(0..order, part.range()), part.len());
                if (count, part.col_stride()) == (RHS_BLOCK, 1) {
                    routines.triangle(operation, alpha, a, part, RHS_BLOCK);
                    continue;
                }
                routines.assign(sides.reborrow().block(0..order, 0..count), part.as_ref());
                routines.triangle(operation, alpha, a, sides.reborrow(), count);
                routines.assign(part, sides.as_ref().block(0..order, 0..count));
            }
        });
    }
}
