//! What a mixed-precision solve did.

use super::strategy::{Method, Precision};
use std::fmt;

/// How [`solve`](crate::solve()) reached its answer. It prints as one line for each fact.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The factorisation that gave the answer.
    pub factorisation: Factorisation,
    /// The precision of the factors that gave the answer. An automatic mode appears as the scheme,
    /// or `fp32`, of its largest products.
    pub precision: Precision,
    /// The method of the last iteration.
    pub method: Method,
    /// The iterations with those factors, not counting the first solve.
    pub iterations: usize,
    /// The largest ‖b − A·x‖∞ / (‖A‖∞ · ‖x‖∞) of any column. It is infinite if x is not finite.
    pub backward_error: f64,
    /// Whether that error meets DSGESV's tolerance, √n · 2⁻⁵³.
    pub converged: bool,
    /// Whether it meets the strategy's tolerance, which by default is the same.
    pub within_tolerance: bool,
    /// How many equations, over all columns, could not be made to hold relative to their own terms.
    /// They are tested only once the answer is within tolerance, and only with scaling on.
    pub unmet_equations: usize,
    /// The fraction by which the diagonal was raised so that Cholesky would not break down. It
    /// affects the factor alone: the answer is for A itself.
    pub shift: f64,
    /// Whether the rows or columns of A were so uneven, large or small that they needed scaling.
    pub scaled: bool,
    /// The factorisations that were tried first and abandoned.
    pub fallbacks: Vec<Fallback>,
}

/// How A was factored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Factorisation {
    /// P·A = L·U
    Lu,
    /// A = L·Lᵀ
    Cholesky,
}

impl fmt::Display for Factorisation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Lu { "lu" } else { "cholesky" })
    }
}

/// A factorisation that was abandoned for a more precise or more general one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fallback {
    /// Its kind.
    pub factorisation: Factorisation,
    /// Its precision.
    pub precision: Precision,
    /// The iterations spent on it.
    pub iterations: usize,
    /// What was wrong with it.
    pub cause: Cause,
}

/// Why a factorisation was abandoned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A pivot was exactly zero.
    ZeroPivot,
    /// The answer was not finite.
    Overflow,
    /// The error was falling too slowly to reach the tolerance in the iterations allowed.
    Stagnation,
    /// The answer was so large that A may be singular, which only FP64 factors can tell.
    IllConditioned,
    /// A Cholesky pivot was not positive, or conjugate gradients found a direction in which A is not.
    LostDefiniteness,
    /// More iterations might have converged, but an FP64 factorisation was the cheaper way.
    Cost,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::ZeroPivot => "a zero pivot",
            Self::Overflow => "overflow",
            Self::Stagnation => "stagnation",
            Self::IllConditioned => "ill conditioning",
            Self::LostDefiniteness => "loss of definiteness",
            Self::Cost => "cost",
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let answer = |yes| if yes { "yes" } else { "no" };
        writeln!(f, "precision: {}", self.precision)?;
        writeln!(f, "factorisation: {}", self.factorisation)?;
        if self.shift > 0.0 {
            writeln!(f, "diagonal shift: {:.1e}", self.shift)?;
        }
        writeln!(f, "method: {}", self.method)?;
        writeln!(f, "iterations: {}", self.iterations)?;
        writeln!(f, "backward error: {:.2e}", self.backward_error)?;
        writeln!(f, "converged: {}", answer(self.converged))?;
        if self.within_tolerance != self.converged {
            writeln!(f, "within the chosen tolerance: {}", answer(self.within_tolerance))?;
        }
        if self.unmet_equations > 0 {
            writeln!(f, "equations that hold only by the norm: {}", self.unmet_equations)?;
        }
        write!(f, "scaled: {}", answer(self.scaled))?;
        if self.fallbacks.is_empty() {
            return write!(f, "\nfallback: none");
        }
        for Fallback { factorisation, precision, iterations, cause } in &self.fallbacks {
            let kind = if *factorisation == Factorisation::Lu { "" } else { " cholesky" };
            write!(f, "\nfallback: from {precision}{kind}, for {cause} at iteration {iterations}")?;
        }
        Ok(())
    }
}
