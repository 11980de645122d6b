//! Dealing out cells, each to one thread, and adding up those that are cut in k.

use super::job::PlannedProduct;
use super::output::{Fp64Sums, Output};
use crate::MatMut;
use crate::plan::Shape;
use crate::span::Span;

impl PlannedProduct<'_> {
    /// Has `work` compute every cell, given a thread's number and where the cell's sums go.
    ///
    /// # Safety
    /// The target has the plan's shape, and nothing else is using it.
    pub unsafe fn each_cell(
        &self,
        target: &Output<'_>,
        work: impl Fn(usize, &Output<'_>, [Span; 3]) + Sync,
    ) {
        let (plan, Shape { m, n, k }) = (self.plan, self.plan.shape);
        self.call.share(plan.threads, plan.cell_count(), |ranges| {
            let thread = ranges.thread();
            for cell @ [rows, cols, depth] in ranges.map(|index| plan.cell_at(index)) {
                if plan.cell.k < k {
                    let start =
                        self.memory.partials().wrapping_add(depth.start / plan.cell.k * m * n);
                    // SAFETY: there is room for each part, and cells write disjoint blocks of it.
                    let c = &unsafe { MatMut::from_raw_parts(start, m, n, 1, m) };
                    work(thread, &Output { c, alpha: 1.0, beta: 0.0, wide: None, ..*target }, cell);
                } else if plan.choice.has_fp64_sum() {
                    let sums = || Fp64Sums { start: self.memory.wide(thread), rows, cols };
                    // SAFETY: this thread's sums have room for a cell, and each cell comes up once.
                    unsafe {
                        sums().start.write_bytes(0, rows.len() * cols.len());
                        work(thread, &Output { wide: Some(sums()), ..*target }, cell);
                        target.finish(rows, cols, |i, j| *sums().at(i, j));
                    }
                } else {
                    work(thread, target, cell);
                }
            }
        });
        if plan.cell.k < k {
            let threads =
                self.call.streaming_threads(4 * plan.cells()[2] * m * n).min(plan.threads);
            // SAFETY: the parts are complete, and each column comes up once.
            self.call.for_each(threads, n, |j| unsafe { self.add_parts(target, j) });
        }
    }

    /// Finishes column `j` from the parts of a cut in k, added in order.
    ///
    /// # Safety
    /// The parts are complete, and nothing else is using that column of the target.
    unsafe fn add_parts(&self, target: &Output<'_>, j: usize) {
        const HEIGHT: usize = 32;
        let (Shape { m, n, .. }, col) = (self.plan.shape, Span::new(j, j + 1));
        for rows in target.rows_wanted(Span::upto(m), col).pieces(HEIGHT) {
            let mut sums = [0.0; HEIGHT];
            for part in 0..self.plan.cells()[2] {
                let start = self.memory.partials().wrapping_add((part * n + j) * m + rows.start);
                // SAFETY: these are wanted elements of that part.
                let values = unsafe { std::slice::from_raw_parts(start, rows.len()) };
                sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += f64::from(value));
            }
            // SAFETY: passed on from the caller.
            unsafe { target.finish(rows, col, |i, _| sums[i - rows.start]) };
        }
    }
}
