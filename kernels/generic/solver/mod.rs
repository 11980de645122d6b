//! The loops that the solvers need besides matrix products.
//!
//! They are plain Rust that the compiler vectorises, for both FP32 and FP64. Only the sweeps
//! gain from AVX-512, by keeping more of their loads in flight.

pub(in crate::kernels) mod block;
mod float;
pub(in crate::kernels) mod level2;
pub(in crate::kernels) mod panel;
pub(in crate::kernels) mod symv;

pub(crate) use block::LEAF_ORDER;
pub(crate) use float::Float;
pub(crate) use level2::{ColumnNorms, two_sum};
pub(crate) use panel::PANEL;
pub(crate) use symv::SymvVectors;

use crate::{Diag, MatMut, MatRef, Uplo};

/// A type that there are [`TypedRoutines`] for.
pub(crate) trait Element: Float {
    fn typed(routines: &SolverRoutines) -> &TypedRoutines<Self>;
}

impl Element for f32 {
    #[inline(always)]
    fn typed(routines: &SolverRoutines) -> &TypedRoutines<Self> {
        &routines.single
    }
}

impl Element for f64 {
    #[inline(always)]
    fn typed(routines: &SolverRoutines) -> &TypedRoutines<Self> {
        &routines.double
    }
}

type SymvFn<T> = unsafe fn(MatRef<'_, T>, SymvVectors<'_>, SymvVectors<'_>);
type GemvFn = unsafe fn(MatRef<'_, f64>, &[f64], &mut [f64], &mut [f64]);
type RowSumsFn = unsafe fn(MatRef<'_, f64>, &[f64], &[f64], &mut [f64]);

pub(crate) struct TypedRoutines<T> {
    pub(in crate::kernels) factor_panel: unsafe fn(MatMut<'_, T>) -> [usize; PANEL],
    pub(in crate::kernels) eliminate: unsafe fn(MatRef<'_, T>, MatMut<'_, T>),
    pub(in crate::kernels) cholesky: unsafe fn(MatMut<'_, T>) -> Option<usize>,
    pub(in crate::kernels) substitute: unsafe fn(Uplo, Diag, MatRef<'_, T>, MatMut<'_, T>),
    pub(in crate::kernels) subtract_symv: SymvFn<T>,
    pub(in crate::kernels) narrow: unsafe fn(&[f64], &[f64], f64, &mut [T], &mut ColumnNorms),
}

/// Loops that this CPU can run. A panel and a mirrored block must have contiguous columns.
pub(crate) struct SolverRoutines {
    pub(in crate::kernels) single: TypedRoutines<f32>,
    pub(in crate::kernels) double: TypedRoutines<f64>,
    pub(in crate::kernels) subtract_product: GemvFn,
    pub(in crate::kernels) abs_row_sums: RowSumsFn,
    pub(in crate::kernels) largest: unsafe fn(&[f64], f64, Option<&[f64]>) -> i64,
    pub(in crate::kernels) abs_symv: SymvFn<f64>,
}

impl SolverRoutines {
    /// LU with partial pivoting of at most [`PANEL`] columns and at least as many rows. Returns
    /// the row that was swapped with each.
    pub fn factor_panel<T: Element>(&self, panel: MatMut<'_, T>) -> [usize; PANEL] {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).factor_panel)(panel) }
    }

    /// B = L⁻¹·B for a unit lower triangle of order [`PANEL`].
    pub fn eliminate<T: Element>(&self, l: MatRef<'_, T>, b: MatMut<'_, T>) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).eliminate)(l, b) }
    }

    /// Overwrites the lower triangle of a [`LEAF_ORDER`] with its Cholesky factor. Stops at the first
    /// pivot that is not positive, leaves that on the diagonal and returns its index.
    pub fn cholesky<T: Element>(&self, a: MatMut<'_, T>) -> Option<usize> {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).cholesky)(a) }
    }

    /// B = A⁻¹·B for a triangle of a [`LEAF_ORDER`], one right-hand side at a time.
    pub fn substitute<T: Element>(&self, uplo: Uplo, diag: Diag, a: MatRef<T>, b: MatMut<T>) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).substitute)(uplo, diag, a, b) }
    }

    /// The largest [`magnitude`](Float::magnitude) of `values[i] · factor · scales[i]`.
    pub fn largest(&self, values: &[f64], factor: f64, scales: Option<&[f64]>) -> i64 {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.largest)(values, factor, scales) }
    }

    /// Rounds `from[i] · row_scales[i] · scale` into `to`, and adds those values to `norms`.
    pub fn narrow<T: Element>(
        &self,
        from: &[f64],
        row_scales: &[f64],
        scale: f64,
        to: &mut [T],
        norms: &mut ColumnNorms,
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).narrow)(from, row_scales, scale, to, norms) }
    }

    /// Subtracts `a` · `x` from `sums`, and adds what rounding took from those to `errors`.
    pub fn subtract_product(
        &self,
        a: MatRef<'_, f64>,
        x: &[f64],
        sums: &mut [f64],
        errors: &mut [f64],
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.subtract_product)(a, x, sums, errors) }
    }

    /// Subtracts the products of a block of a symmetric matrix, and those of its mirror image.
    pub fn subtract_symv<T: Element>(
        &self,
        a: MatRef<'_, T>,
        rows: SymvVectors<'_>,
        cols: SymvVectors<'_>,
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (T::typed(self).subtract_symv)(a, rows, cols) }
    }

    /// Adds those of its absolute values.
    pub fn abs_symv(&self, a: MatRef<'_, f64>, rows: SymvVectors<'_>, cols: SymvVectors<'_>) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.abs_symv)(a, rows, cols) }
    }

    /// Adds the absolute values in each row of the scaled `a` to `sums`.
    pub fn abs_row_sums(
        &self,
        a: MatRef<'_, f64>,
        row_scales: &[f64],
        col_scales: &[f64],
        sums: &mut [f64],
    ) {
        // SAFETY: holding the routines proves that the CPU runs them.
        unsafe { (self.abs_row_sums)(a, row_scales, col_scales, sums) }
    }
}

/// Compiles these loops for one instruction set, and their passes over memory for `$wide`.
macro_rules! solver_routines {
    ($isa:ident, sweeps: $wide:ident, lanes: $lanes:literal, fused: $fused:expr) => {
        SolverRoutines {
            single: solver_routines!($isa, $wide, $lanes, $fused, f32),
            double: solver_routines!($isa, $wide, $lanes, $fused, f64),
            subtract_product: entry!($wide, subtract_product(a: MatRef<'_, f64>, x: &[f64], sums: &mut [f64], errors: &mut [f64]) =
                solver::level2::subtract_product::<{ $fused }>(a, x, sums, errors)),
            abs_row_sums: entry!($wide, abs_row_sums(a: MatRef<'_, f64>, rows: &[f64], cols: &[f64], sums: &mut [f64]) =
                solver::level2::abs_row_sums(a, rows, cols, sums)),
            largest: entry!($wide, largest(values: &[f64], factor: f64, scales: Option<&[f64]>) -> i64 =
                solver::level2::largest(values, factor, scales)),
            abs_symv: entry!($wide, abs_symv(a: MatRef<'_, f64>, rows: solver::SymvVectors<'_>, cols: solver::SymvVectors<'_>) =
                solver::symv::symv::<_, { $fused }, true, $lanes>(a, rows, cols)),
        }
    };
    ($isa:ident, $wide:ident, $lanes:literal, $fused:expr, $type:ty) => {
        solver::TypedRoutines {
            factor_panel: entry!($isa, factor(a: MatMut<'_, $type>) -> [usize; solver::PANEL] = solver::panel::factor::<_, { $fused }>(a)),
            eliminate: entry!($isa, eliminate(l: MatRef<'_, $type>, b: MatMut<'_, $type>) = solver::panel::eliminate::<_, { $fused }>(l, b)),
            cholesky: entry!($isa, cholesky(a: MatMut<'_, $type>) -> Option<usize> = solver::block::cholesky::<_, { $fused }>(a)),
            substitute: entry!($isa, substitute(uplo: crate::Uplo, diag: crate::Diag, a: MatRef<'_, $type>, b: MatMut<'_, $type>) =
                solver::block::substitute::<_, { $fused }>(uplo, diag, a, b)),
            subtract_symv: entry!($wide, subtract_symv(a: MatRef<'_, $type>, rows: solver::SymvVectors<'_>, cols: solver::SymvVectors<'_>) =
                solver::symv::symv::<_, { $fused }, false, $lanes>(a, rows, cols)),
            narrow: entry!($wide, narrow(from: &[f64], rows: &[f64], scale: f64, to: &mut [$type], norms: &mut solver::ColumnNorms) =
                solver::level2::narrow(from, rows, scale, to, norms)),
        }
    };
}
pub(in crate::kernels) use solver_routines;
