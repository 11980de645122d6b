//! `cargo peers programs`: whole programs as child processes, where our threads meet the host's.

mod host;
mod launch;
mod target;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use splitblas_cli::statistics::median;
use splitblas_cli::timing::Race;

use self::host::Host;
use self::launch::{
    ALTERNATE, Builder, CALLERS, COMPLEX_QR, LAPACK, Launch, MUMPS, OCTAVE_QR, OPENMP, PAUSE,
    Source,
};
use self::target::Target;
use crate::args::{Args, given_or};
use crate::table::{Columns, ratio};
use crate::{install, machine};

/// A name, the source that has it, its order n, and its further arguments.
type Program = (&'static str, Source, usize, &'static [&'static str]);

const PROGRAMS: [Program; 13] = [
    ("qr", LAPACK, 1500, &["qr"]),
    ("svd", LAPACK, 800, &["svd"]),
    ("eigen", LAPACK, 1000, &["eigen"]),
    ("inverse", LAPACK, 1500, &["inverse"]),
    ("loops", OPENMP, 512, &["loops"]),
    ("alternate", ALTERNATE, 512, &[]),
    ("region", OPENMP, 256, &["region"]),
    ("callers", CALLERS, 256, &["threads"]),
    ("complex qr", COMPLEX_QR, 800, &[]),
    ("mumps factor", MUMPS, 27_000, &["factor", "1"]),
    ("mumps solve", MUMPS, 27_000, &["solve", "1"]),
    ("mumps solve nrhs=16", MUMPS, 27_000, &["solve", "16"]),
    ("octave", OCTAVE_QR, 1500, &[]),
];
/// The first four programs are LAPACK jobs.
const LAPACK_JOBS: usize = 4;
/// The geometric mean covers those and `loops`.
const IN_MEAN: usize = 5;

/// A host, whether it is held to one thread, and how many of the programs run on it.
const GROUPS: [(Host, bool, usize); 5] = [
    (Host::Pthread, false, PROGRAMS.len()),
    (Host::Openmp, false, PROGRAMS.len()),
    // Debian's MUMPS and Octave want a liblapack.so.3, which MKL's wheel lacks.
    (Host::Mkl, false, PROGRAMS.len() - 4),
    (Host::Netlib, false, LAPACK_JOBS),
    (Host::Pthread, true, LAPACK_JOBS),
];
const PAUSES_MS: [f64; 5] = [0.1, 1.0, 3.0, 10.0, 30.0];
const PAUSED_SIZES: [usize; 5] = [100, 170, 260, 450, 800];
const CONCURRENT_SIZES: [usize; 3] = [64, 256, 1000];
const CONTENDED_SIZES: [usize; 3] = [170, 260, 450];
const ALTERNATING_SIZE: usize = 540;
/// Long enough for a mean to include rare stalls, and the returns to threads that follow them.
const CONTENDED_SAMPLE_MS: usize = 1500;
const ROUNDS: usize = 5;
const SAMPLE_MS: usize = 50;

const LEGEND: &str = "\
A ratio is of speeds, as the median over interleaved rounds, and `!` marks one below its target. \
The noise is the baseline over itself. The hosts are Debian's `pthread` and `openmp` builds of \
OpenBLAS, `mkl`, the reference LAPACK over the first (`netlib`), and the first on one thread \
(`serial`).";

struct Suite<'a> {
    args: &'a Args,
    threads: usize,
    builder: &'a mut Builder,
    /// The build under test, then those of `--library`.
    builds: &'a [PathBuf],
    notes: BTreeSet<String>,
}

pub fn run(args: &Args) -> Result<()> {
    ensure!(args.mode.is_empty(), "the programs take their mode from SPLITBLAS_MODE, not --mode");
    let mut builds = vec![install::ours(args)?];
    builds.extend(args.library.iter().map(|(_, path)| path.clone()));
    for path in builds.iter().map(|path| path.to_string_lossy()) {
        ensure!(!path.contains([' ', ':']), "LD_PRELOAD cannot name {path}");
    }
    machine::print_cpu()?;
    println!("- splitblas: {}\n\n{LEGEND}", builds[0].display());
    let mut builder = Builder::new(&install::peers_dir(args)?)?;
    for threads in given_or(&args.threads, &[2]) {
        let notes = BTreeSet::new();
        let mut suite = Suite { args, threads, builder: &mut builder, builds: &builds, notes };
        suite.preloaded()?;
        suite.concurrent()?;
        suite.paused()?;
        suite.contended()?;
        suite.notes.iter().for_each(|note| println!("- {note}"));
    }
    Ok(())
}

impl Suite<'_> {
    /// Each program's speed with the preload, over its speed without.
    fn preloaded(&mut self) -> Result<()> {
        let mut table = self.table(
            "Programs, with splitblas over without",
            &["ms without", "ms with", "ratio", "quartiles", "noise", "threads used"],
        );
        let (mut each, mut means) = (Target::at_least(1.0), Vec::new());
        for (host, is_serial, count) in GROUPS {
            let (group, threads) =
                if is_serial { ("serial", 1) } else { (host.name(), self.threads) };
            let mut mean = Target::at_least(1.05);
            for (index, (name, source, size, rest)) in PROGRAMS.into_iter().take(count).enumerate()
            {
                for size in given_or(&self.args.size, &[size]) {
                    let label = format!("{group} {name} n={size}");
                    let Some(launch) = self.launch(&label, source, host) else { continue };
                    let callers = threads.to_string();
                    let mut rest = rest.to_vec();
                    rest.extend((name == "callers").then_some(&*callers));
                    let without = launch.arguments(size, &rest).threads(threads);
                    let ([bare, again, with], further) =
                        self.race(&label, [without.clone(), without.clone()], &without)?;
                    let mut cells = vec![milliseconds(&bare), milliseconds(&with)];
                    cells.extend(each.add(&label, &with, &bare));
                    cells.push(ratio(&again, &bare));
                    cells.push(without.preloading(&self.builds[0]).pools()?);
                    table.print(&label, &[cells, further].concat());
                    if index < IN_MEAN {
                        mean.add(&label, &with, &bare);
                    }
                }
            }
            means.push((group, mean, !is_serial && matches!(host, Host::Pthread | Host::Openmp)));
        }
        end(&table);
        each.judge_each("Every program");
        for (group, mean, binding) in means {
            mean.judge_mean(&format!("LAPACK jobs and loops, {group}"), binding);
        }
        Ok(())
    }

    /// The rate of threads that all call us at once, over that of as many one-thread processes.
    fn concurrent(&mut self) -> Result<()> {
        let mut table = self.table(
            "Concurrent callers, over separate processes",
            &["GFLOP/s apart", "together", "ratio", "quartiles", "noise"],
        );
        let mut target = Target::at_least(0.95);
        for size in given_or(&self.args.size, &CONCURRENT_SIZES) {
            let label = format!("concurrent n={size}");
            let Some(launch) = self.launch(&label, CALLERS, Host::Alone) else { continue };
            let callers = self.threads.to_string();
            let as_ =
                |kind, threads| launch.clone().arguments(size, &[kind, &callers]).threads(threads);
            let processes = as_("processes", 1).preloading(&self.builds[0]);
            let ([apart, again, together], further) =
                self.race(&label, [processes.clone(), processes], &as_("threads", self.threads))?;
            let mut cells = vec![gflops(size, &apart), gflops(size, &together)];
            cells.extend(target.add(&label, &together, &apart));
            cells.push(ratio(&again, &apart));
            table.print(&label, &[cells, further].concat());
        }
        end(&table);
        target.judge_each("Concurrent callers");
        Ok(())
    }

    /// The speed of calls that find the workers idle, over that on one thread and that of OpenBLAS.
    fn paused(&mut self) -> Result<()> {
        let mut table = self.table(
            "Calls after the caller's own work",
            &["GFLOP/s", "over 1 thread", "quartiles", "over OpenBLAS", "quartiles", "noise"],
        );
        let (mut over_one, mut over_peer) = (Target::at_least(0.97), Target::at_least(1.0));
        for size in given_or(&self.args.size, &PAUSED_SIZES) {
            for pause in given_or(&self.args.pause, &PAUSES_MS) {
                let label = format!("pause {pause} ms n={size}");
                let [Some(ours), Some(peer)] = [Host::Alone, Host::CurrentOpenblas]
                    .map(|host| self.launch(&label, PAUSE, host))
                    .map(|launch| Some(launch?.arguments(size, &[&pause.to_string()])))
                else {
                    continue;
                };
                let serial = ours.clone().threads(1).preloading(&self.builds[0]);
                let baselines = [serial.clone(), serial, peer.threads(self.threads)];
                let ([one, again, openblas, all], further) =
                    self.race(&label, baselines, &ours.threads(self.threads))?;
                let mut cells = vec![gflops(size, &all)];
                cells.extend(over_one.add(&label, &all, &one));
                cells.extend(over_peer.add(&label, &all, &openblas));
                cells.push(ratio(&again, &one));
                table.print(&label, &[cells, further].concat());
            }
        }
        end(&table);
        over_one.judge_each("After a pause, over one thread");
        over_peer.judge_each("After a pause, over current OpenBLAS");
        Ok(())
    }

    /// The speed of calls whose cores another process or another library's pool wants too.
    fn contended(&mut self) -> Result<()> {
        let mut table = self
            .table("Contended cores", &["over", "its ms", "our ms", "ratio", "quartiles", "noise"]);
        let busy = given_or(&self.args.size, &CONTENDED_SIZES).into_iter();
        let busy =
            busy.map(|size| ("busy core", PAUSE, Host::Alone, size, &["3", "busy"][..], 0.85));
        let pools =
            [("hidden pool", Host::Wheel, 0.95), ("foreign pool", Host::StrippedWheel, 0.9)];
        let pools = pools
            .map(|(name, host, least)| (name, ALTERNATE, host, ALTERNATING_SIZE, &[][..], least));
        let mut targets = Vec::new();
        for (name, source, host, size, rest, least) in busy.chain(pools) {
            let label = format!("{name} n={size}");
            let Some(launch) = self.launch(&label, source, host) else { continue };
            let launch = launch.arguments(size, rest).threads(self.threads);
            let (over, baseline) = match host {
                Host::Wheel => ("without us", launch.clone()),
                _ => ("one thread", launch.preloading(&self.builds[0]).serial()),
            };
            let ([base, again, ours], further) =
                self.race_for(CONTENDED_SAMPLE_MS, &label, [baseline.clone(), baseline], &launch)?;
            let mut target = Target::at_least(least);
            let mut cells = vec![over.into(), milliseconds(&base), milliseconds(&ours)];
            cells.extend(target.add(&label, &ours, &base));
            cells.push(ratio(&again, &base));
            table.print(&label, &[cells, further].concat());
            targets.push(target);
        }
        end(&table);
        targets.iter().for_each(|target| target.judge_each("Contended cores"));
        Ok(())
    }

    /// `None` if `--only` rules the row out, or with a note if its program cannot be built.
    fn launch(&mut self, label: &str, source: Source, host: Host) -> Option<Launch> {
        let launch = self.args.wants(label).then(|| self.builder.launch(source, host))?;
        let note = |why| self.notes.insert(format!("Rows on {} are skipped: {why}.", host.name()));
        launch.map_err(note).ok()
    }

    /// Returns the rates of the `baselines`, and then that of `subject` with the build under test
    /// preloaded; and a cell for its ratio to each build of `--library`.
    fn race<const BASELINES: usize, const ALL: usize>(
        &self,
        label: &str,
        baselines: [Launch; BASELINES],
        subject: &Launch,
    ) -> Result<([Vec<f64>; ALL], Vec<String>)> {
        self.race_for(SAMPLE_MS, label, baselines, subject)
    }

    /// The same with another default length of a sample.
    fn race_for<const BASELINES: usize, const ALL: usize>(
        &self,
        sample_ms: usize,
        label: &str,
        baselines: [Launch; BASELINES],
        subject: &Launch,
    ) -> Result<([Vec<f64>; ALL], Vec<String>)> {
        const { assert!(ALL == BASELINES + 1) };
        let mut launches = baselines.to_vec();
        launches.extend(self.builds.iter().map(|build| subject.preloading(build)));
        let seconds = self.args.sample_or(sample_ms).as_secs_f64();
        // Every sample is a new process, so no thread outlives its turn, and the placement of
        // memory and threads varies as it does for users.
        let mut race = Race::new(launches.len(), 0);
        for _ in 0..self.args.rounds.unwrap_or(ROUNDS) {
            race.round(|index| launches[index].rate(seconds)).context(label.to_owned())?;
        }
        let rates = race.samples;
        let further = rates[ALL..].iter().map(|other| ratio(&rates[BASELINES], other)).collect();
        Ok((std::array::from_fn(|index| rates[index].clone()), further))
    }

    fn table(&self, heading: &str, titles: &[&str]) -> Columns {
        let further = Vec::from_iter(self.args.library.iter().map(|(name, _)| name.as_str()));
        let heading = format!("\n### {heading}, {}\n\n", machine::threads_heading(self.threads));
        Columns::new(heading, &[&[""], titles].concat(), &further)
    }
}

fn end(table: &Columns) {
    if table.has_rows {
        println!();
    }
}

fn milliseconds(rates: &[f64]) -> String {
    format!("{:.2}", 1e3 / median(rates))
}

fn gflops(size: usize, rates: &[f64]) -> String {
    format!("{:.1}", 2.0 * (size as f64).powi(3) * median(rates) / 1e9)
}
