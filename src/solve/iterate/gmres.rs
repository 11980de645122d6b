//! Flexible GMRES with right preconditioning, from one restart to the next.
//!
//! Storing each preconditioned vector lets the triangular solves run in FP32 while GMRES still
//! minimises the true residual. Each right-hand side has its own Krylov space.

use super::krylov::{InnerResult, Preconditioner, Stopping, WINDOW, is_hopeless};
use crate::plan::solve::KRYLOV_BLOCK;
use crate::solve::dense::{Dense, filled, reserved};
use crate::solve::report::Cause;
use crate::solve::system::System;
use crate::solve::vector::{add_multiple, dot, normalise};
use crate::span::Span;
use crate::{Error, MatMut, MatRef};

/// The most steps before a restart.
const RESTART: usize = 100;

/// Improves `x`, whose residuals are given.
pub(super) fn solve(
    system: &System,
    precondition: &mut Preconditioner,
    stop: Stopping,
    residuals: MatRef<f64>,
    mut x: MatMut<f64>,
) -> Result<InnerResult, Error> {
    let (n, mut result) = (x.rows(), InnerResult::default());
    let max_steps = stop.iterations.min(RESTART).min(n);
    for group in Span::upto(x.cols()).pieces(KRYLOV_BLOCK) {
        let (mut basis, mut directions) = (reserved(max_steps + 1)?, reserved(max_steps)?);
        let (mut start, mut problems) = (Dense::zeros(n, group.len())?, reserved(group.len())?);
        for (local, j) in group.range().enumerate() {
            start.column_mut(local).copy_from_slice(residuals.column(j));
            system.scale_by_rows(start.view_mut().block(0..n, local..local + 1));
            let norm = normalise(start.column_mut(local));
            problems.push(LeastSquares::new(norm, stop.reductions[j], max_steps)?);
        }
        basis.push(start);

        while directions.len() < max_steps && problems.iter().any(LeastSquares::is_active) {
            let mut direction = Dense::zeros(n, group.len())?;
            let mut product = Dense::zeros(n, group.len())?;
            precondition(basis[directions.len()].view(), direction.view_mut());
            system.subtract_product(direction.view(), product.view_mut());
            system.scale_by_rows(product.view_mut());
            for (j, problem) in problems.iter_mut().enumerate().filter(|(_, p)| p.is_active()) {
                problem.extend(basis.iter().map(|v| v.column(j)), product.column_mut(j))?;
            }
            basis.push(product);
            directions.push(direction);
            result.steps = result.steps.max(directions.len());
            let left = stop.iterations - directions.len();
            if stop.may_give_up && problems.iter().any(|problem| problem.is_hopeless(left)) {
                return Ok(InnerResult { gave_up: Some(Cause::Stagnation), ..result });
            }
        }

        for (local, problem) in problems.iter_mut().enumerate() {
            // The products were with −A, hence the sign. Summing first rounds x only once.
            let correction = basis[0].column_mut(local);
            correction.fill(0.0);
            for (direction, coefficient) in directions.iter().zip(problem.coefficients()) {
                add_multiple(-coefficient, direction.column(local), correction);
            }
            (0..n).for_each(|i| x[(i, group.start + local)] += problem.r0_norm * correction[i]);
        }
    }
    Ok(result)
}

/// The least-squares problem of one right-hand side, kept triangular by Givens rotations.
struct LeastSquares {
    /// The norm of the first residual. The other values are relative to it.
    r0_norm: f64,
    target: f64,
    /// The columns of the triangular factor of the Hessenberg matrix.
    columns: Vec<Vec<f64>>,
    /// The cosine and sine of each step. The sine is the factor by which the residual fell.
    rotations: Vec<(f64, f64)>,
    /// The rotated right-hand side, and its last entry, whose magnitude is the residual norm.
    rotated: Vec<f64>,
    residual: f64,
    broke_down: bool,
}

impl LeastSquares {
    fn new(r0_norm: f64, target: f64, max_steps: usize) -> Result<Self, Error> {
        Ok(Self {
            r0_norm,
            target,
            columns: reserved(max_steps)?,
            rotations: reserved(max_steps)?,
            rotated: reserved(max_steps)?,
            residual: 1.0,
            broke_down: false,
        })
    }

    fn is_active(&self) -> bool {
        !self.broke_down && self.residual.abs() > self.target
    }

    fn is_hopeless(&self, steps_left: usize) -> bool {
        let Some(recent) = self.rotations.last_chunk::<WINDOW>() else { return false };
        let reduction: f64 = recent.iter().map(|(_, sine)| sine).product();
        self.is_active() && is_hopeless(self.residual.abs(), reduction, steps_left, self.target)
    }

    /// One step of Arnoldi with modified Gram-Schmidt, which turns `product` into a basis vector.
    fn extend<'a>(
        &mut self,
        basis: impl Iterator<Item = &'a [f64]>,
        product: &mut [f64],
    ) -> Result<(), Error> {
        let step = self.columns.len();
        let mut column = filled(step + 1, 0.0)?;
        for (entry, vector) in column.iter_mut().zip(basis) {
            *entry = dot(vector, product);
            add_multiple(-*entry, vector, product);
        }
        let below = normalise(product);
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
            self.rotated.push(cosine * self.residual);
            self.residual *= -sine;
        }
        Ok(())
    }

    /// Back substitution, for the coefficient of each direction.
    fn coefficients(&mut self) -> &[f64] {
        for (step, column) in self.columns.iter().enumerate().rev() {
            self.rotated[step] /= column[step];
            add_multiple(-self.rotated[step], column, &mut self.rotated[..step]);
        }
        &self.rotated
    }
}
