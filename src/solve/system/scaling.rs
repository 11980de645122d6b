//! Equilibration: diagonal matrices R and C of powers of two, for which R·A·C is factored.

use super::symmetric::Symmetric;
use crate::call::Call;
use crate::kernels::solver::{ColumnNorms, Element};
use crate::solve::dense::filled;
use crate::solve::level2;
use crate::solve::vector::{largest, unit_scale};
use crate::{Error, MatMut, MatRef};

/// Rows or columns are scaled one by one if their sizes differ by more than this factor.
const UNEVEN: f64 = 32.0;
/// Keeps the sum of any finite row finite.
const OVERFLOW_SCALE: f64 = 1.0 / (1_u128 << 64) as f64;

pub(in crate::solve) struct Scaling {
    /// If not, R and C stay 1, except in a general row whose sum overflows.
    pub is_enabled: bool,
    pub rows: Vec<f64>,
    pub cols: Vec<f64>,
    /// The 1-norm of each row of R·A·C.
    pub row_norms: Vec<f64>,
    /// C⁻¹, and R divided by `row_norms`, so that measuring an error needs no divisions.
    pub inverse_cols: Vec<f64>,
    pub rows_over_norms: Vec<f64>,
    /// The column norms of a general R·A·C, once it has been narrowed.
    pub col_norms: Vec<ColumnNorms>,
    /// ‖A‖∞ is `norm / norm_scale`, which may be beyond FP64.
    pub norm: f64,
    pub norm_scale: f64,
    cols_are_chosen: bool,
    /// Whether the scaling made a difference.
    pub mattered: bool,
}

impl Scaling {
    fn none(n: usize, is_enabled: bool) -> Result<Self, Error> {
        Ok(Self {
            is_enabled,
            rows: filled(n, 1.0)?,
            cols: filled(n, 1.0)?,
            row_norms: filled(n, 0.0)?,
            inverse_cols: filled(n, 1.0)?,
            rows_over_norms: filled(n, 0.0)?,
            col_norms: Vec::new(),
            norm: 0.0,
            norm_scale: 1.0,
            cols_are_chosen: !is_enabled,
            mattered: false,
        })
    }

    /// Brings the 1-norm of each row close to 1, or only the largest if they are alike. `check`
    /// reports an entry that is not finite.
    pub(super) fn of_general(
        call: &Call,
        a: MatRef<f64>,
        is_enabled: bool,
        check: impl Fn() -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let col_norms = filled(a.rows(), ColumnNorms::default())?;
        let mut scaling = Self { col_norms, ..Self::none(a.rows(), is_enabled)? };
        scaling.abs_row_sums(call, a);
        if !largest(scaling.row_norms.iter().copied()).is_finite() {
            check()?;
            for (scale, row_norm) in scaling.rows.iter_mut().zip(&scaling.row_norms) {
                *scale = if row_norm.is_finite() { 1.0 } else { OVERFLOW_SCALE };
            }
            scaling.abs_row_sums(call, a);
        }
        scaling.scale_rows();
        scaling.invert();
        Ok(scaling)
    }

    fn abs_row_sums(&mut self, call: &Call, a: MatRef<f64>) {
        level2::abs_row_sums(call, a, [&self.rows, &self.cols], &mut self.row_norms);
    }

    fn scale_rows(&mut self) {
        let rows = || self.row_norms.iter().zip(&self.rows);
        let least_scale = self.rows.iter().copied().fold(1.0, f64::min);
        let sums = || rows().map(|(row_norm, scale)| row_norm * (least_scale / scale));
        (self.norm, self.norm_scale) = (largest(sums()), least_scale);
        if !self.is_enabled {
            return;
        }
        let uneven = sums().any(|sum| sum < self.norm / UNEVEN);
        self.mattered = uneven || self.has_extreme_norm();
        let common = unit_scale(self.norm) * least_scale;
        for (row_norm, scale) in self.row_norms.iter_mut().zip(&mut self.rows) {
            let wanted = if uneven { unit_scale(*row_norm) * *scale } else { common };
            let wanted = wanted.max(f64::MIN_POSITIVE);
            (*row_norm, *scale) = (*row_norm * (wanted / *scale), wanted);
        }
    }

    fn invert(&mut self) {
        let Self { rows, cols, row_norms, inverse_cols, rows_over_norms, .. } = self;
        inverse_cols.iter_mut().zip(cols).for_each(|(inverse, col)| *inverse = col.recip());
        for (quotient, (row, norm)) in rows_over_norms.iter_mut().zip(rows.iter().zip(row_norms)) {
            *quotient = (row / *norm).min(f64::MAX);
        }
    }

    /// Undoes a scaling of A as a whole, which FP64 factors do not need.
    pub fn drop_unless_it_mattered(&mut self) {
        if self.is_enabled && !self.mattered {
            let inverse = (self.rows[0] * self.cols[0]).recip();
            self.row_norms.iter_mut().for_each(|norm| *norm *= inverse);
            [&mut self.rows, &mut self.cols].into_iter().for_each(|scales| scales.fill(1.0));
            self.invert();
        }
    }

    /// Whether factors of A itself might overflow or underflow where those of R·A·C do not.
    pub fn is_extreme(&self) -> bool {
        let is_moderate = |scale: &f64| (1e-140..1e140).contains(scale);
        self.mattered && !self.rows.iter().chain(&self.cols).all(is_moderate)
    }

    fn has_extreme_norm(&self) -> bool {
        !(1e-18..1e18).contains(&self.norm)
    }

    /// Rounds a general R·A·C into `to`. The first call also chooses C.
    pub(super) fn narrow<T: Element>(&mut self, call: &Call, a: MatRef<f64>, mut to: MatMut<T>) {
        level2::narrow(call, a, [&self.rows, &self.cols], to.reborrow(), &mut self.col_norms);
        if std::mem::replace(&mut self.cols_are_chosen, true) {
            return;
        }
        let sizes = || self.col_norms.iter().map(|norms| norms.largest);
        let even = largest(sizes()) / UNEVEN;
        if sizes().any(|size| size < even) {
            self.cols.iter_mut().zip(sizes()).for_each(|(to, size)| *to = unit_scale(size));
            self.mattered = true;
            self.abs_row_sums(call, a);
            self.invert();
            self.narrow(call, a, to);
        }
    }

    /// With R = C, brings each entry of the diagonal, or the largest, close to 1.
    pub(super) fn of_symmetric(
        call: &Call,
        a: &Symmetric,
        is_enabled: bool,
        check: impl Fn() -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let mut scaling = Self::none(a.diagonal().len(), is_enabled)?;
        let Self { rows, cols, row_norms, norm_scale, .. } = &mut scaling;
        a.abs_row_sums(call, cols, row_norms);
        if !largest(row_norms.iter().copied()).is_finite() {
            check()?;
            *norm_scale = OVERFLOW_SCALE;
            cols.fill(OVERFLOW_SCALE);
            a.abs_row_sums(call, cols, row_norms);
        }
        let (norm, greatest) = (largest(row_norms.iter().copied()), largest(a.diagonal()));
        let uneven = is_enabled && a.diagonal().any(|entry| entry < greatest / UNEVEN);
        for (scale, entry) in rows.iter_mut().zip(a.diagonal()).filter(|_| is_enabled) {
            *scale = unit_scale(if uneven { entry.abs() } else { greatest }.sqrt());
        }
        if uneven {
            a.abs_row_sums(call, rows, row_norms);
        }
        for ((row_norm, &row), col) in row_norms.iter_mut().zip(&*rows).zip(cols) {
            *row_norm = if uneven { *row_norm * row } else { *row_norm * row * (row / *col) };
            *col = row;
        }
        scaling.invert();
        scaling.norm = norm;
        scaling.mattered = uneven || is_enabled && scaling.has_extreme_norm();
        Ok(scaling)
    }
}
