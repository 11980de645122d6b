//! The flags that override the `SPLITBLAS_*` settings in every subcommand.

use clap::builder::RangedU64ValueParser;
use splitblas::{Isa, Options};

#[derive(clap::Args)]
pub struct Settings {
    /// Most threads to use [default: SPLITBLAS_NUM_THREADS, OMP_NUM_THREADS, or every CPU allowed]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=Options::MAX_THREADS as u64))]
    threads: Option<usize>,
    /// Highest instruction set allowed: amx, avx512bf16, avx512, avx2 or scalar [default: SPLITBLAS_KERNEL, or amx]
    #[arg(long)]
    kernel: Option<Isa>,
}

impl Settings {
    pub fn options(&self) -> Options {
        let defaults = Options::default();
        defaults
            .with_threads(self.threads.unwrap_or(defaults.threads))
            .with_kernel(self.kernel.unwrap_or(defaults.kernel))
    }
}
