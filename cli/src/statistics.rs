//! Summaries of noisy measurements.

use std::borrow::Borrow;

/// Interpolates between the two nearest values. Panics if there are none.
fn quantile(values: impl IntoIterator<Item = f64>, fraction: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let position = fraction * (values.len() - 1) as f64;
    let (below, above) = (values[position.floor() as usize], values[position.ceil() as usize]);
    below + position.fract() * (above - below)
}

pub fn median(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    quantile(values.into_iter().map(|value| *value.borrow()), 0.5)
}

/// A quantile of the ratios `over[i] / under[i]`. Pairing samples of one round cancels drift.
pub fn paired(over: &[f64], under: &[f64], fraction: f64) -> f64 {
    quantile(over.iter().zip(under).map(|(over, under)| over / under), fraction)
}

/// NaN if there are no values.
pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, n), x| (sum + x, n + 1.0));
    sum / count
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(f64::ln)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_are_paired_by_round() {
        // The ratio of the medians would be 1.
        assert_eq!(paired(&[2.0, 4.0, 6.0], &[1.0, 8.0, 4.0], 0.5), 1.5);
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median([90.0, 1.0, 2.0]), 2.0);
        assert_eq!(median([3.0, 90.0, 1.0, 2.0]), 2.5);
    }

    #[test]
    fn a_gain_and_an_equal_loss_cancel() {
        assert!((geometric_mean([4.0, 0.25]) - 1.0).abs() < 1e-15);
    }
}
