//! Runs seeded trials side by side, with results that do not depend on the threads.

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use splitblas::{MatRef, Mode, Options, Order, Scheme};

use super::random::Random;
use crate::machine;
use crate::matrix::{Matrix, Shape};

pub struct Lab {
    seed: u64,
    quick: bool,
    options: Options,
    pool: ThreadPool,
    progress: ProgressBar,
}

impl Lab {
    pub fn new(seed: u64, quick: bool, options: Options) -> Result<Self> {
        machine::request_amx(&options);
        let pool = ThreadPoolBuilder::new().num_threads(options.thread_limit()).build();
        let style = ProgressStyle::with_template("{prefix:20} {wide_bar} {pos}/{len} {elapsed}")?;
        Ok(Self {
            seed,
            quick,
            options: options.with_threads(1),
            pool: pool.context("cannot start the threads; try fewer with --threads")?,
            progress: ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear),
        })
    }

    pub fn announce(&self, title: String) {
        self.progress.set_prefix(title);
        self.progress.set_length(1);
        self.progress.set_position(0);
    }

    /// Clears the progress bar, and returns the facts that a reader needs to repeat the study.
    pub fn finish(self) -> Vec<(&'static str, String)> {
        let fp32 = machine::kernel_of(Mode::Fp32, &self.options);
        let split = machine::kernel_of(Scheme::BF16X3_6, &self.options);
        let unit = match machine::is_bf16_unit(split) {
            true => "a BF16 unit",
            false => "an imitation of vdpbf16ps with that unit's bits but not its speed",
        };
        let runs = match self.quick {
            true => "quick: too few to settle a close claim, so a verdict may change with the seed",
            false => "full: the paper's counts",
        };
        vec![
            ("CPU", machine::cpu_name()),
            ("Kernels", format!("FP32 on {fp32}; schemes on {split}, {unit}")),
            ("Runs", runs.to_owned()),
            ("Seed", self.seed.to_string()),
            ("Version", format!("splitblas {}", env!("CARGO_PKG_VERSION"))),
        ]
    }

    pub fn runs(&self, full: usize, quick: usize) -> usize {
        if self.quick { quick } else { full }
    }

    /// The library as it ships, on one thread.
    pub fn guarded(&self, mode: impl Into<Mode>) -> Options {
        self.options.with_mode(mode.into())
    }

    /// The paper's method, which has no range guard.
    pub fn bare(&self, mode: impl Into<Mode>) -> Options {
        self.guarded(mode).with_range_guard(false)
    }

    /// Repeats `trial` at each point, and returns the outcomes by point and run. Each run has a
    /// generator of its own, seeded only by the study's seed, `stream`, the point and the run.
    pub fn sweep<P: Sync, T: Send>(
        &self,
        stream: &str,
        points: &[P],
        runs: impl Fn(&P) -> usize,
        trial: impl Fn(&P, &mut Random) -> Result<T> + Sync,
    ) -> Result<Vec<Vec<T>>> {
        let mut jobs: Vec<_> = (points.iter().enumerate())
            .flat_map(|(index, point)| (0..runs(point)).map(move |run| (run, index)))
            .collect();
        // Cheap and costly points alternate, so that the bar moves evenly.
        jobs.sort_unstable();
        self.progress.set_position(0);
        self.progress.set_length(jobs.len() as u64);
        let perform = |&(run, index): &(usize, usize)| {
            let outcome = trial(&points[index], &mut Random::new(self.seed, stream, [index, run]));
            self.progress.inc(1);
            outcome
        };
        let outcomes: Vec<T> = self
            .pool
            .install(|| jobs.par_iter().with_max_len(1).map(perform).collect::<Result<_>>())?;
        let mut by_point: Vec<_> = points.iter().map(|_| Vec::new()).collect();
        for ((_, index), outcome) in jobs.into_iter().zip(outcomes) {
            by_point[index].push(outcome);
        }
        Ok(by_point)
    }
}

pub fn product(a: MatRef, b: MatRef, options: &Options) -> Result<Matrix<f32>> {
    let mut c = Matrix::zeros(Shape::Matrix(a.rows(), b.cols()), Order::ColMajor)?;
    splitblas::gemm(1.0, a, b, 0.0, c.view_mut(), options)?;
    Ok(c)
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// The least and the largest value, as in "1.02 to 1.10".
pub fn span(values: &[f64]) -> String {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    format!("{least:.2} to {:.2}", largest(values.iter().copied()))
}
