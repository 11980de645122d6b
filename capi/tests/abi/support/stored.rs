//! Copies of a batch of matrices in a BLAS caller's memory, with NaN in every gap.

use std::ops::Range;

use splitblas::Complex32;

use super::call::Int;
use super::common::matrix::Matrix;
use super::mapping::Mapping;

/// Its bytes, repeated, are a quiet NaN in BF16 and in FP32.
const GAP: u8 = 0xFF;
/// Gaps are filled and checked for this many elements after each column, so that the rest of a
/// huge one is never touched.
const WATCHED: usize = 4;

/// The value is the size in bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Bf16 = 2,
    Real = 4,
    Complex = 8,
}

/// Column-major, one matrix after another.
pub struct Stored {
    size: usize,
    rows: usize,
    cols: usize,
    /// Elements between one column and the next.
    gap: usize,
    memory: Mapping,
}

impl Stored {
    pub fn new(element: Element, gap: usize, batch: &[Matrix<Complex32>]) -> Self {
        let (size, rows, cols) = (element as usize, batch[0].rows(), batch[0].cols());
        let len =
            if rows == 0 { 0 } else { (batch.len() * cols * (rows + gap)).saturating_sub(gap) };
        let mut stored = Self { size, rows, cols, gap, memory: Mapping::zeroed(len * size) };
        stored.gaps().for_each(|byte| stored.memory[byte] = GAP);
        for (at, Complex32 { re, im }) in stored.elements(batch) {
            let bytes = &mut stored.memory[at];
            match element {
                Element::Bf16 => {
                    bytes.copy_from_slice(&((re.to_bits() >> 16) as u16).to_ne_bytes())
                }
                _ => bytes.copy_from_slice(&[re, im].map(f32::to_ne_bytes).as_flattened()[..size]),
            }
        }
        stored
    }

    /// Each value of `batch`, with the bytes that it occupies.
    fn elements<'a>(
        &self,
        batch: &'a [Matrix<Complex32>],
    ) -> impl Iterator<Item = (Range<usize>, Complex32)> + use<'a> {
        let Self { size, rows, gap, .. } = *self;
        let starts = (0..).map(move |index| (index + index / rows.max(1) * gap) * size);
        starts.map(move |at| at..at + size).zip(batch.iter().flat_map(Matrix::values).copied())
    }

    /// The bytes of the gaps that are watched.
    fn gaps(&self) -> impl Iterator<Item = usize> + use<> {
        let Self { size, rows, gap, .. } = *self;
        let starts = (rows * size..self.memory.len()).step_by((rows.max(1) + gap) * size);
        starts.flat_map(move |start| start..start + gap.min(WATCHED) * size)
    }

    /// The address, the leading dimension and the stride from one matrix to the next.
    pub fn arguments(&self) -> (*mut u8, Int, Int) {
        let least = self.rows.max(1);
        let lead = Int { illegal: least as i64 - 1, ..(least + self.gap).into() };
        (self.memory.start(), lead, ((least + self.gap) * self.cols).into())
    }

    /// Describes the first difference from `expected`.
    pub fn difference(&self, expected: &[Matrix<Complex32>]) -> Option<String> {
        if let Some(byte) = self.gaps().find(|&byte| self.memory[byte] != GAP) {
            return Some(format!("the gap at byte {byte} was written"));
        }
        self.elements(expected).find_map(|(at, Complex32 { re, im })| {
            let found = self.memory[at.clone()].as_chunks().0.iter();
            let mut parts = found.map(|&part| f32::from_ne_bytes(part)).zip([re, im]);
            let (found, wanted) = parts.find(|(x, y)| x != y && x.to_bits() != y.to_bits())?;
            Some(format!("bytes {at:?} hold {found}, not {wanted}"))
        })
    }
}
