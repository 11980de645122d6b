//! The loops that the solvers need besides matrix products.
//!
//! The FP32 leaves of the factorisations are written over `Simd`. The rest is plain Rust for both FP32
//! and FP64, of which only the Level-2 loops gain from AVX-512: it keeps more of their loads in flight.

pub(crate) mod cholesky;
mod float;
pub(in crate::kernels) mod level2;
pub(crate) mod lu;
pub(in crate::kernels) mod panel;
pub(in crate::kernels) mod strip;
pub(crate) mod substitution;
pub(in crate::kernels) mod symv;
pub(crate) mod tiny;
pub(in crate::kernels) mod trsv;

pub(crate) use float::Float;
pub(crate) use level2::{ColumnNorms, two_sum};
pub(crate) use panel::PANEL;
pub(crate) use substitution::Substitution;
pub(crate) use symv::SymvVectors;
pub(crate) use tiny::{TINY_CHOLESKY_ORDER, TINY_ORDER};

use crate::kernels::triangle::Operation;
use crate::kernels::{LINE, Routines};
use crate::{MatMut, MatRef};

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
type TinySolveFn<T> = unsafe fn(&MatRef<'_, T>, u32, *mut T, usize, usize);
type TinyCholeskyFn<T> = unsafe fn(*mut T, usize, usize) -> Option<usize>;
type BlockLuFn<T> = unsafe fn(&mut MatMut<'_, T>, &mut [u8; lu::BLOCK_PIVOTS]) -> Option<usize>;
type PanelLuFn<T> = unsafe fn(&mut MatMut<'_, T>, &mut [usize; PANEL]) -> Option<usize>;
type SubstitutionFn<T> = unsafe fn(&Routines, &Substitution<'_, T>, &mut MatMut<'_, T>);

/// The kernels for one order.
pub(in crate::kernels) struct TinyKernels<T> {
    pub lu: unsafe fn(*mut T, usize, usize, &mut [usize; TINY_ORDER]) -> Option<usize>,
    pub solve: [TinySolveFn<T>; 3],
}

/// The kernels that only FP32 has. Holding them proves that the CPU runs them.
pub(crate) struct VectorKernels<T> {
    pub(in crate::kernels) lanes: usize,
    /// By the vectors in a column, less one.
    pub(in crate::kernels) factor_block: [BlockLuFn<T>; lu::BLOCK_VECTORS],
    pub(in crate::kernels) substitute: SubstitutionFn<T>,
    pub(in crate::kernels) trsv: unsafe fn(Operation, &MatRef<'_, T>, &mut MatMut<'_, T>),
}

impl<T> VectorKernels<T> {
    /// Whether [`factor_block`](Self::factor_block) takes an m×n matrix.
    #[inline(always)]
    pub fn is_block(&self, m: usize, n: usize) -> bool {
        m <= lu::BLOCK_VECTORS * self.lanes && m.next_multiple_of(LINE) * n <= lu::BLOCK_ELEMENTS
    }

    /// Like [`SolverRoutines::tiny_lu`], for a block that is not empty.
    #[inline(always)]
    pub fn factor_block(
        &self,
        a: &mut MatMut<T>,
        pivots: &mut [u8; lu::BLOCK_PIVOTS],
    ) -> Option<usize> {
        // SAFETY: the CPU runs the kernels, and this one is for the rows of A.
        unsafe { self.factor_block[(a.rows() - 1) >> self.lanes.trailing_zeros()](a, pivots) }
    }

    /// Applies a substitution to a column-major B of 1 to [`substitution::MAX_ROWS`] rows.
    #[inline(always)]
    pub fn substitute(&self, routines: &Routines, steps: &Substitution<T>, b: &mut MatMut<T>) {
        // SAFETY: the CPU runs the kernels.
        unsafe { (self.substitute)(routines, steps, b) }
    }

    /// B = A⁻¹·B, for a column-major B and an A with either stride 1.
    #[inline(always)]
    pub fn trsv(&self, operation: Operation, a: &MatRef<T>, b: &mut MatMut<T>) {
        // SAFETY: the CPU runs the kernels.
        unsafe { (self.trsv)(operation, a, b) }
    }
}

pub(crate) struct TypedRoutines<T> {
    pub(in crate::kernels) tiny: [TinyKernels<T>; TINY_ORDER],
    pub(in crate::kernels) tiny_cholesky: [TinyCholeskyFn<T>; TINY_CHOLESKY_ORDER],
    pub(in crate::kernels) vector: Option<VectorKernels<T>>,
    pub(in crate::kernels) factor_panel: PanelLuFn<T>,
    pub(in crate::kernels) eliminate: unsafe fn(MatRef<'_, T>, MatMut<'_, T>),
    pub(in crate::kernels) subtract_symv: SymvFn<T>,
    pub(in crate::kernels) narrow: unsafe fn(&[f64], &[f64], f64, &mut [T], &mut ColumnNorms),
}

/// The loops, compiled for an instruction set that this CPU has. Panels and the blocks of a SYMV
/// must have contiguous columns, or the loops panic.
pub(crate) struct SolverRoutines {
    pub(in crate::kernels) single: TypedRoutines<f32>,
    pub(in crate::kernels) double: TypedRoutines<f64>,
    pub(in crate::kernels) cholesky: unsafe fn(&mut MatMut<'_>) -> Option<usize>,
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
    /// LU with partial pivoting of 1 to [`TINY_ORDER`] rows. Writes the pivot rows, and returns the
    /// first pivot that is zero.
    #[inline(always)]
    pub fn tiny_lu<T: Element>(
        &self,
        mut a: MatMut<T>,
        pivots: &mut [usize; TINY_ORDER],
    ) -> Option<usize> {
        assert!(a.as_ref().has_contiguous_cols());
        // SAFETY: the CPU runs the routines, and this one is for the rows of A.
        unsafe {
            (T::typed(self).tiny[a.rows() - 1].lu)(a.at_mut(0, 0), a.cols(), a.col_stride(), pivots)
        }
    }

    /// Like [`cholesky`](Self::cholesky), for an order from 1 to [`TINY_CHOLESKY_ORDER`].
    #[inline(always)]
    pub fn tiny_cholesky<T: Element>(&self, mut a: MatMut<T>) -> Option<usize> {
        assert!(a.rows() == a.cols());
        let kernel = T::typed(self).tiny_cholesky[a.rows() - 1];
        // SAFETY: the CPU runs the routines, and this one is for the order of A.
        unsafe { kernel(a.at_mut(0, 0), a.row_stride(), a.col_stride()) }
    }

    /// Solves with factors of an order from 1 to [`TINY_ORDER`], whose `kind` is one of [`tiny`]'s.
    /// Row i of A was swapped with the i-th of `pivots`. The columns of B are contiguous.
    #[inline(always)]
    pub fn tiny_solve<T: Element>(
        &self,
        kind: usize,
        factors: &MatRef<T>,
        pivots: impl Iterator<Item = usize>,
        mut b: MatMut<T>,
    ) {
        let (n, mut rows) = (b.rows(), 0x7654_3210_u32);
        assert!(factors.shape() == (n, n) && b.as_ref().has_contiguous_cols());
        let kernel = T::typed(self).tiny[n - 1].solve[kind];
        for (i, pivot) in (0..n).zip(pivots) {
            assert!(pivot < n);
            let difference = (rows >> (4 * i) ^ rows >> (4 * pivot)) & 15;
            rows ^= difference << (4 * i) | difference << (4 * pivot);
        }
        // SAFETY: the CPU runs the routines, this one is for order n, and the rows are below n.
        unsafe { kernel(factors, rows, b.at_mut(0, 0), b.cols(), b.col_stride()) }
    }

    #[inline(always)]
    pub fn vector_kernels<T: Element>(&self) -> Option<&VectorKernels<T>> {
        T::typed(self).vector.as_ref()
    }

    safe_methods! {
        /// Like [`tiny_lu`](Self::tiny_lu), for at most [`PANEL`] columns that are too tall for a block.
        fn factor_panel<T>(panel: &mut MatMut<T>, pivots: &mut [usize; PANEL]) -> Option<usize>;
        /// B = L⁻¹·B for a unit lower triangle of order [`PANEL`].
        fn eliminate<T>(l: MatRef<T>, b: MatMut<T>);
        /// Cholesky of a lower triangle of order up to [`cholesky::ORDER`], in place. Stops at the
        /// first pivot that is not positive, leaves that on the diagonal and returns its index.
        fn cholesky(a: &mut MatMut) -> Option<usize>;
        /// Rounds `from[i] · scales[i] · scale` into `to`, and includes those values in `norms`.
        fn narrow<T>(from: &[f64], scales: &[f64], scale: f64, to: &mut [T], norms: &mut ColumnNorms);
        /// Compensated SYMV for an off-diagonal block: subtracts A·`cols.x` from `rows.sums`, and
        /// Aᵀ·`rows.x` from `cols.sums`.
        fn subtract_symv<T>(a: MatRef<T>, rows: SymvVectors, cols: SymvVectors);
        /// The same, adding the products with |A| instead.
        fn abs_symv(a: MatRef<f64>, rows: SymvVectors, cols: SymvVectors);
    }
}

/// Compiles scalar code and the FP64 factorisations for `$isa`, and the other loops for `$wide`, whose
/// vector is `$vector`.
macro_rules! solver_routines {
    ($isa:ident, wide: $wide:ident, $vector:ty, lanes: $lanes:literal, fused: $fused:expr) => {
        SolverRoutines {
            single: solver_routines!($isa, $wide, $lanes, $fused, f32,
                Some(solver_routines!(vector: $wide, $vector, 1 2 3 4 5 6 7 8)),
                entry!($wide, factor(a: &mut MatMut<'_>, pivots: &mut [usize; solver::PANEL]) -> Option<usize> = solver::lu::factor_panel::<$vector>(a, pivots))),
            double: solver_routines!($isa, $wide, $lanes, $fused, f64, None,
                entry!($isa, factor(a: &mut MatMut<'_, f64>, pivots: &mut [usize; solver::PANEL]) -> Option<usize> = solver::panel::factor::<_, { $fused }>(a, pivots))),
            cholesky: entry!($wide, cholesky(a: &mut MatMut<'_>) -> Option<usize> = solver::cholesky::factor::<f32, $vector, { solver::cholesky::ORDER }>(a)),
            abs_symv: entry!($wide, abs_symv(a: MatRef<'_, f64>, rows: solver::SymvVectors<'_>, cols: solver::SymvVectors<'_>) =
                solver::symv::symv::<_, { $fused }, true, $lanes>(a, rows, cols)),
        }
    };
    ($isa:ident, $wide:ident, $lanes:literal, $fused:expr, $type:ty, $vector:expr, $factor_panel:expr) => {
        solver::TypedRoutines {
            tiny: solver_routines!(tiny: $isa, $fused, $type, 1 2 3 4 5 6 7 8),
            tiny_cholesky: solver_routines!(cholesky: $isa, $fused, $type, 1 2 3 4 5 6 7 8 9 10 11 12),
            vector: $vector,
            factor_panel: $factor_panel,
            eliminate: entry!($isa, eliminate(l: MatRef<'_, $type>, b: MatMut<'_, $type>) = solver::panel::eliminate::<_, { $fused }>(l, b)),
            subtract_symv: entry!($wide, subtract_symv(a: MatRef<'_, $type>, rows: solver::SymvVectors<'_>, cols: solver::SymvVectors<'_>) =
                solver::symv::symv::<_, { $fused }, false, $lanes>(a, rows, cols)),
            narrow: entry!($wide, narrow(from: &[f64], rows: &[f64], scale: f64, to: &mut [$type], norms: &mut solver::ColumnNorms) =
                solver::level2::narrow(from, rows, scale, to, norms)),
        }
    };
    (vector: $isa:ident, $vector:ty, $($mv:literal)*) => {
        solver::VectorKernels {
            lanes: <$vector as simd::Simd>::LANES,
            factor_block: [$(entry!($isa, factor_block(a: &mut MatMut<'_>, pivots: &mut [u8; solver::lu::BLOCK_PIVOTS]) -> Option<usize> =
                solver::lu::factor_block::<$vector, $mv>(a, pivots))),*],
            substitute: entry!($isa, substitute(routines: &Routines, steps: &solver::Substitution<'_, f32>, b: &mut MatMut<'_>) =
                solver::substitution::apply::<$vector>(routines, steps, b)),
            trsv: entry!($isa, trsv(operation: triangle::Operation, a: &MatRef<'_>, b: &mut MatMut<'_>) =
                solver::trsv::solve::<$vector>(operation, a, b)),
        }
    };
    (tiny: $isa:ident, $fused:expr, $type:ty, $($n:literal)*) => {
        [$(solver::TinyKernels {
            lu: entry!($isa, lu(a: *mut $type, n: usize, lda: usize, pivots: &mut [usize; solver::TINY_ORDER]) -> Option<usize> =
                solver::tiny::lu::<_, { $fused }, $n>(a, n, lda, pivots)),
            solve: solver_routines!(solve: $isa, $fused, $type, $n, LU LU_TRANSPOSED CHOLESKY),
        }),*]
    };
    (cholesky: $isa:ident, $fused:expr, $type:ty, $($n:literal)*) => {
        [$(entry!($isa, cholesky(first: *mut $type, row_stride: usize, col_stride: usize) -> Option<usize> = {
            let a = solver::tiny::RawMatrix { first, row_stride, col_stride };
            solver::tiny::cholesky::<_, { $fused }, $n>(a, a).err()
        })),*]
    };
    (solve: $isa:ident, $fused:expr, $type:ty, $n:literal, $($kind:ident)*) => {
        [$(entry!($isa, solve(factors: &MatRef<'_, $type>, rows: u32, b: *mut $type, nrhs: usize, ldb: usize) =
            solver::tiny::solve::<_, { $fused }, $n, { solver::tiny::$kind }>(factors, rows, b, nrhs, ldb))),*]
    };
}
pub(in crate::kernels) use solver_routines;
