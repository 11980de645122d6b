//! `splitblas solve`: an FP64 linear system from files.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use splitblas::{Error, Method, Order, Precision, Strategy, Structure};

use crate::files::{Input, Output};
use crate::matrix::Matrix;
use crate::settings::Settings;
use crate::{console, machine};

#[derive(clap::Args)]
pub struct Args {
    /// The square matrix, a .npy or Matrix Market file
    a: PathBuf,
    /// The right-hand side, or one in each column
    b: PathBuf,
    /// Where to write the FP64 answer; .npy or .mtx chooses the format
    #[arg(short, long, value_name = "X")]
    output: PathBuf,
    /// Of the first factorisation: a mode or scheme, bf16, fp16 or fp64 [default: chosen for the matrix and CPU]
    #[arg(long, visible_alias = "mode")]
    precision: Option<Precision>,
    /// refinement, gmres or cg [default: refinement, then cg or gmres if that is slow]
    #[arg(long)]
    method: Option<Method>,
    /// Most iterations with any one factorisation
    #[arg(long, value_name = "N", default_value_t = Strategy::default().max_iterations)]
    max_iterations: usize,
    /// Fail instead of stepping up to a more precise factorisation
    #[arg(long)]
    no_fallback: bool,
    /// Use LU even for a symmetric matrix, which otherwise gets Cholesky where that succeeds
    #[arg(long)]
    lu: bool,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(args: &Args) -> Result<()> {
    let output = Output::new(&args.output)?;
    let (a, b) = read_system(args)?;
    let mut x = Matrix::zeros(b.shape(), Order::ColMajor)?;
    let strategy = Strategy::default()
        .with_structure(if args.lu { Structure::General } else { Structure::Unknown })
        .with_precision(args.precision)
        .with_method(args.method)
        .with_max_iterations(args.max_iterations)
        .with_fallback(!args.no_fallback);
    let options = args.settings.options();
    let report = splitblas::solve(a.view(), b.view(), x.view_mut(), &strategy, &options)
        .map_err(|error| explain(error, args))?;
    if report.converged {
        output.write(&x)?;
    }
    console::print(&report)?;
    ensure!(report.converged, "the answer did not converge, so it was not written");
    Ok(())
}

/// Checks shapes and sizes before reading any values.
fn read_system(args: &Args) -> Result<(Matrix<f64>, Matrix<f64>)> {
    let (a, b) = (Input::open(&args.a)?, Input::open(&args.b)?);
    let (a_name, a_shape, b_shape) = (args.a.display(), a.shape(), b.shape());
    let n = a_shape.rows();
    ensure!(a_shape.cols() == n, "{a_name} is {a_shape}, but must be a square matrix");
    ensure!(
        b_shape.rows() == n,
        "{} is {b_shape}, but must have as many rows as {a_name}: {n}",
        args.b.display()
    );
    // A and its FP32 factors; B, X and the residuals in FP64, and the residuals again in FP32.
    machine::ensure_memory(1.5 * a_shape.bytes::<f64>() + 3.5 * b_shape.bytes::<f64>())
        .with_context(|| format!("{a_name}: {a_shape} is too large to solve with"))?;
    Ok((a.read()?, b.read()?))
}

/// Names the file at fault, and counts from 1 as the other messages do.
fn explain(error: Error, args: &Args) -> anyhow::Error {
    let a = args.a.display();
    match error {
        Error::NonFinite { operand, row, col } => {
            let file = if operand == "A" { a } else { args.b.display() };
            anyhow!("{file}: the value at row {}, column {} is not finite", row + 1, col + 1)
        }
        Error::Singular { pivot } if args.no_fallback => {
            anyhow!("{a}: pivot {} is zero in the precision tried", pivot + 1)
        }
        Error::Singular { pivot } => {
            anyhow!("{a}: the matrix is singular: pivot {} is zero", pivot + 1)
        }
        Error::IllConditioned => {
            anyhow!("{a}: {error}; for an answer all the same, use --precision fp64 --no-fallback")
        }
        other => anyhow!("{a}: {other}"),
    }
}
