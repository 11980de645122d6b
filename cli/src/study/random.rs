//! The random matrices of the experiments.

use std::f64::consts::TAU;

use anyhow::Result;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::matrix::Matrix;

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64, stream: &str, place: [usize; 2]) -> Self {
        let words = stream.bytes().map(u64::from).chain(place.map(|index| index as u64));
        Self(words.fold(Xoshiro256PlusPlus::seed_from_u64(seed), |mut rng, word| {
            Xoshiro256PlusPlus::seed_from_u64(rng.random::<u64>() ^ word)
        }))
    }

    /// Uniform in [0, 1).
    pub fn fraction(&mut self) -> f64 {
        self.0.random()
    }

    /// Uniform in [−1, 1).
    pub fn signed(&mut self) -> f64 {
        2.0 * self.fraction() - 1.0
    }

    pub fn within(&mut self, limit: i32) -> i32 {
        self.0.random_range(-limit..=limit)
    }

    /// Standard normal, by Box and Muller's method.
    pub fn gaussian(&mut self) -> f64 {
        (-2.0 * (1.0 - self.fraction()).ln()).sqrt() * (TAU * self.fraction()).cos()
    }

    /// A random sign and significand.
    pub fn with_exponent(&mut self, exponent: i32) -> f64 {
        let draw = self.signed();
        (draw + draw.signum()) * 2f64.powi(exponent)
    }

    /// U·Σ·Vᵀ with random orthogonal U and V, and singular values log-spaced from 1 to 1/`condition`.
    pub fn conditioned(&mut self, n: usize, condition: f64) -> Result<Matrix<f64>> {
        let singular_value = |i| condition.powf(-(i as f64) / (n - 1) as f64);
        let mut a = Matrix::from_fn(n, n, |i, j| if i == j { singular_value(i) } else { 0.0 })?;
        // Stewart's method: reflections of growing length, from both sides.
        for start in (0..n).rev() {
            for transposed in [false, true] {
                let normal = self.reflection(n - start);
                let mut view = if transposed { a.view_mut().transpose() } else { a.view_mut() };
                for j in start..n {
                    let along: f64 = (start..).zip(&normal).map(|(i, v)| v * view[(i, j)]).sum();
                    (start..).zip(&normal).for_each(|(i, v)| view[(i, j)] -= 2.0 * along * v);
                }
            }
        }
        Ok(a)
    }

    /// The unit normal of a reflection that takes the first axis to a uniformly random direction.
    fn reflection(&mut self, len: usize) -> Vec<f64> {
        let length = |vector: &[f64]| vector.iter().map(|x| x * x).sum::<f64>().sqrt();
        let mut normal: Vec<f64> = (0..len).map(|_| self.gaussian()).collect();
        normal[0] -= length(&normal);
        // A zero normal leaves everything as it is.
        let scale = length(&normal).max(f64::MIN_POSITIVE);
        normal.into_iter().map(|x| x / scale).collect()
    }

    /// Uniform in [−1, 1), but each diagonal entry exceeds the absolute sums of both the rest of its
    /// row and the rest of its column by 1.
    pub fn dominant(&mut self, n: usize) -> Result<Matrix<f64>> {
        let mut a = Matrix::<f64>::from_fn(n, n, |i, j| if i == j { 0.0 } else { self.signed() })?;
        let mut view = a.view_mut();
        for i in 0..n {
            let row: f64 = (0..n).map(|j| view[(i, j)].abs()).sum();
            let column: f64 = (0..n).map(|j| view[(j, i)].abs()).sum();
            view[(i, i)] = row.max(column) + 1.0;
        }
        Ok(a)
    }
}

#[cfg(test)]
mod tests {
    use splitblas::{Lu, Options};

    use super::*;

    #[test]
    fn every_part_of_the_key_changes_the_draws() {
        let keys = [(0, "a", [0, 1]), (1, "a", [0, 1]), (0, "b", [0, 1]), (0, "a", [1, 0])];
        let draws = keys.map(|(seed, stream, place)| Random::new(seed, stream, place).fraction());
        assert!(!draws[1..].contains(&draws[0]));
    }

    /// The Frobenius norm and the determinant are the 2-norm and the product of the singular values.
    #[test]
    fn conditioned_matrices_have_their_singular_values() {
        let a = Random::new(0, "", [0, 0]).conditioned(5, 1e4).unwrap();
        let squares: f64 = a.values().iter().map(|x| x * x).sum();
        assert!((squares - 1.01010101).abs() < 100.0 * f64::EPSILON);
        let lu = Lu::new(a.view(), &Options::default()).unwrap();
        let determinant: f64 = (0..5).map(|i| lu.factors()[(i, i)]).product();
        assert!((determinant.abs() / 1e-10 - 1.0).abs() < 1e4 * 100.0 * f64::EPSILON);
        assert!(!a.values().contains(&0.0));
    }

    #[test]
    fn dominant_matrices_are_so_by_rows_and_by_columns() {
        let a = Random::new(0, "", [0, 0]).dominant(9).unwrap();
        for view in [a.view(), a.view().transpose()] {
            for i in 0..9 {
                assert!(2.0 * view[(i, i)] > (0..9).map(|j| view[(i, j)].abs()).sum());
            }
        }
    }
}
