//! The suites: which problems each one times.

mod awkward;
mod gemm;
mod level3;
mod random;
mod solvers;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::args::{Args, Suite, given_or};
use crate::bench::Bench;
use crate::machine::{self, BRIEF_SEARCH, THOROUGH_SEARCH};
use crate::plot::Plot;
use crate::{install, programs};

pub fn run(args: &Args) -> Result<()> {
    let suite = args.suite();
    ensure!(
        !suite.draws_cases() || args.shapes_or(&[]).is_empty() && args.trans.is_empty(),
        "this suite draws its shapes: name one with `cargo peers shapes`"
    );
    ensure!(suite == Suite::Random || args.routines.is_empty(), "only `random` takes routines");
    ensure!(suite != Suite::Auto8 || args.mode.is_empty(), "this suite has its own modes");
    let takes_shapes = matches!(suite, Suite::Modes | Suite::Shapes | Suite::Gram);
    ensure!(
        takes_shapes || args.shape.is_empty(),
        "this suite times squares: use --size, not --shape"
    );
    if suite == Suite::Programs {
        return programs::run(args);
    }
    let plot_path = args.plot.clone().unwrap_or(install::target_dir()?.join("sizes.svg"));
    let cannot_write = format!("cannot write a plot to {}", plot_path.display());
    let has_folder = std::path::absolute(&plot_path)?.parent().is_some_and(Path::is_dir);
    ensure!(has_folder && !plot_path.is_dir(), cannot_write);

    let thread_counts = given_or(&args.threads, &[if suite == Suite::Solvers { 2 } else { 1 }]);
    let is_quick = suite.draws_cases()
        || matches!(suite, Suite::Gram | Suite::Awkward)
        || !args.shape.is_empty();
    let core_peak = machine::describe(if is_quick { BRIEF_SEARCH } else { THOROUGH_SEARCH })?;
    let bench = &Bench::load(args)?;
    let mut plot = Plot::default();
    for threads in thread_counts {
        let heading = machine::threads_heading(threads);
        println!("\n### {heading}\n");
        bench.set_threads(threads)?;
        let peak = core_peak * threads as f64;
        match suite {
            Suite::Modes => gemm::modes(bench, peak)?,
            Suite::Shapes => gemm::shapes(bench, peak)?,
            Suite::Random => random::routines(bench)?,
            Suite::Sbgemm => random::sbgemm(bench)?,
            Suite::Auto8 => random::auto8(bench)?,
            Suite::Gram => gemm::gram(bench, peak)?,
            Suite::Sizes => gemm::sizes(bench, peak, &heading, &mut plot)?,
            Suite::Level3 => level3::run(bench, peak)?,
            Suite::Solvers => solvers::run(bench, peak)?,
            Suite::Awkward => awkward::run(bench)?,
            Suite::Programs => unreachable!("it loads no libraries"),
        }
        bench.print_notes();
    }
    if !plot.panels.is_empty() {
        std::fs::write(&plot_path, plot.draw()?).context(cannot_write)?;
        eprintln!("wrote {}", plot_path.display());
    }
    Ok(())
}
