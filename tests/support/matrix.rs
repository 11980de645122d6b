//! Owned matrices in any layout, with NaN in the gaps between their elements.

use rand::prelude::*;
use splitblas::{Complex32, Error, MatMut, MatRef, bf16};
use std::fmt::{self, Debug, Display};
use std::ops::{Index, IndexMut, Mul};

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub trait Element: Copy + Debug {
    /// A NaN that no arithmetic produces, because it is not quiet.
    const POISON: Self;

    fn bits(self) -> u64;
}

impl Element for f32 {
    const POISON: Self = Self::from_bits(0x7FA5_A5A5);

    fn bits(self) -> u64 {
        self.to_bits().into()
    }
}

impl Element for f64 {
    const POISON: Self = Self::from_bits(0x7FF5_A5A5_A5A5_A5A5);

    fn bits(self) -> u64 {
        self.to_bits()
    }
}

impl Element for bf16 {
    const POISON: Self = Self::from_bits(0x7FA5);

    fn bits(self) -> u64 {
        self.to_bits().into()
    }
}

impl Element for Complex32 {
    const POISON: Self = Self::new(f32::POISON, f32::POISON);

    fn bits(self) -> u64 {
        self.re.bits() << 32 | self.im.bits()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Cols,
    Rows,
    /// With a leading dimension that is larger than it need be.
    PaddedCols,
    PaddedRows,
    /// With a leading dimension that is a multiple of 1024.
    RoundCols,
    RoundRows,
    /// Neither stride is 1.
    Scattered,
}

impl Layout {
    pub const COMMON: [Self; 5] =
        [Self::Cols, Self::Rows, Self::PaddedCols, Self::PaddedRows, Self::Scattered];
    /// One for each way in which the library reads a matrix.
    pub const KINDS: [Self; 3] = [Self::PaddedCols, Self::PaddedRows, Self::Scattered];
    pub const ORDERS: [Self; 2] = [Self::PaddedCols, Self::PaddedRows];

    pub fn random<const N: usize>(rng: &mut StdRng) -> [Self; N] {
        std::array::from_fn(|_| Self::COMMON[rng.random_range(0..Self::COMMON.len())])
    }

    /// Every way to give three matrices one of `layouts` each.
    pub fn triples(layouts: &[Self]) -> impl Iterator<Item = [Self; 3]> {
        let n = layouts.len();
        (0..n * n * n).map(move |index| [index, index / n, index / n / n].map(|i| layouts[i % n]))
    }

    pub fn strides(self, rows: usize, cols: usize) -> (usize, usize) {
        match self {
            Self::Cols => (1, rows),
            Self::Rows => (cols, 1),
            Self::PaddedCols => (1, rows + 3),
            Self::PaddedRows => (cols + 5, 1),
            Self::RoundCols => (1, rows.next_multiple_of(1024)),
            Self::RoundRows => (cols.next_multiple_of(1024), 1),
            Self::Scattered => (2, 2 * rows + 1),
        }
    }
}

#[derive(Clone)]
pub struct Matrix<T = f32> {
    data: Vec<T>,
    offset: usize,
    shape: (usize, usize),
    strides: (usize, usize),
}

impl<T: Element> Matrix<T> {
    /// Column-major.
    pub fn from_fn(rows: usize, cols: usize, value: impl FnMut(usize, usize) -> T) -> Self {
        Self::build((rows, cols), (1, rows), 0, value)
    }

    pub fn from_rows<const N: usize>(rows: &[[T; N]]) -> Self {
        Self::from_fn(rows.len(), N, |i, j| rows[i][j])
    }

    pub fn filled(rows: usize, cols: usize, value: T) -> Self {
        Self::from_fn(rows, cols, |_, _| value)
    }

    fn build(
        shape: (usize, usize),
        strides: (usize, usize),
        offset: usize,
        mut value: impl FnMut(usize, usize) -> T,
    ) -> Self {
        const MARGIN: usize = 16;
        let len = offset + (shape.0 * strides.0).max(shape.1 * strides.1) + MARGIN;
        let mut matrix = Self { data: vec![T::POISON; len], offset, shape, strides };
        matrix.indices().for_each(|(i, j)| matrix[(i, j)] = value(i, j));
        matrix
    }

    pub fn stored(&self, layout: Layout) -> Self {
        Self::build(self.shape, layout.strides(self.rows(), self.cols()), 0, |i, j| self[(i, j)])
    }

    /// The same matrix, `offset` elements into its allocation.
    pub fn shifted(&self, offset: usize) -> Self {
        Self::build(self.shape, self.strides, offset, |i, j| self[(i, j)])
    }

    /// The same layout, with other values.
    pub fn map<U: Element>(&self, mut value: impl FnMut(usize, usize, T) -> U) -> Matrix<U> {
        Matrix::build(self.shape, self.strides, self.offset, |i, j| value(i, j, self[(i, j)]))
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.cols(), self.rows(), |i, j| self[(j, i)])
    }

    pub fn rows(&self) -> usize {
        self.shape.0
    }

    pub fn cols(&self) -> usize {
        self.shape.1
    }

    pub fn indices(&self) -> impl Iterator<Item = (usize, usize)> + use<T> {
        let (rows, cols) = self.shape;
        (0..cols).flat_map(move |j| (0..rows).map(move |i| (i, j)))
    }

    /// The elements of a column-major matrix without gaps.
    pub fn values(&self) -> &[T] {
        assert_eq!(self.strides, (1, self.rows()));
        &self.data[self.offset..][..self.rows() * self.cols()]
    }

    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.data[self.offset..].as_mut_ptr()
    }

    pub fn view(&self) -> MatRef<'_, T> {
        let Self { data, offset, shape, strides } = self;
        MatRef::new(&data[*offset..], shape.0, shape.1, strides.0, strides.1).unwrap()
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        let Self { data, offset, shape, strides } = self;
        MatMut::new(&mut data[*offset..], shape.0, shape.1, strides.0, strides.1).unwrap()
    }

    /// A copy as `routine` leaves it. The routine must succeed, and write nothing but elements.
    #[track_caller]
    pub fn updated(&self, routine: impl FnOnce(MatMut<'_, T>) -> Result<(), Error>) -> Self {
        let mut result = self.clone();
        routine(result.view_mut()).unwrap();
        let mut gaps = result.clone();
        self.indices().for_each(|index| gaps[index] = T::POISON);
        let is_intact = gaps.data.iter().all(|x| x.bits() == T::POISON.bits());
        assert!(is_intact, "a write fell outside the elements of {self:?}");
        result
    }

    pub fn first_difference(&self, other: &Self) -> Option<(usize, usize)> {
        assert_eq!(self.shape, other.shape);
        self.indices().find(|&index| self[index].bits() != other[index].bits())
    }

    #[track_caller]
    pub fn assert_same_bits(&self, expected: &Self, case: impl Display) {
        if let Some(index) = self.first_difference(expected) {
            panic!("{case}: {index:?} is {:?}, not {:?}", self[index], expected[index]);
        }
    }

    fn position(&self, (i, j): (usize, usize)) -> usize {
        assert!(i < self.rows() && j < self.cols());
        self.offset + i * self.strides.0 + j * self.strides.1
    }
}

impl Matrix {
    /// Uniform in [−1, 1], with every bit of the significand in use.
    pub fn random(rng: &mut StdRng, rows: usize, cols: usize) -> Self {
        Self::from_fn(rows, cols, |_, _| rng.random_range(-1.0..1.0f64) as f32)
    }

    /// Whole numbers from −`most` to `most`.
    pub fn integers(rng: &mut StdRng, rows: usize, cols: usize, most: i32) -> Self {
        Self::from_fn(rows, cols, |_, _| rng.random_range(-most..=most) as f32)
    }
}

impl<T: Element + Mul<Output = T>> Matrix<T> {
    pub fn scaled(&self, factor: T) -> Self {
        self.map(|_, _, x| x * factor)
    }
}

impl<T: Element + PartialEq> PartialEq for Matrix<T> {
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape && self.indices().all(|index| self[index] == other[index])
    }
}

impl<T: Element> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, index: (usize, usize)) -> &T {
        &self.data[self.position(index)]
    }
}

impl<T: Element> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, index: (usize, usize)) -> &mut T {
        let position = self.position(index);
        &mut self.data[position]
    }
}

impl<T> Debug for Matrix<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}x{}, strides {:?}]", self.shape.0, self.shape.1, self.strides)
    }
}
