//! `splitblas multiply`: the product of two matrix files.

use std::path::PathBuf;

use anyhow::Result;
use splitblas::{MatRef, Mode};

use crate::console;
use crate::files::Output;
use crate::operands::Operands;
use crate::settings::Settings;

#[derive(clap::Args)]
pub struct Args {
    /// Left operand, a .npy or Matrix Market file
    a: PathBuf,
    /// Right operand
    b: PathBuf,
    /// Where to write the FP32 product; .npy or .mtx chooses the format
    #[arg(short, long, value_name = "C")]
    output: PathBuf,
    /// auto, auto16, auto8, fp32, or a scheme such as bf16x3_6 [default: SPLITBLAS_MODE, or auto]
    #[arg(long)]
    mode: Option<Mode>,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(args: &Args) -> Result<()> {
    let options = args.settings.options();
    let options = options.with_mode(args.mode.unwrap_or(options.mode));
    let output = Output::new(&args.output)?;
    let operands = Operands::read(&args.a, &args.b, size_of::<f32>())?;
    let mut product = operands.new_product()?;
    let c = operands.multiply(&mut product, &options)?;
    let overflow = first_overflow(operands.a(), operands.b(), c);
    output.write(&product)?;
    if let Some((row, col)) = overflow {
        console::warn(format_args!(
            "{}: the product overflows FP32, first at row {}, column {}",
            args.output.display(),
            row + 1,
            col + 1
        ));
    }
    Ok(())
}

/// Finds an Inf or NaN in the product that none in the operands accounts for.
fn first_overflow(a: MatRef, b: MatRef, c: MatRef) -> Option<(usize, usize)> {
    if c.rows() == 0 || c.cols() == 0 {
        return None;
    }
    let row_is_finite = |matrix: MatRef, i| (0..matrix.cols()).all(|j| matrix[(i, j)].is_finite());
    let mut rows =
        (0..c.rows()).filter(|&i| !row_is_finite(c, i) && row_is_finite(a, i)).peekable();
    rows.peek()?;
    let cols: Vec<usize> = (0..c.cols()).filter(|&j| row_is_finite(b.transpose(), j)).collect();
    rows.find_map(|i| cols.iter().map(|&j| (i, j)).find(|&at| !c[at].is_finite()))
}
