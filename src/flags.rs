//! The flags of Level-3 BLAS. Transposition is not among them, because it is a view.

/// The side from which a matrix multiplies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The matrix is the left factor.
    Left,
    /// The matrix is the right factor.
    Right,
}

impl Side {
    /// The side after transposing the product.
    #[must_use]
    pub const fn flip(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

/// A triangle of a view, diagonal included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Uplo {
    /// Row ≥ column.
    Lower,
    /// Row ≤ column.
    Upper,
}

impl Uplo {
    /// The same elements in the transposed view.
    #[must_use]
    pub const fn flip(self) -> Self {
        match self {
            Self::Lower => Self::Upper,
            Self::Upper => Self::Lower,
        }
    }
}

/// The diagonal of a triangular matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Diag {
    /// It is taken to be ones and never read.
    Unit,
    /// It is stored.
    NonUnit,
}

/// Whether a complex operand is conjugated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Conj {
    /// Use it as stored.
    No,
    /// Use its conjugate.
    Yes,
}

/// How a matrix is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// Columns are contiguous, as in Fortran.
    ColMajor,
    /// Rows are contiguous, as in C.
    RowMajor,
}
