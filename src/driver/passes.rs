//! Passes over C that multiply nothing.

use super::output;
use super::product::is_row_major;
use crate::call::Call;
use crate::span::Span;
use crate::{MatMut, Uplo};

impl Call<'_> {
    /// Copies the lower triangle of a square matrix to the upper.
    pub(super) fn reflect(&self, c: MatMut<'_>) {
        const WIDTH: usize = 64;
        let (all, routines) = (Span::upto(c.cols()), self.cpu.fp32_kernel(self.options.kernel).1);
        self.for_each(self.streaming_threads(c.rows() * c.cols()), all.count(WIDTH), |task| {
            let cols = all.piece(WIDTH, task);
            // SAFETY: each task alone writes its columns above the diagonal, and none writes below it.
            let (above, left, mut square) = unsafe {
                let part = |rows: Span, cols: Span| c.alias(rows.range(), cols.range());
                let before = Span::upto(cols.start);
                (part(before, cols), part(cols, before), part(cols, cols))
            };
            routines.assign(above, left.as_ref().transpose());
            (0..cols.len()).for_each(|j| (0..j).for_each(|i| square[(i, j)] = square[(j, i)]));
        });
    }

    /// C = beta·C over all of C or a triangle, without reading it if beta is zero.
    pub fn scale(&self, beta: f32, c: MatMut<'_>, triangle: Option<Uplo>) {
        if beta == 1.0 || c.rows() == 0 || c.cols() == 0 {
            return;
        }
        let (c, triangle) = if is_row_major(c.as_ref()) {
            (c.transpose(), triangle.map(Uplo::flip))
        } else {
            (c, triangle)
        };
        let threads = self.streaming_threads(c.rows() * c.cols());
        let scale = |x: &mut f32| *x = if beta == 0.0 { 0.0 } else { beta * *x };
        self.for_each_cols(threads, c, 16, |cols, mut block| {
            for (local, j) in cols.range().enumerate() {
                let rows =
                    output::rows_within(triangle, Span::upto(block.rows()), Span::new(j, j + 1));
                if rows.is_empty() {
                    continue;
                }
                let mut column = block.reborrow().block(rows.range(), local..local + 1);
                match column.col_mut(0) {
                    Some(values) => values.iter_mut().for_each(scale),
                    None => (0..rows.len()).for_each(|i| scale(&mut column[(i, 0)])),
                }
            }
        });
    }
}
