//! The libraries taking part, and their entries in a race.

use std::cell::RefCell;
use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use splitblas::Mode;

use crate::args::{Args, Peer, Shape, Trans};
use crate::install;
use crate::library::Library;
use crate::problems::Problem;
use crate::problems::gemm::Gemm;
use crate::race::{Entry, Schedule, Timing, race};

/// The name of the build in the target folder.
pub const OURS: &str = "splitblas";
const SAMPLE_MS: usize = 10;
const ROUNDS: [usize; 2] = [3, 15];

pub struct Bench<'a> {
    pub args: &'a Args,
    /// Our builds, then the peers.
    pub libraries: Vec<Library>,
    /// What was left out and why, for printing below the table.
    notes: RefCell<BTreeSet<String>>,
}

impl<'a> Bench<'a> {
    /// Builds, installs and loads the libraries, and prints their versions.
    pub fn load(args: &'a Args) -> Result<Self> {
        let mut libraries = vec![Library::open(OURS, None, &install::ours(args)?)?];
        for (name, path) in &args.library {
            let is_peer = Peer::value_variants().iter().any(|peer| peer.name() == name);
            ensure!(
                !is_peer && libraries.iter().all(|other| other.name != *name),
                "the name {name} is taken"
            );
            libraries.push(Library::open(name, None, path)?);
        }

        let folder = install::peers_dir(args)?;
        let wanted = args.peers();
        // MKL puts its symbols in the global scope, so it comes after all others are bound.
        for peer in [Peer::Openblas, Peer::Blis, Peer::Onednn, Peer::Mkl, Peer::Faer] {
            let loaded = match peer {
                _ if !wanted.contains(&peer) => continue,
                Peer::Faer => Library::faer(),
                _ => install::locate(peer, &folder)
                    .and_then(|path| Library::open(peer.name(), Some(peer), &path)),
            };
            match loaded {
                Ok(library) => libraries.push(library),
                Err(error) => println!("- {}: skipped: {error:#}", peer.name()),
            }
        }
        for library @ Library { name, .. } in &libraries {
            match args.library.iter().find(|build| build.0 == *name) {
                Some((_, path)) => println!("- {name}: {}", path.display()),
                None => println!("- {name}: {}", library.version().context(name.clone())?),
            }
        }
        Ok(Self { args, libraries, notes: RefCell::default() })
    }

    /// Sets every library's thread count, and prints how many cores each then really uses.
    pub fn set_threads(&self, threads: usize) -> Result<()> {
        for library in &self.libraries {
            library.set_threads(threads)?;
        }
        let problem = Gemm::<f32>::new(self.args, Shape::square(1000), Trans::NN)?;
        let mut entries = self.entries("sgemm", &problem, &[Mode::Fp32]);
        entries.dedup_by_key(|entry| &entry.timing.library.name);
        let mut cores = Vec::new();
        for entry in entries {
            cores.push(format!("{} {:.1}", entry.timing.library.name, entry.busy_cores()?));
        }
        println!("Cores busy in SGEMM at n = 1000: {}.\n", cores.join(", "));
        Ok(())
    }

    /// Every library's entries for `problem`: ours in each of `modes`, and the peers' once.
    pub fn entries<'b: 'p, 'p>(
        &'b self,
        routine: &str,
        problem: &'p dyn Problem,
        modes: &[Mode],
    ) -> Vec<Entry<'b, 'p>> {
        let mut entries = Vec::new();
        for library @ Library { name, .. } in &self.libraries {
            for &mode in if library.peer.is_none() { modes } else { &[Mode::Fp32] } {
                let timing = Timing { library, routine: routine.into(), mode, gflops: Vec::new() };
                let entry = |call| Entry { timing: timing.clone(), problem, call };
                match problem.bind(library) {
                    Ok(calls) => entries.extend(calls.into_iter().map(entry)),
                    Err(error) => self.note(format!("{name} is skipped in {routine}: {error}.")),
                }
            }
        }
        entries
    }

    /// The schedule of a suite that has none of its own.
    pub fn schedule(&self) -> Schedule {
        let sample = self.args.sample_or(SAMPLE_MS);
        Schedule {
            sample,
            rounds: self.args.rounds.map_or(ROUNDS, |rounds| [rounds; 2]),
            drops_laggards: false,
        }
    }

    /// Races `entries`, noting each peer that gives a wrong answer.
    pub fn race<'b>(
        &self,
        schedule: Schedule,
        label: &str,
        entries: &[Entry<'b, '_>],
    ) -> Result<Vec<Timing<'b>>> {
        let reject = |Library { name, .. }: &Library| {
            self.note(format!(
                "{name} is skipped in {label}: its answer is outside the error bound."
            ));
        };
        race(schedule, entries, reject).context(label.to_owned())
    }

    fn note(&self, note: String) {
        self.notes.borrow_mut().insert(note);
    }

    pub fn print_notes(&self) {
        let notes = self.notes.take();
        if !notes.is_empty() {
            println!();
        }
        notes.iter().for_each(|note| println!("- {note}"));
    }
}
