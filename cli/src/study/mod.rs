//! `splitblas study`: the experiments of Henry, Tang and Heinecke, rerun on this library.

mod experiments;
mod lab;
mod random;
mod report;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::console;
use crate::settings::Settings;
use experiments::Experiment;
use lab::Lab;
use report::Directory;

#[derive(clap::Args)]
pub struct Args {
    /// The experiments to run [default: all]
    #[arg(value_name = "EXPERIMENT", value_delimiter = ',', ignore_case = true)]
    experiments: Vec<Experiment>,
    /// The directory for report.html, the CSV files and the figures; created if need be
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// Make the same files from fewer runs, in seconds
    #[arg(long)]
    quick: bool,
    /// The same seed gives the same accuracy results, on any number of threads
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(args: &Args) -> Result<()> {
    let mut chosen = Experiment::value_variants().to_vec();
    chosen.retain(|each| args.experiments.is_empty() || args.experiments.contains(each));
    let directory = Directory::prepare(&args.out, chosen.iter().map(Experiment::to_string))?;
    let lab = Lab::new(args.seed, args.quick, args.settings.options())?;

    let mut sections = Vec::new();
    for (index, experiment) in chosen.iter().enumerate() {
        lab.announce(format!("[{}/{}] {experiment}", index + 1, chosen.len()));
        let section = experiment.run(&lab).with_context(|| format!("experiment {experiment}"))?;
        sections.push((experiment.to_string(), section));
    }
    let setup = lab.finish();

    let report = directory.write(&setup, &sections)?;
    for (name, section) in &sections {
        for claim in &section.claims {
            console::print(format_args!("{name:<12}{:<14}{}", claim.verdict, claim.statement))?;
        }
    }
    console::print(format_args!("\nThe evidence is in {}", report.display()))
}
