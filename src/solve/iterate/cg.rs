//! Conjugate gradients, preconditioned by a Cholesky factor.
//!
//! Unlike GMRES, it cannot converge without noticing a negative eigenvalue. It uses Polak and
//! Ribière's beta, which tolerates the rounding of triangular solves in FP32.

use super::krylov::{InnerResult, Preconditioner, Stopping, WINDOW, is_hopeless};
use crate::plan::solve::KRYLOV_BLOCK;
use crate::solve::dense::{Dense, copy, fill, reserved};
use crate::solve::report::Cause;
use crate::solve::system::System;
use crate::solve::vector::{add_multiple, dot, normalise};
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// The state of one right-hand side, whose first scaled residual is normalised to length 1.
struct CgState {
    /// The norm of that residual before it was normalised.
    r0_norm: f64,
    target: f64,
    residual: f64,
    /// pᵀ·A·p for the last direction p.
    curvature: f64,
    /// rᵀ·M⁻¹·r at the last few steps, the newest last. It falls more steadily than the residual.
    rho: [f64; WINDOW + 1],
    is_active: bool,
}

/// Improves `x`, whose residuals are given.
pub(super) fn solve(
    system: &System,
    precondition: &mut Preconditioner,
    stop: Stopping,
    residuals: MatRef<f64>,
    mut x: MatMut<f64>,
) -> Result<InnerResult, Error> {
    let (n, scales, mut result) = (x.rows(), &system.scaling.rows, InnerResult::default());
    let unscaled_dot = |scaled: &[f64], other: &[f64]| -> f64 {
        scaled.iter().zip(scales).zip(other).map(|((x, scale), y)| x / scale * y).sum()
    };
    for group in Span::upto(x.cols()).pieces(KRYLOV_BLOCK) {
        let zeros = || Dense::<f64>::zeros(n, group.len());
        let (mut scaled, mut solved, mut sum) = (zeros()?, zeros()?, zeros()?);
        let (mut directions, mut products) = (zeros()?, zeros()?);
        let mut states = reserved(group.len())?;
        copy(scaled.view_mut(), residuals.block(0..n, group.range()));
        system.scale_by_rows(scaled.view_mut());
        for (j, &target) in stop.reductions[group.range()].iter().enumerate() {
            let (r0_norm, rho) = (normalise(scaled.column_mut(j)), [f64::INFINITY; _]);
            let is_active = r0_norm > 0.0 && target < 1.0;
            states.push(CgState { r0_norm, target, residual: 1.0, curvature: 1.0, rho, is_active });
        }

        let mut steps = 0;
        while steps < stop.iterations && states.iter().any(|state| state.is_active) {
            fill(solved.view_mut(), 0.0);
            precondition(scaled.view(), solved.view_mut());
            for (j, state) in states.iter_mut().enumerate().filter(|(_, state)| state.is_active) {
                state.rho.rotate_left(1);
                state.rho[WINDOW] = unscaled_dot(scaled.column(j), solved.column(j));
                let reduction = (state.rho[WINDOW] / state.rho[0]).abs().sqrt();
                let left = stop.iterations - steps;
                if stop.may_give_up && is_hopeless(state.residual, reduction, left, state.target) {
                    return Ok(InnerResult { steps, gave_up: Some(Cause::Stagnation) });
                }
                // `products` holds −A·p.
                let beta = dot(solved.column(j), products.column(j)) / state.curvature;
                let pairs = directions.column_mut(j).iter_mut().zip(solved.column(j));
                pairs.for_each(|(direction, solved)| *direction = solved + beta * *direction);
            }
            fill(products.view_mut(), 0.0);
            system.subtract_product(directions.view(), products.view_mut());
            steps += 1;
            for (j, state) in states.iter_mut().enumerate().filter(|(_, state)| state.is_active) {
                state.curvature = -dot(directions.column(j), products.column(j));
                state.is_active = state.curvature > 0.0;
                if state.is_active {
                    let alpha = state.rho[WINDOW] / state.curvature;
                    add_multiple(alpha, directions.column(j), sum.column_mut(j));
                    let changes = products.column(j).iter().zip(scales);
                    for (value, (product, scale)) in scaled.column_mut(j).iter_mut().zip(changes) {
                        *value += alpha * (product * scale);
                    }
                    state.residual = dot(scaled.column(j), scaled.column(j)).sqrt();
                    state.is_active = state.residual > state.target;
                } else if stop.may_give_up {
                    return Ok(InnerResult { steps, gave_up: Some(Cause::LostDefiniteness) });
                }
            }
        }

        result.steps = result.steps.max(steps);
        for (local, state) in states.iter().enumerate() {
            let correction = sum.column(local);
            (0..n).for_each(|i| x[(i, group.start + local)] += state.r0_norm * correction[i]);
        }
    }
    Ok(result)
}
