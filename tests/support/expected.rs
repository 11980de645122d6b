//! The FP64 reference, and the componentwise bound around it.

use super::Matrix;
use std::fmt::Display;

/// For each element, column by column: its value, and the sum of the magnitudes of its terms.
pub struct Expected {
    rows: usize,
    elements: Vec<(f64, f64)>,
    /// An absolute error that is allowed besides.
    slack: f64,
}

impl Expected {
    /// alpha·A·B + beta·C, where a zero factor hides its operands.
    pub fn product(alpha: f32, a: &Matrix, b: &Matrix, beta: f32, c: &Matrix) -> Self {
        let (m, k) = (a.rows(), if alpha == 0.0 { 0 } else { a.cols() });
        let a: Vec<f64> = a.indices().map(|index| a[index].into()).collect();
        let mut elements = Vec::with_capacity(m * c.cols());
        for j in 0..c.cols() {
            let old = |i| if beta == 0.0 { 0.0 } else { f64::from(beta) * f64::from(c[(i, j)]) };
            elements.extend((0..m).map(old).map(|term| (term, term.abs())));
            for l in 0..k {
                let factor = f64::from(alpha) * f64::from(b[(l, j)]);
                for ((sum, magnitude), x) in elements[j * m..].iter_mut().zip(&a[l * m..]) {
                    *sum += x * factor;
                    *magnitude += (x * factor).abs();
                }
            }
        }
        Self { rows: m, elements, slack: 0.0 }
    }

    /// Allows for `count` roundings among the subnormals, each of which loses up to 2^-150.
    pub fn with_underflows(self, count: usize) -> Self {
        Self { slack: count as f64 * 2f64.powi(-150), ..self }
    }

    pub fn value(&self, (i, j): (usize, usize)) -> f64 {
        self.elements[i + j * self.rows].0
    }

    /// Whether `found` is within `bound`, or is the infinity or NaN that it should be.
    pub fn admits(&self, (i, j): (usize, usize), found: f32, bound: f64) -> bool {
        let ((value, magnitude), found) = (self.elements[i + j * self.rows], f64::from(found));
        match value.is_finite() {
            true => (found - value).abs() <= bound * magnitude + self.slack,
            false => found == value || found.is_nan() && value.is_nan(),
        }
    }

    #[track_caller]
    pub fn check(&self, found: &Matrix, bound: f64, case: impl Display) {
        assert_eq!(found.rows() * found.cols(), self.elements.len());
        if let Some(at) = found.indices().find(|&at| !self.admits(at, found[at], bound)) {
            panic!("{case}: {at:?} is {:e}, not {:e} within {bound:e}", found[at], self.value(at));
        }
    }

    /// The relative error in the Frobenius norm.
    pub fn error_of(&self, found: &Matrix) -> f64 {
        let norm = |element: &dyn Fn((usize, usize)) -> f64| {
            found.indices().map(|at| element(at).powi(2)).sum::<f64>().sqrt()
        };
        norm(&|at| f64::from(found[at]) - self.value(at)) / norm(&|at| self.value(at))
    }
}
