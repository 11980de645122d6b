//! Checked, strided, borrowed views. Transposition and storage order are strides.

mod shared;

pub(crate) use shared::SharedMatrix;

use crate::Error;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut, Range};

/// A read-only view whose element (i, j) is `i * row_stride + j * col_stride` from the start.
pub struct MatRef<'a, T = f32> {
    ptr: *const T,
    rows: usize,
    cols: usize,
    row_stride: usize,
    col_stride: usize,
    borrow: PhantomData<&'a T>,
}

/// A mutable view, laid out like a [`MatRef`], whose elements are all distinct.
pub struct MatMut<'a, T = f32> {
    view: MatRef<'a, T>,
    borrow: PhantomData<&'a mut T>,
}

impl<T> Clone for MatRef<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}
impl<T> Copy for MatRef<'_, T> {}

// SAFETY: a `MatRef` gives the access that `&T` gives.
unsafe impl<T: Sync> Send for MatRef<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for MatRef<'_, T> {}
// SAFETY: a `MatMut` gives the access that `&mut T` gives.
unsafe impl<T: Send> Send for MatMut<'_, T> {}

/// Checks that an array with these `(count, stride)` axes lies within `len` elements.
pub(crate) fn check_bounds(len: usize, axes: &[(usize, usize)]) -> Result<(), Error> {
    if axes.iter().any(|&(count, _)| count == 0) {
        return Ok(());
    }
    let reach = |&(count, stride): &(usize, usize)| (count - 1).saturating_mul(stride);
    let needed = axes.iter().map(reach).fold(1, usize::saturating_add);
    if needed > len { Err(Error::OutOfBounds { needed, len }) } else { Ok(()) }
}

/// Checks that each of the axes, which are in bounds, steps over all those with shorter strides.
pub(crate) fn check_distinct<const N: usize>(mut axes: [(usize, usize); N]) -> Result<(), Error> {
    if axes.iter().any(|&(count, _)| count == 0) {
        return Ok(());
    }
    axes.sort_unstable_by_key(|&(_, stride)| stride);
    let mut covered = 1;
    for (count, stride) in axes {
        if count > 1 && stride < covered {
            return Err(Error::Overlap);
        }
        covered += (count - 1) * stride;
    }
    Ok(())
}

impl<'a, T> MatRef<'a, T> {
    /// Views `data` with any strides.
    ///
    /// # Errors
    /// [`Error::OutOfBounds`] if `data` is too short.
    #[inline]
    pub fn new(
        data: &'a [T],
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self, Error> {
        check_bounds(data.len(), &[(rows, row_stride), (cols, col_stride)])?;
        // SAFETY: every element lies in `data`, which stays borrowed.
        Ok(unsafe { Self::from_raw_parts(data.as_ptr(), rows, cols, row_stride, col_stride) })
    }

    /// Views `data` as one column after another. Fails like [`new`](Self::new).
    #[inline]
    pub fn col_major(data: &'a [T], rows: usize, cols: usize) -> Result<Self, Error> {
        Self::new(data, rows, cols, 1, rows)
    }

    /// Views `data` as one row after another. Fails like [`new`](Self::new).
    #[inline]
    pub fn row_major(data: &'a [T], rows: usize, cols: usize) -> Result<Self, Error> {
        Self::new(data, rows, cols, cols, 1)
    }

    /// Views foreign memory.
    ///
    /// # Safety
    /// Every element that is read through the view must be aligned, initialised and left
    /// unchanged for `'a`. If none is, `ptr` may be null.
    #[inline]
    pub const unsafe fn from_raw_parts(
        ptr: *const T,
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Self {
        Self { ptr, rows, cols, row_stride, col_stride, borrow: PhantomData }
    }

    /// The transposed view of the same elements.
    #[inline]
    #[must_use]
    pub fn transpose(self) -> Self {
        let Self { rows, cols, row_stride, col_stride, .. } = self;
        Self { rows: cols, cols: rows, row_stride: col_stride, col_stride: row_stride, ..self }
    }

    /// The view of some rows and columns.
    ///
    /// # Panics
    /// If a range is reversed or reaches outside the view.
    #[inline]
    #[must_use]
    pub fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.start <= rows.end && rows.end <= self.rows, "rows outside the view");
        assert!(cols.start <= cols.end && cols.end <= self.cols, "columns outside the view");
        Self { ptr: self.at(rows.start, cols.start), rows: rows.len(), cols: cols.len(), ..self }
    }

    /// The address of element (i, j), which need not exist.
    #[inline]
    pub(crate) fn at(&self, i: usize, j: usize) -> *const T {
        let offset = i.wrapping_mul(self.row_stride).wrapping_add(j.wrapping_mul(self.col_stride));
        self.ptr.wrapping_add(offset)
    }

    /// Whether each column is contiguous.
    #[inline]
    pub(crate) fn has_contiguous_cols(&self) -> bool {
        self.row_stride == 1 || self.rows <= 1
    }

    /// Whether both view the same elements in the same places.
    #[inline]
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let identity = |view: &Self| (view.ptr, view.shape(), view.row_stride, view.col_stride);
        identity(self) == identity(other)
    }

    /// Whether the rows are contiguous and the columns are not.
    #[inline]
    pub(crate) fn is_row_major(&self) -> bool {
        self.row_stride != 1 && self.col_stride == 1
    }

    /// Column `j`, if it is contiguous.
    #[inline]
    pub(crate) fn col(self, j: usize) -> Option<&'a [T]> {
        assert!(j < self.cols, "column outside the view");
        if self.rows == 0 {
            return Some(&[]);
        }
        // SAFETY: the slice holds elements of the view and nothing else.
        self.has_contiguous_cols()
            .then(|| unsafe { std::slice::from_raw_parts(self.at(0, j), self.rows) })
    }

    /// Column `j`, which must be contiguous.
    #[inline]
    pub(crate) fn column(self, j: usize) -> &'a [T] {
        self.col(j).expect("the columns are contiguous")
    }

    #[inline]
    fn checked_at(&self, (i, j): (usize, usize)) -> *const T {
        assert!(i < self.rows && j < self.cols, "index outside the view");
        self.at(i, j)
    }
}

impl<'a, T> MatMut<'a, T> {
    /// Views `data` with any strides under which rows or columns follow one another.
    ///
    /// # Errors
    /// [`Error::OutOfBounds`] if `data` is too short, [`Error::Overlap`] for other strides.
    #[inline]
    pub fn new(
        data: &'a mut [T],
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self, Error> {
        let axes = [(rows, row_stride), (cols, col_stride)];
        check_bounds(data.len(), &axes)?;
        check_distinct(axes)?;
        // SAFETY: the elements are distinct and lie in `data`, which stays borrowed.
        Ok(unsafe { Self::from_raw_parts(data.as_mut_ptr(), rows, cols, row_stride, col_stride) })
    }

    /// Views `data` as one column after another. Fails like [`new`](Self::new).
    #[inline]
    pub fn col_major(data: &'a mut [T], rows: usize, cols: usize) -> Result<Self, Error> {
        Self::new(data, rows, cols, 1, rows)
    }

    /// Views `data` as one row after another. Fails like [`new`](Self::new).
    #[inline]
    pub fn row_major(data: &'a mut [T], rows: usize, cols: usize) -> Result<Self, Error> {
        Self::new(data, rows, cols, cols, 1)
    }

    /// Views foreign memory.
    ///
    /// # Safety
    /// The elements must be distinct, aligned, writable, initialised if they are read, and reached
    /// in no other way for `'a`. If none is used, `ptr` may be null.
    #[inline]
    pub const unsafe fn from_raw_parts(
        ptr: *mut T,
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Self {
        // SAFETY: the caller promises more than a read-only view needs.
        let view = unsafe { MatRef::from_raw_parts(ptr, rows, cols, row_stride, col_stride) };
        Self { view, borrow: PhantomData }
    }

    /// A read-only view of the same elements.
    #[inline]
    pub fn as_ref(&self) -> MatRef<'_, T> {
        self.view
    }

    #[inline]
    pub(crate) fn into_ref(self) -> MatRef<'a, T> {
        self.view
    }

    /// A shorter borrow, to pass to a call and keep this view.
    #[inline]
    pub fn reborrow(&mut self) -> MatMut<'_, T> {
        self.with(self.view)
    }

    /// The transposed view of the same elements.
    #[inline]
    #[must_use]
    pub fn transpose(self) -> Self {
        self.with(self.view.transpose())
    }

    /// The view of some rows and columns. Panics like [`MatRef::block`].
    #[inline]
    #[must_use]
    pub fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        self.with(self.view.block(rows, cols))
    }

    /// The rows before `i`, and the rest. Panics if there are fewer than `i`.
    #[inline]
    pub fn split_at_row(self, i: usize) -> (Self, Self) {
        let part = |rows| self.with(self.view.block(rows, 0..self.cols()));
        (part(0..i), part(i..self.rows()))
    }

    /// The columns before `j`, and the rest. Panics if there are fewer than `j`.
    #[inline]
    pub fn split_at_col(self, j: usize) -> (Self, Self) {
        let (left, right) = self.transpose().split_at_row(j);
        (left.transpose(), right.transpose())
    }

    /// The address of element (i, j), which need not exist.
    #[inline]
    pub(crate) fn at_mut(&mut self, i: usize, j: usize) -> *mut T {
        self.view.at(i, j).cast_mut()
    }

    /// Column `j`, if it is contiguous.
    #[inline]
    pub(crate) fn col_mut(&mut self, j: usize) -> Option<&mut [T]> {
        assert!(j < self.cols(), "column outside the view");
        if self.rows() == 0 {
            return Some(&mut []);
        }
        // SAFETY: the slice holds elements of the view and nothing else, and borrows it.
        self.view
            .has_contiguous_cols()
            .then(|| unsafe { std::slice::from_raw_parts_mut(self.at_mut(0, j), self.rows()) })
    }

    /// Column `j`, which must be contiguous.
    #[inline]
    pub(crate) fn column_mut(&mut self, j: usize) -> &mut [T] {
        self.col_mut(j).expect("the columns are contiguous")
    }

    #[inline]
    fn with(&self, view: MatRef<'a, T>) -> Self {
        Self { view, borrow: PhantomData }
    }
}

macro_rules! shared_view_methods {
    ($type:ident $(. $view:ident)?) => {
        impl<T> $type<'_, T> {
            /// The number of rows.
            #[inline]
            pub const fn rows(&self) -> usize {
                self$(.$view)?.rows
            }

            /// The number of columns.
            #[inline]
            pub const fn cols(&self) -> usize {
                self$(.$view)?.cols
            }

            /// The distance, in elements, from one row to the next.
            #[inline]
            pub const fn row_stride(&self) -> usize {
                self$(.$view)?.row_stride
            }

            /// The distance, in elements, from one column to the next.
            #[inline]
            pub const fn col_stride(&self) -> usize {
                self$(.$view)?.col_stride
            }

            #[inline]
            pub(crate) const fn shape(&self) -> (usize, usize) {
                (self.rows(), self.cols())
            }
        }

        impl<T> Index<(usize, usize)> for $type<'_, T> {
            type Output = T;

            #[inline]
            fn index(&self, index: (usize, usize)) -> &T {
                // SAFETY: the element belongs to the view.
                unsafe { &*self$(.$view)?.checked_at(index) }
            }
        }

        impl<T> fmt::Debug for $type<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($type))
                    .field("shape", &self.shape())
                    .field("strides", &(self.row_stride(), self.col_stride()))
                    .finish()
            }
        }
    };
}
shared_view_methods!(MatRef);
shared_view_methods!(MatMut.view);

impl<T> IndexMut<(usize, usize)> for MatMut<'_, T> {
    #[inline]
    fn index_mut(&mut self, index: (usize, usize)) -> &mut T {
        // SAFETY: the element belongs to the view, which is borrowed exclusively.
        unsafe { &mut *self.view.checked_at(index).cast_mut() }
    }
}
