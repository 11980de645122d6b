//! The suites: which problems each one times.

mod gemm;
mod level3;
mod random;
mod solvers;
mod tune;

use anyhow::{Result, ensure};

use crate::args::{Args, Suite, given_or};
use crate::bench::Bench;
use crate::machine::{self, BRIEF_SEARCH, THOROUGH_SEARCH};
use crate::{install, plot, programs};

pub fn run(args: &Args) -> Result<()> {
    let suite = args.suite();
    ensure!(
        suite != Suite::Random || args.shapes_or(&[]).is_empty() && args.trans.is_empty(),
        "this suite draws its shapes: name one with `cargo peers shapes`"
    );
    let takes_shapes = matches!(suite, Suite::Modes | Suite::Shapes | Suite::Gram | Suite::Tune);
    ensure!(
        takes_shapes || args.shape.is_empty(),
        "this suite times squares: use --size, not --shape"
    );
    if suite == Suite::Programs {
        return programs::run(args);
    }
    let plot_path = args.plot.clone().unwrap_or(install::target_dir()?.join("sizes.svg"));
    let plot_has_folder =
        std::path::absolute(&plot_path)?.parent().is_some_and(|folder| folder.is_dir());
    ensure!(
        plot_has_folder && !plot_path.is_dir(),
        "cannot write a plot to {}",
        plot_path.display()
    );

    let thread_counts = given_or(&args.threads, &[if suite == Suite::Solvers { 2 } else { 1 }]);
    let is_quick = matches!(suite, Suite::Random | Suite::Gram) || !args.shape.is_empty();
    let core_peak = machine::describe(if is_quick { BRIEF_SEARCH } else { THOROUGH_SEARCH })?;
    let bench = (suite != Suite::Tune).then(|| Bench::load(args)).transpose()?;
    let mut panels = Vec::new();
    for threads in thread_counts {
        let heading = machine::threads_heading(threads);
        println!("\n### {heading}\n");
        let Some(bench) = &bench else {
            tune::run(args, threads)?;
            continue;
        };
        bench.set_threads(threads)?;
        let peak = core_peak * threads as f64;
        match suite {
            Suite::Modes => gemm::modes(bench, peak)?,
            Suite::Shapes => gemm::shapes(bench, peak)?,
            Suite::Random => random::run(bench, peak)?,
            Suite::Gram => gemm::gram(bench, peak)?,
            Suite::Sizes => panels.extend(gemm::sizes(bench, peak, &heading)?),
            Suite::Level3 => level3::run(bench, peak)?,
            Suite::Solvers => solvers::run(bench, peak)?,
            Suite::Programs | Suite::Tune => unreachable!("these load no libraries"),
        }
        bench.print_notes();
    }
    if !panels.is_empty() {
        plot::write(&plot_path, &panels)?;
        eprintln!("wrote {}", plot_path.display());
    }
    Ok(())
}
