//! Choosing the powers of two R and C, for which R·A·C is factored.

use super::symmetric::Symmetric;
use crate::call::Call;
use crate::kernels::solver::{Element, Extent};
use crate::solve::dense::filled;
use crate::solve::sweep;
use crate::solve::vector::{largest, unit_scale};
use crate::{Error, MatMut, MatRef};

/// Rows or columns are scaled one by one if their sizes differ by more than this factor.
const UNEVEN: f64 = 32.0;
/// Keeps the sum of any finite row finite.
const GUARD: f64 = 1.0 / (1_u128 << 64) as f64;

pub(in crate::solve) struct Scaling {
    /// If not, R and C stay 1, except in a general row whose sum overflows.
    pub is_wanted: bool,
    pub rows: Vec<f64>,
    pub cols: Vec<f64>,
    /// The sum of the absolute values in each row of R·A·C.
    pub weights: Vec<f64>,
    /// C⁻¹, and R over the weights. They spare each measure of an answer its divisions.
    pub inverse_cols: Vec<f64>,
    pub rows_over_weights: Vec<f64>,
    /// The columns of a general R·A·C, once it has been narrowed.
    pub extents: Vec<Extent>,
    /// ‖A‖∞ is `norm / norm_scale`, which may be beyond FP64.
    pub norm: f64,
    pub norm_scale: f64,
    columns_settled: bool,
    /// Whether the scaling made a difference.
    pub mattered: bool,
}

impl Scaling {
    fn none(n: usize, is_wanted: bool) -> Result<Self, Error> {
        Ok(Self {
            is_wanted,
            rows: filled(n, 1.0)?,
            cols: filled(n, 1.0)?,
            weights: filled(n, 0.0)?,
            inverse_cols: filled(n, 1.0)?,
            rows_over_weights: filled(n, 0.0)?,
            extents: Vec::new(),
            norm: 0.0,
            norm_scale: 1.0,
            columns_settled: !is_wanted,
            mattered: false,
        })
    }

    /// Brings the weight of each row, or of the heaviest, close to 1. `check` names an entry that is
    /// not finite.
    pub(super) fn of_general(
        call: &Call,
        a: MatRef<f64>,
        is_wanted: bool,
        check: impl Fn() -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let extents = filled(a.rows(), Extent::default())?;
        let mut scaling = Self { extents, ..Self::none(a.rows(), is_wanted)? };
        scaling.weigh_rows(call, a);
        if !largest(scaling.weights.iter().copied()).is_finite() {
            check()?;
            for (scale, weight) in scaling.rows.iter_mut().zip(&scaling.weights) {
                *scale = if weight.is_finite() { 1.0 } else { GUARD };
            }
            scaling.weigh_rows(call, a);
        }
        scaling.scale_rows();
        scaling.invert();
        Ok(scaling)
    }

    fn weigh_rows(&mut self, call: &Call, a: MatRef<f64>) {
        sweep::weigh_rows(call, a, [&self.rows, &self.cols], &mut self.weights);
    }

    fn scale_rows(&mut self) {
        let rows = || self.weights.iter().zip(&self.rows);
        let least_scale = self.rows.iter().copied().fold(1.0, f64::min);
        let sums = || rows().map(|(weight, scale)| weight * (least_scale / scale));
        (self.norm, self.norm_scale) = (largest(sums()), least_scale);
        if !self.is_wanted {
            return;
        }
        let uneven = sums().any(|sum| sum < self.norm / UNEVEN);
        self.mattered = uneven || self.is_extreme();
        let common = unit_scale(self.norm) * least_scale;
        for (weight, scale) in self.weights.iter_mut().zip(&mut self.rows) {
            let wanted = if uneven { unit_scale(*weight) * *scale } else { common };
            let wanted = wanted.max(f64::MIN_POSITIVE);
            (*weight, *scale) = (*weight * (wanted / *scale), wanted);
        }
    }

    fn invert(&mut self) {
        self.inverse_cols
            .iter_mut()
            .zip(&self.cols)
            .for_each(|(inverse, col)| *inverse = col.recip());
        for (quotient, (row, weight)) in
            self.rows_over_weights.iter_mut().zip(self.rows.iter().zip(&self.weights))
        {
            *quotient = (row / weight).min(f64::MAX);
        }
    }

    fn is_extreme(&self) -> bool {
        !(1e-18..1e18).contains(&self.norm)
    }

    /// Rounds a general R·A·C into `to`. The first call also chooses C.
    pub(super) fn narrow<T: Element>(&mut self, call: &Call, a: MatRef<f64>, mut to: MatMut<T>) {
        sweep::narrow(call, a, [&self.rows, &self.cols], to.reborrow(), &mut self.extents);
        if std::mem::replace(&mut self.columns_settled, true) {
            return;
        }
        let sizes = || self.extents.iter().map(|extent| extent.largest);
        let even = largest(sizes()) / UNEVEN;
        if sizes().any(|size| size < even) {
            self.cols.iter_mut().zip(sizes()).for_each(|(to, size)| *to = unit_scale(size));
            self.mattered = true;
            self.weigh_rows(call, a);
            self.invert();
            self.narrow(call, a, to);
        }
    }

    /// With R = C, brings each entry of the diagonal, or the largest, close to 1.
    pub(super) fn of_symmetric(
        call: &Call,
        a: &Symmetric,
        is_wanted: bool,
        check: impl Fn() -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let mut scaling = Self::none(a.diagonal().len(), is_wanted)?;
        let Self { rows, cols, weights, norm_scale, .. } = &mut scaling;
        a.weigh_rows(call, cols, weights);
        if !largest(weights.iter().copied()).is_finite() {
            check()?;
            *norm_scale = GUARD;
            cols.fill(GUARD);
            a.weigh_rows(call, cols, weights);
        }
        let (norm, greatest) = (largest(weights.iter().copied()), largest(a.diagonal()));
        let uneven = is_wanted && a.diagonal().any(|entry| entry < greatest / UNEVEN);
        for (scale, entry) in rows.iter_mut().zip(a.diagonal()).filter(|_| is_wanted) {
            *scale = unit_scale(if uneven { entry.abs() } else { greatest }.sqrt());
        }
        if uneven {
            a.weigh_rows(call, rows, weights);
        }
        for ((weight, &row), col) in weights.iter_mut().zip(&*rows).zip(cols) {
            *weight = if uneven { *weight * row } else { *weight * row * (row / *col) };
            *col = row;
        }
        scaling.invert();
        scaling.norm = norm;
        scaling.mattered = uneven || is_wanted && scaling.is_extreme();
        Ok(scaling)
    }
}
