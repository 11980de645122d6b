//! Views of the memory that Python objects lend through the buffer protocol.
//!
//! As in NumPy, nothing stops another Python thread from writing an array that a call is using.

use std::marker::PhantomData;
use std::slice;

use pyo3::buffer::PyUntypedBuffer;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use splitblas::{Complex32, MatMut, MatRef, bf16};

/// An element type, and its code in a buffer's format.
///
/// # Safety
/// Every bit pattern is a valid value.
pub unsafe trait Element: Copy + Send + Sync {
    const FORMAT: &[u8];
}

macro_rules! elements {
    ($($type:ty = $format:literal),*) => {
        // SAFETY: each is made of floating-point numbers, without padding.
        $(unsafe impl Element for $type { const FORMAT: &[u8] = $format; })*
    };
}

// NumPy has no BF16, so its bits travel as `uint16`.
elements!(f32 = b"f", f64 = b"d", Complex32 = b"Zf", bf16 = b"H");

/// An aligned array of `T` whose strides are whole elements.
pub struct Array<T> {
    buffer: PyUntypedBuffer,
    element: PhantomData<T>,
}

impl<T: Element> Array<T> {
    pub fn input(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let buffer = PyUntypedBuffer::get(object)?;
        let native_order = if cfg!(target_endian = "little") { b'<' } else { b'>' };
        let format = match buffer.format().to_bytes() {
            [order, format @ ..] if [b'@', b'=', native_order].contains(order) => format,
            format => format,
        };
        if format != T::FORMAT || buffer.item_size() != size_of::<T>() {
            return Err(PyTypeError::new_err("an array has the wrong type"));
        }
        let mut axes = buffer.shape().iter().zip(buffer.strides());
        let is_aligned = buffer.buf_ptr().cast::<T>().is_aligned()
            && axes.all(|(&len, &stride)| len <= 1 || stride % size_of::<T>() as isize == 0);
        if buffer.suboffsets().is_some() || !(is_aligned || buffer.item_count() == 0) {
            return Err(PyValueError::new_err("an array is not aligned"));
        }
        Ok(Self { buffer, element: PhantomData })
    }

    pub fn output(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let array = Self::input(object)?;
        if array.buffer.readonly() {
            return Err(PyValueError::new_err("an output array is read-only"));
        }
        Ok(array)
    }

    /// The length of the axis `from_end` places before the last, and its stride in elements. An
    /// axis that is missing or of length 1 has no stride, so it broadcasts.
    pub fn axis(&self, from_end: usize) -> (usize, isize) {
        let Some(axis) = self.dimensions().checked_sub(from_end + 1) else { return (1, 0) };
        match self.buffer.shape()[axis] {
            len @ 0..=1 => (len, 0),
            len => (len, self.buffer.strides()[axis] / size_of::<T>() as isize),
        }
    }

    pub fn dimensions(&self) -> usize {
        self.buffer.dimensions()
    }

    /// The layout of the matrices in the last two axes.
    pub fn matrices(&self) -> PyResult<Matrices<'_, T>> {
        let stride = |(len, stride): (usize, isize)| match usize::try_from(stride) {
            Ok(stride) => Ok((len, if len <= 1 { 1 } else { stride })),
            Err(_) => Err(PyValueError::new_err("a matrix has a negative stride")),
        };
        let ((rows, row_stride), (cols, col_stride)) =
            (stride(self.axis(1))?, stride(self.axis(0))?);
        Ok(Matrices { array: self, rows, cols, row_stride, col_stride })
    }

    pub fn as_slice(&self) -> PyResult<&[T]> {
        let (start, len) = self.contiguous()?;
        // SAFETY: the buffer holds so many aligned elements while we hold it.
        Ok(unsafe { slice::from_raw_parts(start, len) })
    }

    /// # Safety
    /// The array must be an [`output`](Self::output) that shares no memory with another in use.
    pub unsafe fn as_mut_slice(&mut self) -> PyResult<&mut [T]> {
        let (start, len) = self.contiguous()?;
        // SAFETY: as in `as_slice`, and the caller guarantees the rest.
        Ok(unsafe { slice::from_raw_parts_mut(start, len) })
    }

    fn contiguous(&self) -> PyResult<(*mut T, usize)> {
        match self.buffer.item_count() {
            0 => Ok((std::ptr::dangling_mut(), 0)),
            len if self.buffer.is_c_contiguous() => Ok((self.buffer.buf_ptr().cast(), len)),
            _ => Err(PyValueError::new_err("an array is not contiguous")),
        }
    }
}

/// The matrices of an array, each named by its distance in elements from the first.
pub struct Matrices<'a, T> {
    array: &'a Array<T>,
    rows: usize,
    cols: usize,
    row_stride: usize,
    col_stride: usize,
}

impl<'a, T> Matrices<'a, T> {
    /// # Safety
    /// `offset` must be that of one of the matrices.
    pub unsafe fn at(&self, offset: isize) -> MatRef<'a, T> {
        let Self { rows, cols, row_stride, col_stride, .. } = *self;
        // SAFETY: the buffer holds the elements of each of its matrices.
        unsafe { MatRef::from_raw_parts(self.start(offset), rows, cols, row_stride, col_stride) }
    }

    /// # Safety
    /// Likewise, and the array must be an [`Array::output`] whose elements are distinct from one
    /// another and from those of any other view in use.
    pub unsafe fn at_mut(&self, offset: isize) -> MatMut<'a, T> {
        let Self { rows, cols, row_stride, col_stride, .. } = *self;
        // SAFETY: as in `at`, and the caller guarantees the rest.
        unsafe { MatMut::from_raw_parts(self.start(offset), rows, cols, row_stride, col_stride) }
    }

    fn start(&self, offset: isize) -> *mut T {
        self.array.buffer.buf_ptr().cast::<T>().wrapping_offset(offset)
    }
}
