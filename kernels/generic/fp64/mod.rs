//! The FP64 kernels of the solvers.

pub(in crate::kernels) mod level2;
pub(in crate::kernels) mod simd;
pub(in crate::kernels) mod small_system;
pub(in crate::kernels) mod tile;

use crate::{Diag, MatMut, MatRef, Uplo};

/// The columns of the register tile, and the most rows that it has on any instruction set.
pub(crate) const NR: usize = 6;
pub(crate) const MAX_MR: usize = 32;
/// The largest order of a [`SmallSystem`].
pub(crate) const SMALL_ORDER: usize = 32;

/// A·X = B, and the backward errors that its answer must meet, in norm and in each equation.
pub(crate) struct SmallSystem<'a> {
    pub a: MatRef<'a, f64>,
    /// The triangle that holds A, if it is symmetric.
    pub triangle: Option<Uplo>,
    pub b: MatRef<'a, f64>,
    pub x: MatMut<'a, f64>,
    /// Receives the pivot rows of a general A.
    pub pivots: [u8; SMALL_ORDER],
    pub tolerance: f64,
    pub equation_tolerance: f64,
}

type GemvFn = unsafe fn(MatRef<f64>, &[f64], &mut [f64], &mut [f64]);
type RowSumsFn = unsafe fn(MatRef<f64>, &[f64], &[f64], &mut [f64]);

/// The kernels, compiled for an instruction set that this CPU has.
pub(crate) struct Fp64Kernels {
    pub lanes: usize,
    pub mr: usize,
    pub(in crate::kernels) subtract: unsafe fn(&MatRef<f64>, &MatRef<f64>, &mut MatMut<f64>),
    pub(in crate::kernels) substitute: unsafe fn(Uplo, Diag, &MatRef<f64>, &mut MatMut<f64>),
    pub(in crate::kernels) copy: unsafe fn(&MatRef<f64>, &mut MatMut<f64>),
    pub(in crate::kernels) subtract_gemv: GemvFn,
    pub(in crate::kernels) abs_row_sums: RowSumsFn,
    pub(in crate::kernels) solve_small: unsafe fn(&mut SmallSystem) -> Option<usize>,
}

impl Fp64Kernels {
    /// C = C − A·B for up to `mr` rows and [`NR`] columns. The columns of A and C are contiguous. An
    /// element is rounded the same wherever it lies in a tile.
    #[inline]
    pub fn subtract(&self, a: MatRef<f64>, b: MatRef<f64>, mut c: MatMut<f64>) {
        assert!(a.rows() == c.rows() && b.shape() == (a.cols(), c.cols()));
        assert!(a.has_contiguous_cols() && c.as_ref().has_contiguous_cols());
        debug_assert!(c.rows() <= self.mr && c.cols() <= NR);
        // SAFETY: the CPU runs the kernels, and the views have been checked.
        unsafe { (self.subtract)(&a, &b, &mut c) }
    }

    /// X = X·A⁻ᵀ for a triangle of order up to [`NR`]. The columns of X are contiguous.
    #[inline]
    pub fn substitute(&self, uplo: Uplo, diag: Diag, a: MatRef<f64>, mut x: MatMut<f64>) {
        assert!(a.shape() == (x.cols(), x.cols()) && x.cols() <= NR);
        assert!(x.as_ref().has_contiguous_cols());
        // SAFETY: as above.
        unsafe { (self.substitute)(uplo, diag, &a, &mut x) }
    }

    /// Copies between views of any strides.
    pub fn copy(&self, to: MatMut<f64>, from: MatRef<f64>) {
        assert!(to.shape() == from.shape());
        let (mut to, from) =
            if to.row_stride() == 1 { (to, from) } else { (to.transpose(), from.transpose()) };
        if to.row_stride() == 1 && (from.row_stride() == 1 || from.col_stride() == 1) {
            // SAFETY: as above.
            return unsafe { (self.copy)(&from, &mut to) };
        }
        for j in 0..from.cols() {
            // SAFETY: the element is in the view. It is not read, since it may be uninitialised.
            (0..from.rows()).for_each(|i| unsafe { to.at_mut(i, j).write(from[(i, j)]) });
        }
    }

    /// Compensated GEMV: subtracts A·x from `sums`, and adds the rounding errors to `errors`.
    #[inline]
    pub fn subtract_gemv(&self, a: MatRef<f64>, x: &[f64], sums: &mut [f64], errors: &mut [f64]) {
        assert!(a.shape() == (sums.len(), x.len()) && errors.len() == sums.len());
        // SAFETY: as above.
        unsafe { (self.subtract_gemv)(a, x, sums, errors) }
    }

    /// Adds to `sums` the 1-norm of each row of A, with its rows and columns scaled.
    #[inline]
    pub fn abs_row_sums(&self, a: MatRef<f64>, rows: &[f64], cols: &[f64], sums: &mut [f64]) {
        assert!(a.shape() == (rows.len(), cols.len()) && sums.len() == rows.len());
        // SAFETY: as above.
        unsafe { (self.abs_row_sums)(a, rows, cols, sums) }
    }

    /// Solves and refines until both tolerances are met, and returns the corrections that took.
    /// Gives up on a system that is not ordinary: one with a small pivot, an extreme norm, a value
    /// that is not finite, or columns of B or X that are not contiguous.
    #[inline]
    pub fn solve_small(&self, system: &mut SmallSystem) -> Option<usize> {
        let (n, SmallSystem { a, b, x, .. }) = (system.b.rows(), &system);
        assert!((1..=SMALL_ORDER).contains(&n) && a.shape() == (n, n) && x.shape() == b.shape());
        let is_contiguous = b.has_contiguous_cols() && x.as_ref().has_contiguous_cols();
        // SAFETY: as above.
        is_contiguous.then(|| unsafe { (self.solve_small)(system) })?
    }
}

macro_rules! fp64_kernels {
    ($isa:ident, $vector:ty) => {{
        use fp64::simd::Fp64Simd;
        fp64::Fp64Kernels {
            lanes: <$vector>::LANES,
            mr: <$vector>::MV * <$vector>::LANES,
            subtract: entry!($isa, subtract(a: &MatRef<f64>, b: &MatRef<f64>, c: &mut MatMut<f64>) =
                fp64::tile::subtract::<$vector>(a, b, c)),
            substitute: entry!($isa, substitute(uplo: crate::Uplo, diag: crate::Diag, a: &MatRef<f64>, x: &mut MatMut<f64>) =
                fp64::tile::substitute::<$vector>(uplo, diag, a, x)),
            copy: entry!($isa, copy(from: &MatRef<f64>, to: &mut MatMut<f64>) = fp64::tile::copy::<$vector>(from, to)),
            subtract_gemv: entry!($isa, subtract_gemv(a: MatRef<f64>, x: &[f64], sums: &mut [f64], errors: &mut [f64]) =
                fp64::level2::subtract_gemv::<$vector>(a, x, sums, errors)),
            abs_row_sums: entry!($isa, abs_row_sums(a: MatRef<f64>, rows: &[f64], cols: &[f64], sums: &mut [f64]) =
                fp64::level2::abs_row_sums::<$vector>(a, rows, cols, sums)),
            solve_small: entry!($isa, solve_small(system: &mut fp64::SmallSystem) -> Option<usize> =
                fp64::small_system::solve::<$vector>(system)),
        }
    }};
}
pub(in crate::kernels) use fp64_kernels;
