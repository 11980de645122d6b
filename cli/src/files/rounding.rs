//! Rounds a file's values to the working precision, and notices overflow and underflow.

use anyhow::{Result, ensure};

use crate::matrix::Element;

#[derive(Default)]
pub struct Rounding {
    underflows: usize,
    first_underflow: Option<f64>,
}

impl Rounding {
    pub fn round<T: Element>(&mut self, value: f64) -> Result<T> {
        let rounded = T::nearest(value);
        let kept: f64 = rounded.into();
        ensure!(kept.is_finite() || !value.is_finite(), "{value:e} overflows {}", T::NAME);
        if kept.abs() < T::SMALLEST_NORMAL && kept != value {
            self.underflows += 1;
            self.first_underflow.get_or_insert(value);
        }
        Ok(rounded)
    }

    pub fn warning<T: Element>(&self) -> Option<String> {
        let (first, count) = (self.first_underflow?, self.underflows);
        Some(format!(
            "values that underflow {} lose digits or become zero: {count} found, the first {first:e}",
            T::NAME
        ))
    }
}
