//! LU, Cholesky and solves of a few rows, unrolled for each order so that the matrix stays in
//! registers. At these orders the time goes on waiting for divisions, and vectors would only add to it.

use super::float::Float;
use crate::{MatMut, MatRef};

/// The largest order that has kernels of its own.
pub(crate) const TINY_ORDER: usize = 8;
/// The same for Cholesky, which has half the elements.
pub(crate) const TINY_CHOLESKY_ORDER: usize = 12;

/// The products that [`solve`] inverts: Pᵀ·L·U, its transpose, and L·Lᵀ.
pub(crate) const LU: usize = 0;
pub(crate) const LU_TRANSPOSED: usize = 1;
pub(crate) const CHOLESKY: usize = 2;

/// Repeats `$body` with `$i` as each constant in a range within `0..TINY_CHOLESKY_ORDER`. The compiler does not
/// unroll a large loop by itself, and an array with a variable index cannot stay in registers.
macro_rules! unrolled {
    (for $i:ident in $range:expr => $body:block) => { unrolled!($i, $range, $body, 0 1 2 3 4 5 6 7 8 9 10 11) };
    ($i:ident, $range:expr, $body:block, $($value:literal)*) => {$(
        if const { $range.start <= $value && $value < $range.end } {
            let $i: usize = std::convert::identity($value);
            $body
        }
    )*};
}
pub(in crate::kernels) use unrolled;

/// The elements of a matrix. Unlike a view, it may be read and written under two names.
#[derive(Clone, Copy)]
pub(in crate::kernels) struct RawMatrix<T> {
    pub first: *mut T,
    pub row_stride: usize,
    pub col_stride: usize,
}

impl<T> RawMatrix<T> {
    #[inline(always)]
    pub fn of(a: &mut MatMut<'_, T>) -> Self {
        Self { first: a.at_mut(0, 0), row_stride: a.row_stride(), col_stride: a.col_stride() }
    }

    /// The address of element (i, j), which exists.
    #[inline(always)]
    pub unsafe fn at(&self, i: usize, j: usize) -> *mut T {
        self.first.add(i * self.row_stride + j * self.col_stride)
    }

    /// The matrix from element (j, j) on.
    #[inline(always)]
    pub unsafe fn corner(self, j: usize) -> Self {
        Self { first: self.at(j, j), ..self }
    }
}

/// Writes the Cholesky factor of the lower triangle `from` to `to`, and returns its columns. At the
/// first pivot that is not positive, it writes that to the diagonal and returns its index.
///
/// # Safety
/// Both matrices have order `N`. They may be the same.
#[inline(always)]
pub(in crate::kernels) unsafe fn cholesky<T: Float, const FUSED: bool, const N: usize>(
    from: RawMatrix<T>,
    to: RawMatrix<T>,
) -> Result<[[T; N]; N], usize> {
    let mut l = [[T::default(); N]; N];
    unrolled!(for j in 0..N => {
        for i in j..N {
            l[j][i] = *from.at(i, j);
            for k in 0..j {
                l[j][i] = l[k][i].times_plus::<FUSED>(-l[k][j], l[j][i]);
            }
        }
        let is_positive = l[j][j] > T::default();
        if !is_positive {
            std::hint::cold_path();
            *to.at(j, j) = l[j][j];
            return Err(j);
        }
        l[j][j] = l[j][j].root();
        *to.at(j, j) = l[j][j];
        for i in j + 1..N {
            l[j][i] = l[j][i] / l[j][j];
            *to.at(i, j) = l[j][i];
        }
    });
    Ok(l)
}

/// Left-looking LU with partial pivoting. Returns the first zero pivot.
///
/// # Safety
/// `a` is a column-major `M`×`n` matrix.
#[inline(always)]
pub(in crate::kernels) unsafe fn lu<T: Float, const FUSED: bool, const M: usize>(
    a: *mut T,
    n: usize,
    lda: usize,
    pivots: &mut [usize; TINY_ORDER],
) -> Option<usize> {
    let mut zero_pivot = None;
    // Row i of the factors comes from row `rows[i]` of A.
    let (mut columns, mut rows) = ([[T::default(); M]; M], identity::<M>());
    unrolled!(for j in 0..M => {
        if j < n {
            columns[j] = eliminated::<T, FUSED, M>(a.add(j * lda), &rows, &columns, j);
            let (mut pivot, mut largest) = (j, columns[j][j].magnitude());
            for i in j + 1..M {
                if columns[j][i].magnitude() > largest {
                    (pivot, largest) = (i, columns[j][i].magnitude());
                }
            }
            pivots[j] = pivot;
            unrolled!(for i in 1..M => {
                if i > j && i == pivot {
                    (rows[i], rows[j]) = (rows[j], rows[i]);
                    for k in 0..j + 1 {
                        (columns[k][i], columns[k][j]) = (columns[k][j], columns[k][i]);
                    }
                }
            });
            if largest == T::Magnitude::default() {
                std::hint::cold_path();
                zero_pivot = zero_pivot.or(Some(j));
            } else {
                for i in j + 1..M {
                    columns[j][i] = columns[j][i] / columns[j][j];
                }
            }
        }
    });
    unrolled!(for j in 0..M => {
        if j < n {
            store(columns[j], a.add(j * lda), &identity());
        }
    });
    for j in M..n {
        let column = a.add(j * lda);
        store(eliminated::<T, FUSED, M>(column, &rows, &columns, M), column, &identity());
    }
    zero_pivot
}

/// These `rows` of a column, after the first `steps` steps of elimination.
#[inline(always)]
unsafe fn eliminated<T: Float, const FUSED: bool, const M: usize>(
    column: *const T,
    rows: &[usize; M],
    l: &[[T; M]; M],
    steps: usize,
) -> [T; M] {
    let mut x = load(column, rows);
    for k in 0..M {
        for i in 0..M {
            if k < steps && i > k {
                x[i] = l[k][i].times_plus::<FUSED>(-x[k], x[i]);
            }
        }
    }
    x
}

/// Overwrites B with the solution, for `factors` of the `KIND` [`LU`], [`LU_TRANSPOSED`] or
/// [`CHOLESKY`]. Row i of L·U is the row of A that hexadecimal digit i of `rows` gives.
///
/// # Safety
/// `factors` has order `N`, B is a column-major `N`×`nrhs` matrix, and `N` digits are below `N`.
#[inline(always)]
pub(in crate::kernels) unsafe fn solve<
    T: Float,
    const FUSED: bool,
    const N: usize,
    const KIND: usize,
>(
    factors: &MatRef<'_, T>,
    rows: u32,
    b: *mut T,
    nrhs: usize,
    ldb: usize,
) {
    // The columns of the forward triangle, and above them those of the backward one.
    let (mut a, mut from, mut to) = ([[T::default(); N]; N], [0; N], [0; N]);
    for k in 0..N {
        for i in 0..N {
            let is_transposed = KIND == LU_TRANSPOSED || KIND == CHOLESKY && i < k;
            a[k][i] = *if is_transposed { factors.at(k, i) } else { factors.at(i, k) };
        }
        let row = (rows >> (4 * k) & 15) as usize;
        (from[k], to[k]) =
            (if KIND == LU { row } else { k }, if KIND == LU_TRANSPOSED { row } else { k });
    }
    for j in 0..nrhs {
        let mut x = load(b.add(j * ldb), &from);
        unrolled!(for k in 0..N => {
            if KIND != LU {
                x[k] = x[k] / a[k][k];
            }
            for i in k + 1..N {
                x[i] = a[k][i].times_plus::<FUSED>(-x[k], x[i]);
            }
        });
        unrolled!(for step in 0..N => {
            let k = N - 1 - step;
            if KIND != LU_TRANSPOSED {
                x[k] = x[k] / a[k][k];
            }
            for i in 0..k {
                x[i] = a[k][i].times_plus::<FUSED>(-x[k], x[i]);
            }
        });
        store(x, b.add(j * ldb), &to);
    }
}

#[inline(always)]
fn identity<const N: usize>() -> [usize; N] {
    std::array::from_fn(|i| i)
}

#[inline(always)]
unsafe fn load<T: Float, const N: usize>(from: *const T, offsets: &[usize; N]) -> [T; N] {
    let mut x = [T::default(); N];
    for i in 0..N {
        x[i] = *from.add(offsets[i]);
    }
    x
}

/// Volatile, or the compiler would gather the values into vectors, and divide in their unused lanes.
#[inline(always)]
unsafe fn store<T: Float, const N: usize>(x: [T; N], to: *mut T, offsets: &[usize; N]) {
    for i in 0..N {
        to.add(offsets[i]).write_volatile(x[i]);
    }
}
