//! What the unit tests and the tests of the public API share. The solvers' tests and the C
//! interface's include `matrix.rs`, `process.rs` and `systems.rs` by path.
#![allow(dead_code, unused_imports, reason = "each of the two test programs uses a part")]

mod allocator;
mod expected;
mod matrix;
mod process;

pub use allocator::{bytes_requested, with_allocations_up_to};
pub use expected::Expected;
pub use matrix::{Element, Layout, Matrix, rng};
pub use process::{in_own_process, not_run};
pub use rand::prelude::*;

use splitblas::{Isa, Mode, Options, Scheme, Tuning, gemm};

pub fn power(exponent: i32) -> f32 {
    2f64.powi(exponent) as f32
}

/// Every scheme, and its `d` twin.
pub fn schemes() -> impl Iterator<Item = Scheme> {
    Scheme::ALL.iter().flat_map(|&scheme| [scheme, scheme.with_fp64_sum()])
}

/// Options for one thread, whatever the environment says.
pub fn options(kernel: Isa, mode: impl Into<Mode>) -> Options {
    Options::default()
        .with_kernel(kernel)
        .with_mode(mode.into())
        .with_threads(1)
        .with_threading(splitblas::Threading::Own)
        .with_verbose(false)
}

pub fn tuning(mc: usize, nc: usize, kc: usize, crossover: usize) -> Tuning {
    let mut tuning = Tuning::default();
    (tuning.mc, tuning.nc, tuning.kc, tuning.crossover) = (mc, nc, kc, crossover);
    tuning
}

/// The depth of a block under [`tiny_blocks`].
pub const TINY_KC: usize = 32;

/// Options under which a small matrix crosses every block boundary, and `auto` takes a BF16 unit
/// at any size.
pub fn tiny_blocks(kernel: Isa, mode: impl Into<Mode>) -> Options {
    options(kernel, mode).with_tuning(tuning(32, 12, TINY_KC, 1))
}

/// The operands of C = alpha·A·B + beta·C.
#[derive(Clone)]
pub struct Problem {
    pub alpha: f32,
    pub a: Matrix,
    pub b: Matrix,
    pub beta: f32,
    pub c: Matrix,
}

impl Problem {
    /// C = A·B, over a C full of NaN.
    pub fn product(a: Matrix, b: Matrix) -> Self {
        let c = Matrix::filled(a.rows(), b.cols(), f32::NAN);
        Self { alpha: 1.0, a, b, beta: 0.0, c }
    }

    /// Entries in [−1, 1], and factors that are neither 0 nor 1.
    pub fn random(rng: &mut StdRng, (m, n, k): (usize, usize, usize)) -> Self {
        let [a, b, c] =
            [(m, k), (k, n), (m, n)].map(|(rows, cols)| Matrix::random(rng, rows, cols));
        Self { alpha: -0.7, a, b, beta: 1.3, c }
    }

    pub fn stored(&self, [a, b, c]: [Layout; 3]) -> Self {
        Self { a: self.a.stored(a), b: self.b.stored(b), c: self.c.stored(c), ..*self }
    }

    pub fn expected(&self) -> Expected {
        Expected::product(self.alpha, &self.a, &self.b, self.beta, &self.c)
    }

    /// What `gemm` makes of C, whose gaps it must leave alone.
    #[track_caller]
    pub fn run(&self, options: &Options) -> Matrix {
        self.c.updated(|c| gemm(self.alpha, self.a.view(), self.b.view(), self.beta, c, options))
    }

    /// Runs it, and holds the result to the mode's bound.
    #[track_caller]
    pub fn check(&self, options: &Options) -> Matrix {
        let found = self.run(options);
        let Self { alpha, a, b, beta, c } = self;
        let case = format_args!("{alpha} * {a:?} * {b:?} + {beta} * {c:?}, {options:?}");
        self.expected().check(&found, options.mode.error_bound(a.cols()), case);
        found
    }
}
