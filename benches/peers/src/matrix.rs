//! The column-major buffers that all contestants share.

use std::cell::Cell;
use std::ffi::c_int;

use aligned_vec::{AVec, ConstAlign};
use anyhow::{Context, Result};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use splitblas_cli::machine::ensure_memory;

use crate::args::Args;

/// Aligned to a cache line, on ordinary pages. Its elements are cells because libraries write
/// to them through shared references.
pub struct Matrix<T> {
    data: AVec<Cell<T>, ConstAlign<64>>,
    pub rows: usize,
    pub cols: usize,
    pub ld: usize,
}

impl<T: Copy + Default> Matrix<T> {
    /// A matrix of `entry(i, j)`, with the leading dimension that the command line asks for.
    pub fn new(
        args: &Args,
        rows: usize,
        cols: usize,
        entry: impl FnMut(usize, usize) -> T,
    ) -> Result<Self> {
        let ld = args.leading_dimension(rows);
        ensure_memory(ld as f64 * cols as f64 * size_of::<T>() as f64)
            .with_context(|| format!("a {rows}×{cols} matrix is too large"))?;
        let data = AVec::from_iter(64, (0..ld * cols).map(|_| Cell::default()));
        let matrix = Self { data, rows, cols, ld };
        matrix.fill(entry);
        Ok(matrix)
    }

    pub fn zeros(args: &Args, rows: usize, cols: usize) -> Result<Self> {
        Self::new(args, rows, cols, |_, _| T::default())
    }

    pub fn fill(&self, mut entry: impl FnMut(usize, usize) -> T) {
        for (j, column) in self.data.chunks(self.ld).enumerate() {
            for (i, cell) in column[..self.rows].iter().enumerate() {
                cell.set(entry(i, j));
            }
        }
    }

    pub fn get(&self, i: usize, j: usize) -> T {
        self.data[i + j * self.ld].get()
    }

    /// An entry of the matrix or of its transpose.
    pub fn op(&self, transposed: bool, i: usize, j: usize) -> T {
        if transposed { self.get(j, i) } else { self.get(i, j) }
    }

    /// The row and column strides of the matrix or of its transpose.
    pub fn strides(&self, transposed: bool) -> [usize; 2] {
        if transposed { [self.ld, 1] } else { [1, self.ld] }
    }

    /// The address and leading dimension, as BLAS takes them.
    pub fn raw(&self) -> (*mut T, c_int) {
        (self.data.as_ptr().cast_mut().cast(), self.ld as c_int)
    }

    /// The entries to check: the corners, where edge tiles lie, and a scattering of others.
    pub fn probes(&self) -> impl Iterator<Item = (usize, usize)> + use<T> {
        let (rows, cols) = (self.rows, self.cols);
        let mut rng = SmallRng::seed_from_u64(0);
        let scattered =
            (0..96).map(move |_| (rng.random_range(0..rows), rng.random_range(0..cols)));
        [(0, 0), (rows - 1, 0), (0, cols - 1), (rows - 1, cols - 1)].into_iter().chain(scattered)
    }
}
