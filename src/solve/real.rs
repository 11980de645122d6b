//! The element types that can be factored.

use super::double;
use crate::call::Call;
use crate::kernels::Float;
use crate::kernels::triangle::Operation;
use crate::{Diag, MatMut, MatRef, Uplo};

/// `f32`, whose products follow the [`Mode`](crate::Mode), or `f64`. No other type can implement it.
#[expect(private_bounds)]
pub trait Real: Level3 {}

impl Real for f32 {}
impl Real for f64 {}

/// The cubic work of a factorisation.
pub(super) trait Level3: Float {
    /// The first letter of a LAPACK routine's name.
    const LETTER: char;

    /// Tells the verbose line that a factorisation or solve runs in this type.
    fn note(_: &Call) {}
    /// C = C − A·B
    fn subtract_product(call: &Call, a: MatRef<Self>, b: MatRef<Self>, c: MatMut<Self>);
    /// B = A⁻¹·B
    fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<Self>, b: MatMut<Self>);
}

impl Level3 for f32 {
    const LETTER: char = 's';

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

    fn note(call: &Call) {
        call.note_fp64();
    }

    fn subtract_product(call: &Call, a: MatRef<f64>, b: MatRef<f64>, c: MatMut<f64>) {
        double::subtract_product(call, a, b, c);
    }

    fn solve_triangle(call: &Call, uplo: Uplo, diag: Diag, a: MatRef<f64>, b: MatMut<f64>) {
        double::solve_triangle(call, uplo, diag, a, b);
    }
}
