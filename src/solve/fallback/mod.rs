//! The precision fallback: which factorisations the mixed-precision solve tries, and in what order.

mod last_resort;
mod one_plane;

pub(super) use last_resort::Fp64Factors;

use super::factor::FactorKind;
use super::fp64::kernels;
use super::iterate::{Progress, check_definiteness, iterate, preconditioner, start};
use super::pivot::Pivot;
use super::report::{Cause, Factorisation, Fallback};
use super::strategy::{Precision, Strategy};
use super::system::System;
use crate::plan::solve::Budget;
use crate::{Error, MatMut, Mode, Options, Scheme};
use half::{bf16, f16};
use std::fmt;

/// The most factorisations that come before the one in FP64.
pub(super) const MAX_LEVELS: usize = 3;
/// The first diagonal shift is at least this many roundoffs, and each retry multiplies it by this.
const SHIFT_FACTOR: f64 = 16.0;

/// The factors that an answer came from, and how it was reached.
pub(super) struct Answer {
    pub precision: Precision,
    pub shift: f64,
    pub progress: Progress,
}

/// The verbose line of a solve. `end` is the final precision and the number of iterations.
#[derive(Clone, Copy)]
pub(super) struct SolveSummary {
    pub kind: Factorisation,
    pub end: Option<(Precision, usize)>,
}

impl SolveSummary {
    pub fn describe(self, f: &mut fmt::Formatter<'_>, n: usize, nrhs: usize) -> fmt::Result {
        let name = if self.kind == Factorisation::Lu { "dsgesv" } else { "dsposv" };
        write!(f, "{name} n={n} nrhs={nrhs}")?;
        let Some((precision, count)) = self.end else { return Ok(()) };
        write!(f, " factors={precision} iterations={count}")
    }
}

/// The memory of one FP32 factorisation and its iterations. All columns are contiguous.
pub(super) struct WorkArrays<'a, P> {
    factors: MatMut<'a>,
    narrowed: MatMut<'a>,
    residuals: MatMut<'a, f64>,
    pivots: &'a mut [P],
}

impl<'a, P: Pivot> WorkArrays<'a, P> {
    /// `work` is n×(n + nrhs).
    pub fn new(work: MatMut<'a>, residuals: MatMut<'a, f64>, pivots: &'a mut [P]) -> Self {
        let (factors, narrowed) = work.split_at_col(residuals.rows());
        Self { factors, narrowed, residuals, pivots }
    }

    /// Factors the narrowed matrix, and returns the pivot at which that failed.
    fn factor(&mut self, system: &System, precision: Precision) -> Option<usize> {
        let (kind, call, factors) = (system.kind(), system.call, self.factors.reborrow());
        match precision {
            Precision::Mode(mode) => {
                kind.factor(&call.with_options(&call.options.with_mode(mode)), factors, self.pivots)
            }
            Precision::Bf16 => {
                kind.factor_rounded(factors, self.pivots, |x| bf16::from_f32(x).to_f32())
            }
            Precision::Fp16 => {
                kind.factor_rounded(factors, self.pivots, |x| f16::from_f32(x).to_f32())
            }
            Precision::Fp64 => unreachable!("FP64 is not a level"),
        }
    }

    /// Rounding can make a definite matrix indefinite, and a slightly larger diagonal repairs that
    /// (Higham and Pranesh, 2021). Returns the shift that worked, or the pivot that still fails.
    fn factor_shifted(
        &mut self,
        system: &mut System,
        level: PrecisionLevel,
        is_last_chance: bool,
        mut pivot: usize,
    ) -> Result<f64, usize> {
        // Rounding errors of random sign move an eigenvalue by about √n roundoffs.
        let errors = SHIFT_FACTOR.max((system.order() as f64).sqrt());
        let mut shift = (errors * level.resolved.roundoff()).min(SHIFT_FACTOR.recip());
        for attempt in 1.. {
            system.narrow(self.factors.reborrow());
            (0..system.order()).for_each(|i| self.factors[(i, i)] *= 1.0 + shift as f32);
            let Some(next) = self.factor(system, level.requested) else { return Ok(shift) };
            // If a shift does not move the failure to a later pivot, rounding is seldom the cause.
            let goes_on = if is_last_chance { shift < 1.0 } else { next > pivot && attempt < 2 };
            (pivot, shift) = (next, shift * SHIFT_FACTOR);
            if !goes_on {
                break;
            }
        }
        Err(pivot)
    }

    /// Iterates to an answer, or says why the factors are to be abandoned and after how many steps.
    fn try_factors(
        &mut self,
        system: &System,
        strategy: &Strategy,
        may_hide_indefiniteness: bool,
        affordable: usize,
        mut x: MatMut<f64>,
    ) -> Result<Result<Progress, (Cause, usize)>, Error> {
        let narrowed = self.narrowed.reborrow();
        let solve = &mut preconditioner(system, self.factors.as_ref(), true, self.pivots, narrowed);
        if may_hide_indefiniteness
            && strategy.fallback
            && let Some(failure) = check_definiteness(system, solve, strategy.max_iterations)?
        {
            return Ok(Err(failure));
        }
        let mut residuals = self.residuals.reborrow();
        start(system, solve, x.reborrow(), residuals.reborrow());
        let progress =
            iterate(system, solve, strategy, strategy.fallback, affordable, x, residuals)?;
        let failure = progress.failure.filter(|_| strategy.fallback);
        Ok(failure.map_or(Ok(progress), |cause| Err((cause, progress.iterations))))
    }
}

/// What low precision may cost, unless the caller has chosen how to solve.
pub(super) fn budget(system: &System, strategy: &Strategy) -> Option<Budget> {
    let is_free = strategy.precision.is_none() && strategy.method.is_none() && strategy.fallback;
    let names_scheme = matches!(system.call.options.mode, Mode::Split(_));
    let (n, nrhs) = system.b.shape();
    Budget::new(n, nrhs, system.kind() != FactorKind::Lu, kernels(system.call).lanes)
        .filter(|_| is_free && !names_scheme)
}

/// Tries each level that stores its factors in FP32, and passes those abandoned to `note`.
pub(super) fn solve_in_fp32<P: Pivot>(
    system: &mut System,
    strategy: &Strategy,
    budget: Option<Budget>,
    mut arrays: WorkArrays<P>,
    mut x: MatMut<f64>,
    mut note: impl FnMut(Fallback),
) -> Result<Option<Answer>, Error> {
    let (call, kind, n) = (system.call, system.kind(), system.order());
    // With no right-hand side to iterate on, only FP64 factors can show that A is definite.
    if x.cols() == 0 && kind != FactorKind::Lu && strategy.fallback {
        return Ok(None);
    }
    system.narrow(arrays.factors.reborrow());
    let scheme_of =
        |mode| call.with_options(&call.options.with_mode(mode)).scheme_for(n / 2, n / 2, n / 2);
    let easy = || one_plane::one_plane_pays(system, arrays.factors.as_ref());
    let levels = levels(strategy, call.options, easy, scheme_of);
    for (index, level) in levels.into_iter().flatten().enumerate() {
        if index > 0 {
            call.note_restart();
            system.narrow(arrays.factors.reborrow());
        }
        let PrecisionLevel { requested, resolved: precision, is_guess, .. } = level;
        // One plane costs half of FP32, which buys more iterations.
        let affordable =
            budget.map_or(usize::MAX, |it| it.iterations * (2 + usize::from(is_guess)) / 2);
        // Two attempts in FP32 take as long as one in FP64.
        let may_shift =
            kind != FactorKind::Lu && budget.is_none() && !(is_guess && strategy.fallback);
        let factored = match arrays.factor(system, requested) {
            None => Ok(0.0),
            Some(pivot) if !may_shift => Err(pivot),
            Some(pivot) => arrays.factor_shifted(system, level, !strategy.fallback, pivot),
        };
        let (cause, iterations) = match (factored, kind) {
            (Err(_), FactorKind::Lu) if strategy.fallback => (Cause::ZeroPivot, 0),
            (Err(_), _) if strategy.fallback => (Cause::LostDefiniteness, 0),
            (Err(pivot), FactorKind::Lu) => return Err(Error::Singular { pivot }),
            (Err(pivot), _) => return Err(Error::Breakdown { pivot }),
            (Ok(shift), _) => {
                let is_rough = kind != FactorKind::Lu && (shift > 0.0 || level.is_coarse);
                match arrays.try_factors(system, strategy, is_rough, affordable, x.reborrow())? {
                    Ok(progress) => return Ok(Some(Answer { precision, shift, progress })),
                    Err(failure) => failure,
                }
            }
        };
        note(Fallback { factorisation: kind.factorisation(), precision, iterations, cause });
        if cause == Cause::Cost {
            break;
        }
    }
    Ok(None)
}

#[derive(Clone, Copy)]
struct PrecisionLevel {
    requested: Precision,
    /// `requested`, with an automatic mode replaced by its scheme on this CPU.
    resolved: Precision,
    /// Whether only the one-plane heuristic chose it. Then a failure is not retried with a shift.
    is_guess: bool,
    /// Whether it is less accurate than FP32.
    is_coarse: bool,
}

/// The precisions to try. `scheme_of` gives the scheme that a mode takes on this CPU.
fn levels(
    strategy: &Strategy,
    options: &Options,
    easy: impl FnOnce() -> bool,
    scheme_of: impl Fn(Mode) -> Option<Scheme>,
) -> [Option<PrecisionLevel>; MAX_LEVELS] {
    let free = strategy.precision.is_none() && matches!(options.mode, Mode::Auto | Mode::Auto16);
    let one_plane = free && scheme_of(Mode::Auto8) == Some(Scheme::BF16X1) && easy();
    let requested = strategy.precision.unwrap_or(options.mode.into());
    let is_coarse = |precision| match precision {
        Precision::Mode(mode) => scheme_of(mode).is_some_and(|scheme| scheme.planes() != (3, 3)),
        _ => true,
    };
    let full = if options.mode == Mode::Fp32 { Mode::Fp32 } else { Mode::Auto };
    let level = |requested, is_guess| {
        let resolved = match requested {
            Precision::Mode(mode) => scheme_of(mode).map_or(Mode::Fp32, Mode::Split).into(),
            other => other,
        };
        PrecisionLevel { requested, resolved, is_guess, is_coarse: is_coarse(requested) }
    };
    [
        one_plane.then(|| level(Mode::Auto8.into(), true)),
        Some(level(requested, false)),
        is_coarse(requested).then(|| level(full.into(), false)),
    ]
}

#[cfg(test)]
mod tests;
