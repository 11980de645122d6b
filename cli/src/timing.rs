//! The time that a call takes, on CPUs and emulators whose speeds differ a million-fold.

use std::time::{Duration, Instant};

use anyhow::Result;

/// AVX-512 code runs a fifth slower straight after AMX code.
pub const PAUSE_AFTER_AMX: Duration = Duration::from_millis(10);

/// Repeats a short call until `least` has passed, so that the clock's cost and resolution do not
/// show.
pub fn seconds_per_call(least: Duration, mut call: impl FnMut() -> Result<()>) -> Result<f64> {
    let (start, mut calls) = (Instant::now(), 0_u32);
    loop {
        for _ in 0..(calls / 2).max(1) {
            call()?;
            calls += 1;
        }
        let elapsed = start.elapsed();
        if elapsed >= least {
            return Ok(elapsed.as_secs_f64() / f64::from(calls));
        }
    }
}

/// The same, after calls that wake the threads, fill the caches and raise the clock rate.
pub fn warm_seconds_per_call(least: Duration, mut call: impl FnMut() -> Result<()>) -> Result<f64> {
    let cold = seconds_per_call(least / 2, &mut call)?;
    // A long call does all that in a negligible part of its time.
    if cold >= 5.0 * least.as_secs_f64() { Ok(cold) } else { seconds_per_call(least, call) }
}

/// There must be a value.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median([90.0, 1.0, 2.0]), 2.0);
        assert_eq!(median([3.0, 90.0, 1.0, 2.0]), 2.5);
    }
}
