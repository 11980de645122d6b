//! The loops that the solvers need besides matrix products.
//!
//! They are plain Rust that the compiler vectorises, for both FP32 and FP64. All are bound by
//! memory or by latency, so AVX-512 would add nothing.

use super::panel::PANEL;
use crate::{MatMut, MatRef};
use std::ops::{Add, Div, Mul, Neg};

/// FP32 or FP64.
pub(crate) trait Float:
    Copy
    + Default
    + PartialEq
    + Send
    + Sync
    + 'static
    + Into<f64>
    + Add<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    type Magnitude: Copy + Default + Ord;

    /// An integer that orders absolute values, with NaN above infinity.
    fn magnitude(self) -> Self::Magnitude;
    fn nearest(value: f64) -> Self;
    /// `self * factor + addend`, which rounds twice unless `FUSED`.
    fn times_plus<const FUSED: bool>(self, factor: Self, addend: Self) -> Self;
    fn loops(routines: &SolverRoutines) -> &Loops<Self>;
}

macro_rules! float {
    ($type:ty, $integer:ty, $field:ident) => {
        impl Float for $type {
            type Magnitude = $integer;

            #[inline(always)]
            fn magnitude(self) -> $integer {
                self.abs().to_bits().cast_signed()
            }

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn times_plus<const FUSED: bool>(self, factor: Self, addend: Self) -> Self {
                if FUSED { self.mul_add(factor, addend) } else { self * factor + addend }
            }

            #[inline(always)]
            fn loops(routines: &SolverRoutines) -> &Loops<Self> {
                &routines.$field
            }
        }
    };
}
float!(f32, i32, single);
float!(f64, i64, double);

/// The size of a column's entries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub largest: f64,
    pub squares: f64,
}

type Subtract = unsafe fn(MatRef<'_, f64>, &[f64], &mut [f64], &mut [f64]);
type Weigh = unsafe fn(MatRef<'_, f64>, &[f64], &[f64], &mut [f64]);

pub(crate) struct Loops<T> {
    pub(super) factor: unsafe fn(MatMut<'_, T>) -> [usize; PANEL],
    pub(super) eliminate: unsafe fn(MatRef<'_, T>, MatMut<'_, T>),
    pub(super) narrow: unsafe fn(&[f64], &[f64], f64, &mut [T], &mut Extent),
}

/// Loops that this CPU can run. Every matrix passed to one must have contiguous columns.
pub(crate) struct SolverRoutines {
    pub(super) single: Loops<f32>,
    pub(super) double: Loops<f64>,
    pub(super) subtract: Subtract,
    pub(super) weigh: Weigh,
}

impl SolverRoutines {
    /// LU with partial pivoting of at most [`PANEL`] columns and at least as many rows. Returns
    /// the row that was swapped with each.
    pub fn factor_panel<T: Float>(&self, panel: MatMut<'_, T>) -> [usize; PANEL] {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::loops(self).factor)(panel) }
    }

    /// B = L⁻¹·B for a unit lower triangle of order [`PANEL`].
    pub fn eliminate<T: Float>(&self, l: MatRef<'_, T>, b: MatMut<'_, T>) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::loops(self).eliminate)(l, b) }
    }

    /// Rounds `from[i] · row_scales[i] · scale` into `to`, and adds those values to `extent`.
    pub fn narrow<T: Float>(
        &self,
        from: &[f64],
        row_scales: &[f64],
        scale: f64,
        to: &mut [T],
        extent: &mut Extent,
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::loops(self).narrow)(from, row_scales, scale, to, extent) }
    }

    /// Subtracts `a` · `x` from `sums`, and adds what rounding took from those to `lost`.
    pub fn subtract_product(
        &self,
        a: MatRef<'_, f64>,
        x: &[f64],
        sums: &mut [f64],
        lost: &mut [f64],
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.subtract)(a, x, sums, lost) }
    }

    /// Adds the absolute values in each row of the scaled `a` to `sums`.
    pub fn weigh_rows(
        &self,
        a: MatRef<'_, f64>,
        row_scales: &[f64],
        col_scales: &[f64],
        sums: &mut [f64],
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.weigh)(a, row_scales, col_scales, sums) }
    }
}
