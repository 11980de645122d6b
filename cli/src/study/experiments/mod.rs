//! The list of experiments: the paper's seven, then ours.

mod bounds;
mod cases;
mod gemm;
mod guard;
mod lu;
mod solvers;
mod speedup;

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;

use super::lab::Lab;
use super::report::Section;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Experiment {
    /// GEMM error against size, entries in [-1, 1]
    Narrow,
    /// GEMM error against size, uniformly random exponents
    Wide,
    /// GEMM error against size, Gaussian exponents
    Gaussian,
    /// The error of LU in FP32 over that in bf16x3_6
    Lu,
    /// Iterative refinement from FP32, FP16 and BF16 factors
    Refinement,
    /// GMRES preconditioned by the same factors
    Gmres,
    /// Projected speed-up beside what this CPU measures
    Speedup,
    /// Error over the exponents of A and B, with the range guard on and off
    Guard,
    /// The paper's worked cases
    Cases,
    /// Observed error against the stated bounds
    Bounds,
}

impl Experiment {
    pub fn run(self, lab: &Lab) -> Result<Section> {
        match self {
            Self::Narrow => gemm::narrow(lab),
            Self::Wide => gemm::wide(lab),
            Self::Gaussian => gemm::gaussian(lab),
            Self::Lu => lu::run(lab),
            Self::Refinement => solvers::refinement(lab),
            Self::Gmres => solvers::gmres(lab),
            Self::Speedup => speedup::run(lab),
            Self::Guard => guard::run(lab),
            Self::Cases => cases::run(lab),
            Self::Bounds => bounds::run(lab),
        }
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
