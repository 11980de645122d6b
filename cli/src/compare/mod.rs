//! `splitblas compare`: the speed and error of each mode on this CPU.

mod report;
mod timing;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use splitblas::{Isa, Mode, Options, Plan, Scheme};

use crate::matrix::Matrix;
use crate::operands::Operands;
use crate::reference::Reference;
use crate::settings::Settings;
use crate::{console, machine};
use report::{Data, Report, Row};

const MAIN_MODES: [Mode; 7] = [
    Mode::Auto,
    Mode::Auto16,
    Mode::Auto8,
    Mode::Split(Scheme::BF16X1),
    Mode::Split(Scheme::BF16X2_3),
    Mode::Split(Scheme::BF16X3_6),
    Mode::Split(Scheme::BF16X3_9),
];

/// Each matrix is held in FP32, in FP64 for the reference, and perhaps rounded to BF16 as well.
const BYTES_PER_ENTRY: usize = 2 * size_of::<f32>() + size_of::<f64>();

#[derive(clap::Args)]
pub struct Args {
    /// Left operand, a .npy or Matrix Market file [default: random matrices]
    #[arg(requires = "b", conflicts_with = "size")]
    a: Option<PathBuf>,
    /// Right operand
    b: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

/// The arguments that `splitblas` also takes with no subcommand.
#[derive(clap::Args)]
pub struct Flags {
    /// Size of the random square matrices [default: what takes a few seconds on this CPU]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    size: Option<usize>,
    /// Modes to show beside fp32 and auto, separated by commas [default: the main ones, and SPLITBLAS_MODE]
    #[arg(long, value_delimiter = ',')]
    mode: Vec<Mode>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Settings,
}

impl From<Flags> for Args {
    fn from(flags: Flags) -> Self {
        Self { a: None, b: None, flags }
    }
}

/// One row of the table: a mode at work on a pair of operands.
struct Contestant<'a> {
    operands: &'a Operands,
    options: Options,
    plan: Plan,
}

impl<'a> Contestant<'a> {
    fn each(modes: &[Mode], operands: &'a Operands, options: &Options) -> Result<Vec<Self>> {
        let enter = |&mode| {
            let options = options.with_mode(mode);
            let plan = Plan::for_operands(operands.a(), operands.b(), &options)?;
            Ok(Self { operands, options, plan })
        };
        modes.iter().map(enter).collect()
    }
}

pub fn run(Args { a, b, flags }: &Args) -> Result<()> {
    let options = flags.settings.options();
    let modes = modes_to_show(&flags.mode, options.mode);
    let report = if let (Some(a), Some(b)) = (a, b) {
        let operands = Operands::read(a, b, BYTES_PER_ENTRY)?;
        ensure!(
            ![operands.a().rows(), operands.b().rows(), operands.b().cols()].contains(&0),
            "{} times {} is an empty product, so there is nothing to measure",
            a.display(),
            b.display()
        );
        measure(&[(Data::Files, &operands, &modes)], &options)?
    } else {
        let size = match flags.size {
            Some(size) => size,
            None => timing::affordable_size(&modes, &options)?,
        };
        let uniform = Operands::random(size, BYTES_PER_ENTRY)?;
        let mut exact = Operands::random(size, size_of::<f32>())?;
        exact.round_to_bf16();
        let groups =
            [(Data::Uniform, &uniform, &modes[..]), (Data::Bf16Exact, &exact, &[Mode::Auto])];
        measure(&groups, &options)?
    };
    if flags.json {
        console::print(serde_json::to_string_pretty(&report)?)
    } else {
        console::print(report)
    }
}

/// Measures `modes` against the first of them, on random matrices of a size that takes seconds.
pub fn on_uniform(modes: &[Mode], options: &Options) -> Result<Report> {
    let operands = Operands::random(timing::affordable_size(modes, options)?, BYTES_PER_ENTRY)?;
    measure(&[(Data::Uniform, &operands, modes)], options)
}

/// `fp32` comes first, as the baseline for speed.
fn modes_to_show(requested: &[Mode], setting: Mode) -> Vec<Mode> {
    let defaults = [&MAIN_MODES[..], &[setting]].concat();
    let mut modes = vec![Mode::Fp32, Mode::Auto];
    for mode in if requested.is_empty() { &defaults } else { requested } {
        if !modes.contains(mode) {
            modes.push(*mode);
        }
    }
    modes
}

/// Runs each group's modes on its operands. All operands have one shape.
fn measure(groups: &[(Data, &Operands, &[Mode])], options: &Options) -> Result<Report> {
    let (_, first, _) = groups[0];
    let (m, n, k) = (first.a().rows(), first.b().cols(), first.a().cols());
    let mut product: Matrix<f32> = first.new_product()?;

    // Finding the errors also warms up the threads and buffers that the timed calls use.
    let (mut contestants, mut errors, mut non_finite_entries) = (Vec::new(), Vec::new(), 0);
    for &(data, operands, modes) in groups {
        let reference = Reference::new(operands.a(), operands.b())?;
        non_finite_entries += reference.non_finite_entries();
        for contestant in Contestant::each(modes, operands, options)? {
            let c = operands.multiply(&mut product, &contestant.options)?;
            errors.push((data, reference.relative_error(c)));
            contestants.push(contestant);
        }
    }
    let timing::Medians { seconds, rounds } = timing::interleave(&contestants, &mut product)?;

    let gflop = 2e-9 * m as f64 * n as f64 * k as f64;
    let rows = (contestants.iter().zip(errors).zip(&seconds))
        .map(|((Contestant { options, plan, .. }, (data, error)), &time)| Row {
            mode: options.mode,
            data,
            scheme: plan.scheme().map_or(Mode::Fp32, Mode::Split),
            kernel: plan.kernel(),
            imitated: plan.scheme().is_some() && !machine::is_bf16_unit(plan.kernel()),
            threads: plan.threads(),
            seconds: time,
            gflops: gflop / time,
            speed_over_fp32: seconds[0] / time,
            error,
        })
        .collect();
    Ok(Report {
        cpu: machine::cpu_name(),
        bf16_unit: Isa::Avx512Bf16.is_supported() || Isa::Amx.is_supported(),
        kernel: contestants.iter().map(|each| each.plan.kernel()).fold(Isa::Scalar, Isa::max),
        threads: options.thread_limit(),
        m,
        n,
        k,
        rounds,
        non_finite_entries,
        results: rows,
    })
}
