//! The element types that can be factored.

use super::fp64;
use crate::call::Call;
use crate::kernels::fp64::CHOLESKY_LEAF;
use crate::kernels::solver::{Element, cholesky};
use crate::kernels::triangle::Operation;
use crate::plan::factor::NOMINAL_TILE;
use crate::{Diag, MatMut, MatRef, Mode, Uplo};

/// `f32`, whose products follow the [`Mode`], or `f64`. No other type can implement it.
#[expect(private_bounds)]
pub trait Real: Level3 {}

impl Real for f32 {}
impl Real for f64 {}

/// The Level-3 operations that a factorisation needs.
pub(super) trait Level3: Element {
    /// The first letter of a LAPACK routine's name.
    const LETTER: char;
    /// The largest order that [`cholesky_leaf`](Self::cholesky_leaf) takes.
    const CHOLESKY_LEAF: usize;

    /// Tells the verbose line that a factorisation or solve runs in this type.
    fn note(_: &Call) {}
    /// What the call's mode resolves to for large products with k = `depth`.
    fn fixed_mode(call: &Call, _depth: usize) -> Mode {
        call.options.mode
    }
    /// Factors a lower triangle in place, or returns the first pivot that is not positive.
    fn cholesky_leaf(call: &Call, a: &mut MatMut<Self>) -> Option<usize>;
    /// C = C − A·Aᵀ in the lower triangle.
    fn subtract_gram(call: &Call, a: MatRef<Self>, c: MatMut<Self>);
    /// C = C − A·B
    fn subtract_product(call: &Call, a: MatRef<Self>, b: MatRef<Self>, c: MatMut<Self>);
    /// B = A⁻¹·B
    fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<Self>, b: MatMut<Self>);
}

impl Level3 for f32 {
    const LETTER: char = 's';
    const CHOLESKY_LEAF: usize = cholesky::ORDER;

    #[inline(always)]
    fn cholesky_leaf(call: &Call, a: &mut MatMut) -> Option<usize> {
        call.solver_routines().cholesky(a)
    }

    fn fixed_mode(call: &Call, depth: usize) -> Mode {
        let size = depth.max(NOMINAL_TILE);
        call.scheme_for(size, size, depth).map_or(Mode::Fp32, Mode::Split)
    }

    #[inline(never)]
    fn subtract_gram(call: &Call, a: MatRef, c: MatMut) {
        call.gemmt(Uplo::Lower, -1.0, a, a.transpose(), 1.0, c);
    }

    // Out of line, to keep the frames of the recursion small.
    #[inline(never)]
    fn subtract_product(call: &Call, a: MatRef, b: MatRef, c: MatMut) {
        call.gemm(-1.0, a, b, 1.0, c);
    }

    fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef, b: MatMut) {
        call.triangular(Operation { solve: true, uplo, diag }, 1.0, a, b);
    }
}

impl Level3 for f64 {
    const LETTER: char = 'd';
    const CHOLESKY_LEAF: usize = CHOLESKY_LEAF;

    fn cholesky_leaf(call: &Call, a: &mut MatMut<f64>) -> Option<usize> {
        fp64::kernels(call).cholesky(a)
    }

    fn note(call: &Call) {
        call.note_fp64();
    }

    fn subtract_gram(call: &Call, a: MatRef<f64>, c: MatMut<f64>) {
        fp64::subtract_gram(call, a, c);
    }

    fn subtract_product(call: &Call, a: MatRef<f64>, b: MatRef<f64>, c: MatMut<f64>) {
        fp64::subtract_product(call, a, b, c);
    }

    fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
        fp64::solve_triangle(call, uplo, diag, a, b);
    }
}
