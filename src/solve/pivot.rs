//! The types that can number the rows of an LU factorisation.

/// A row number: `usize` counts from 0, and `i32` and `i64` count from 1 as LAPACK does.
#[expect(private_bounds)]
pub trait Pivot: RowNumber {}

pub(super) trait RowNumber: Copy + Send + Sync {
    const MOST_ROWS: u64;

    fn of_row(row: usize) -> Self;
    /// The row counted from 0. A number below the first row's gives `usize::MAX`.
    fn row(self) -> usize;
}

macro_rules! pivots {
    ($($type:ty: $first:literal),*) => {$(
        impl Pivot for $type {}

        impl RowNumber for $type {
            const MOST_ROWS: u64 = <$type>::MAX as u64;

            #[inline]
            fn of_row(row: usize) -> Self {
                row as Self + $first
            }

            #[inline]
            fn row(self) -> usize {
                usize::try_from(self).map_or(usize::MAX, |number| number.wrapping_sub($first))
            }
        }
    )*};
}
pivots!(usize: 0, i32: 1, i64: 1);
