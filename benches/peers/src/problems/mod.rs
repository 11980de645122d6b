//! What is timed: each problem's buffers, each library's call on them, and the check of the answer.

pub mod batch;
pub mod gemm;
pub mod solve;
pub mod structured;

use anyhow::Result;
use splitblas::Mode;

use crate::library::Library;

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

    /// Whether a call destroys its input, so that each needs a `reset`.
    fn is_in_place(&self) -> bool {
        false
    }

    /// Whether the answer is within the error bound of `mode`.
    fn is_solved(&self, mode: Mode) -> bool;
}

/// A sum in FP64, with what the error bound needs to know of its terms.
struct Sum {
    value: f64,
    magnitude: f64,
    count: usize,
}

impl Sum {
    fn of(terms: impl Iterator<Item = f64>) -> Self {
        terms.fold(Self { value: 0.0, magnitude: 0.0, count: 0 }, |sum, term| Self {
            value: sum.value + term,
            magnitude: sum.magnitude + term.abs(),
            count: sum.count + 1,
        })
    }

    /// Whether `answer` is within the componentwise bound of `mode`.
    fn admits(&self, answer: f32, mode: Mode) -> bool {
        // Triangular solves add two roundings: a reciprocal and a product with it.
        (f64::from(answer) - self.value).abs() <= mode.error_bound(self.count + 2) * self.magnitude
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
