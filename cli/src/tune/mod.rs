//! `splitblas tune`: corrections to this CPU's row of the planner's table.

mod bench;
mod evidence;
mod fields;
mod report;
mod search;
#[cfg(test)]
mod tests;
mod trial;

use anyhow::Result;
use splitblas::{Profile, Tuning};

use crate::console::{self, Progress};
use crate::settings::Settings;
use bench::Host;
use report::Report;

#[derive(clap::Args)]
pub struct Args {
    /// The most time to take; more allows larger products and finds smaller gains
    #[arg(long, value_name = "SECONDS", default_value_t = 100)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=3600))]
    time_limit: u32,
    #[command(flatten)]
    settings: Settings,
}

pub fn run(args: &Args) -> Result<()> {
    let (options, profile) = (args.settings.options(), Profile::host());
    if options.tuning != Tuning::default() {
        console::warn("SPLITBLAS_TUNING is ignored here: tuning starts from the built-in row");
    }
    let (mut host, progress) = (Host::new(options), Progress::new(true));
    let show = |title: &str, done| progress.show(title, done);
    let outcome = search::run(&mut host, profile.tuning(), args.time_limit.into(), &show)?;
    drop(progress);
    // Standard output is for `export $(splitblas tune)`.
    console::inform(Report { profile: &profile, host: &host, outcome: &outcome });
    console::print(format_args!("SPLITBLAS_TUNING={}", outcome.proposal()))
}
