//! Checks each contestant's answer, and then times them all on equal terms.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use splitblas::Mode;
use splitblas_cli::statistics::median;
use splitblas_cli::timing::{self, Race, Reset};

use crate::library::Library;
use crate::machine;
use crate::problems::{Call, Problem};

/// Timed seconds that each contestant gets in a race, as far as its schedule allows.
const SECONDS_EACH: f64 = 0.2;
/// A first call as long as this many samples has a negligible start-up cost.
const LONG_CALL: f64 = 50.0;
const TIME_TO_COUNT_CORES: Duration = Duration::from_millis(50);
/// A peer is dropped if its best speed so far is below this fraction of the leading peer's median:
/// after the first round, the second, and each later one.
const LAGGING: [f64; 3] = [0.6, 0.8, 0.9];

/// How long a race goes on.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub sample: Duration,
    /// The fewest and the most. Slow calls get fewer.
    pub rounds: [usize; 2],
    /// Whether to stop timing the peers that cannot turn out fastest.
    pub drops_laggards: bool,
}

/// One contestant's call.
pub struct Entry<'a, 'p> {
    pub timing: Timing<'a>,
    pub problem: &'p dyn Problem,
    pub call: Call<'p>,
}

/// A contestant, and its speed in each round so far.
#[derive(Clone)]
pub struct Timing<'a> {
    pub library: &'a Library,
    pub routine: String,
    /// The mode that we run in, or the accuracy that a peer is held to.
    pub mode: Mode,
    pub gflops: Vec<f64>,
}

impl Timing<'_> {
    pub fn speed(&self) -> f64 {
        median(&self.gflops)
    }
}

impl Entry<'_, '_> {
    fn take_turn(&self) -> Result<()> {
        self.timing.library.set_mode(self.timing.mode)?;
        machine::settle()
    }

    /// Seconds per call, over calls that take `least` in all.
    fn seconds(&self, least: Duration, warms_up: bool) -> Result<f64> {
        let restore = &|| self.problem.reset();
        let reset = self.problem.calls_per_reset().map(|calls| Reset { restore, calls });
        let time = if warms_up { timing::warm_seconds_per_call } else { timing::seconds_per_call };
        time(least, reset, || {
            (self.call)();
            Ok(())
        })
    }

    fn gflops(&self, seconds: f64) -> f64 {
        self.problem.flops() / seconds / 1e9
    }

    /// Makes the first call, which may generate code or start threads, and checks its answer.
    /// Returns roughly the seconds that a call takes, or `None` if the answer is wrong.
    fn qualify(&self, sample: Duration) -> Result<Option<f64>> {
        self.take_turn()?;
        self.problem.reset();
        let first = self.seconds(Duration::ZERO, false)?;
        Ok(match self.problem.is_solved(self.timing.mode) {
            false => None,
            true if first >= LONG_CALL * sample.as_secs_f64() => Some(first),
            true => Some(self.seconds(sample / 2, false)?),
        })
    }

    /// The mean number of cores that the call keeps busy.
    pub fn busy_cores(&self) -> Result<f64> {
        self.take_turn()?;
        self.seconds(Duration::ZERO, false)?;
        let (start, cpu_start) = (Instant::now(), machine::cpu_seconds());
        self.seconds(TIME_TO_COUNT_CORES, false)?;
        Ok((machine::cpu_seconds() - cpu_start) / start.elapsed().as_secs_f64())
    }
}

/// Returns a timing for each entry, except that a peer whose answer is wrong is passed to `reject`.
/// A wrong answer of ours is an error.
pub fn race<'a>(
    Schedule { sample, rounds, drops_laggards }: Schedule,
    entries: &[Entry<'a, '_>],
    reject: impl Fn(&Library),
) -> Result<Vec<Timing<'a>>> {
    let mut field = Vec::new();
    for entry @ Entry { timing: Timing { library, mode, .. }, .. } in entries {
        if let Some(seconds) = entry.qualify(sample)? {
            field.push((entry, seconds));
        } else {
            ensure!(library.peer.is_some(), "{} gave a wrong answer in mode {mode}", library.name);
            reject(library);
        }
    }
    let round: f64 = field.iter().map(|(_, seconds)| seconds.max(sample.as_secs_f64())).sum();
    let affordable = (SECONDS_EACH * field.len() as f64 / round) as usize;
    let mut race = Race::new(field.len(), 0);
    for round in 0..affordable.clamp(rounds[0], rounds[1]) {
        race.round(|index| {
            let (entry, _) = field[index];
            entry.take_turn()?;
            Ok(entry.gflops(entry.seconds(sample, true)?))
        })?;
        if drops_laggards {
            let rivals = race.running.iter().filter(|&&i| field[i].0.timing.library.is_rival());
            let lead = rivals.map(|&index| median(&race.samples[index])).fold(0.0, f64::max);
            race.running.retain(|&index| {
                let (entry, first) = field[index];
                let best = race.samples[index].iter().copied().fold(entry.gflops(first), f64::max);
                entry.timing.library.peer.is_none() || best >= lead * LAGGING[round.min(2)]
            });
        }
    }
    let results = field.iter().zip(race.samples);
    Ok(results.map(|((entry, _), gflops)| Timing { gflops, ..entry.timing.clone() }).collect())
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
        fn calls_per_reset(&self) -> Option<usize> {
            Some(1)
        }
        fn is_solved(&self, _: Mode) -> bool {
            self.0.get() == 1
        }
    }

    #[test]
    fn every_call_gets_fresh_input_and_our_wrong_answer_stops_the_race() {
        let sample = Duration::from_millis(1);
        let schedule = Schedule { sample, rounds: [2; 2], drops_laggards: true };
        let (problem, library) = (&Increment(Cell::new(7)), &Library::default());
        let timing = || Timing { library, routine: "".into(), mode: Mode::Auto, gflops: vec![] };
        let entry = |call| Entry { timing: timing(), problem, call };
        let right = || entry(Box::new(|| assert_eq!(problem.0.replace(1), 0)));
        assert_eq!(race(schedule, &[right()], |_| ()).unwrap()[0].gflops.len(), 2);
        // An entry that does nothing must not pass with the answer left by the one before.
        assert!(race(schedule, &[right(), entry(Box::new(|| ()))], |_| ()).is_err());
    }
}
