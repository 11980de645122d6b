//! The last resort: FP64 factors of a copy of A, which is scaled only if that matters.

use super::Answer;
use crate::plan::solve::{FP64_CORRECTION_COLS, MAX_COPIED_ORDER};
use crate::solve::dense::{Dense, copy_on_threads, scale_rows};
use crate::solve::factor::FactorKind;
use crate::solve::iterate::{iterate, preconditioner, start};
use crate::solve::pivot::Pivot;
use crate::solve::report::Cause;
use crate::solve::strategy::{Precision, Strategy};
use crate::solve::system::System;
use crate::solve::vector::largest;
use crate::sys::workspace::{Role, Workspace};
use crate::{Error, MatMut};

/// Fresh pages cost a third of a factorisation, so up to some order the memory is kept between calls.
enum Fp64Memory {
    Kept(Workspace),
    Owned(Dense<f64>),
}

pub(in crate::solve) struct Fp64Factors {
    /// The factors, and then some columns for corrections.
    memory: Fp64Memory,
    shape: (usize, usize),
    pub kind: FactorKind,
    /// Whether they are of R·A·C, and that is not A.
    pub are_scaled: bool,
    /// The pivot that failed. Only this shows that A is singular or indefinite.
    pub failure: Option<usize>,
}

impl Fp64Factors {
    pub fn new<P: Pivot>(system: &mut System, pivots: &mut [P]) -> Result<Self, Error> {
        let ((n, nrhs), kind) = (system.b.shape(), system.kind());
        let cols = n + nrhs.min(FP64_CORRECTION_COLS);
        let kept = (n <= MAX_COPIED_ORDER).then(|| Workspace::new(Role::Copy, 2 * n * cols));
        let memory = match kept.flatten() {
            Some(kept) => Fp64Memory::Kept(kept),
            None => Fp64Memory::Owned(Dense::zeros(n, cols)?),
        };
        let mut factors = Self { memory, shape: (n, cols), kind, are_scaled: false, failure: None };
        factors.are_scaled = system.copy_to_fp64(factors.views().0);
        factors.failure = kind.factor(system.call, factors.views().0, pivots);
        Ok(factors)
    }

    /// The factors, and the columns for corrections.
    pub fn views(&mut self) -> (MatMut<'_, f64>, MatMut<'_, f64>) {
        let (n, cols) = self.shape;
        let all = match &mut self.memory {
            // SAFETY: the workspace is held and this large, and only what was written is read.
            Fp64Memory::Kept(kept) => unsafe {
                MatMut::from_raw_parts(kept.start().cast(), n, cols, 1, n)
            },
            Fp64Memory::Owned(owned) => owned.view_mut(),
        };
        all.split_at_col(n)
    }

    /// Whether a scaled pivot is below the error of rounding a large entry of A to FP32.
    pub fn has_negligible_pivot(&mut self, system: &System) -> bool {
        let norm = largest(system.scaling.row_norms.iter().copied());
        let least = norm * f64::from(f32::EPSILON) / 32.0;
        let least = if self.kind == FactorKind::Lu { least } else { least.sqrt() };
        let (are_scaled, factors) = (self.are_scaled, self.views().0);
        let scale = |i| if are_scaled { 1.0 } else { system.scaling.cols[i] };
        (0..factors.rows()).any(|i| factors[(i, i)].abs() * scale(i) < least)
    }

    pub fn solve<P: Pivot>(
        &mut self,
        system: &System,
        strategy: &Strategy,
        affordable: usize,
        mut residuals: MatMut<f64>,
        pivots: &[P],
        mut x: MatMut<f64>,
    ) -> Result<Answer, Error> {
        let Self { kind, are_scaled, .. } = *self;
        match self.failure {
            Some(pivot) if kind == FactorKind::Lu => return Err(Error::Singular { pivot }),
            Some(pivot) => return Err(Error::NotPositiveDefinite { pivot }),
            None => {}
        }
        let (factors, corrections) = self.views();
        let solve = &mut preconditioner(system, factors.as_ref(), are_scaled, pivots, corrections);
        // The columns of B are scaled one by one only if the answer overflows without.
        let mut scales_each = false;
        loop {
            if scales_each {
                start(system, solve, x.reborrow(), residuals.reborrow());
            } else if are_scaled {
                copy_on_threads(system.call, None, residuals.reborrow(), system.b);
                system.scale_by_rows(residuals.reborrow());
                kind.substitute(system.call, factors.as_ref(), pivots, residuals.reborrow());
                scale_rows(residuals.reborrow(), &system.scaling.cols);
                copy_on_threads(system.call, None, x.reborrow(), residuals.as_ref());
            } else {
                copy_on_threads(system.call, None, x.reborrow(), system.b);
                kind.substitute(system.call, factors.as_ref(), pivots, x.reborrow());
            }
            let progress = iterate(
                system,
                solve,
                strategy,
                false,
                affordable,
                x.reborrow(),
                residuals.reborrow(),
            )?;
            if std::mem::replace(&mut scales_each, true)
                || progress.failure != Some(Cause::Overflow)
            {
                return Ok(Answer { precision: Precision::Fp64, shift: 0.0, progress });
            }
        }
    }
}
