//! One cycle of flexible GMRES, preconditioned from the right.
//!
//! Keeping each preconditioned vector lets the solves run in FP32 while the residual that is
//! minimised stays the true one. Each right-hand side has a Krylov space of its own.

use super::krylov::{Correct, Cycle, GROUP, Goal, WINDOW, is_hopeless};
use crate::solve::dense::{Dense, filled, reserved};
use crate::solve::report::Cause;
use crate::solve::system::System;
use crate::solve::vector::{add_multiple, dot, normalise};
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// The most steps before a restart.
const RESTART: usize = 100;

/// Improves `x`, whose residuals are given.
pub(super) fn cycle(
    system: &System,
    correct: &mut Correct,
    goal: Goal,
    residuals: MatRef<f64>,
    mut x: MatMut<f64>,
) -> Result<Cycle, Error> {
    let (n, mut cycle) = (x.rows(), Cycle::default());
    let most_steps = goal.iterations.min(RESTART).min(n);
    for group in Span::upto(x.cols()).pieces(GROUP) {
        let (mut basis, mut directions) = (reserved(most_steps + 1)?, reserved(most_steps)?);
        let (mut first, mut sides) = (Dense::zeros(n, group.len())?, reserved(group.len())?);
        for (local, j) in group.range().enumerate() {
            first.column_mut(local).copy_from_slice(residuals.column(j));
            system.scale_by_rows(first.view_mut().block(0..n, local..local + 1));
            sides.push(Side::new(
                normalise(first.column_mut(local)),
                goal.reductions[j],
                most_steps,
            )?);
        }
        basis.push(first);

        while directions.len() < most_steps && sides.iter().any(Side::is_open) {
            let mut direction = Dense::zeros(n, group.len())?;
            let mut image = Dense::zeros(n, group.len())?;
            correct(basis[directions.len()].view(), direction.view_mut());
            system.subtract_product(direction.view(), image.view_mut());
            system.scale_by_rows(image.view_mut());
            for (j, side) in sides.iter_mut().enumerate().filter(|(_, side)| side.is_open()) {
                side.extend(basis.iter().map(|vectors| vectors.column(j)), image.column_mut(j))?;
            }
            basis.push(image);
            directions.push(direction);
            cycle.steps = cycle.steps.max(directions.len());
            let left = goal.iterations - directions.len();
            if goal.may_give_up && sides.iter().any(|side| side.is_hopeless(left)) {
                return Ok(Cycle { gave_up: Some(Cause::Stagnation), ..cycle });
            }
        }

        for (local, side) in sides.iter_mut().enumerate() {
            // The images were of the negated directions. Summing first rounds the answer only once.
            let correction = basis[0].column_mut(local);
            correction.fill(0.0);
            for (direction, weight) in directions.iter().zip(side.weights()) {
                add_multiple(-weight, direction.column(local), correction);
            }
            (0..n).for_each(|i| x[(i, group.start + local)] += side.size * correction[i]);
        }
    }
    Ok(cycle)
}

/// The least-squares problem of one right-hand side, kept triangular by Givens rotations.
struct Side {
    /// The norm of the first residual, which is the unit of everything else here.
    size: f64,
    target: f64,
    /// The columns of the triangle.
    columns: Vec<Vec<f64>>,
    /// The cosine and sine of each step. The sine is the factor by which the residual fell.
    rotations: Vec<(f64, f64)>,
    /// The rotated right-hand side, and what remains of it.
    rotated: Vec<f64>,
    remainder: f64,
    broke_down: bool,
}

impl Side {
    fn new(size: f64, target: f64, most_steps: usize) -> Result<Self, Error> {
        Ok(Self {
            size,
            target,
            columns: reserved(most_steps)?,
            rotations: reserved(most_steps)?,
            rotated: reserved(most_steps)?,
            remainder: 1.0,
            broke_down: false,
        })
    }

    fn is_open(&self) -> bool {
        !self.broke_down && self.remainder.abs() > self.target
    }

    fn is_hopeless(&self, steps_left: usize) -> bool {
        let Some(recent) = self.rotations.last_chunk::<WINDOW>() else { return false };
        let fall: f64 = recent.iter().map(|(_, sine)| sine).product();
        self.is_open() && is_hopeless(self.remainder.abs(), fall, steps_left, self.target)
    }

    /// One step of Arnoldi with modified Gram-Schmidt, which turns `image` into a basis vector.
    fn extend<'a>(
        &mut self,
        basis: impl Iterator<Item = &'a [f64]>,
        image: &mut [f64],
    ) -> Result<(), Error> {
        let step = self.columns.len();
        let mut column = filled(step + 1, 0.0)?;
        for (entry, vector) in column.iter_mut().zip(basis) {
            *entry = dot(vector, image);
            add_multiple(-*entry, vector, image);
        }
        let below = normalise(image);
        for (i, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[i], column[i + 1]);
            (column[i], column[i + 1]) =
                (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let diagonal = column[step].hypot(below);
        self.broke_down = !diagonal.is_normal();
        if !self.broke_down {
            let (cosine, sine) = (column[step] / diagonal, below / diagonal);
            column[step] = diagonal;
            self.columns.push(column);
            self.rotations.push((cosine, sine));
            self.rotated.push(cosine * self.remainder);
            self.remainder *= -sine;
        }
        Ok(())
    }

    /// Solves the triangle for the weight of each step.
    fn weights(&mut self) -> &[f64] {
        for (step, column) in self.columns.iter().enumerate().rev() {
            self.rotated[step] /= column[step];
            add_multiple(-self.rotated[step], column, &mut self.rotated[..step]);
        }
        &self.rotated
    }
}
