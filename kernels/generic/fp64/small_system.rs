//! A whole FP64 solve of a small system on the stack: factors, answer, residuals and their tests.
//!
//! Elimination has vectors along the rows of A, and all the rest across right-hand sides.

use super::simd::{Fp64Simd, MAX_LANES};
use super::{SMALL_ORDER, SmallSystem, tile};
use crate::kernels::prefetch::LineAligned;
use crate::{MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// A pivot below this fraction of ‖A‖∞ suggests poor scaling or conditioning.
const LEAST_PIVOT: f64 = 1.0 / (1 << 20) as f64;
const MAX_CORRECTIONS: usize = 2;
/// The equations that are tested together, since the sums of one would wait on each other.
const TESTED_ROWS: usize = 4;

type Row = [f64; SMALL_ORDER];
type Square = MaybeUninit<LineAligned<[Row; SMALL_ORDER]>>;
/// A vector of right-hand sides, or of answers, for each row.
type Block<V> = MaybeUninit<[V; SMALL_ORDER]>;

/// A and its factors. In each row, only the vectors that hold the first `n` values are initialised.
struct Factored {
    n: usize,
    a: *const Row,
    /// U, and below its diagonal L times that diagonal.
    lu: *mut Row,
    reciprocals: *mut f64,
    /// The row of A that each row of the factors came from.
    rows: [u8; SMALL_ORDER],
}

/// See [`Fp64Kernels::solve_small`](super::Fp64Kernels::solve_small).
#[inline(always)]
pub(in crate::kernels) unsafe fn solve<V: Fp64Simd>(system: &mut SmallSystem) -> Option<usize> {
    if !V::IS_FUSED {
        return None;
    }
    let (n, nrhs) = system.b.shape();
    let (mut a, mut lu, mut reciprocals) =
        (Square::uninit(), Square::uninit(), MaybeUninit::<Row>::uninit());
    let (a, lu) = (a.as_mut_ptr().cast::<Row>(), lu.as_mut_ptr().cast::<Row>());
    let norm = read::<V>(system, a, lu)?;
    let (reciprocals, rows) = (reciprocals.as_mut_ptr().cast(), std::array::from_fn(|i| i as u8));
    let mut factored = Factored { n, a, lu, reciprocals, rows };
    factored.eliminate::<V>(system, norm * LEAST_PIVOT)?;

    let mut blocks = [Block::<V>::uninit(); 4];
    let [b, x, residuals, changes] = blocks.each_mut().map(|block| block.as_mut_ptr().cast::<V>());
    let mut most_corrections = 0;
    for first in (0..nrhs).step_by(V::LANES) {
        let count = V::LANES.min(nrhs - first);
        read_block(system.b.block(0..n, first..first + count), b);
        factored.substitute(b, x);
        for corrections in 0.. {
            // Aim at half the tolerance, so that a residual rounded differently meets it too.
            let bound = norm * system.tolerance * if corrections == 0 { 0.5 } else { 1.0 };
            if factored.test(b, x, residuals, bound, system.equation_tolerance) {
                most_corrections = most_corrections.max(corrections);
                break;
            } else if corrections == MAX_CORRECTIONS {
                return None;
            }
            factored.substitute(residuals, changes);
            for i in 0..n {
                *x.add(i) = (*x.add(i)).add(*changes.add(i));
            }
        }
        let answers = MatRef::from_raw_parts(x.cast::<f64>(), n, count, V::LANES, 1);
        let mut to: MatMut<f64> = system.x.reborrow().block(0..n, first..first + count);
        tile::copy::<V>(&answers, &mut to);
    }
    Some(most_corrections)
}

/// Copies the rows of A to `a` and `lu`. Returns ‖A‖∞, unless it is extreme or not finite.
#[inline(always)]
unsafe fn read<V: Fp64Simd>(system: &SmallSystem, a: *mut Row, lu: *mut Row) -> Option<f64> {
    let (n, mut largest) = (system.a.rows(), 0);
    // Each row has `from[(i, j)]` left of the diagonal, and `beyond[(i, j)]` from there on.
    let (from, beyond) = match system.triangle {
        None => (system.a, system.a),
        Some(Uplo::Lower) => (system.a, system.a.transpose()),
        Some(Uplo::Upper) => (system.a.transpose(), system.a),
    };
    for i in 0..n {
        let (row, mut sum) = (a.add(i).cast::<f64>(), 0.0);
        V::splat(0.0).store(row.add((n - 1) / V::LANES * V::LANES));
        for j in 0..n {
            let value = *if j < i { from.at(i, j) } else { beyond.at(i, j) };
            row.add(j).write(value);
            sum += value.abs();
        }
        largest = largest.max(sum.to_bits());
    }
    for i in 0..n {
        for j in (0..n).step_by(V::LANES) {
            V::load(a.add(i).cast::<f64>().add(j)).store(lu.add(i).cast::<f64>().add(j));
        }
    }
    (1e-100_f64.to_bits()..1e100_f64.to_bits()).contains(&largest).then(|| f64::from_bits(largest))
}

/// Transposes up to a vector of columns into `to`. Spare lanes repeat the last column.
#[inline(always)]
unsafe fn read_block<V: Fp64Simd>(from: MatRef<f64>, to: *mut V) {
    for top in (0..from.rows()).step_by(V::LANES) {
        let (count, mut block) = (V::LANES.min(from.rows() - top), [V::splat(0.0); MAX_LANES]);
        for j in 0..V::LANES {
            block[j] = V::load_first(from.at(top, j.min(from.cols() - 1)), count);
        }
        V::transpose(&mut block);
        for i in 0..V::LANES {
            to.add(top + i).write(block[i]);
        }
    }
}

impl Factored {
    #[inline(always)]
    unsafe fn at(&self, i: usize, j: usize) -> *mut f64 {
        self.lu.add(i).cast::<f64>().add(j)
    }

    /// Right-looking LU. A symmetric matrix is not pivoted, so positive pivots show it is definite.
    #[inline(always)]
    unsafe fn eliminate<V: Fp64Simd>(
        &mut self,
        system: &mut SmallSystem,
        least: f64,
    ) -> Option<()> {
        /// From index `MAX_LANES - count`, a vector whose first `count` lanes are zero.
        static STEP: [[f64; MAX_LANES]; 2] = [[0.0; _], [1.0; _]];
        let (n, is_general) = (self.n, system.triangle.is_none());
        for k in 0..n {
            if is_general {
                let (mut row, mut largest) = (k, 0);
                for i in k..n {
                    let size = (*self.at(i, k)).abs().to_bits();
                    row = std::hint::select_unpredictable(size > largest, i, row);
                    largest = largest.max(size);
                }
                for j in (0..n).step_by(V::LANES) {
                    let (upper, lower) = (V::load(self.at(k, j)), V::load(self.at(row, j)));
                    lower.store(self.at(k, j));
                    upper.store(self.at(row, j));
                }
                self.rows.swap(k, row);
                system.pivots[k] = row as u8;
            }
            let pivot = *self.at(k, k);
            if (if is_general { pivot.abs() } else { pivot }) < least {
                return None;
            }
            *self.reciprocals.add(k) = pivot.recip();
            let (reciprocal, mut done) = (V::splat(pivot.recip()), (k + 1) % V::LANES);
            for j in (k + 1 - done..n).step_by(V::LANES) {
                let kept = V::load(STEP.as_flattened().as_ptr().add(MAX_LANES - done));
                let upper = V::load(self.at(k, j)).mul(kept).mul(reciprocal);
                for i in k + 1..n {
                    let value = V::splat(*self.at(i, k)).mul_sub(upper, V::load(self.at(i, j)));
                    value.store(self.at(i, j));
                }
                done = 0;
            }
        }
        Some(())
    }

    /// X = A⁻¹·B
    #[inline(always)]
    unsafe fn substitute<V: Fp64Simd>(&self, b: *const V, x: *mut V) {
        let n = self.n;
        for i in 0..n {
            x.add(i).write(*b.add(self.rows[i].into()));
        }
        for k in 0..n {
            let known = (*x.add(k)).mul(V::splat(*self.reciprocals.add(k)));
            for i in k + 1..n {
                *x.add(i) = V::splat(*self.at(i, k)).mul_sub(known, *x.add(i));
            }
        }
        for k in (0..n).rev() {
            let known = (*x.add(k)).mul(V::splat(*self.reciprocals.add(k)));
            *x.add(k) = known;
            for i in 0..k {
                *x.add(i) = V::splat(*self.at(i, k)).mul_sub(known, *x.add(i));
            }
        }
    }

    /// Computes B − A·X in twice the precision. Returns whether each residual is within `bound`
    /// times ‖x‖∞, and within `equation_tolerance` times the terms |b| + |A||x| of its equation.
    #[inline(always)]
    unsafe fn test<V: Fp64Simd>(
        &self,
        b: *const V,
        x: *const V,
        residuals: *mut V,
        bound: f64,
        equation_tolerance: f64,
    ) -> bool {
        let (mut size, mut largest, mut hold) = (V::splat(0.0), V::splat(0.0), true);
        for first in (0..self.n).step_by(TESTED_ROWS) {
            // Spare rows repeat the last.
            let indices: [usize; TESTED_ROWS] =
                std::array::from_fn(|r| (first + r).min(self.n - 1));
            let rows = indices.map(|i| self.a.add(i).cast::<f64>());
            let [mut terms, mut sums, mut errors] = [[V::splat(0.0); TESTED_ROWS]; 3];
            for r in 0..TESTED_ROWS {
                terms[r] = (*b.add(indices[r])).abs();
            }
            for j in 0..self.n {
                let unknown = (*x.add(j)).abs();
                for r in 0..TESTED_ROWS {
                    terms[r] = V::splat(*rows[r].add(j)).abs().mul_add(unknown, terms[r]);
                }
            }
            // With an offset of four times the terms, the partial sums are within a factor of two of each
            // other. Their differences are then exact, and give the rounding error of each step.
            for r in 0..TESTED_ROWS {
                let (offset, b) = (terms[r].mul(V::splat(4.0)), *b.add(indices[r]));
                sums[r] = offset.add(b);
                errors[r] = offset.sub(sums[r]).add(b);
            }
            for j in 0..self.n {
                for r in 0..TESTED_ROWS {
                    let (entry, old) = (V::splat(*rows[r].add(j)), sums[r]);
                    sums[r] = entry.mul_sub(*x.add(j), old);
                    errors[r] = errors[r].add(entry.mul_sub(*x.add(j), old.sub(sums[r])));
                }
            }
            for r in 0..TESTED_ROWS {
                let residual = sums[r].sub(terms[r].mul(V::splat(4.0))).add(errors[r]);
                residuals.add(indices[r]).write(residual);
                hold &= residual.abs().is_within(terms[r].mul(V::splat(equation_tolerance)));
                size = size.max((*x.add(indices[r])).abs());
                largest = largest.max(residual.abs());
            }
        }
        hold && largest.is_within(size.mul(V::splat(bound)))
    }
}
