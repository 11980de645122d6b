//! Matrices beside memory that cannot be read.

use super::support::*;
use crate::{MatMut, MatRef};

/// A matrix in a mapping of its own, right up against a page that cannot be read.
pub struct Mapped<T = f32> {
    mapping: (*mut libc::c_void, usize),
    start: *mut T,
    shape: (usize, usize),
    strides: (usize, usize),
}

#[derive(Clone, Copy)]
pub enum Fence {
    Before,
    After,
}

impl<T: Element> Mapped<T> {
    pub fn new(matrix: &Matrix<T>, strides: (usize, usize), fence: Fence) -> Self {
        const PAGE: usize = 64 << 10;
        let shape = (matrix.rows(), matrix.cols());
        let bytes = size_of::<T>() * ((shape.0 - 1) * strides.0 + (shape.1 - 1) * strides.1 + 1);
        let (usable, len) = (bytes.next_multiple_of(PAGE), bytes.next_multiple_of(PAGE) + 2 * PAGE);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE;
        // SAFETY: a new mapping aliases nothing, and all but its first and last page is opened.
        let mut mapped = unsafe {
            let mapping = libc::mmap(std::ptr::null_mut(), len, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(mapping, libc::MAP_FAILED);
            let open = mapping.byte_add(PAGE);
            assert_eq!(libc::mprotect(open, usable, libc::PROT_READ | libc::PROT_WRITE), 0);
            let start = open.byte_add(if let Fence::After = fence { usable - bytes } else { 0 });
            Self { mapping: (mapping, len), start: start.cast(), shape, strides }
        };
        let mut view = mapped.view_mut();
        matrix.indices().for_each(|at| view[at] = matrix[at]);
        mapped
    }

    pub fn view(&self) -> MatRef<'_, T> {
        let Self { start, shape, strides, .. } = *self;
        // SAFETY: the elements lie in the open part of the mapping.
        unsafe { MatRef::from_raw_parts(start, shape.0, shape.1, strides.0, strides.1) }
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        let Self { start, shape, strides, .. } = *self;
        // SAFETY: as above, and the strides keep the elements apart.
        unsafe { MatMut::from_raw_parts(start, shape.0, shape.1, strides.0, strides.1) }
    }

    pub fn values(&self) -> Matrix<T> {
        Matrix::from_fn(self.shape.0, self.shape.1, |i, j| self.view()[(i, j)])
    }
}

impl<T> Drop for Mapped<T> {
    fn drop(&mut self) {
        // SAFETY: no view outlives `self`.
        unsafe { libc::munmap(self.mapping.0, self.mapping.1) };
    }
}
