//! The two FP32 operands of a product, from files or from a seeded generator.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use splitblas::{MatRef, Options, bf16};

use crate::files::Input;
use crate::machine;
use crate::matrix::{Matrix, Shape, uniform};

pub struct Operands {
    a: Matrix<f32>,
    b: Matrix<f32>,
}

impl Operands {
    /// Checks shapes and sizes before reading any values. The caller will need
    /// `bytes_per_entry` of memory for each entry of A, B and their product.
    pub fn read(a_path: &Path, b_path: &Path, bytes_per_entry: usize) -> Result<Self> {
        let (a, b) = (Input::open(a_path)?, Input::open(b_path)?);
        let (a_shape, b_shape) = (a.shape(), b.shape());
        let cannot_multiply = || {
            let (a, b) = (a_path.display(), b_path.display());
            format!("cannot multiply {a} ({a_shape}) by {b} ({b_shape})")
        };
        let inner = match a_shape {
            Shape::Vector(len) => len,
            _ => a_shape.cols(),
        };
        ensure!(
            inner == b_shape.rows(),
            "{}: the inner dimensions, {inner} and {}, differ",
            cannot_multiply(),
            b_shape.rows()
        );
        ensure_fit(a_shape, b_shape, bytes_per_entry).with_context(cannot_multiply)?;
        Ok(Self { a: a.read()?, b: b.read()? })
    }

    /// Square matrices with entries uniform in [−1, 1], the same on every run.
    pub fn random(size: usize, bytes_per_entry: usize) -> Result<Self> {
        let shape = Shape::Matrix(size, size);
        ensure_fit(shape, shape, bytes_per_entry)
            .with_context(|| format!("cannot multiply matrices of size {size}"))?;
        let mut next = uniform();
        let mut generate = || Matrix::from_fn(size, size, |_, _| next());
        Ok(Self { a: generate()?, b: generate()? })
    }

    pub fn round_to_bf16(&mut self) {
        for value in self.a.values_mut().iter_mut().chain(self.b.values_mut()) {
            *value = bf16::from_f32(*value).to_f32();
        }
    }

    /// As in NumPy's `matmul`, a vector on the left is a row.
    pub fn a(&self) -> MatRef<'_> {
        match self.a.shape() {
            Shape::Vector(_) => self.a.view().transpose(),
            _ => self.a.view(),
        }
    }

    pub fn b(&self) -> MatRef<'_> {
        self.b.view()
    }

    /// The values of A and of B, in storage order.
    pub fn values(&self) -> [&[f32]; 2] {
        [self.a.values(), self.b.values()]
    }

    /// A matrix of zeros to hold the product, stored in A's order.
    pub fn new_product(&self) -> Result<Matrix<f32>> {
        Matrix::zeros(product_shape(self.a.shape(), self.b.shape()), self.a.order())
    }

    /// Overwrites `product`, which came from `new_product`, and returns it as an m×n view.
    pub fn multiply<'c>(
        &self,
        product: &'c mut Matrix<f32>,
        options: &Options,
    ) -> Result<MatRef<'c>> {
        let c = product.view_mut();
        let c = if self.gives_a_row() { c.transpose() } else { c };
        splitblas::gemm(1.0, self.a(), self.b(), 0.0, c, options)?;
        Ok(self.view_of(product))
    }

    /// `product`, which came from `new_product`, as an m×n view.
    pub fn view_of<'c>(&self, product: &'c Matrix<f32>) -> MatRef<'c> {
        if self.gives_a_row() { product.view().transpose() } else { product.view() }
    }

    /// A vector is stored as a column, even when it is the product of a row and a matrix.
    fn gives_a_row(&self) -> bool {
        matches!(self.a.shape(), Shape::Vector(_))
    }
}

fn product_shape(a: Shape, b: Shape) -> Shape {
    match (a, b) {
        (Shape::Vector(_), Shape::Vector(_)) => Shape::Scalar,
        (Shape::Vector(_), _) => Shape::Vector(b.cols()),
        (_, Shape::Vector(_)) => Shape::Vector(a.rows()),
        _ => Shape::Matrix(a.rows(), b.cols()),
    }
}

fn ensure_fit(a: Shape, b: Shape, bytes_per_entry: usize) -> Result<()> {
    let product = product_shape(a, b);
    let entries: f64 = [a, b, product].map(Shape::bytes::<u8>).iter().sum();
    machine::ensure_memory(entries * bytes_per_entry as f64)
        .with_context(|| format!("with {product} as the product, the work is too large"))
}
