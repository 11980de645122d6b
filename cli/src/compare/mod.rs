//! `splitblas compare`: the speed and error of each mode on this CPU, and of another BLAS.

mod measure;
mod race;
mod report;
mod scaling;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;
use splitblas::{Mode, Options, Scheme};

use crate::console::{self, Progress};
use crate::files::{check_writable, write_atomically};
use crate::operands::Operands;
use crate::peer::Peer;
use crate::settings::{self, Kernel};
use measure::{Contest, Group};
use race::Pace;
use report::{Data, Report};

const MAIN_MODES: [Mode; 7] = [
    Mode::Auto,
    Mode::Auto16,
    Mode::Auto8,
    Mode::Split(Scheme::BF16X1),
    Mode::Split(Scheme::BF16X2_3),
    Mode::Split(Scheme::BF16X3_6),
    Mode::Split(Scheme::BF16X3_9),
];

/// Each matrix is held in FP32, in FP64 for the reference, and perhaps in a second FP32 copy: the
/// one rounded to BF16, or the peer's.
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
    /// Another BLAS to race: a shared library's path, or a name such as libmkl_rt.so
    #[arg(long, value_name = "LIB")]
    against: Option<PathBuf>,
    /// Most threads to use; a list such as 1,14,56 gives a scaling table [default: SPLITBLAS_NUM_THREADS, OMP_NUM_THREADS, or every CPU allowed]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = settings::thread_count())]
    threads: Vec<usize>,
    /// Timed rounds at each thread count [default: 3 to 25, as time allows]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=1000))]
    rounds: Option<usize>,
    /// Also draw speed against threads into this file
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    kernel: Kernel,
}

impl From<Flags> for Args {
    fn from(flags: Flags) -> Self {
        Self { a: None, b: None, flags }
    }
}

pub fn run(Args { a, b, flags }: &Args) -> Result<()> {
    if let Some(path) = &flags.plot {
        let is_svg = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("svg"));
        ensure!(is_svg, "{}: the plot is an SVG file, so end its name with .svg", path.display());
        check_writable(path)?;
    }
    let options = flags.kernel.options();
    let threads = thread_counts(&flags.threads, &options);
    let report = measure(a.as_deref().zip(b.as_deref()), flags, options, &threads)?;
    match threads.len() {
        _ if flags.json => console::print(serde_json::to_string_pretty(&report)?)?,
        1 => console::print(&report)?,
        _ => console::print(scaling::Table(&report))?,
    }
    if let Some(path) = &flags.plot {
        let svg = scaling::plot(&report)?;
        write_atomically(path, |out| out.write_all(svg.as_bytes()))?;
    }
    Ok(())
}

fn measure(
    files: Option<(&Path, &Path)>,
    flags: &Flags,
    options: Options,
    threads: &[usize],
) -> Result<Report> {
    let modes = &modes_to_show(&flags.mode, options.mode);
    let start = |library| Peer::start(library, threads[0]);
    let mut peer = flags.against.as_deref().map(start).transpose()?;
    let is_thorough = peer.is_some() || threads.len() > 1;
    let pace = if is_thorough { Pace::THOROUGH } else { Pace::QUICK };
    let pace = flags.rounds.map_or(pace, |rounds| pace.with_rounds(rounds));
    let run = |groups: &[Group], peer| {
        // A bar would be drawn over the verbose lines.
        let progress = Progress::new(is_thorough && !options.verbose);
        Contest { groups, options, threads, pace }.measure(peer, &progress)
    };

    if let Some((a, b)) = files {
        let operands = &Operands::read(a, b, BYTES_PER_ENTRY)?;
        ensure!(
            ![operands.a().rows(), operands.b().rows(), operands.b().cols()].contains(&0),
            "{} times {} is an empty product, so there is nothing to measure",
            a.display(),
            b.display()
        );
        return run(&[Group { data: Data::Files, operands, modes }], peer);
    }
    let size = match flags.size {
        Some(size) => size,
        None => {
            race::affordable_size(modes, &options.with_threads(threads[0]), peer.as_mut(), &pace)?
        }
    };
    let uniform = Operands::random(size, BYTES_PER_ENTRY)?;
    let mut exact = Operands::random(size, size_of::<f32>())?;
    exact.round_to_bf16();
    let groups = [
        Group { data: Data::Uniform, operands: &uniform, modes },
        Group { data: Data::Bf16Exact, operands: &exact, modes: &[Mode::Auto] },
    ];
    run(&groups, peer)
}

/// Measures `modes` against the first of them, on random matrices of a size that takes seconds.
pub fn on_uniform(modes: &[Mode], options: &Options) -> Result<Report> {
    let size = race::affordable_size(modes, options, None, &Pace::QUICK)?;
    let operands = &Operands::random(size, BYTES_PER_ENTRY)?;
    let groups = &[Group { data: Data::Uniform, operands, modes }];
    let threads = &[options.thread_limit()];
    Contest { groups, options: *options, threads, pace: Pace::QUICK }
        .measure(None, &Progress::new(false))
}

/// In ascending order, each once.
fn thread_counts(requested: &[usize], options: &Options) -> Vec<usize> {
    let mut counts = requested.to_vec();
    if counts.is_empty() {
        counts.push(options.thread_limit());
    }
    counts.sort_unstable();
    counts.dedup();
    counts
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
