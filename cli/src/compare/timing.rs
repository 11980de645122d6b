//! Fair timings within a few seconds, on CPUs and emulators whose speeds differ a million-fold.

use std::time::{Duration, Instant};

use anyhow::Result;
use splitblas::{Isa, Mode, Options};

use super::{BYTES_PER_ENTRY, Contestant};
use crate::matrix::Matrix;
use crate::operands::Operands;

/// What a round, one call of every contestant, should take when the size is ours to choose.
const ROUND_SECONDS: f64 = 0.3;
const SMALLEST_SIZE: usize = 8;
/// Speeds have levelled off by here, and the FP64 reference runs on one thread.
const LARGEST_SIZE: usize = 2048;

const FEWEST_ROUNDS: usize = 3;
const MOST_ROUNDS: usize = 25;
/// No round beyond the fewest starts after this long.
const BUDGET: Duration = Duration::from_secs(2);
/// Shorter calls are repeated, so that the clock's cost and resolution do not show.
const SHORTEST_SAMPLE: Duration = Duration::from_millis(1);
/// AVX-512 code runs a fifth slower straight after AMX code.
const PAUSE_AFTER_AMX: Duration = Duration::from_millis(10);

pub struct Medians {
    /// Per call, for each contestant.
    pub seconds: Vec<f64>,
    pub rounds: usize,
}

/// Times the contestants in turn, round after round, so that a change of clock speed or a busy
/// neighbour falls on all alike.
pub fn interleave(contestants: &[Contestant], product: &mut Matrix<f32>) -> Result<Medians> {
    let mut samples = vec![Vec::new(); contestants.len()];
    let (start, mut rounds) = (Instant::now(), 0);
    while rounds < FEWEST_ROUNDS || (rounds < MOST_ROUNDS && start.elapsed() < BUDGET) {
        for (contestant, samples) in contestants.iter().zip(&mut samples) {
            samples.push(seconds_per_call(contestant, product)?);
            if contestant.plan.kernel() == Isa::Amx {
                std::thread::sleep(PAUSE_AFTER_AMX);
            }
        }
        rounds += 1;
    }
    let seconds = samples.into_iter().map(median).collect();
    Ok(Medians { seconds, rounds })
}

/// The size of square matrices at which a round of `modes` takes about `ROUND_SECONDS`.
pub fn affordable_size(modes: &[Mode], options: &Options) -> Result<usize> {
    let mut size = SMALLEST_SIZE;
    loop {
        let operands = Operands::random(size, BYTES_PER_ENTRY)?;
        let mut product = operands.new_product()?;
        let mut round = 0.0;
        for contestant in Contestant::each(modes, &operands, options)? {
            // The first call may pay for starting threads, or for an emulator's translation.
            let first = seconds_per_call(&contestant, &mut product)?;
            round += first.min(seconds_per_call(&contestant, &mut product)?);
        }
        let estimate = (size as f64 * (ROUND_SECONDS / round).cbrt()) as usize;
        // Small products are inefficient, so an estimate from far below is too low.
        if estimate < 3 * size || 2 * size >= LARGEST_SIZE {
            return Ok(round_size(estimate));
        }
        size *= 2;
    }
}

/// Rounds down to one of 8, 12, 16, 24, 32, 48, …, so that runs on one machine mostly agree.
fn round_size(size: usize) -> usize {
    let size = size.clamp(SMALLEST_SIZE, LARGEST_SIZE);
    let step = 1 << (size.ilog2() - 1);
    size / step * step
}

fn seconds_per_call(contestant: &Contestant, product: &mut Matrix<f32>) -> Result<f64> {
    let options = contestant.options.with_verbose(false);
    let (start, mut calls) = (Instant::now(), 0_u32);
    loop {
        for _ in 0..calls.max(1) {
            contestant.operands.multiply(product, &options)?;
            calls += 1;
        }
        let elapsed = start.elapsed();
        if elapsed >= SHORTEST_SAMPLE {
            return Ok(elapsed.as_secs_f64() / f64::from(calls));
        }
    }
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() - 1) / 2].midpoint(samples[samples.len() / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_stay_on_the_ladder() {
        let sizes = [0, 11, 12, 767, 768, 1535, usize::MAX].map(round_size);
        assert_eq!(sizes, [8, 8, 12, 512, 768, 1024, 2048]);
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median(vec![90.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![3.0, 90.0, 1.0, 2.0]), 2.5);
    }
}
