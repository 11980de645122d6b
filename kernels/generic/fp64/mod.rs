//! The FP64 kernels of the solvers.

pub(in crate::kernels) mod level2;
pub(in crate::kernels) mod simd;
pub(in crate::kernels) mod small_system;
pub(in crate::kernels) mod terms;
pub(in crate::kernels) mod tile;
pub(in crate::kernels) mod triangle;

pub(crate) use terms::{TERM_COLS, TERM_ROWS, Terms};

use crate::kernels::LineAligned;
use crate::{Diag, MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// The columns of the register tile, and the most rows that it has on any instruction set.
pub(crate) const NR: usize = 6;
pub(crate) const MAX_MR: usize = 32;
/// The largest order of a triangle in [`Fp64Kernels::substitute`].
pub(crate) const TRSM_LEAF: usize = 64;
/// The same in [`Fp64Kernels::cholesky`].
pub(crate) const CHOLESKY_LEAF: usize = 56;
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
    pub(in crate::kernels) subtract: unsafe fn(&MatRef<f64>, &MatRef<f64>, &mut MatMut<f64>, usize),
    pub(in crate::kernels) substitute: unsafe fn(Uplo, Diag, &MatRef<f64>, &mut MatMut<f64>),
    pub(in crate::kernels) copy: unsafe fn(&MatRef<f64>, &mut MatMut<f64>),
    pub(in crate::kernels) subtract_gemv: GemvFn,
    pub(in crate::kernels) abs_row_sums: RowSumsFn,
    pub(in crate::kernels) cholesky: unsafe fn(&mut MatMut<f64>) -> Option<usize>,
    pub(in crate::kernels) largest: unsafe fn(&[f64], f64, &[f64]) -> [f64; 2],
    pub(in crate::kernels) start_terms: unsafe fn(&MatRef<f64>, &[f64], f64, f64, &mut Terms),
    pub(in crate::kernels) add_terms: unsafe fn(&MatRef<f64>, &MatRef<f64>, &mut Terms) -> bool,
    pub(in crate::kernels) solve_small: unsafe fn(&mut SmallSystem) -> Option<usize>,
}

impl Fp64Kernels {
    /// C = C − A·B for up to `mr` rows and [`NR`] columns. The columns of A and C are contiguous.
    /// Each sum that is subtracted has `run` terms, and is rounded the same wherever it lies in a tile.
    #[inline]
    pub fn subtract(&self, a: MatRef<f64>, b: MatRef<f64>, mut c: MatMut<f64>, run: usize) {
        assert!(run > 0 && a.rows() == c.rows() && b.shape() == (a.cols(), c.cols()));
        assert!(a.has_contiguous_cols() && c.as_ref().has_contiguous_cols());
        debug_assert!(c.rows() <= self.mr && c.cols() <= NR);
        // SAFETY: the CPU runs the kernels, and the views have been checked.
        unsafe { (self.subtract)(&a, &b, &mut c, run) }
    }

    /// B = A⁻¹·B for a triangle of order up to [`TRSM_LEAF`], in a transposed copy of B.
    #[inline(never)]
    pub fn substitute(&self, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
        let (order, nrhs) = b.shape();
        assert!(a.shape() == (order, order) && order <= TRSM_LEAF);
        let (mut rhs, nrhs) = (b.transpose(), if order == 0 { 0 } else { nrhs });
        let mut buffer = MaybeUninit::<LineAligned<[f64; MAX_MR * TRSM_LEAF]>>::uninit();
        for top in (0..nrhs).step_by(self.mr) {
            let rhs = rhs.reborrow().block(top..nrhs.min(top + self.mr), 0..order);
            let start = buffer.as_mut_ptr().cast();
            // SAFETY: the CPU runs the kernels. The buffer has `mr` rows, and the view is written
            // before it is read.
            unsafe {
                let mut x = MatMut::from_raw_parts(start, rhs.rows(), order, 1, self.mr);
                self.copy(x.reborrow(), rhs.as_ref());
                (self.substitute)(uplo, diag, &a, &mut x);
                self.copy(rhs, x.as_ref());
            }
        }
    }

    /// Cholesky of a lower triangle of order 1 to [`CHOLESKY_LEAF`], in place. Stops at the first pivot
    /// that is not positive, leaves that on the diagonal and returns its index.
    pub fn cholesky(&self, a: &mut MatMut<f64>) -> Option<usize> {
        assert!((1..=CHOLESKY_LEAF).contains(&a.rows()) && a.cols() == a.rows());
        // SAFETY: the CPU runs the kernels, and the view has been checked.
        unsafe { (self.cholesky)(a) }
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

    /// The largest absolute value, and the largest times `factor` and then its scale. Both are infinite
    /// if a value is not finite.
    #[inline]
    pub fn largest(&self, values: &[f64], factor: f64, scales: &[f64]) -> [f64; 2] {
        assert!(values.len() == scales.len());
        // SAFETY: as above.
        unsafe { (self.largest)(values, factor, scales) }
    }

    /// Starts the sums of a block of equations at |B|. They need to be the residuals over the
    /// `tolerance`. Each row has a scale, and the system has this `order`.
    #[inline]
    pub fn start_terms(
        &self,
        [b, residuals]: [MatRef<f64>; 2],
        scales: &[f64],
        order: usize,
        tolerance: f64,
        terms: &mut Terms,
    ) {
        assert!(
            residuals.shape() == b.shape()
                && scales.len() == b.rows()
                && residuals.has_contiguous_cols()
        );
        let sums = MatMut::col_major(terms.sums.as_flattened_mut(), TERM_ROWS, TERM_COLS);
        self.copy(sums.expect("it fits").block(0..b.rows(), 0..b.cols()), b);
        // SAFETY: as above. Taking that block checked the size.
        unsafe { (self.start_terms)(&residuals, scales, order as f64, tolerance, terms) }
    }

    /// Adds to the sums enough of |A|·|X| for them to be as large as needed, and returns whether all
    /// are. The columns of A are contiguous.
    #[inline]
    pub fn add_terms(&self, a: MatRef<f64>, x: MatRef<f64>, terms: &mut Terms) -> bool {
        assert!(a.cols() == x.rows() && a.has_contiguous_cols());
        assert!(a.rows() <= TERM_ROWS && x.cols() <= TERM_COLS);
        // SAFETY: as above.
        unsafe { (self.add_terms)(&a, &x, terms) }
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
            subtract: entry!($isa, subtract(a: &MatRef<f64>, b: &MatRef<f64>, c: &mut MatMut<f64>, run: usize) =
                fp64::tile::subtract::<$vector>(a, b, c, run)),
            substitute: entry!($isa, substitute(uplo: crate::Uplo, diag: crate::Diag, a: &MatRef<f64>, x: &mut MatMut<f64>) =
                fp64::triangle::substitute::<$vector>(uplo, diag, a, x)),
            copy: entry!($isa, copy(from: &MatRef<f64>, to: &mut MatMut<f64>) = fp64::tile::copy::<$vector>(from, to)),
            subtract_gemv: entry!($isa, subtract_gemv(a: MatRef<f64>, x: &[f64], sums: &mut [f64], errors: &mut [f64]) =
                fp64::level2::subtract_gemv::<$vector>(a, x, sums, errors)),
            abs_row_sums: entry!($isa, abs_row_sums(a: MatRef<f64>, rows: &[f64], cols: &[f64], sums: &mut [f64]) =
                fp64::level2::abs_row_sums::<$vector>(a, rows, cols, sums)),
            cholesky: entry!($isa, cholesky(a: &mut MatMut<f64>) -> Option<usize> = solver::cholesky::factor::<f64, $vector, { fp64::CHOLESKY_LEAF }>(a)),
            largest: entry!($isa, largest(values: &[f64], factor: f64, scales: &[f64]) -> [f64; 2] =
                fp64::level2::largest::<$vector>(values, factor, scales)),
            start_terms: entry!($isa, start_terms(residuals: &MatRef<f64>, scales: &[f64], order: f64, tolerance: f64, terms: &mut fp64::Terms) =
                fp64::terms::start::<$vector>(residuals, scales, order, tolerance, terms)),
            add_terms: entry!($isa, add_terms(a: &MatRef<f64>, x: &MatRef<f64>, terms: &mut fp64::Terms) -> bool =
                fp64::terms::add::<$vector>(a, x, terms)),
            solve_small: entry!($isa, solve_small(system: &mut fp64::SmallSystem) -> Option<usize> =
                fp64::small_system::solve::<$vector>(system)),
        }
    }};
}
pub(in crate::kernels) use fp64_kernels;
