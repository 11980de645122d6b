//! One cycle of conjugate gradients, preconditioned by a Cholesky factor.
//!
//! Unlike GMRES it cannot converge past a negative eigenvalue without noticing it. The directions
//! follow Polak and Ribière, which tolerates the rounding of solves in FP32.

use super::krylov::{Correct, Cycle, GROUP, Goal, WINDOW, is_hopeless};
use crate::solve::dense::{Dense, copy, fill, reserved};
use crate::solve::report::Cause;
use crate::solve::system::System;
use crate::solve::vector::{add_multiple, dot, normalise};
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// The state of one right-hand side, whose first scaled residual has length 1.
struct Side {
    /// The length that it had.
    size: f64,
    target: f64,
    remainder: f64,
    /// pᵀ·A·p for the last direction p.
    curvature: f64,
    /// rᵀ·M⁻¹·r at the last few steps, the newest last. It falls more steadily than the residual.
    energies: [f64; WINDOW + 1],
    is_open: bool,
}

/// Improves `x`, whose residuals are given.
pub(super) fn cycle(
    system: &System,
    correct: &mut Correct,
    goal: Goal,
    residuals: MatRef<f64>,
    mut x: MatMut<f64>,
) -> Result<Cycle, Error> {
    let (n, scales, mut cycle) = (x.rows(), &system.scaling.rows, Cycle::default());
    let unscaled_dot = |scaled: &[f64], other: &[f64]| -> f64 {
        scaled.iter().zip(scales).zip(other).map(|((x, scale), y)| x / scale * y).sum()
    };
    for group in Span::upto(x.cols()).pieces(GROUP) {
        let zeros = || Dense::<f64>::zeros(n, group.len());
        let (mut scaled, mut solved, mut sum) = (zeros()?, zeros()?, zeros()?);
        let (mut directions, mut images, mut sides) = (zeros()?, zeros()?, reserved(group.len())?);
        copy(scaled.view_mut(), residuals.block(0..n, group.range()));
        system.scale_by_rows(scaled.view_mut());
        for (j, &target) in goal.reductions[group.range()].iter().enumerate() {
            let (size, energies) = (normalise(scaled.column_mut(j)), [f64::INFINITY; _]);
            let is_open = size > 0.0 && target < 1.0;
            sides.push(Side { size, target, remainder: 1.0, curvature: 1.0, energies, is_open });
        }

        let mut steps = 0;
        while steps < goal.iterations && sides.iter().any(|side| side.is_open) {
            fill(solved.view_mut(), 0.0);
            correct(scaled.view(), solved.view_mut());
            for (j, side) in sides.iter_mut().enumerate().filter(|(_, side)| side.is_open) {
                side.energies.rotate_left(1);
                side.energies[WINDOW] = unscaled_dot(scaled.column(j), solved.column(j));
                let fall = (side.energies[WINDOW] / side.energies[0]).abs().sqrt();
                let left = goal.iterations - steps;
                if goal.may_give_up && is_hopeless(side.remainder, fall, left, side.target) {
                    return Ok(Cycle { steps, gave_up: Some(Cause::Stagnation) });
                }
                // The images are of the negated directions.
                let keep = dot(solved.column(j), images.column(j)) / side.curvature;
                let pairs = directions.column_mut(j).iter_mut().zip(solved.column(j));
                pairs.for_each(|(direction, solved)| *direction = solved + keep * *direction);
            }
            fill(images.view_mut(), 0.0);
            system.subtract_product(directions.view(), images.view_mut());
            steps += 1;
            for (j, side) in sides.iter_mut().enumerate().filter(|(_, side)| side.is_open) {
                side.curvature = -dot(directions.column(j), images.column(j));
                side.is_open = side.curvature > 0.0;
                if side.is_open {
                    let length = side.energies[WINDOW] / side.curvature;
                    add_multiple(length, directions.column(j), sum.column_mut(j));
                    let changes = images.column(j).iter().zip(scales);
                    for (value, (image, scale)) in scaled.column_mut(j).iter_mut().zip(changes) {
                        *value += length * (image * scale);
                    }
                    side.remainder = dot(scaled.column(j), scaled.column(j)).sqrt();
                    side.is_open = side.remainder > side.target;
                } else if goal.may_give_up {
                    return Ok(Cycle { steps, gave_up: Some(Cause::LostDefiniteness) });
                }
            }
        }

        cycle.steps = cycle.steps.max(steps);
        for (local, side) in sides.iter().enumerate() {
            let correction = sum.column(local);
            (0..n).for_each(|i| x[(i, group.start + local)] += side.size * correction[i]);
        }
    }
    Ok(cycle)
}
