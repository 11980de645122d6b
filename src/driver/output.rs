//! Where the sums of a product go.

use crate::span::Span;
use crate::{MatMut, Uplo};

/// C = alpha·sums + beta·C, over all of C or one triangle.
pub(super) struct Output<'a> {
    /// Threads write disjoint blocks of it through raw addresses.
    pub c: &'a MatMut<'a>,
    pub triangle: Option<Uplo>,
    pub alpha: f32,
    pub beta: f32,
    /// If present, tiles are added here instead, and C is written once at the end.
    pub wide: Option<Fp64Sums>,
}

/// The FP64 sums of one cell of C, column by column.
pub(super) struct Fp64Sums {
    pub start: *mut f64,
    pub rows: Span,
    pub cols: Span,
}

// SAFETY: this is an address only. Whoever writes through it answers for doing so alone.
unsafe impl Sync for Fp64Sums {}

impl Fp64Sums {
    #[inline]
    pub fn at(&self, i: usize, j: usize) -> *mut f64 {
        self.start.wrapping_add(i - self.rows.start + (j - self.cols.start) * self.rows.len())
    }
}

/// Those of `rows` that meet `triangle` in any of `cols`.
#[inline]
pub(super) fn rows_within(triangle: Option<Uplo>, rows: Span, cols: Span) -> Span {
    match triangle {
        None => rows,
        Some(Uplo::Lower) => Span::new(rows.start.max(cols.start), rows.end),
        Some(Uplo::Upper) => Span::new(rows.start, rows.end.min(cols.end)),
    }
}

impl Output<'_> {
    #[inline]
    pub fn rows_wanted(&self, rows: Span, cols: Span) -> Span {
        rows_within(self.triangle, rows, cols)
    }

    /// Whether a kernel may update this block of C directly.
    #[inline]
    pub fn takes_in_place(&self, rows: Span, cols: Span) -> bool {
        let all_wanted = match self.triangle {
            None => true,
            Some(Uplo::Lower) => rows.start + 1 >= cols.end,
            Some(Uplo::Upper) => rows.end <= cols.start + 1,
        };
        all_wanted && self.wide.is_none() && self.c.as_ref().has_contiguous_cols()
    }

    /// Visits the wanted elements of a block.
    #[inline]
    pub fn for_each(&self, rows: Span, cols: Span, mut visit: impl FnMut(usize, usize)) {
        for j in cols.range() {
            self.rows_wanted(rows, Span::new(j, j + 1)).range().for_each(|i| visit(i, j));
        }
    }

    /// Finishes a block from its complete sums, rounding once.
    ///
    /// # Safety
    /// The block is inside C, and no other thread is using it.
    pub unsafe fn finish(&self, rows: Span, cols: Span, sum: impl Fn(usize, usize) -> f64) {
        let (alpha, beta) = (f64::from(self.alpha), f64::from(self.beta));
        // SAFETY: the element is in the block.
        self.for_each(rows, cols, |i, j| unsafe {
            let (element, scaled) = (self.c.at(i, j), alpha * sum(i, j));
            element.write(
                (if beta == 0.0 { scaled } else { scaled + beta * f64::from(*element) }) as f32,
            );
        });
    }
}
