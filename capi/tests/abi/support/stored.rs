//! A batch of matrices as a BLAS caller stores it, with NaN in every gap.

use splitblas::Complex32;

use super::call::Int;
use super::mapping::Mapping;

/// Its bytes, repeated, are a quiet NaN in BF16 and in FP32.
const GAP: u8 = 0xFF;
/// Gaps are filled and checked for this many elements after each column, so that the rest of a
/// huge one is never touched.
const WATCHED: usize = 4;

pub const UNREAD: Complex32 = Complex32::new(f32::from_bits(!0), f32::from_bits(!0));

/// The value is the size in bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Bf16 = 2,
    Real = 4,
    Complex = 8,
}

#[derive(Clone, Copy)]
pub struct Layout {
    pub element: Element,
    pub count: usize,
    pub rows: usize,
    pub cols: usize,
    pub by_rows: bool,
    /// Elements between one column, or row, and the next.
    pub gap: usize,
}

pub struct Stored {
    layout: Layout,
    memory: Mapping,
}

impl Layout {
    /// The length of a contiguous run, and the runs in one matrix.
    fn runs(self) -> (usize, usize) {
        if self.by_rows { (self.cols, self.rows) } else { (self.rows, self.cols) }
    }

    fn lead(self) -> usize {
        self.runs().0.max(1) + self.gap
    }

    fn stride(self) -> usize {
        self.lead() * self.runs().1
    }

    fn offset(self, (matrix, row, col): (usize, usize, usize)) -> usize {
        let (along, run) = if self.by_rows { (col, row) } else { (row, col) };
        (matrix * self.stride() + run * self.lead() + along) * self.element as usize
    }

    pub fn positions(self) -> impl Iterator<Item = (usize, usize, usize)> {
        let Self { count, rows, cols, .. } = self;
        (0..count * rows * cols).map(move |at| (at / (rows * cols), at / cols % rows, at % cols))
    }

    /// The bytes of the gaps that are watched.
    fn gaps(self) -> impl Iterator<Item = usize> {
        let ((length, runs), size) = (self.runs(), self.element as usize);
        let inner = if length == 0 { 0 } else { (self.count * runs).saturating_sub(1) };
        let starts = (0..inner).map(move |run| (run * self.lead() + length) * size);
        starts.flat_map(move |start| start..start + self.gap.min(WATCHED) * size)
    }
}

impl Stored {
    pub fn new(layout: Layout, mut value: impl FnMut(usize, usize, usize) -> Complex32) -> Self {
        let size = layout.element as usize;
        let last = layout.positions().last();
        let mut memory = Mapping::zeroed(last.map_or(0, |last| layout.offset(last) + size));
        layout.gaps().for_each(|byte| memory[byte] = GAP);
        for position @ (matrix, row, col) in layout.positions() {
            let Complex32 { re, im } = value(matrix, row, col);
            let bytes = &mut memory[layout.offset(position)..][..size];
            match layout.element {
                Element::Bf16 => {
                    bytes.copy_from_slice(&((re.to_bits() >> 16) as u16).to_ne_bytes())
                }
                _ => bytes.copy_from_slice(&[re, im].map(f32::to_ne_bytes).as_flattened()[..size]),
            }
        }
        Self { layout, memory }
    }

    pub fn pointer(&self) -> *mut u8 {
        self.memory.start()
    }

    pub fn lead(&self) -> Int {
        let value = self.layout.lead() as i64;
        Int { value, illegal: value - self.layout.gap as i64 - 1 }
    }

    pub fn stride(&self) -> Int {
        self.layout.stride().into()
    }

    /// Describes the first difference from `expected`, which lists values as `positions` does.
    pub fn difference(&self, expected: &[Complex32]) -> Option<String> {
        let (layout, memory) = (self.layout, &self.memory);
        if let Some(byte) = layout.gaps().find(|&byte| memory[byte] != GAP) {
            return Some(format!("the gap at byte {byte} was written"));
        }
        layout.positions().zip(expected).find_map(|(position, expected)| {
            let bytes = &memory[layout.offset(position)..][..layout.element as usize];
            let found = bytes.as_chunks().0.iter().map(|&part| f32::from_ne_bytes(part));
            let mut parts = found.zip([expected.re, expected.im]);
            let (found, wanted) = parts.find(|(x, y)| x != y && x.to_bits() != y.to_bits())?;
            Some(format!("{position:?} holds {found}, not {wanted}"))
        })
    }
}
