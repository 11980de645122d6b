//! Checks and times contestants on equal terms.

use std::time::Instant;

use anyhow::{Result, ensure};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use splitblas::Mode;

use crate::args::{Args, Peer};
use crate::library::Library;
use crate::machine;
use crate::problems::{Call, Problem};
use crate::statistics::{median, paired};

const SAMPLE_MS: usize = 10;
/// Timed seconds that each contestant gets in a row, unless `--rounds` is given.
const SECONDS_EACH: f64 = 0.2;
/// A call this long warms caches and wakes threads in a negligible part of its time.
const WARMS_ITSELF: f64 = 0.05;

/// One contestant's call.
pub struct Entry<'a> {
    pub name: &'a str,
    /// `None` for calls through our Rust API.
    pub library: Option<&'a Library>,
    /// The mode that we run in, and the accuracy that a peer is held to.
    pub mode: Mode,
    pub problem: &'a dyn Problem,
    pub call: Call<'a>,
}

/// A contestant's speed in each round.
#[derive(Clone)]
pub struct Timing {
    pub name: String,
    pub peer: Option<Peer>,
    pub mode: Mode,
    pub gflops: Vec<f64>,
}

impl Timing {
    pub fn speed(&self) -> f64 {
        median(&self.gflops)
    }

    /// A quantile of this speed over `other`'s, paired by round so that drift cancels.
    pub fn over(&self, other: &Timing, fraction: f64) -> f64 {
        paired(&self.gflops, &other.gflops, fraction)
    }
}

impl Entry<'_> {
    fn peer(&self) -> Option<Peer> {
        self.library.and_then(|library| library.peer)
    }

    fn take_turn(&self) -> Result<()> {
        if let Some(ours) = self.library.filter(|library| library.peer.is_none()) {
            ours.set_mode(self.mode)?;
        }
        machine::settle()
    }

    /// Seconds per call, over `calls` calls.
    fn time(&self, calls: usize) -> f64 {
        let timed = |calls| {
            let start = Instant::now();
            (0..calls).for_each(|_| (self.call)());
            start.elapsed().as_secs_f64()
        };
        let total = if self.problem.is_in_place() {
            (0..calls).inspect(|_| self.problem.reset()).map(|_| timed(1)).sum()
        } else {
            timed(calls)
        };
        total / calls as f64
    }

    /// Seconds per call, over as many calls as fill `seconds`.
    fn time_for(&self, seconds: f64) -> f64 {
        let (mut calls, mut spent) = (1, 0.0);
        loop {
            let each = self.time(calls);
            spent += each * calls as f64;
            if spent >= seconds {
                return each;
            }
            calls = (2 * calls).min(((seconds - spent) / each).ceil() as usize);
        }
    }

    /// Makes the first call, which may generate code or start threads, and checks its answer.
    /// Returns the seconds that a call takes, roughly, or `None` if the answer is wrong.
    fn qualify(&self, sample: f64) -> Result<Option<f64>> {
        self.take_turn()?;
        self.problem.reset();
        let first = self.time(1);
        if !self.problem.is_solved(self.mode) {
            return Ok(None);
        }
        Ok(Some(if first < 10.0 * WARMS_ITSELF { self.time_for(sample / 2.0) } else { first }))
    }

    /// The mean number of cores that the call keeps busy.
    pub fn busy_cores(&self) -> Result<f64> {
        self.take_turn()?;
        self.time(1);
        let (start, cpu_start) = (Instant::now(), machine::cpu_seconds());
        self.time_for(WARMS_ITSELF);
        Ok((machine::cpu_seconds() - cpu_start) / start.elapsed().as_secs_f64())
    }
}

/// Times the entries in rounds of shuffled order, and returns a timing for each. That of a peer
/// whose answer is wrong is `None`; a wrong answer of ours is an error.
pub fn race(args: &Args, entries: &[Entry]) -> Result<Vec<Option<Timing>>> {
    let sample = args.sample_ms.unwrap_or(SAMPLE_MS) as f64 / 1e3;
    let mut timings = vec![None; entries.len()];
    let mut field = Vec::new();
    for (entry, timing) in entries.iter().zip(&mut timings) {
        let Some(seconds) = entry.qualify(sample)? else {
            ensure!(
                entry.peer().is_some(),
                "{} gave a wrong answer in mode {}",
                entry.name,
                entry.mode
            );
            continue;
        };
        let empty = Timing {
            name: entry.name.into(),
            peer: entry.peer(),
            mode: entry.mode,
            gflops: Vec::new(),
        };
        field.push((entry, seconds, timing.insert(empty)));
    }

    let round: f64 = field.iter().map(|(_, seconds, _)| seconds.max(sample)).sum();
    let affordable = (SECONDS_EACH * field.len() as f64 / round) as usize;
    let mut rng = SmallRng::seed_from_u64(0);
    for _ in 0..args.rounds.unwrap_or(affordable.clamp(3, 15)) {
        field.shuffle(&mut rng);
        for (entry, seconds, timing) in &mut field {
            entry.take_turn()?;
            let calls = (sample / *seconds).ceil() as usize;
            if *seconds < WARMS_ITSELF {
                entry.time(calls.div_ceil(3));
            }
            *seconds = entry.time(calls);
            timing.gflops.push(entry.problem.flops() / *seconds / 1e9);
        }
    }
    Ok(timings)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use clap::Parser;

    use super::*;

    /// Solved by adding one to zero, in place.
    struct Increment(Cell<u32>);

    impl Problem for Increment {
        fn flops(&self) -> f64 {
            1.0
        }
        fn bind<'a>(&'a self, _: &'a Library) -> Result<Vec<Call<'a>>> {
            Ok(vec![])
        }
        fn reset(&self) {
            self.0.set(0);
        }
        fn is_in_place(&self) -> bool {
            true
        }
        fn is_solved(&self, _: Mode) -> bool {
            self.0.get() == 1
        }
    }

    #[test]
    fn every_call_gets_fresh_input_and_our_wrong_answer_stops_the_race() {
        let args = Args::parse_from(["peers", "--rounds", "2", "--sample-ms", "1"]);
        let problem = Increment(Cell::new(7));
        let entry =
            |call| Entry { name: "ours", library: None, mode: Mode::Auto, problem: &problem, call };
        let right = || entry(Box::new(|| assert_eq!(problem.0.replace(1), 0)));
        assert_eq!(race(&args, &[right()]).unwrap()[0].as_ref().unwrap().gflops.len(), 2);
        // An entry that does nothing must not pass on the answer left by the one before.
        assert!(race(&args, &[right(), entry(Box::new(|| ()))]).is_err());
    }
}
