//! Factorisations in which every stored value is rounded to a 16-bit format, as in the paper's tables.

use crate::MatMut;
use crate::kernels::solver::Float;
use crate::solve::pivot::Pivot;

/// Factors the square `a` like [`lu::factor`](super::lu::factor), one column at a time.
pub(super) fn lu<P: Pivot>(mut a: MatMut, pivots: &mut [P], round: impl Fn(f32) -> f32) {
    let n = a.rows();
    for j in 0..n {
        a.column_mut(j).iter_mut().for_each(|value| *value = round(*value));
    }
    for (k, pivot) in pivots.iter_mut().enumerate() {
        // In reverse, so that the first of equals wins.
        let row = (k..n).rev().max_by_key(|&i| a[(i, k)].magnitude()).unwrap_or(k);
        *pivot = P::of_row(row);
        (0..n).for_each(|j| a.column_mut(j).swap(k, row));
        let diagonal = a[(k, k)];
        if diagonal == 0.0 {
            continue;
        }
        let (mut left, mut right) = a.reborrow().split_at_col(k + 1);
        let multipliers = &mut left.column_mut(k)[k + 1..];
        multipliers.iter_mut().for_each(|value| *value = round(*value / diagonal));
        for j in 0..right.cols() {
            let (upper, lower) = right.column_mut(j).split_at_mut(k + 1);
            for (value, multiplier) in lower.iter_mut().zip(&*multipliers) {
                *value = round(*value - multiplier * upper[k]);
            }
        }
    }
}

/// Likewise for [`cholesky::factor`](super::cholesky::factor).
pub(super) fn cholesky(mut a: MatMut, round: impl Fn(f32) -> f32) -> Option<usize> {
    let n = a.rows();
    for j in 0..n {
        for i in j..n {
            let subtract = |value, k| round(value - a[(i, k)] * a[(j, k)]);
            let rest = (0..j).fold(round(a[(i, j)]), subtract);
            a[(i, j)] = match i > j {
                true => round(rest / a[(j, j)]),
                false if rest > 0.0 => round(rest.sqrt()),
                false => return Some(j),
            };
        }
    }
    None
}
