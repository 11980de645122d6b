//! The loops that the solvers need besides matrix products.
//!
//! They are plain Rust that the compiler vectorises, for both FP32 and FP64. Only the Level-2 loops
//! gain from AVX-512, which keeps more of their loads in flight.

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

/// The loops, compiled for an instruction set that this CPU has. Panels and the blocks of a SYMV
/// must have contiguous columns, or the loops panic.
pub(crate) struct SolverRoutines {
    pub(in crate::kernels) single: TypedRoutines<f32>,
    pub(in crate::kernels) double: TypedRoutines<f64>,
    pub(in crate::kernels) subtract_product: GemvFn,
    pub(in crate::kernels) abs_row_sums: RowSumsFn,
    pub(in crate::kernels) largest: unsafe fn(&[f64], f64, Option<&[f64]>) -> i64,
    pub(in crate::kernels) abs_symv: SymvFn<f64>,
}

/// Defines a safe method for each function pointer of the same name.
macro_rules! safe_methods {
    ($($(#[$doc:meta])* fn $name:ident$(<$t:ident>)?($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {$(
        $(#[$doc])*
        pub fn $name$(<$t: Element>)?(&self, $($arg: $type),*) $(-> $result)? {
            let routines = self;
            $(let routines = $t::typed(routines);)?
            // SAFETY: holding the routines proves that the CPU runs them.
            unsafe { (routines.$name)($($arg),*) }
        }
    )*};
}

impl SolverRoutines {
    safe_methods! {
        /// LU with partial pivoting of at most [`PANEL`] columns and at least as many rows. Returns
        /// the pivot row of each column.
        fn factor_panel<T>(panel: MatMut<T>) -> [usize; PANEL];
        /// B = L⁻¹·B for a unit lower triangle of order [`PANEL`].
        fn eliminate<T>(l: MatRef<T>, b: MatMut<T>);
        /// Cholesky of a lower triangle of order up to [`LEAF_ORDER`], in place. Stops at the first
        /// pivot that is not positive, leaves that on the diagonal and returns its index.
        fn cholesky<T>(a: MatMut<T>) -> Option<usize>;
        /// B = A⁻¹·B for a triangle of order up to [`LEAF_ORDER`], one right-hand side at a time.
        fn substitute<T>(uplo: Uplo, diag: Diag, a: MatRef<T>, b: MatMut<T>);
        /// The largest [`magnitude`](Float::magnitude) of `values[i] · factor · scales[i]`.
        fn largest(values: &[f64], factor: f64, scales: Option<&[f64]>) -> i64;
        /// Rounds `from[i] · scales[i] · scale` into `to`, and includes those values in `norms`.
        fn narrow<T>(from: &[f64], scales: &[f64], scale: f64, to: &mut [T], norms: &mut ColumnNorms);
        /// Compensated GEMV: subtracts A·x from `sums`, and adds the rounding errors to `errors`.
        fn subtract_product(a: MatRef<f64>, x: &[f64], sums: &mut [f64], errors: &mut [f64]);
        /// Compensated SYMV for an off-diagonal block: subtracts A·`cols.x` from `rows.sums`, and
        /// Aᵀ·`rows.x` from `cols.sums`.
        fn subtract_symv<T>(a: MatRef<T>, rows: SymvVectors, cols: SymvVectors);
        /// The same, adding the products with |A| instead.
        fn abs_symv(a: MatRef<f64>, rows: SymvVectors, cols: SymvVectors);
        /// Adds the 1-norm of each row of the scaled A to `sums`.
        fn abs_row_sums(a: MatRef<f64>, row_scales: &[f64], col_scales: &[f64], sums: &mut [f64]);
    }
}

/// Compiles the factorisation loops for `$isa`, and the Level-2 loops for `$wide`.
macro_rules! solver_routines {
    ($isa:ident, level2: $wide:ident, lanes: $lanes:literal, fused: $fused:expr) => {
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
