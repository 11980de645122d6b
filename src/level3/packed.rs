//! A factor that is packed and split once, and multiplied by many times.

use super::check_product;
use crate::call::Call;
use crate::driver::{Prepacked, Product};
use crate::plan::{self, Request};
use crate::{Error, MatMut, MatRef, Options, Order, Side};
use std::fmt;

/// A matrix in the form that the kernel reads, for [`gemm_packed`].
///
/// It also keeps a plain copy, which serves the range guard and any product that takes another
/// kernel than the one it was packed for. So it takes 1.5 to 2.5 times the matrix's memory.
///
/// ```
/// use splitblas::{MatMut, MatRef, Options, Order, Packed, Side, gemm_packed};
/// let options = Options::default();
/// let weights = MatRef::row_major(&[1.0, 2.0, 3.0, 4.0], 2, 2)?;
/// let packed = Packed::new(Side::Left, weights, Order::ColMajor, &options)?;
/// let mut y = [0.0; 2];
/// let x = MatRef::col_major(&[1.0, 1.0], 2, 1)?;
/// gemm_packed(1.0, &packed, x, 0.0, MatMut::col_major(&mut y, 2, 1)?, &options)?;
/// assert_eq!(y, [3.0, 7.0]);
/// # Ok::<(), splitblas::Error>(())
/// ```
pub struct Packed {
    side: Side,
    rows: usize,
    cols: usize,
    by_rows: bool,
    values: Vec<f32>,
    panels: Option<Prepacked>,
}

impl Packed {
    /// Packs `matrix` as the factor on `side`, for results stored in `order_of_c` and for the mode
    /// and kernel of `options`. Other products with it are still right, only no faster.
    ///
    /// # Errors
    /// [`Error::OutOfMemory`].
    pub fn new(
        side: Side,
        matrix: MatRef<'_>,
        order_of_c: Order,
        options: &Options,
    ) -> Result<Self, Error> {
        let (rows, cols) = matrix.shape();
        let by_rows = matrix.is_row_major();
        let mut packed = Self { side, rows, cols, by_rows, values: Vec::new(), panels: None };
        let len = rows.checked_mul(cols).ok_or(Error::OutOfMemory)?;
        if len == 0 {
            return Ok(packed);
        }
        packed.values.try_reserve_exact(len).map_err(|_| Error::OutOfMemory)?;
        let lines = if by_rows { matrix.transpose() } else { matrix };
        for j in 0..lines.cols() {
            packed.values.extend((0..lines.rows()).map(|i| lines[(i, j)]));
        }

        let matrix = if side == Side::Left { packed.matrix() } else { packed.matrix().transpose() };
        let swapped = order_of_c == Order::RowMajor;
        let pack = |call: &Call<'_>| {
            // The other operand is taken to be large enough for any kernel.
            let request = Request {
                swapped,
                prepacked: true,
                ..Request::dense(matrix.rows(), usize::MAX, matrix.cols())
            };
            let choice = call.acquire_kernel(&request, || false);
            let kc = plan::packed::kc(
                &choice,
                &call.cpu.profile.tuned(&options.tuning),
                &options.tuning,
                matrix.cols(),
            );
            call.note_product(&choice, request.shape, 0);
            Prepacked::new(choice, if swapped { side.flip() } else { side }, kc, matrix)
        };
        packed.panels =
            Some(Call::run(options, |f| write!(f, "sgemm_pack m={rows} n={cols}"), pack)?);
        Ok(packed)
    }

    /// The side from which it multiplies.
    pub fn side(&self) -> Side {
        self.side
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    fn matrix(&self) -> MatRef<'_> {
        let view = if self.by_rows { MatRef::row_major } else { MatRef::col_major };
        view(&self.values, self.rows, self.cols).expect("the copy is whole")
    }
}

impl fmt::Debug for Packed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packed")
            .field("side", &self.side)
            .field("shape", &(self.rows, self.cols))
            .finish()
    }
}

/// C = alpha·P·X + beta·C for a factor P packed for the left, or alpha·X·P + beta·C for the right.
///
/// # Errors
/// As for [`gemm`](crate::gemm).
pub fn gemm_packed(
    alpha: f32,
    packed: &Packed,
    other: MatRef<'_>,
    beta: f32,
    c: MatMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let (a, b) =
        if packed.side == Side::Left { (packed.matrix(), other) } else { (other, packed.matrix()) };
    check_product(a.shape(), b.shape(), c.shape())?;
    let prepacked = [Side::Left, Side::Right]
        .map(|side| packed.panels.as_ref().filter(|_| side == packed.side));
    Call::run(options, super::describe_product("sgemm_packed", a, b, c.as_ref()), |call| {
        call.multiply(Product { prepacked, ..Product::dense(alpha, a, b, beta, c) });
    });
    Ok(())
}
