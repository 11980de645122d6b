//! An FP64 system with its scaling, and the measure of an answer to it.
//!
//! The factors are those of R·A·C, where R and C are diagonal powers of two. A itself is never
//! changed. Answers and residuals are measured unscaled, where nothing has underflowed.

use super::dense::{check_finite, copy, filled};
use super::{double, sweep};
use crate::call::Call;
use crate::kernels::{Extent, Float};
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// Rows or columns are scaled one by one if their sizes differ by more than this factor.
const UNEVEN: f64 = 32.0;

pub(super) struct System<'a> {
    pub call: &'a Call<'a>,
    a: MatRef<'a, f64>,
    pub b: MatRef<'a, f64>,
    scaling: bool,
    row_scales: Vec<f64>,
    pub col_scales: Vec<f64>,
    /// The sum of the absolute values in each row of R·A·C.
    weights: Vec<f64>,
    /// The columns of R·A·C, once it has been narrowed.
    extents: Vec<Extent>,
    /// ‖A‖∞ is `norm / norm_scale`, which may be beyond FP64.
    norm: f64,
    norm_scale: f64,
    columns_settled: bool,
    /// Whether the scaling made a difference.
    pub scaled: bool,
}

/// How good an answer is. Nothing here is NaN.
#[derive(Clone, Copy, Default)]
pub(super) struct Quality {
    /// The backward error as DSGESV measures it.
    pub normwise: f64,
    /// The larger of that and the error in any row of the scaled system. By the norm alone, an
    /// answer could be quite wrong in the small rows and columns of a badly scaled one.
    pub error: f64,
    /// If the error is small, a lower bound on the condition number of the scaled system.
    pub condition: f64,
}

impl Quality {
    pub fn worst(self, other: Self) -> Self {
        Self {
            normwise: self.normwise.max(other.normwise),
            error: self.error.max(other.error),
            condition: self.condition.max(other.condition),
        }
    }
}

impl<'a> System<'a> {
    /// Reads A, which is not empty, once. Input that is not finite is named even without memory.
    pub fn new(
        call: &'a Call<'a>,
        a: MatRef<'a, f64>,
        b: MatRef<'a, f64>,
        scaling: bool,
    ) -> Result<Self, Error> {
        check_finite("B", b)?;
        let mut system = Self::unscaled(call, a, b, scaling)
            .or_else(|error| check_finite("A", a).and(Err(error)))?;
        system.weigh_rows();
        if !largest(system.weights.iter().copied()).is_finite() {
            check_finite("A", a)?;
            for (scale, weight) in system.row_scales.iter_mut().zip(&system.weights) {
                *scale = if weight.is_finite() { 1.0 } else { 0.5_f64.powi(64) };
            }
            system.weigh_rows();
        }
        system.scale_rows();
        Ok(system)
    }

    fn unscaled(
        call: &'a Call<'a>,
        a: MatRef<'a, f64>,
        b: MatRef<'a, f64>,
        scaling: bool,
    ) -> Result<Self, Error> {
        let n = a.rows();
        Ok(Self {
            call,
            a,
            b,
            scaling,
            row_scales: filled(n, 1.0)?,
            col_scales: filled(n, 1.0)?,
            weights: filled(n, 0.0)?,
            extents: filled(n, Extent::default())?,
            norm: 0.0,
            norm_scale: 1.0,
            columns_settled: !scaling,
            scaled: false,
        })
    }

    pub fn order(&self) -> usize {
        self.a.rows()
    }

    /// DSGESV's bound on the backward error.
    pub fn tolerance(&self) -> f64 {
        (self.order() as f64).sqrt() * f64::EPSILON / 2.0
    }

    fn weigh_rows(&mut self) {
        let scales = [&self.row_scales[..], &self.col_scales];
        sweep::weigh_rows(self.call, self.a, scales, &mut self.weights);
    }

    /// Finds the norm, and brings the weight of each row, or of the heaviest, close to 1.
    fn scale_rows(&mut self) {
        let rows = || self.weights.iter().zip(&self.row_scales);
        let least_scale = self.row_scales.iter().copied().fold(1.0, f64::min);
        let sums = || rows().map(|(weight, scale)| weight * (least_scale / scale));
        (self.norm, self.norm_scale) = (largest(sums()), least_scale);
        if !self.scaling {
            return;
        }
        let uneven = sums().any(|sum| sum < self.norm / UNEVEN);
        self.scaled = uneven || !(1e-18..1e18).contains(&self.norm);
        let common = unit_scale(self.norm) * least_scale;
        for (weight, scale) in self.weights.iter_mut().zip(&mut self.row_scales) {
            let wanted = if uneven { unit_scale(*weight) * *scale } else { common };
            let wanted = wanted.max(f64::MIN_POSITIVE);
            (*weight, *scale) = (*weight * (wanted / *scale), wanted);
        }
    }

    /// Rounds R·A·C into `to`. The first call also chooses C.
    pub fn narrow<T: Float>(&mut self, mut to: MatMut<T>) {
        let scales = [&self.row_scales[..], &self.col_scales];
        sweep::narrow(self.call, self.a, scales, to.reborrow(), &mut self.extents);
        if std::mem::replace(&mut self.columns_settled, true) {
            return;
        }
        let sizes = || self.extents.iter().map(|extent| extent.largest);
        let even = largest(sizes()) / UNEVEN;
        if sizes().any(|size| size < even) {
            self.col_scales.iter_mut().zip(sizes()).for_each(|(to, size)| *to = unit_scale(size));
            self.scaled = true;
            self.weigh_rows();
            self.narrow(to);
        }
    }

    /// The cheap test for one plane: whether in each narrowed column one entry outweighs the
    /// 2-norm of the others. Elimination then changes the pivots little, and its errors less.
    pub fn looks_easy(&self) -> bool {
        const MOST_SQUARES: f64 = 1.49;
        self.extents.iter().all(|column| column.squares < MOST_SQUARES * column.largest.powi(2))
    }

    /// Y = Y − A·X
    pub fn subtract_product(&self, x: MatRef<f64>, mut y: MatMut<f64>) {
        let (n, sides) = x.shape();
        if sides < double::PACKED_COLS || n < 64 {
            sweep::subtract_product(self.call, self.a, x, y);
        } else {
            // Short sums keep the product's own error well below the tolerance.
            for depth in Span::upto(n).pieces((n / 8).min(256)) {
                let (a, x) = (self.a.block(0..n, depth.range()), x.block(depth.range(), 0..sides));
                double::subtract_product(self.call, a, x, y.reborrow());
            }
        }
    }

    /// Y = R·Y
    pub fn scale_by_rows(&self, mut y: MatMut<f64>) {
        for j in 0..y.cols() {
            y.column_mut(j).iter_mut().zip(&self.row_scales).for_each(|(y, scale)| *y *= scale);
        }
    }

    /// Sets `residuals` to B − A·X, and returns the quality of the worst column.
    pub fn residuals(&self, x: MatRef<f64>, mut residuals: MatMut<f64>) -> Quality {
        copy(residuals.reborrow(), self.b);
        self.subtract_product(x, residuals.reborrow());
        let quality = |j| self.quality(x, residuals.as_ref(), j);
        (0..x.cols()).map(quality).fold(Quality::default(), Quality::worst)
    }

    /// The quality of column `j` of X, given the residuals.
    pub fn quality(&self, x: MatRef<f64>, residuals: MatRef<f64>, j: usize) -> Quality {
        let (rows, residual) = (|| 0..self.order(), residuals.column(j));
        let size = largest(rows().map(|i| x[(i, j)]));
        let misfit = largest(residual.iter().copied());
        if !size.is_finite() || !misfit.is_finite() {
            let bad = f64::INFINITY;
            return Quality { normwise: bad, error: bad, condition: 0.0 };
        }
        let normwise = over_product(misfit, self.norm, size) * self.norm_scale;

        let size = largest(rows().map(|i| x[(i, j)] / self.col_scales[i]));
        let relative = |i: usize| over_product(residual[i], self.row_scales[i].recip(), size);
        let rowwise = largest(rows().map(|i| ratio(relative(i), self.weights[i])));
        let side = largest(rows().map(|i| self.b[(i, j)] * self.row_scales[i]));
        Quality {
            normwise,
            error: if self.scaling { normwise.max(rowwise) } else { normwise },
            condition: ratio(size, side) * largest(self.weights.iter().copied()),
        }
    }
}

/// The largest absolute value, or infinity if one is NaN.
pub(super) fn largest(values: impl Iterator<Item = f64>) -> f64 {
    let magnitude = values.map(Float::magnitude).max().unwrap_or(0);
    f64::from_bits(magnitude.min(f64::INFINITY.magnitude()).cast_unsigned())
}

/// A quotient for which 0 / 0 is 0.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator / denominator }
}

/// `numerator / (x · y)`, in the order that cannot underflow on the way and pass a bad answer.
fn over_product(numerator: f64, x: f64, y: f64) -> f64 {
    ratio(ratio(numerator, x.min(y)), x.max(y))
}

/// The normal power of two that brings `size` into [1, 2), or nearest to that. For zero it is 1.
pub(super) fn unit_scale(size: f64) -> f64 {
    const BIAS: u64 = 1023;
    let exponent = if size == 0.0 { BIAS } else { (size.to_bits() >> 52).clamp(1, 2 * BIAS - 1) };
    f64::from_bits((2 * BIAS - exponent) << 52)
}
