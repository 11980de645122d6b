//! Products that are computed transposed although the columns of C are contiguous.

use super::{Product, Source};
use crate::call::Call;
use crate::kernels::LINE;
use crate::span::{Span, even_size};
use crate::workspace::{Role, SMALL_WORDS, Workspace};
use crate::{MatMut, MatRef};

impl Call<'_> {
    /// C = alpha·A·Bᵀ + beta·C, where C has few rows, by way of a transposed copy of C.
    #[inline(never)]
    pub(super) fn multiply_turned(
        &self,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        mut c: MatMut<'_>,
        mirrored: bool,
    ) {
        let (m, n) = c.shape();
        // Padded by a line, so that the columns of the copy spread over the cache sets. Even so it
        // takes only half of a thread's allowance, which leaves the rest for the panels.
        let width = even_size(n, SMALL_WORDS / 2 / m - LINE, 64);
        let stride = width + LINE;
        let mut workspace = Workspace::new(Role::Copy, stride * m);
        let mut buffer = workspace.as_mut().map(|workspace| workspace.zeroed(stride * m));
        for cols in Span::upto(n).pieces(width) {
            let b = Source::Dense(b.block(cols.range(), 0..b.cols()));
            let multiply = |c: MatMut<'_>| {
                self.multiply_as_is(Product::new(alpha, b, Source::Dense(a), beta, c), !mirrored);
            };
            let c = c.reborrow().block(0..m, cols.range());
            let Some(buffer) = &mut buffer else {
                // The nest then turns each tile, once for each block of depth.
                multiply(c.transpose());
                continue;
            };
            let mut copy = MatMut::new(buffer, m, cols.len(), stride, 1).expect("the copy fits");
            if beta != 0.0 {
                self.assign(copy.reborrow(), c.as_ref());
            }
            multiply(copy.reborrow().transpose());
            self.assign(c, copy.as_ref());
        }
    }

    fn assign(&self, to: MatMut<'_>, from: MatRef<'_>) {
        let routines = self.cpu.fp32_kernel(self.options.kernel).1;
        let threads = self.streaming_threads(to.rows() * to.cols());
        self.for_each_cols(threads, to, 256, |cols, to| {
            routines.assign(to, from.block(0..from.rows(), cols.range()));
        });
    }
}
