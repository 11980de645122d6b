//! What can go wrong in a call.

use std::fmt;

/// Why a call was refused. Its outputs are untouched, unless the routine says otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A view reaches past the end of its slice.
    OutOfBounds {
        /// Elements the view spans, or `usize::MAX` if that count overflows.
        needed: usize,
        /// Elements in the slice.
        len: usize,
    },
    /// The strides of a mutable view put two of its elements at one address, or interleave its
    /// rows with its columns.
    Overlap,
    /// A matrix does not fit the other operands.
    Shape {
        /// The matrix at fault.
        operand: &'static str,
        /// The rows and columns it should have.
        expected: (usize, usize),
        /// The rows and columns it has.
        found: (usize, usize),
    },
    /// A slice or batch does not fit the other operands.
    Length {
        /// The slice or batch at fault.
        operand: &'static str,
        /// The length it should have.
        expected: usize,
        /// The length it has.
        found: usize,
    },
    /// The number of planes is not 1, 2 or 3.
    PlaneCount(usize),
    /// There is no memory for a result that the library has to own.
    OutOfMemory,
    /// A matrix that is to be factored in place does not have contiguous columns.
    Layout,
    /// A pivot does not name a row of the matrix, or its type is too narrow to.
    Pivot {
        /// Its place in the list, from 0.
        index: usize,
    },
    /// A tolerance is negative or not finite.
    Tolerance,
    /// A solver was given an infinity or NaN.
    NonFinite {
        /// The matrix at fault.
        operand: &'static str,
        /// The row of its first such entry, from 0.
        row: usize,
        /// The column of that entry, from 0.
        col: usize,
    },
    /// The matrix is singular in the precision of its factors.
    Singular {
        /// The index, from 0, of the first pivot that is exactly zero.
        pivot: usize,
    },
    /// The matrix is not positive definite: in FP64 for [`solve`](crate::solve()), and in the
    /// precision of its factor for [`Cholesky`](crate::Cholesky).
    NotPositiveDefinite {
        /// The index, from 0, of the first pivot that is not positive.
        pivot: usize,
    },
    /// Cholesky failed in low precision however the diagonal was shifted, and falling back was not
    /// allowed.
    Breakdown {
        /// The index, from 0, of the pivot that was not positive.
        pivot: usize,
    },
    /// The matrix is singular to FP64 precision: even scaled, its condition number is 2⁵² or more.
    IllConditioned,
    /// The factors or the answer lie outside the range of their type.
    Overflow,
    /// Even FP64 factors left a backward error above the tolerance.
    NotConverged,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfBounds { needed, len } => {
                write!(f, "the view spans {needed} elements but its slice has {len}")
            }
            Self::Overlap => f.write_str("the strides of a mutable view make its parts overlap"),
            Self::Shape { operand, expected, found } => write!(
                f,
                "{operand} is {}x{} but must be {}x{}",
                found.0, found.1, expected.0, expected.1
            ),
            Self::Length { operand, expected, found } => {
                write!(f, "{operand} has length {found} but must have length {expected}")
            }
            Self::PlaneCount(count) => write!(f, "a value splits into 1 to 3 planes, not {count}"),
            Self::OutOfMemory => f.write_str("out of memory"),
            Self::Layout => f.write_str("a matrix factored in place must have contiguous columns"),
            Self::Pivot { index } => write!(f, "the pivot at index {index} cannot name its row"),
            Self::Tolerance => f.write_str("the tolerance must be finite and not negative"),
            Self::NonFinite { operand, row, col } => {
                write!(f, "{operand} is not finite at row {row}, column {col} (counting from 0)")
            }
            Self::Singular { pivot } => {
                write!(f, "the matrix is singular: pivot {pivot} (counting from 0) is zero")
            }
            Self::NotPositiveDefinite { pivot } => {
                write!(f, "the matrix is not positive definite at pivot {pivot} (counting from 0)")
            }
            Self::Breakdown { pivot } => {
                write!(f, "low-precision Cholesky broke down at pivot {pivot} (counting from 0)")
            }
            Self::IllConditioned => f.write_str("the matrix is singular to FP64 precision"),
            Self::Overflow => f.write_str("the result is outside the floating-point range"),
            Self::NotConverged => f.write_str("even FP64 factors did not reach the tolerance"),
        }
    }
}

impl std::error::Error for Error {}

#[inline]
pub(crate) fn check_shape(
    operand: &'static str,
    found: (usize, usize),
    expected: (usize, usize),
) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Shape { operand, expected, found }) }
}

/// The order and the number of right-hand sides, if A is square and fits B.
#[inline]
pub(crate) fn check_system(a: (usize, usize), b: (usize, usize)) -> Result<(usize, usize), Error> {
    let (n, nrhs) = (a.0, b.1);
    check_shape("A", a, (n, n))?;
    check_shape("B", b, (n, nrhs))?;
    Ok((n, nrhs))
}

#[inline]
pub(crate) fn check_length(
    operand: &'static str,
    found: usize,
    expected: usize,
) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Length { operand, expected, found }) }
}

/// A name that is no mode, scheme or kernel. Its message lists the valid ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    pub(crate) valid: &'static str,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "valid values are {}", self.valid)
    }
}

impl std::error::Error for ParseError {}
