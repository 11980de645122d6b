//! `cargo peers`: times splitblas against other libraries and prints Markdown tables.
//!
//! A suite picks [`problems`], each library binds its calls to a problem's buffers, [`race`]
//! checks and times them in turn, and [`table`] prints the paired ratios.

mod args;
mod bench;
mod install;
mod library;
mod machine;
mod matrix;
mod onednn;
mod plot;
mod problems;
mod programs;
mod race;
mod statistics;
mod suites;
mod table;

use std::process::ExitCode;

use clap::Parser;

use crate::args::{Args, Suite};

/// Settings that would pin, starve or keep awake the threads of some contestants only.
const UNFAIR_SETTINGS: [&str; 14] = [
    "OMP_PROC_BIND",
    "OMP_PLACES",
    "OMP_WAIT_POLICY",
    "OMP_THREAD_LIMIT",
    "OMP_DYNAMIC",
    "GOMP_CPU_AFFINITY",
    "GOMP_SPINCOUNT",
    "MKL_DOMAIN_NUM_THREADS",
    "BLIS_JC_NT",
    "BLIS_PC_NT",
    "BLIS_IC_NT",
    "BLIS_JR_NT",
    "BLIS_IR_NT",
    "RAYON_NUM_THREADS",
];

fn default_settings(suite: Suite) -> Vec<(&'static str, &'static str)> {
    let mut settings = Vec::new();
    // BLIS 0.9 gives AMD cores AVX2 kernels at best, and plain C ones if it does not know them.
    if splitblas::Isa::Avx512.is_supported() {
        settings.push(("BLIS_ARCH_TYPE", "skx"));
    }
    // In this process the peers' thread pools are rivals, not a host's for us to borrow.
    if suite != Suite::Programs {
        settings.push(("SPLITBLAS_THREADING", "own"));
    }
    // Every turn waits for idle workers to stop spinning. 2²³ cycles still bridge back-to-back
    // calls, and the default would take most of the run.
    if suite == Suite::Random {
        settings.push(("OPENBLAS_THREAD_TIMEOUT", "23"));
    }
    settings
}

fn main() -> ExitCode {
    let args = Args::parse();
    for name in UNFAIR_SETTINGS {
        if std::env::var_os(name).is_some() {
            eprintln!("ignoring {name}, which only some contestants obey");
            // SAFETY: no other thread exists yet.
            unsafe { std::env::remove_var(name) };
        }
    }
    for (name, value) in default_settings(args.suite()) {
        if std::env::var_os(name).is_none() {
            // SAFETY: no other thread exists yet.
            unsafe { std::env::set_var(name, value) };
        }
    }
    match suites::run(&args) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
