//! Holds the programs' ratios to their targets.

use splitblas_cli::statistics::{geometric_mean, paired};

use crate::table::{quartiles, summary};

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
        let median = paired(rates, others, 0.5);
        self.rows.push((label.into(), median));
        let mark = if median < self.least { "! " } else { "" };
        [format!("{mark}{median:.3}"), quartiles(rates, others)]
    }

    fn verdict(&self, ratio: f64) -> String {
        format!("target {:.2}, {}", self.least, if ratio >= self.least { "met" } else { "MISSED" })
    }

    /// Prints how the worst row fares.
    pub fn judge_each(&self, what: &str) {
        if let Some((worst, text)) = summary(self.rows.iter()) {
            println!("- {what}: {text}; {}.", self.verdict(worst));
        }
    }

    /// Prints how the geometric mean fares, with a verdict if the target is `binding`.
    pub fn judge_mean(&self, what: &str, binding: bool) {
        if !self.rows.is_empty() {
            let (count, mean) =
                (self.rows.len(), geometric_mean(self.rows.iter().map(|row| row.1)));
            let verdict = if binding { format!("; {}", self.verdict(mean)) } else { String::new() };
            println!("- {what}: geometric mean of {count}, {mean:.3}{verdict}.");
        }
    }
}
