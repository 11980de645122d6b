//! Whether paired timings show a gain. Gains are logarithms of speed ratios, so that they add up.

use super::bench::Workload;
use crate::statistics::{mean, median};

/// A smaller gain is not worth a change to the built-in profile, however steady it is.
const LEAST_GAIN: f64 = 0.02;
const STANDARD_ERRORS: f64 = 3.0;
/// For normal noise, a median's standard error is this · median absolute deviation / √rounds.
const ERROR_PER_DEVIATION: f64 = 1.858;

/// One workload's rounds.
pub struct Rounds {
    pub workload: Workload,
    /// The gains of the candidate over the baseline.
    pub gains: Vec<f64>,
    /// The gains of the baseline over itself, timed a second time.
    pub controls: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    pub gain: f64,
    /// The largest gain that noise alone would plausibly show.
    pub noise: f64,
}

impl Estimate {
    fn new(gains: &[f64], controls: &[f64]) -> Self {
        let gain = median(gains);
        let deviation =
            |values: &[f64], centre: f64| median(values.iter().map(|x| (x - centre).abs()));
        // The controls' deviation is measured from zero, so that a bias counts as noise too.
        let deviation = deviation(gains, gain).max(deviation(controls, 0.0));
        let error = ERROR_PER_DEVIATION * deviation / (gains.len() as f64).sqrt();
        Self { gain, noise: STANDARD_ERRORS * error }
    }

    pub fn is_gain(self) -> bool {
        self.gain > self.noise.max(LEAST_GAIN)
    }

    pub fn is_loss(self) -> bool {
        -self.gain > self.noise.max(LEAST_GAIN)
    }
}

/// What one tuning does to the workloads whose plans it changes.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// The gain in the geometric mean of their speeds.
    pub overall: Estimate,
    /// From the least gain to the greatest.
    pub each: Vec<(Workload, Estimate)>,
}

impl Evidence {
    /// `None` if there is no workload.
    pub fn new(workloads: &[Rounds]) -> Option<Self> {
        let rounds = workloads.first()?.gains.len();
        let means = |of: fn(&Rounds) -> &[f64]| -> Vec<f64> {
            (0..rounds).map(|round| mean(workloads.iter().map(|each| of(each)[round]))).collect()
        };
        let overall = Estimate::new(&means(|each| &each.gains), &means(|each| &each.controls));
        let estimate = |each: &Rounds| (each.workload, Estimate::new(&each.gains, &each.controls));
        let mut each: Vec<_> = workloads.iter().map(estimate).collect();
        each.sort_by(|a, b| a.1.gain.total_cmp(&b.1.gain));
        Some(Self { overall, each })
    }

    /// The workload that is slowed the most, if any is beyond the noise.
    pub fn victim(&self) -> Option<Workload> {
        self.each.iter().find(|(_, estimate)| estimate.is_loss()).map(|&(workload, _)| workload)
    }

    pub fn is_convincing(&self) -> bool {
        self.overall.is_gain() && self.victim().is_none()
    }

    /// A score for ranking candidates. A workload whose plan changes with no gain lowers it.
    pub fn worth(&self) -> f64 {
        self.each.iter().map(|(_, estimate)| estimate.gain - LEAST_GAIN).sum()
    }
}
