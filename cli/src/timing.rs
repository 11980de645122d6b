//! Times calls, on CPUs and emulators whose speeds differ a million-fold.

use std::time::{Duration, Instant};

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

/// AVX-512 code runs a fifth slower straight after AMX code.
pub const PAUSE_AFTER_AMX: Duration = Duration::from_millis(10);

/// Measures each contestant once a round, so that a change of clock speed or of load affects all
/// alike. The order is shuffled, because whoever goes first finds the caches cold.
pub struct Race {
    /// By contestant, and then by round.
    pub samples: Vec<Vec<f64>>,
    /// The contestants that the next round will measure.
    pub running: Vec<usize>,
    rng: Xoshiro256PlusPlus,
}

impl Race {
    pub fn new(contestants: usize, seed: u64) -> Self {
        let (samples, running) = (vec![Vec::new(); contestants], (0..contestants).collect());
        Self { samples, running, rng: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }

    /// Runs one round. `measure` is given a contestant's index.
    pub fn round(&mut self, mut measure: impl FnMut(usize) -> Result<f64>) -> Result<()> {
        self.running.shuffle(&mut self.rng);
        for &index in &self.running {
            self.samples[index].push(measure(index)?);
        }
        Ok(())
    }
}

/// Prepares calls that overwrite their input. It is not timed.
#[derive(Clone, Copy)]
pub struct Reset<'a> {
    pub restore: &'a dyn Fn(),
    /// How many calls it prepares, each with its own copy. They share one reading of the clock.
    pub calls: usize,
}

/// Repeats `call` until it has run for `least`, so that the clock's cost and resolution do not
/// show.
pub fn seconds_per_call(
    least: Duration,
    reset: Option<Reset>,
    mut call: impl FnMut() -> Result<()>,
) -> Result<f64> {
    let (mut spent, mut calls) = (Duration::ZERO, 0);
    while calls == 0 || spent < least {
        let batch = reset.map_or((calls / 2).max(1), |reset| reset.calls);
        reset.inspect(|reset| (reset.restore)());
        let start = Instant::now();
        (0..batch).try_for_each(|_| call())?;
        spent += start.elapsed();
        calls += batch;
    }
    Ok(spent.as_secs_f64() / calls as f64)
}

/// The same, after calls that wake the threads, fill the caches and raise the clock rate.
pub fn warm_seconds_per_call(
    least: Duration,
    reset: Option<Reset>,
    mut call: impl FnMut() -> Result<()>,
) -> Result<f64> {
    let cold = seconds_per_call(least / 2, reset, &mut call)?;
    // A long call does all that in a negligible part of its time.
    if cold >= 5.0 * least.as_secs_f64() { Ok(cold) } else { seconds_per_call(least, reset, call) }
}
