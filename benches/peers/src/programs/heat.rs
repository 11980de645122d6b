//! Runs the variants of one program in interleaved rounds, and holds ratios to their targets.

use anyhow::Result;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::launch::Launch;
use crate::statistics::{geometric_mean, paired};

/// The rate of each launch in each round. Every run is a new process, so no thread outlives its
/// turn, and where the memory and the threads happen to land varies as it does for users.
pub fn rates(launches: &[Launch], rounds: usize, seconds: f64) -> Result<Vec<Vec<f64>>> {
    let mut rates = vec![Vec::new(); launches.len()];
    let mut order: Vec<_> = (0..launches.len()).collect();
    let mut rng = SmallRng::seed_from_u64(0);
    for _ in 0..rounds {
        order.shuffle(&mut rng);
        for &index in &order {
            rates[index].push(launches[index].rate(seconds)?);
        }
    }
    Ok(rates)
}

/// The median of the paired ratios, as a cell.
pub fn ratio(rates: &[f64], others: &[f64]) -> String {
    format!("{:.3}", paired(rates, others, 0.5))
}

/// The ratios of some rows, and the least that they should be.
pub struct Target {
    least: f64,
    rows: Vec<(String, f64)>,
}

impl Target {
    pub fn at_least(least: f64) -> Self {
        Self { least, rows: Vec::new() }
    }

    /// Records a row, and returns the cells for its median and its quartiles.
    pub fn add(&mut self, label: &str, rates: &[f64], others: &[f64]) -> [String; 2] {
        let [low, median, high] = [0.25, 0.5, 0.75].map(|fraction| paired(rates, others, fraction));
        self.rows.push((label.into(), median));
        let mark = if median < self.least { "! " } else { "" };
        [format!("{mark}{median:.3}"), format!("{low:.2}–{high:.2}")]
    }

    fn verdict(&self, ratio: f64) -> String {
        format!("target {:.2}, {}", self.least, if ratio >= self.least { "met" } else { "MISSED" })
    }

    fn mean(&self) -> f64 {
        geometric_mean(self.rows.iter().map(|row| row.1))
    }

    /// Prints how the worst row fares.
    pub fn judge_each(&self, what: &str) {
        if let Some((label, worst)) = self.rows.iter().min_by(|a, b| a.1.total_cmp(&b.1)) {
            let (mean, verdict) = (self.mean(), self.verdict(*worst));
            println!("- {what}: geometric mean {mean:.3}, worst {worst:.3} ({label}); {verdict}.");
        }
    }

    /// Prints how the geometric mean fares, with a verdict if the target is `binding`.
    pub fn judge_mean(&self, what: &str, binding: bool) {
        if !self.rows.is_empty() {
            let (count, mean) = (self.rows.len(), self.mean());
            let verdict = if binding { format!("; {}", self.verdict(mean)) } else { String::new() };
            println!("- {what}: geometric mean of {count}, {mean:.3}{verdict}.");
        }
    }
}
