//! The flags that override the `SPLITBLAS_*` settings in every subcommand.

use clap::builder::RangedU64ValueParser;
use splitblas::{Isa, Options};

#[derive(clap::Args)]
pub struct Settings {
    /// Most threads to use [default: SPLITBLAS_NUM_THREADS, OMP_NUM_THREADS, or every CPU allowed]
    #[arg(long, value_name = "N", value_parser = thread_count())]
    threads: Option<usize>,
    #[command(flatten)]
    kernel: Kernel,
}

// For a subcommand that has a `--threads` of its own.
#[derive(clap::Args)]
pub struct Kernel {
    /// Highest instruction set allowed: amx, avx512bf16, avx512, avx2 or scalar [default: SPLITBLAS_KERNEL, or amx]
    #[arg(long)]
    kernel: Option<Isa>,
}

pub fn thread_count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=Options::MAX_THREADS as u64)
}

impl Settings {
    pub fn options(&self) -> Options {
        let options = self.kernel.options();
        options.with_threads(self.threads.unwrap_or(options.threads))
    }
}

impl Kernel {
    pub fn options(&self) -> Options {
        let defaults = Options::default();
        defaults.with_kernel(self.kernel.unwrap_or(defaults.kernel))
    }
}
