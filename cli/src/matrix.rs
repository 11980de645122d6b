//! Owned dense matrices of FP32 or FP64 values.

use std::fmt;

use anyhow::{Context, Result};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use splitblas::{MatMut, MatRef, Order};

/// A type in which matrices are read and written.
pub trait Element: bytemuck::Pod + Into<f64> {
    const NAME: &str;
    const SMALLEST_NORMAL: f64;

    fn nearest(value: f64) -> Self;
}

impl Element for f32 {
    const NAME: &str = "FP32";
    const SMALLEST_NORMAL: f64 = f32::MIN_POSITIVE as f64;

    fn nearest(value: f64) -> Self {
        value as f32
    }
}

impl Element for f64 {
    const NAME: &str = "FP64";
    const SMALLEST_NORMAL: f64 = f64::MIN_POSITIVE;

    fn nearest(value: f64) -> Self {
        value
    }
}

/// An array's dimensions as NumPy sees them. A vector is stored as a column and a scalar as 1×1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Scalar,
    Vector(usize),
    Matrix(usize, usize),
}

impl Shape {
    pub fn rows(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Vector(rows) | Self::Matrix(rows, _) => rows,
        }
    }

    pub fn cols(self) -> usize {
        match self {
            Self::Scalar | Self::Vector(_) => 1,
            Self::Matrix(_, cols) => cols,
        }
    }

    /// The size of a dense array of `T`, as a float because a file may claim any shape.
    pub fn bytes<T>(self) -> f64 {
        self.rows() as f64 * self.cols() as f64 * size_of::<T>() as f64
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Vector(len) => write!(f, "a vector of {len}"),
            _ => write!(f, "a {}×{} matrix", self.rows(), self.cols()),
        }
    }
}

/// A stream of values uniform in [−1, 1], the same on every run. They are drawn in FP64, so that
/// even small ones fill an FP32 significand.
pub fn uniform() -> impl FnMut() -> f64 {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    move || rng.random_range(-1.0..=1.0)
}

#[derive(Debug)]
pub struct Matrix<T> {
    shape: Shape,
    order: Order,
    values: Vec<T>,
}

impl<T: Element> Matrix<T> {
    pub fn zeros(shape: Shape, order: Order) -> Result<Self> {
        let values = (shape.rows().checked_mul(shape.cols()))
            .and_then(|len| bytemuck::allocation::try_zeroed_vec(len).ok())
            .with_context(|| format!("not enough memory for {shape}"))?;
        Ok(Self { shape, order, values })
    }

    /// A column-major matrix of the values nearest to `entry(i, j)`, which is called in that order.
    pub fn from_fn(
        rows: usize,
        cols: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self> {
        let mut matrix = Self::zeros(Shape::Matrix(rows, cols), Order::ColMajor)?;
        for (j, column) in matrix.values.chunks_mut(rows.max(1)).enumerate() {
            for (i, value) in column.iter_mut().enumerate() {
                *value = T::nearest(entry(i, j));
            }
        }
        Ok(matrix)
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn order(&self) -> Order {
        self.order
    }

    /// Every value, in storage order.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The row and column of `values()[index]`.
    pub fn position(&self, index: usize) -> (usize, usize) {
        let (rows, cols) = (self.shape.rows(), self.shape.cols());
        match self.order {
            Order::ColMajor => (index % rows, index / rows),
            Order::RowMajor => (index / cols, index % cols),
        }
    }

    pub fn view(&self) -> MatRef<'_, T> {
        let (rows, cols) = (self.shape.rows(), self.shape.cols());
        match self.order {
            Order::ColMajor => MatRef::col_major(&self.values, rows, cols),
            Order::RowMajor => MatRef::row_major(&self.values, rows, cols),
        }
        .expect("the values fill the shape")
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        let (rows, cols) = (self.shape.rows(), self.shape.cols());
        match self.order {
            Order::ColMajor => MatMut::col_major(&mut self.values, rows, cols),
            Order::RowMajor => MatMut::row_major(&mut self.values, rows, cols),
        }
        .expect("the values fill the shape")
    }
}
