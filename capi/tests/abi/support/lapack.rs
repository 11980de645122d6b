//! What the tests of LU and Cholesky have in common.

use std::fmt::Debug;

use super::library::symbol;

pub trait Int: Copy + Debug + Send + From<i32> + Into<i64> {
    const SUFFIX: &str;
}

impl Int for i32 {
    const SUFFIX: &str = "_";
}

impl Int for i64 {
    const SUFFIX: &str = "_64_";
}

/// # Safety
/// `F` must be the type of the routine.
pub unsafe fn routine<I: Int, F>(name: &str) -> F {
    // SAFETY: guaranteed by the caller.
    unsafe { symbol(&format!("{name}{}", I::SUFFIX)) }
}

/// Values in [−0.5, 0.5) that FP32 holds exactly.
pub fn entries(len: usize, mut state: u64) -> Vec<f64> {
    let mut next = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 40) as f64 / f64::from(1 << 24) - 0.5
    };
    (0..len).map(|_| next()).collect()
}

/// Allows γ(3n) for the solve, with nothing for growth, and γ(n) for this residual.
pub fn assert_solves(
    a: impl Fn(usize, usize) -> f64,
    b: &[f64],
    x: &[impl Copy + Into<f64>],
    epsilon: f64,
) {
    let (all, x) = (|| 0..b.len(), |j: usize| x[j].into());
    let norm = all().map(|i| all().map(|j| a(i, j).abs()).sum()).fold(0.0, f64::max);
    let size = all().fold(0.0, |size, j| x(j).abs().max(size));
    let bound = 2.0 * b.len() as f64 * epsilon * norm * size;
    let residual = |i: usize| b[i] - all().map(|j| a(i, j) * x(j)).sum::<f64>();
    assert!(bound.is_finite() && all().all(|i| residual(i).abs() <= bound));
}
