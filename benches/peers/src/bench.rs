//! The libraries taking part, and how to set them all on one problem.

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
        for library in &libraries {
            match args.library.iter().find(|(name, _)| *name == library.name) {
                Some((name, path)) => println!("- {name}: {}", path.display()),
                None => println!(
                    "- {}: {}",
                    library.name,
                    library.version().context(library.name.clone())?
                ),
            }
        }
        Ok(Self { args, libraries, notes: RefCell::default() })
    }

    /// Sets every library's thread count, and prints how many cores each then really uses.
    pub fn set_threads(&self, threads: usize) -> Result<()> {
        for library in &self.libraries {
            library.set_threads(threads)?;
        }
        let problem = Gemm::uniform(self.args, Shape::square(1000), Trans::NN)?;
        let mut entries = self.entries("sgemm", &problem, &[Mode::Fp32], |_| true);
        entries.dedup_by_key(|entry| entry.name);
        let cores =
            entries.iter().map(|entry| Ok(format!("{} {:.1}", entry.name, entry.busy_cores()?)));
        println!(
            "Cores busy in SGEMM at n = 1000: {}.\n",
            cores.collect::<Result<Vec<_>>>()?.join(", ")
        );
        Ok(())
    }

    /// The entries of the `chosen` libraries for `problem`: ours in each of `modes`.
    pub fn entries<'b>(
        &'b self,
        routine: &str,
        problem: &'b dyn Problem,
        modes: &[Mode],
        chosen: fn(&Library) -> bool,
    ) -> Vec<Entry<'b>> {
        let mut entries = Vec::new();
        for library in self.libraries.iter().filter(|library| chosen(library)) {
            let name = &library.name;
            for &mode in if library.peer.is_none() { modes } else { &[Mode::Fp32] } {
                match problem.bind(library) {
                    Ok(calls) => entries.extend(calls.into_iter().map(|call| Entry {
                        name,
                        library: Some(library),
                        mode,
                        problem,
                        call,
                    })),
                    Err(error) => self.note(format!("{name} is skipped in {routine}: {error}.")),
                }
            }
        }
        entries
    }

    /// Races `entries`, noting each peer that gives a wrong answer.
    pub fn race(&self, label: &str, entries: &[Entry]) -> Result<Vec<Option<Timing>>> {
        self.race_on(Schedule::new(self.args), label, entries)
    }

    pub fn race_on(
        &self,
        schedule: Schedule,
        label: &str,
        entries: &[Entry],
    ) -> Result<Vec<Option<Timing>>> {
        let timings = race(schedule, entries).context(label.to_owned())?;
        for (entry, _) in entries.iter().zip(&timings).filter(|(_, timing)| timing.is_none()) {
            self.note(format!(
                "{} is skipped in {label}: its answer is outside the error bound.",
                entry.name
            ));
        }
        Ok(timings)
    }

    /// Races every library on `problem`. The first word of `label` names the routine.
    pub fn contest(
        &self,
        label: &str,
        problem: &dyn Problem,
        modes: &[Mode],
    ) -> Result<Vec<Timing>> {
        let routine = label.split(' ').next().unwrap_or(label);
        let entries = self.entries(routine, problem, modes, |_| true);
        Ok(self.race(label, &entries)?.into_iter().flatten().collect())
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
