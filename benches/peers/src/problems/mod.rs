//! What is timed: each problem's buffers, each library's call on them, and the check of the answer.

pub mod batch;
pub mod gemm;
pub mod solve;
pub mod structured;

use anyhow::Result;
use splitblas::{Complex32, Mode, Uplo, bf16};

use self::batch::Batch;
use self::gemm::Gemm;
use self::solve::{Double, Kind, Single, Stage};
use self::structured::Structured;
use crate::args::Args;
use crate::case::{Case, Routine};
use crate::library::Library;

/// The worst-case bound for a longer sum would admit any answer. The rounding errors of random
/// data stay well within the bound for this many terms.
const LONGEST_SUM: usize = 8192;

/// One call on a problem's buffers.
pub type Call<'a> = Box<dyn Fn() + 'a>;

pub trait Problem {
    /// The customary operation count, the same for every library.
    fn flops(&self) -> f64;

    /// The calls that solve this in `library`, of which the fastest counts. There are none if
    /// it has no such kind of routine. An error says why a routine that it should have is missing.
    fn bind<'a>(&'a self, library: &'a Library) -> Result<Vec<Call<'a>>>;

    /// Restores the inputs and erases the last answer.
    fn reset(&self);

    /// How many calls one `reset` prepares, if a call destroys its input.
    fn calls_per_reset(&self) -> Option<usize> {
        None
    }

    /// Whether the answer is within the error bound of `mode`.
    fn is_solved(&self, mode: Mode) -> bool;
}

/// The problem that `case` describes, on ordinary data.
pub fn of(args: &Args, case: Case) -> Result<Box<dyn Problem>> {
    use Routine::*;
    let (shape, uplo) = (case.shape, if case.uplo == b'L' { Uplo::Lower } else { Uplo::Upper });
    let kind = match case.routine {
        Spotrf | Spotrs | Sposv | Dsposv => Kind::Definite(100.0, uplo),
        _ => Kind::Uniform,
    };
    let single = |stage| Single::new(args, shape, kind, stage).map(Box::new);
    Ok(match case.routine {
        Sgemm => Box::new(Gemm::<f32>::of(args, case)?),
        Sbgemm => Box::new(Gemm::<bf16>::of(args, case)?),
        Cgemm => Box::new(Gemm::<Complex32>::of(args, case)?),
        SgemmBatchStrided => Box::new(Batch::new(args, case)?),
        Sgemmt | Ssymm | Ssyrk | Ssyr2k | Strmm | Strsm => Box::new(Structured::new(args, case)?),
        Sgetrf | Spotrf => single(Stage::Factor)?,
        Sgetrs | Spotrs => single(Stage::Substitute(case.trans[0]))?,
        Sgesv | Sposv => single(Stage::Both)?,
        Dsgesv | Dsposv => {
            let [mixed, _] = Double::pair(args, shape, kind)?;
            Box::new(mixed)
        }
    })
}

/// An entry of C before a call. With beta = 0 it must not be read.
fn initial(beta: f32, i: usize, j: usize) -> f32 {
    if beta == 0.0 { f32::NAN } else { ((3 * i + 5 * j) % 16) as f32 - 7.5 }
}

/// A sum in FP64, with what the error bound needs to know of its terms.
struct Sum {
    value: f64,
    magnitude: f64,
    count: usize,
}

impl Sum {
    fn of(terms: impl Iterator<Item = f64>) -> Self {
        terms.fold(Self { value: 0.0, magnitude: 0.0, count: 0 }, Self::plus)
    }

    fn plus(self, term: f64) -> Self {
        let Self { value, magnitude, count } = self;
        Self { value: value + term, magnitude: magnitude + term.abs(), count: count + 1 }
    }

    /// Adds beta times the [`initial`] entry of C.
    fn plus_initial(self, beta: f32, i: usize, j: usize) -> Self {
        if beta == 0.0 { self } else { self.plus(product(beta, initial(beta, i, j))) }
    }

    /// Whether `answer` is within the componentwise bound of `mode`.
    fn admits(&self, answer: f32, mode: Mode) -> bool {
        // Triangular solves add two roundings: a reciprocal and a product with it.
        let bound = mode.error_bound(self.count.min(LONGEST_SUM) + 2);
        (f64::from(answer) - self.value).abs() <= bound * self.magnitude
    }
}

fn is_sum(answer: f32, terms: impl Iterator<Item = f64>, mode: Mode) -> bool {
    Sum::of(terms).admits(answer, mode)
}

fn product(a: f32, b: f32) -> f64 {
    f64::from(a) * f64::from(b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_answers_within_the_bound_pass() {
        let passes = |answer| is_sum(answer, [1.0, 2.0, -0.5].into_iter(), Mode::Fp32);
        assert!(passes(2.5) && passes(2.5f32.next_up()));
        assert!(!passes(2.501) && !passes(f32::NAN) && !passes(f32::INFINITY));
    }
}
