//! `cargo peers`: times splitblas against other libraries and prints Markdown tables.
//!
//! A suite picks [`problems`], each library binds its calls to a problem's buffers, [`race`]
//! checks and times them in turn, and [`table`] prints the paired ratios. For cases drawn at
//! random, [`survey`] summarises them instead.

mod args;
mod bench;
mod case;
mod install;
mod library;
mod machine;
mod matrix;
mod onednn;
mod plot;
mod problems;
mod programs;
mod race;
mod suites;
mod survey;
mod table;

use std::env;
use std::process::ExitCode;

use clap::Parser;
use splitblas_cli::{blas, tune};

use crate::args::{Args, Command, Suite};

/// Variables that would pin, limit or keep awake the threads of only some libraries.
const UNFAIR_SETTINGS: [&str; 7] = [
    "OMP_PROC_BIND",
    "OMP_PLACES",
    "OMP_WAIT_POLICY",
    "OMP_DYNAMIC",
    "GOMP_CPU_AFFINITY",
    "GOMP_SPINCOUNT",
    "RAYON_NUM_THREADS",
];

/// # Safety
/// No other thread may exist.
unsafe fn prepare_environment(args: &Args) {
    let suite = args.suite();
    for name in UNFAIR_SETTINGS.into_iter().chain(blas::OVERRIDES) {
        if env::var_os(name).is_some() {
            eprintln!("ignoring {name}, which only some contestants obey");
            // SAFETY: this is the only thread.
            unsafe { env::remove_var(name) };
        }
    }
    // Our calls pass 32-bit integers, and Intel's OpenMP runtime is not installed.
    let mut settings = vec![("MKL_INTERFACE_LAYER", "LP64"), ("MKL_THREADING_LAYER", "GNU")];
    if args.avx2 {
        settings.extend([("SPLITBLAS_KERNEL", "avx2"), ("OPENBLAS_CORETYPE", "Haswell")]);
    }
    let mut default =
        |name, value| settings.extend(env::var_os(name).is_none().then_some((name, value)));
    // BLIS 0.9 gives AMD cores AVX2 kernels at best, and plain C ones if it does not know them.
    if splitblas::Isa::Avx512.is_supported() {
        default("BLIS_ARCH_TYPE", "skx");
    }
    // The peers are loaded into this process, and splitblas must not borrow their thread pools.
    if suite != Suite::Programs {
        default("SPLITBLAS_THREADING", "own");
    }
    // Every sample waits for idle workers to stop spinning, which with OpenBLAS's default would
    // take most of the run. 2²³ cycles still keep them awake between back-to-back calls.
    if matches!(suite, Suite::Random | Suite::Awkward) {
        default("OPENBLAS_THREAD_TIMEOUT", "23");
    }
    // SAFETY: this is the only thread.
    settings.into_iter().for_each(|(name, value)| unsafe { env::set_var(name, value) });
}

fn main() -> ExitCode {
    let mut args = Args::parse();
    splitblas_cli::exit_code(match &args.command {
        Some(Command::Tune(args)) => tune::run(args),
        None => {
            // SAFETY: no other thread exists yet.
            unsafe { prepare_environment(&args) };
            let earlier = args.against.as_deref().map(install::earlier).transpose();
            earlier.and_then(|earlier| {
                args.library.extend(earlier);
                suites::run(&args)
            })
        }
    })
}
