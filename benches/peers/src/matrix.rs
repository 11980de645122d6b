//! The column-major buffers that all contestants share.

use std::cell::Cell;
use std::ffi::c_int;

use aligned_vec::{AVec, ConstAlign};
use anyhow::{Context, Result};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use splitblas_cli::machine::ensure_memory;

use crate::args::Args;

const CACHE_LINE: usize = 64;
/// The copies of an overwritten input fill at most this much, so that all stay in L1.
const BYTES_OF_COPIES: usize = 16 << 10;
/// The most terms that the check of one answer sums, unless that leaves too few probes.
const TERMS_TO_CHECK: usize = 400_000;

/// How many copies to keep of an input of this size that each call overwrites. Reading the clock
/// takes as long as the shortest calls, so many of those must be timed together.
pub fn copies_in_cache(bytes: usize) -> usize {
    (BYTES_OF_COPIES / bytes).clamp(1, 64)
}

/// Aligned to a cache line, on ordinary pages. Its elements are cells because libraries write
/// to them through shared references.
pub struct Matrix<T> {
    data: AVec<Cell<T>, ConstAlign<CACHE_LINE>>,
    pub rows: usize,
    pub cols: usize,
    pub ld: usize,
    /// Only `restore` and `next` reach those after the first.
    pub copies: usize,
    /// The elements from one copy to the next.
    stride: usize,
    /// The offset of the copy that `next` returns.
    cursor: Cell<usize>,
}

impl<T: Copy + Default> Matrix<T> {
    /// A matrix of `entry(i, j)`, with the leading dimension that the command line asks for.
    pub fn new(
        args: &Args,
        rows: usize,
        cols: usize,
        entry: impl FnMut(usize, usize) -> T,
    ) -> Result<Self> {
        Self::zeros(args, rows, cols).inspect(|matrix| matrix.fill(entry))
    }

    pub fn zeros(args: &Args, rows: usize, cols: usize) -> Result<Self> {
        Self::copies(args, rows, cols, 1)
    }

    /// Zeros, in several copies for successive calls to overwrite.
    pub fn copies(args: &Args, rows: usize, cols: usize, copies: usize) -> Result<Self> {
        let ld = args.leading_dimension(rows);
        ensure_memory(ld as f64 * cols as f64 * (copies * size_of::<T>()) as f64)
            .with_context(|| format!("a {rows}×{cols} matrix is too large"))?;
        let stride = (ld * cols).next_multiple_of(CACHE_LINE / size_of::<T>());
        let data = AVec::from_iter(CACHE_LINE, (0..stride * copies).map(|_| Cell::default()));
        Ok(Self { data, rows, cols, ld, copies, stride, cursor: Cell::new(0) })
    }

    /// The size of one copy.
    pub fn bytes(&self) -> usize {
        self.stride * size_of::<T>()
    }

    /// Makes every copy equal to `original`, and the first of them the next.
    pub fn restore(&self, original: &Self) {
        assert_eq!((self.ld, self.stride), (original.ld, original.stride));
        for copy in self.data.chunks(self.stride) {
            copy.iter().zip(original.data.iter()).for_each(|(to, from)| to.set(from.get()));
        }
        self.cursor.set(0);
    }

    /// The address of each copy in turn.
    pub fn next(&self) -> *mut T {
        let (offset, after) = (self.cursor.get(), self.cursor.get() + self.stride);
        self.cursor.set(if after < self.data.len() { after } else { 0 });
        self.raw().0.wrapping_add(offset)
    }

    pub fn fill(&self, mut entry: impl FnMut(usize, usize) -> T) {
        for (j, column) in self.data.chunks(self.ld).take(self.cols).enumerate() {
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
    /// Each is a sum of about `terms` terms.
    pub fn probes(&self, terms: usize) -> impl Iterator<Item = (usize, usize)> + use<T> {
        let (rows, cols) = (self.rows, self.cols);
        let mut rng = SmallRng::seed_from_u64(0);
        let scattered = (0..(TERMS_TO_CHECK / terms).clamp(4, 96))
            .map(move |_| (rng.random_range(0..rows), rng.random_range(0..cols)));
        [(0, 0), (rows - 1, 0), (0, cols - 1), (rows - 1, cols - 1)].into_iter().chain(scattered)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[test]
    fn each_call_gets_its_own_aligned_copy_of_the_input() {
        let args = &Args::parse_from(["peers"]);
        let original = Matrix::new(args, 3, 2, |i, j| (1 + i + 3 * j) as f32).unwrap();
        let copies = Matrix::copies(args, 3, 2, 4).unwrap();
        for calls in [3, 4] {
            copies.restore(&original);
            for address in (0..calls).map(|_| copies.next()) {
                assert_eq!(address.addr() % CACHE_LINE, 0);
                // SAFETY: a copy has six elements, which are cells.
                assert_eq!(unsafe { address.add(5).replace(0.0) }, 6.0);
            }
            assert_eq!(copies.get(2, 1), 0.0);
        }
    }
}
