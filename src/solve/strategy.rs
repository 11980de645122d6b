//! What a caller may decide about a mixed-precision solve.

use crate::config::options::setters;
use crate::scheme::scheme_names;
use crate::{Mode, ParseError, Uplo};
use std::fmt;
use std::str::FromStr;

/// The arithmetic of a factorisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// FP32 values, updated by products in this mode.
    Mode(Mode),
    /// Every value of the factorisation is rounded to BF16. This is slow, and meant for study.
    Bf16,
    /// Likewise to FP16.
    Fp16,
    /// FP64 throughout.
    Fp64,
}

impl Precision {
    /// The relative error of rounding one operand.
    pub(super) fn roundoff(self) -> f64 {
        let bits = match self {
            Self::Mode(Mode::Split(scheme)) => 8 * scheme.planes().0.min(scheme.planes().1) as i32,
            Self::Mode(_) => 24,
            Self::Bf16 => 8,
            Self::Fp16 => 11,
            Self::Fp64 => 53,
        };
        0.5_f64.powi(bits)
    }
}

impl From<Mode> for Precision {
    fn from(mode: Mode) -> Self {
        Self::Mode(mode)
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mode(mode) => mode.fmt(f),
            Self::Bf16 => f.pad("bf16"),
            Self::Fp16 => f.pad("fp16"),
            Self::Fp64 => f.pad("fp64"),
        }
    }
}

impl FromStr for Precision {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let valid = concat!("bf16, fp16, fp64, auto, auto16, auto8, fp32, ", scheme_names!());
        find(text, [("bf16", Self::Bf16), ("fp16", Self::Fp16), ("fp64", Self::Fp64)])
            .or_else(|| text.parse().ok().map(Self::Mode))
            .ok_or(ParseError { valid })
    }
}

/// How an answer is improved. An iteration of each is one product with A and one solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Classic iterative refinement: solve for the residual, and add the result.
    Refinement,
    /// GMRES preconditioned by the factors. It converges with far worse ones than refinement does.
    Gmres,
    /// Conjugate gradients, preconditioned by a Cholesky factor. With LU, GMRES takes its place.
    ConjugateGradients,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Refinement => "refinement",
            Self::Gmres => "gmres",
            Self::ConjugateGradients => "cg",
        })
    }
}

impl FromStr for Method {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (gmres, cg) = (Self::Gmres, Self::ConjugateGradients);
        find(text, [("refinement", Self::Refinement), ("gmres", gmres), ("cg", cg)])
            .ok_or(ParseError { valid: "refinement, gmres, cg" })
    }
}

fn find<T, const N: usize>(text: &str, named: [(&str, T); N]) -> Option<T> {
    let found = named.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    found.map(|(_, value)| value)
}

/// What is known of A, which decides how it is factored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Structure {
    /// Any matrix: LU.
    #[default]
    General,
    /// Symmetric and positive definite, and read from this triangle alone: Cholesky.
    PositiveDefinite(Uplo),
    /// Cholesky if A is exactly symmetric and that succeeds, and otherwise LU.
    Unknown,
}

/// How [`solve`](crate::solve()) proceeds. By default it uses LU, and chooses the rest itself.
///
/// It then turns to FP64 factors as soon as they are the cheaper way. Naming a precision, a method or
/// a scheme, or turning `fallback` off, makes it iterate whatever that costs.
///
/// This is the paper's experiment: BF16 factors and plain refinement, whether that works or not.
///
/// ```
/// use splitblas::{MatMut, MatRef, Method, Options, Precision, Strategy, solve};
/// let strategy = Strategy::default()
///     .with_precision(Some(Precision::Bf16))
///     .with_method(Some(Method::Refinement))
///     .with_tolerance(Some(1e-12))
///     .with_max_iterations(100)
///     .with_scaling(false)
///     .with_fallback(false);
/// let a = MatRef::row_major(&[4.1, 1.3, 0.7, 3.3], 2, 2)?;
/// let (b, mut x) = (MatRef::col_major(&[1.0, 2.0], 2, 1)?, [0.0; 2]);
/// let report = solve(a, b, MatMut::col_major(&mut x, 2, 1)?, &strategy, &Options::default())?;
/// assert!(report.within_tolerance && report.iterations >= 3);
/// # Ok::<(), splitblas::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Strategy {
    /// What is known of A. By default it is a general matrix.
    pub structure: Structure,
    /// The precision of the first factorisation. By default it is the mode of the options, or one
    /// BF16 plane if that mode is automatic, the CPU gains by it and the matrix looks easy. It is
    /// FP64 where that is faster, as with many right-hand sides.
    pub precision: Option<Precision>,
    /// By default refinement, and once that proves slow, GMRES for LU or conjugate gradients for
    /// Cholesky.
    pub method: Option<Method>,
    /// The backward error to stop at. By default it is DSGESV's, √n · 2⁻⁵³.
    pub tolerance: Option<f64>,
    /// The most iterations with any one factorisation. The default is 30.
    pub max_iterations: usize,
    /// Whether to scale rows and columns by powers of two, and to hold each equation to the
    /// tolerance as well. On by default.
    pub scaling: bool,
    /// Whether to abandon factors that will not converge for more precise ones, ending at FP64. On
    /// by default. Without it an answer may be poor, which only the report shows.
    pub fallback: bool,
}

impl Default for Strategy {
    fn default() -> Self {
        Self {
            structure: Structure::General,
            precision: None,
            method: None,
            tolerance: None,
            max_iterations: 30,
            scaling: true,
            fallback: true,
        }
    }
}

impl Strategy {
    setters! {
        with_structure sets structure: Structure;
        with_precision sets precision: Option<Precision>;
        with_method sets method: Option<Method>;
        with_tolerance sets tolerance: Option<f64>;
        with_max_iterations sets max_iterations: usize;
        with_scaling sets scaling: bool;
        with_fallback sets fallback: bool;
    }
}
