//! Passes over a matrix that multiply nothing.

use super::operand::Operand;
use super::output::rows_within;
use crate::call::Call;
use crate::matrix::SharedMatrix;
use crate::plan::passes::{SCALE_COLS, SCAN_COLS, SYMMETRISE_COLS};
use crate::span::Span;
use crate::{MatMut, Uplo};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

impl Call<'_> {
    /// Copies the lower triangle of a square matrix to the upper.
    pub(super) fn symmetrise(&self, c: MatMut<'_>) {
        let (all, routines) = (Span::upto(c.cols()), self.routines());
        let (threads, c) = (self.streaming_threads(c.rows() * c.cols()), SharedMatrix::new(c));
        self.for_each(threads, all.count(SYMMETRISE_COLS), |task| {
            let cols = all.piece(SYMMETRISE_COLS, task);
            let before = Span::upto(cols.start);
            // SAFETY: each task alone writes its columns above the diagonal, and none writes below it.
            let (above, left, mut square) =
                unsafe { (c.block(before, cols), c.block(cols, before), c.block(cols, cols)) };
            routines.assign(above, left.as_ref().transpose());
            (0..cols.len()).for_each(|j| (0..j).for_each(|i| square[(i, j)] = square[(j, i)]));
        });
    }

    /// C = beta·C over all of C or a triangle, without reading it if beta is zero.
    pub fn scale(&self, beta: f32, c: MatMut<'_>, triangle: Option<Uplo>) {
        if beta == 1.0 || c.rows() == 0 || c.cols() == 0 {
            return;
        }
        let (c, triangle) = match c.as_ref().is_row_major() {
            true => (c.transpose(), triangle.map(Uplo::flip)),
            false => (c, triangle),
        };
        let threads = self.streaming_threads(c.rows() * c.cols());
        let scale = |x: &mut f32| *x = if beta == 0.0 { 0.0 } else { beta * *x };
        self.for_each_cols(threads, c, SCALE_COLS, |cols, mut block| {
            for (local, j) in cols.range().enumerate() {
                let rows = rows_within(triangle, Span::upto(block.rows()), Span::new(j, j + 1));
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

    /// Whether one BF16 plane holds every value of both operands.
    pub fn are_exact_in_bf16(&self, a: &Operand<'_>, b: &Operand<'_>) -> bool {
        self.is_exact_in_bf16(a) && (a.is_same_as(b) || self.is_exact_in_bf16(b))
    }

    /// The scan stops at the first value that needs a second plane.
    fn is_exact_in_bf16(&self, operand: &Operand<'_>) -> bool {
        let Operand::Dense(view) = *operand else { return matches!(operand, Operand::Bf16(_)) };
        let view = if operand.is_read_by_cols() { view } else { view.transpose() };
        let is_exact =
            |values: &[f32]| values.iter().fold(0, |all, x| all | x.to_bits()) & 0xFFFF == 0;
        let column_is_exact = |j: usize| match view.col(j) {
            Some(column) => column.chunks(256).all(is_exact),
            None => (0..view.rows()).all(|i| is_exact(&[view[(i, j)]])),
        };
        // General data fails here, before any thread is woken.
        if !column_is_exact(0) {
            return false;
        }
        let (rest, exact) = (Span::new(1, view.cols()), AtomicBool::new(true));
        let threads = self.streaming_threads(view.rows().saturating_mul(view.cols()));
        self.for_each(threads, rest.count(SCAN_COLS), |task| {
            if exact.load(Relaxed) && !rest.piece(SCAN_COLS, task).range().all(column_is_exact) {
                exact.store(false, Relaxed);
            }
        });
        exact.into_inner()
    }
}
