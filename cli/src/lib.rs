//! The `splitblas` command. Each subcommand has a module with its `Args` and its `run`.
//!
//! The public modules are shared with this repository's benchmarks. They are not a stable API.
#![doc(hidden)]

pub mod blas;
pub mod chart;
mod compare;
mod console;
mod files;
pub mod machine;
pub mod matrix;
mod multiply;
mod operands;
mod peer;
mod reference;
mod settings;
mod solve;
pub mod statistics;
mod study;
pub mod timing;
pub mod tune;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// FP32 linear algebra on BF16 hardware. With no command, runs `compare`.
#[derive(Parser)]
#[command(name = "splitblas", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    compare: compare::Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Measure the speed and error of each mode, on random matrices or your own, and race another BLAS
    Compare(compare::Args),
    /// Multiply two matrix files and write the product
    Multiply(multiply::Args),
    /// Solve A·x = b to FP64 accuracy from low-precision factors, and report how
    Solve(solve::Args),
    /// Rerun the paper's experiments, and write their data, figures and a report
    Study(study::Args),
    /// Find better block sizes and crossovers for this CPU, and print them as SPLITBLAS_TUNING
    Tune(tune::Args),
    #[command(name = peer::HOST_COMMAND, hide = true)]
    Host(peer::host::Args),
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    exit_code(match cli.command.unwrap_or(Command::Compare(cli.compare.into())) {
        Command::Compare(args) => compare::run(&args),
        Command::Multiply(args) => multiply::run(&args),
        Command::Solve(args) => solve::run(&args),
        Command::Study(args) => study::run(&args),
        Command::Tune(args) => tune::run(&args),
        Command::Host(args) => peer::host::run(&args),
    })
}

/// Prints the error, if there is one.
pub fn exit_code(outcome: anyhow::Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::error(&error);
            ExitCode::FAILURE
        }
    }
}
