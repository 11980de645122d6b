//! Times our modes and the peer in interleaved rounds, and chooses a size that there is time for.

use std::time::{Duration, Instant};

use anyhow::Result;
use splitblas::{Isa, Mode, Options, Plan};

use crate::matrix::Matrix;
use crate::operands::Operands;
use crate::peer::Peer;
use crate::timing::{self, PAUSE_AFTER_AMX, Race};

const SMALLEST_SIZE: usize = 8;
const MOST_ROUNDS: usize = 25;

/// How much time a measurement gets, and how it is spent.
#[derive(Clone, Copy)]
pub struct Pace {
    /// The time to aim at for one call of every contestant, unless the user gives the size.
    round_seconds: f64,
    largest_size: usize,
    fewest_rounds: usize,
    /// Once `fewest_rounds` are done, no round starts after this long.
    budget: Duration,
    sample: Duration,
    /// A sleep before each sample, which then starts with a warm-up.
    pause: Option<Duration>,
}

impl Pace {
    /// Our modes on one set of threads, in a few seconds.
    pub const QUICK: Self = Self {
        round_seconds: 0.3,
        largest_size: 2048,
        fewest_rounds: 3,
        budget: Duration::from_secs(2),
        sample: Duration::from_millis(1),
        pause: None,
    };

    /// For a peer or a scaling table. In the pause our workers stop spinning, and the clock rate
    /// recovers from AMX.
    pub const THOROUGH: Self = Self {
        round_seconds: 2.0,
        largest_size: 4096,
        fewest_rounds: 5,
        budget: Duration::from_secs(5),
        sample: Duration::from_millis(10),
        pause: Some(Duration::from_millis(20)),
    };

    pub fn with_rounds(self, rounds: usize) -> Self {
        Self { fewest_rounds: rounds, budget: Duration::ZERO, ..self }
    }

    fn rest(&self) {
        std::thread::sleep(self.pause.unwrap_or_default());
    }
}

/// One row of the table: a mode on a pair of operands.
pub struct Contestant<'a> {
    pub operands: &'a Operands,
    pub options: Options,
    pub plan: Plan,
}

impl<'a> Contestant<'a> {
    pub fn each(modes: &[Mode], operands: &'a Operands, options: &Options) -> Result<Vec<Self>> {
        let enter = |&mode| {
            let options = options.with_mode(mode).with_verbose(false);
            let plan = Plan::for_operands(operands.a(), operands.b(), &options)?;
            Ok(Self { operands, options, plan })
        };
        modes.iter().map(enter).collect()
    }

    fn seconds_per_call(&self, product: &mut Matrix<f32>, pace: &Pace) -> Result<f64> {
        let call = || self.operands.multiply(product, &self.options).map(drop);
        if pace.pause.is_some() {
            pace.rest();
            return timing::warm_seconds_per_call(pace.sample, None, call);
        }
        let seconds = timing::seconds_per_call(pace.sample, None, call);
        if self.plan.kernel() == Isa::Amx {
            std::thread::sleep(PAUSE_AFTER_AMX);
        }
        seconds
    }
}

/// Returns the seconds per call in each round, for each contestant and then for the peer, which
/// must hold its operands already. `progress` is given the fraction that is done.
pub fn interleave(
    contestants: &[Contestant],
    mut peer: Option<&mut Peer>,
    product: &mut Matrix<f32>,
    pace: &Pace,
    progress: impl Fn(f64),
) -> Result<Vec<Vec<f64>>> {
    let mut race = Race::new(contestants.len() + usize::from(peer.is_some()), 0);
    let (start, mut rounds) = (Instant::now(), 0);
    while rounds < pace.fewest_rounds || (rounds < MOST_ROUNDS && start.elapsed() < pace.budget) {
        race.round(|index| match &mut peer {
            Some(peer) if index == contestants.len() => {
                pace.rest();
                peer.seconds_per_call(pace.sample)
            }
            _ => contestants[index].seconds_per_call(product, pace),
        })?;
        rounds += 1;
        let of_rounds = rounds as f64 / pace.fewest_rounds as f64;
        progress(start.elapsed().div_duration_f64(pace.budget).min(of_rounds).min(1.0));
    }
    Ok(race.samples)
}

/// The size of square matrices at which a round takes about as long as `pace` allows.
pub fn affordable_size(
    modes: &[Mode],
    options: &Options,
    mut peer: Option<&mut Peer>,
    pace: &Pace,
) -> Result<usize> {
    let mut size = SMALLEST_SIZE;
    loop {
        let operands = Operands::random(size, size_of::<f32>())?;
        let mut product = operands.new_product()?;
        let mut round = 0.0;
        if let Some(peer) = &mut peer {
            peer.multiply(&operands, &mut product)?;
            round += peer.seconds_per_call(pace.sample)?;
        }
        for contestant in Contestant::each(modes, &operands, options)? {
            // The first call may pay for starting threads, or for an emulator's translation.
            let first = contestant.seconds_per_call(&mut product, &Pace::QUICK)?;
            round += first.min(contestant.seconds_per_call(&mut product, &Pace::QUICK)?);
        }
        let estimate = (size as f64 * (pace.round_seconds / round).cbrt()) as usize;
        // Small products are inefficient, so an estimate from far below is too low.
        if estimate < 3 * size || 2 * size >= pace.largest_size {
            return Ok(round_size(estimate.min(pace.largest_size)));
        }
        size *= 2;
    }
}

/// Rounds down to one of 8, 12, 16, 24, 32, 48, …, so that runs on one machine mostly agree.
fn round_size(size: usize) -> usize {
    let size = size.max(SMALLEST_SIZE);
    let step = 1 << (size.ilog2() - 1);
    size / step * step
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_round_down_to_two_significant_bits() {
        let sizes = [0, 11, 12, 767, 768, 1535, 4096].map(round_size);
        assert_eq!(sizes, [8, 8, 12, 512, 768, 1024, 4096]);
    }
}
