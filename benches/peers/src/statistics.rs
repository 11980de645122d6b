//! Summaries of noisy measurements.

pub fn quantile(mut values: Vec<f64>, fraction: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let position = fraction * (values.len() - 1) as f64;
    let (below, above) = (values[position.floor() as usize], values[position.ceil() as usize]);
    below + position.fract() * (above - below)
}

pub fn median(values: &[f64]) -> f64 {
    quantile(values.to_vec(), 0.5)
}

/// A quantile of `speeds` over `others`, paired by round so that drift cancels.
pub fn paired(speeds: &[f64], others: &[f64], fraction: f64) -> f64 {
    quantile(speeds.iter().zip(others).map(|(speed, other)| speed / other).collect(), fraction)
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logarithms: Vec<_> = values.into_iter().map(f64::ln).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_are_paired_by_round() {
        // The ratio of the medians would be 1.
        assert_eq!(paired(&[2.0, 4.0, 6.0], &[1.0, 8.0, 4.0], 0.5), 1.5);
        assert_eq!(median(&[4.0, 1.0, 2.0, 3.0]), 2.5);
    }

    #[test]
    fn a_gain_and_an_equal_loss_cancel() {
        assert!((geometric_mean([4.0, 0.25]) - 1.0).abs() < 1e-15);
    }
}
