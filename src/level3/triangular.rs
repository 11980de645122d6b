//! Multiplying by and solving with a triangular matrix.
//!
//! Halving the triangle leaves nearly all the work to general products. The small triangles on the
//! diagonal are done in FP32 whatever the mode, and never multiply by the zeros beside them.

use super::{Stored, check_square_factor, side_letter, uplo_letter};
use crate::call::Call;
use crate::kernels::triangle::{ORDER, SIDES, Sides, Triangle};
use crate::plan::{self, Route};
use crate::span::even_size;
use crate::{Diag, Error, MatMut, MatRef, Options, Side, Uplo, threads};

/// From this order down, a slab of right-hand sides stays in L2 for the rest of the recursion.
const SLAB_ORDER: usize = 256;
const SLAB_COLS: usize = 192;

/// B = alpha·A·B, or alpha·B·A from the right, for a triangular A: STRMM.
///
/// # Errors
/// [`Error::Shape`] unless A is square and fits B.
pub fn trmm(
    side: Side,
    uplo: Uplo,
    diag: Diag,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    run(side, Operation { solve: false, uplo, diag }, alpha, a, b, options)
}

/// B = alpha·A⁻¹·B, or alpha·B·A⁻¹ from the right, for a triangular A: STRSM.
///
/// As in BLAS, a zero on the diagonal is no error, and gives infinities or NaN.
///
/// # Errors
/// [`Error::Shape`] unless A is square and fits B.
pub fn trsm(
    side: Side,
    uplo: Uplo,
    diag: Diag,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    run(side, Operation { solve: true, uplo, diag }, alpha, a, b, options)
}

/// What is done, from the left, with which triangle.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub solve: bool,
    pub uplo: Uplo,
    pub diag: Diag,
}

fn run(
    side: Side,
    operation: Operation,
    alpha: f32,
    a: MatRef<'_>,
    b: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (Operation { solve, uplo, diag }, (m, n)) = (operation, b.shape());
    check_square_factor(side, a, (m, n))?;
    let trans = Stored::of(a).trans(Stored::of(b.as_ref()));
    Call::run(
        options,
        |f| {
            let name = if solve { "strsm" } else { "strmm" };
            let stored = uplo_letter(if trans == 'N' { uplo } else { uplo.flip() });
            let diag = if diag == Diag::Unit { 'U' } else { 'N' };
            write!(f, "{name} {}{stored}{trans}{diag} m={m} n={n}", side_letter(side))
        },
        |call| match side {
            _ if alpha == 0.0 => call.scale(0.0, b, None),
            Side::Left => call.triangular(operation, alpha, a, b),
            Side::Right => call.triangular(
                Operation { uplo: uplo.flip(), ..operation },
                alpha,
                a.transpose(),
                b.transpose(),
            ),
        },
    );
    Ok(())
}

impl Call<'_> {
    /// B = alpha·A·B or alpha·A⁻¹·B, for a non-zero alpha.
    pub(crate) fn triangular(
        &self,
        operation: Operation,
        alpha: f32,
        a: MatRef<'_>,
        b: MatMut<'_>,
    ) {
        let order = a.rows();
        if order == 0 || b.cols() == 0 {
            return;
        }
        if order <= ORDER {
            return self.small_triangular(operation, alpha, a, b);
        }
        if order <= SLAB_ORDER && b.cols() >= 2 * SLAB_COLS {
            let width = even_size(b.cols(), SLAB_COLS, 48);
            let alone = self.options.with_threads(1);
            let solve = |_, slab: MatMut<'_>| {
                self.with_options(&alone).triangular(operation, alpha, a, slab)
            };
            let threads = plan::streaming_threads(order * order / 8 * b.cols(), self.options);
            return self.note_threads(threads::for_each_cols(threads, b, width, solve));
        }
        let half = (order / 2).next_multiple_of(if order > 4 * ORDER { 2 * ORDER } else { ORDER });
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

    #[inline(never)]
    fn small_triangular(
        &self,
        Operation { solve, uplo, diag }: Operation,
        alpha: f32,
        a: MatRef<'_>,
        b: MatMut<'_>,
    ) {
        let (order, reversed, unit) = (a.rows(), uplo == Uplo::Upper, diag == Diag::Unit);
        let mut triangle =
            Triangle { rows: [[0.0; ORDER]; ORDER], order, reversed, unit, solve, alpha };
        let entry = |i: usize, j: usize| {
            if reversed { a[(order - 1 - i, order - 1 - j)] } else { a[(i, j)] }
        };
        for (i, row) in triangle.rows[..order].iter_mut().enumerate() {
            for (j, value) in row[..i].iter_mut().enumerate() {
                *value = if solve { -entry(i, j) } else { entry(i, j) };
            }
            row[i] = if unit { 1.0 } else { entry(i, i) };
        }

        let routines = Route::fp32(self.cpu, self.options).routines;
        let threads = plan::streaming_threads(4 * order * b.cols(), self.options);
        self.note_threads(threads::for_each_cols(threads, b, 4 * SIDES, |cols, mut b| {
            let mut sides = Sides([[0.0; SIDES]; ORDER]);
            for first in (0..cols.len()).step_by(SIDES) {
                let count = SIDES.min(cols.len() - first);
                let part = b.reborrow().block(0..order, first..first + count);
                routines.assign(sides.view(order, count), part.as_ref());
                routines.triangle(&triangle, &mut sides, count);
                routines.assign(part, sides.view(order, count).as_ref());
            }
        }));
    }
}
