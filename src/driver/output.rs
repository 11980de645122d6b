//! The block of C that one thread updates, and how blocks are handed out to threads.

use crate::matrix::SharedMatrix;
use crate::span::Span;
use crate::{MatMut, Uplo};

/// C = alpha·sums + beta·C over one block. Its methods take the indices of the whole of C.
pub(super) struct Output<'a> {
    pub rows: Span,
    pub cols: Span,
    pub c: MatMut<'a>,
    /// The part of the whole of C to compute, if not all.
    pub triangle: Option<Uplo>,
    pub alpha: f32,
    pub beta: f32,
    /// If present, tiles are added to this block instead, and C is written once at the end.
    pub fp64_sums: Option<MatMut<'a, f64>>,
}

/// An output whose blocks several threads update at once.
pub(super) struct SharedOutput<'a> {
    pub rows: Span,
    cols: Span,
    c: SharedMatrix<'a>,
    pub triangle: Option<Uplo>,
    alpha: f32,
    beta: f32,
    fp64_sums: Option<SharedMatrix<'a, f64>>,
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

/// Visits the elements of a block that lie in `triangle`, by their place in the block.
#[inline]
pub(super) fn for_each_within(
    triangle: Option<Uplo>,
    [rows, cols]: [Span; 2],
    mut visit: impl FnMut((usize, usize)),
) {
    for j in cols.range() {
        for i in rows_within(triangle, rows, Span::new(j, j + 1)).range() {
            visit((i - rows.start, j - cols.start));
        }
    }
}

impl<'a> Output<'a> {
    pub fn new(alpha: f32, beta: f32, c: MatMut<'a>, triangle: Option<Uplo>) -> Self {
        let (rows, cols) = (Span::upto(c.rows()), Span::upto(c.cols()));
        Self { rows, cols, c, triangle, alpha, beta, fp64_sums: None }
    }

    pub fn share(self) -> SharedOutput<'a> {
        let Self { rows, cols, c, triangle, alpha, beta, fp64_sums } = self;
        let (c, fp64_sums) = (SharedMatrix::new(c), fp64_sums.map(SharedMatrix::new));
        SharedOutput { rows, cols, c, triangle, alpha, beta, fp64_sums }
    }

    #[inline]
    pub fn block(&mut self, rows: Span, cols: Span) -> Output<'_> {
        let [i, j] = [rows.within(self.rows), cols.within(self.cols)];
        let c = self.c.reborrow().block(i.range(), j.range());
        let fp64_sums =
            self.fp64_sums.as_mut().map(|sums| sums.reborrow().block(i.range(), j.range()));
        Output { rows, cols, c, fp64_sums, ..*self }
    }

    /// The address of element (i, j) of C.
    #[inline]
    pub fn at(&mut self, i: usize, j: usize) -> *mut f32 {
        self.c.at_mut(i - self.rows.start, j - self.cols.start)
    }

    /// Whether a kernel may update these rows and columns of C directly.
    #[inline]
    pub fn takes_in_place(&self, rows: Span, cols: Span) -> bool {
        let is_inside = match self.triangle {
            None => true,
            Some(Uplo::Lower) => rows.start + 1 >= cols.end,
            Some(Uplo::Upper) => rows.end <= cols.start + 1,
        };
        is_inside && self.fp64_sums.is_none() && self.c.row_stride() == 1
    }

    /// Updates C from its complete sums, which are given by their place in the block. Rounds once.
    pub fn finish(mut self, sum: impl Fn((usize, usize)) -> f64) {
        let (alpha, beta) = (f64::from(self.alpha), f64::from(self.beta));
        for_each_within(self.triangle, [self.rows, self.cols], |at| {
            let (element, scaled) = (&mut self.c[at], alpha * sum(at));
            *element =
                (if beta == 0.0 { scaled } else { scaled + beta * f64::from(*element) }) as f32;
        });
    }
}

impl SharedOutput<'_> {
    /// # Safety
    /// No other block that shares an element with this one is in use.
    #[inline]
    pub unsafe fn block(&self, rows: Span, cols: Span) -> Output<'_> {
        let Self { triangle, alpha, beta, .. } = *self;
        let [i, j] = [rows.within(self.rows), cols.within(self.cols)];
        // SAFETY: passed on from the caller.
        let (c, fp64_sums) =
            unsafe { (self.c.block(i, j), self.fp64_sums.as_ref().map(|sums| sums.block(i, j))) };
        Output { rows, cols, c, triangle, alpha, beta, fp64_sums }
    }
}
