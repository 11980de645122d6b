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
/// A call as long as so many samples warms caches and wakes threads in little of its time.
const WARMS_ITSELF: f64 = 5.0;
const SECONDS_TO_COUNT_CORES: f64 = 0.05;

/// A peer drops out if its best speed so far is below this share of the leading peer's median,
/// after the first round, the second, and each later one.
const LAGGING: [f64; 3] = [0.6, 0.8, 0.9];

/// How long a race goes on.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub sample_ms: usize,
    /// `None` gives slow calls fewer rounds.
    pub rounds: Option<usize>,
    /// Whether to stop timing the peers that cannot turn out fastest.
    pub drops_laggards: bool,
}

impl Schedule {
    pub fn new(args: &Args) -> Self {
        let sample_ms = args.sample_ms.unwrap_or(SAMPLE_MS);
        Self { sample_ms, rounds: args.rounds, drops_laggards: false }
    }
}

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

    /// Whether it is a peer that may count as the fastest.
    pub fn is_rival(&self) -> bool {
        self.peer.is_some_and(|peer| peer != Peer::Faer)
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
        Ok(Some(if first < 10.0 * WARMS_ITSELF * sample {
            self.time_for(sample / 2.0)
        } else {
            first
        }))
    }

    /// The mean number of cores that the call keeps busy.
    pub fn busy_cores(&self) -> Result<f64> {
        self.take_turn()?;
        self.time(1);
        let (start, cpu_start) = (Instant::now(), machine::cpu_seconds());
        self.time_for(SECONDS_TO_COUNT_CORES);
        Ok((machine::cpu_seconds() - cpu_start) / start.elapsed().as_secs_f64())
    }
}

/// An entry that is still in the race.
struct Runner<'a> {
    entry: &'a Entry<'a>,
    timing: &'a mut Timing,
    /// Of a call, as last seen and at the least.
    seconds: f64,
    fewest_seconds: f64,
}

impl Runner<'_> {
    fn run(&mut self, sample: f64) -> Result<()> {
        self.entry.take_turn()?;
        let calls = (sample / self.seconds).ceil() as usize;
        if self.seconds < WARMS_ITSELF * sample {
            self.entry.time(calls.div_ceil(3));
        }
        self.seconds = self.entry.time(calls);
        self.fewest_seconds = self.fewest_seconds.min(self.seconds);
        self.timing.gflops.push(self.gflops(self.seconds));
        Ok(())
    }

    fn gflops(&self, seconds: f64) -> f64 {
        self.entry.problem.flops() / seconds / 1e9
    }
}

/// Times the entries in rounds of shuffled order, and returns a timing for each. That of a peer
/// whose answer is wrong is `None`; a wrong answer of ours is an error.
pub fn race(schedule: Schedule, entries: &[Entry]) -> Result<Vec<Option<Timing>>> {
    let sample = schedule.sample_ms as f64 / 1e3;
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
        field.push(Runner {
            entry,
            timing: timing.insert(empty),
            seconds,
            fewest_seconds: seconds,
        });
    }

    let round: f64 = field.iter().map(|runner| runner.seconds.max(sample)).sum();
    let affordable = (SECONDS_EACH * field.len() as f64 / round) as usize;
    let mut rng = SmallRng::seed_from_u64(0);
    for lap in 0..schedule.rounds.unwrap_or(affordable.clamp(3, 15)) {
        field.shuffle(&mut rng);
        field.iter_mut().try_for_each(|runner| runner.run(sample))?;
        if schedule.drops_laggards {
            let rivals = field.iter().filter(|runner| runner.timing.is_rival());
            let lead = rivals.map(|runner| runner.timing.speed()).fold(0.0, f64::max);
            let least = lead * LAGGING[lap.min(LAGGING.len() - 1)];
            field.retain(|runner| {
                runner.timing.peer.is_none() || runner.gflops(runner.fewest_seconds) >= least
            });
        }
    }
    Ok(timings)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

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
        let schedule = Schedule { sample_ms: 1, rounds: Some(2), drops_laggards: true };
        let problem = Increment(Cell::new(7));
        let entry =
            |call| Entry { name: "ours", library: None, mode: Mode::Auto, problem: &problem, call };
        let right = || entry(Box::new(|| assert_eq!(problem.0.replace(1), 0)));
        assert_eq!(race(schedule, &[right()]).unwrap()[0].as_ref().unwrap().gflops.len(), 2);
        // An entry that does nothing must not pass on the answer left by the one before.
        assert!(race(schedule, &[right(), entry(Box::new(|| ()))]).is_err());
    }
}
