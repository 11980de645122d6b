//! Cheap tests of whether factors from one BF16 plane will converge in a few iterations.

use crate::call::Call;
use crate::kernels::solver::ColumnNorms;
use crate::plan::solve as plan;
use crate::solve::dense::{Dense, copy_triangle, filled};
use crate::solve::factor::FactorKind;
use crate::solve::system::{Symmetric, System};
use crate::solve::vector::{add_multiple, dot, noise, normalise};
use crate::{Error, MatMut, MatRef, Mode, Uplo};

/// Whether to try one plane first. `narrowed` is the scaled FP32 matrix that is to be factored.
pub(super) fn one_plane_pays(system: &System, narrowed: MatRef) -> bool {
    let (n, nrhs) = system.b.shape();
    plan::one_plane_pays_if_dominant(n, nrhs) && has_dominant_pivots(system)
        || plan::one_plane_pays_if_definite(n, nrhs) && is_safely_definite(system, narrowed)
}

/// For LU, whether in each column the 2-norm of the other entries is below 0.7 of the largest.
/// Elimination then changes the pivots little, and its rounding errors change them less.
pub(super) fn has_dominant_pivots(system: &System) -> bool {
    const MAX_SQUARES: f64 = 1.49;
    let is_dominant = |column: &ColumnNorms| column.squares < MAX_SQUARES * column.largest.powi(2);
    system.kind() == FactorKind::Lu && system.scaling.col_norms.iter().all(is_dominant)
}

pub(super) fn is_safely_definite(system: &System, narrowed: MatRef) -> bool {
    let n = system.order();
    let is_symmetric = |j| (0..n).all(|i| narrowed[(i, j)] == narrowed[(j, i)]);
    let uplo = match system.kind() {
        FactorKind::Cholesky(uplo) => uplo,
        // Checking three rows for symmetry is enough for a heuristic.
        FactorKind::Lu if [0, n / 2, n - 1].into_iter().all(is_symmetric) => Uplo::Lower,
        FactorKind::Lu => return false,
    };
    leading_block_is_definite(system.call, uplo, narrowed) == Ok(true)
        && has_few_small_eigenvalues(system.call, uplo, narrowed) == Ok(true)
}

/// Whether a leading block stays definite with a slightly smaller diagonal. This catches matrices of
/// low numerical rank, as from smooth kernels, where Lanczos would find only large eigenvalues.
fn leading_block_is_definite(call: &Call, uplo: Uplo, narrowed: MatRef) -> Result<bool, Error> {
    const MARGIN: f32 = 1.0 / 32.0;
    let order = plan::trial_cholesky_order(narrowed.rows());
    let mut corner = Dense::zeros(order, order)?;
    copy_triangle(uplo, corner.view_mut(), narrowed.block(0..order, 0..order));
    (0..order).for_each(|i| corner.column_mut(i)[i] *= 1.0 - MARGIN);
    let options = call.options.with_mode(Mode::Fp32);
    let call = call.with_options(&options);
    Ok(FactorKind::Cholesky(uplo).factor::<f32, usize>(&call, corner.view_mut(), &mut []).is_none())
}

/// Lanczos from a random vector, on A scaled to a unit diagonal, so that its eigenvalues average 1.
/// An iteration with one plane divides the error by about 2⁹ times the smallest eigenvalue. A few
/// small ones cost only one step each.
fn has_few_small_eigenvalues(call: &Call, uplo: Uplo, narrowed: MatRef) -> Result<bool, Error> {
    const STEPS: usize = 6;
    /// With a condition number up to 10, every eigenvalue is above this. If they are spread evenly
    /// down to zero, a Ritz value falls below it within `STEPS`.
    const SMALL: f64 = 0.09;
    /// Lanczos stops early once at most this fraction of the eigenvalues can be near zero.
    const NEGLIGIBLE: f64 = 0.01;

    let widen = |mut to: MatMut<f64>, from: MatRef| {
        for j in 0..from.cols() {
            (0..from.rows()).for_each(|i| to[(i, j)] = from[(i, j)].into());
        }
    };
    let (n, a) = (narrowed.rows(), Symmetric::new(uplo, narrowed, widen)?);
    let (mut scales, mut current, mut other) = (filled(n, 0.0)?, filled(n, 0.0)?, filled(n, 0.0)?);
    let mut product = filled(n, 0.0)?;
    for (i, entry) in a.diagonal().enumerate() {
        (scales[i], current[i]) = (entry.sqrt().recip(), noise(i));
    }
    normalise(&mut current);
    // The last LDLᵀ pivots of T − SMALL·I and of T. A negative one shows a negative eigenvalue.
    let (mut coupling, mut shifted_pivot, mut pivot) = (0.0, 1.0, 1.0);
    // The last orthonormal polynomial at zero, and the sum of the squares of all.
    let (mut polynomial, mut squares) = (1.0_f64, 1.0);
    for _ in 0..STEPS {
        product.fill(0.0);
        a.subtract_product(call, |i| -current[i] * scales[i], &mut product);
        (0..n).for_each(|i| other[i] = product[i] * scales[i] - coupling * other[i]);
        let diagonal = dot(&other, &current);
        shifted_pivot = diagonal - SMALL - coupling * coupling / shifted_pivot;
        pivot = diagonal - coupling * coupling / pivot;
        if shifted_pivot.is_nan() || shifted_pivot <= 0.0 {
            return Ok(false);
        }
        add_multiple(-diagonal, &current, &mut other);
        coupling = normalise(&mut other);
        std::mem::swap(&mut current, &mut other);
        polynomial *= pivot / coupling;
        squares += polynomial * polynomial;
        // 1 / `squares` bounds the fraction at zero (the Chebyshev-Markov-Stieltjes inequality).
        if squares * NEGLIGIBLE >= 1.0 {
            break;
        }
    }
    Ok(true)
}
