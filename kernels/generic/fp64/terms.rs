//! Sums of |A|·|X| that stop as soon as they are large enough for their equations to hold.

use super::simd::{Fp64Simd, load};
use crate::MatRef;

/// The equations and right-hand sides in a block.
pub(crate) const TERM_ROWS: usize = 32;
pub(crate) const TERM_COLS: usize = 16;
/// The vectors in a column of a register tile, and the terms between two tests of its sums.
const MV: usize = 2;
const RUN: usize = 8;

/// Underflow leaves absolute errors, in x and in the products, that nothing can remove.
const TINY: f64 = f64::MIN_POSITIVE;

/// The terms of a block of equations. Whatever lies outside the block needs nothing.
#[repr(align(64))]
pub(crate) struct Terms {
    pub sums: [[f64; TERM_ROWS]; TERM_COLS],
    /// The sums at which the equations hold.
    pub needed: [[f64; TERM_ROWS]; TERM_COLS],
    /// A factor for each row of A.
    scales: [f64; TERM_ROWS],
    /// The terms added so far.
    pub work: usize,
}

impl Terms {
    pub fn new() -> Self {
        Self { sums: [[0.0; _]; _], needed: [[0.0; _]; _], scales: [0.0; _], work: 0 }
    }

    /// What an entry of A adds to its sum, in a row with this scale.
    #[inline(always)]
    pub fn term(scale: f64, a: f64, x: f64) -> f64 {
        a.abs() * scale * (x.abs() + TINY)
    }
}

/// See [`Fp64Kernels::start_terms`](super::Fp64Kernels::start_terms). The sums hold B.
#[inline(always)]
pub(in crate::kernels) unsafe fn start<V: Fp64Simd>(
    residuals: &MatRef<f64>,
    scales: &[f64],
    order: f64,
    tolerance: f64,
    terms: &mut Terms,
) {
    let (least, margin) = (V::splat(order * TINY), V::splat(tolerance.recip()));
    for i in (0..TERM_ROWS).step_by(V::LANES) {
        let (count, zero) = (V::LANES.min(scales.len().saturating_sub(i)), V::splat(0.0));
        let scale = if count == 0 { zero } else { load::<V>(scales.as_ptr().add(i), count) };
        scale.store(terms.scales.as_mut_ptr().add(i));
        for j in 0..residuals.cols() {
            let (sum, needed) =
                (terms.sums[j].as_mut_ptr().add(i), terms.needed[j].as_mut_ptr().add(i));
            let residual = if count == 0 { zero } else { load::<V>(residuals.at(i, j), count) };
            V::load(sum).abs().add(least).mul_add(scale, V::splat(TINY)).store(sum);
            residual.abs().mul(scale).mul(margin).store(needed);
        }
    }
}

/// See [`Fp64Kernels::add_terms`](super::Fp64Kernels::add_terms).
#[inline(always)]
pub(in crate::kernels) unsafe fn add<V: Fp64Simd>(
    a: &MatRef<f64>,
    x: &MatRef<f64>,
    terms: &mut Terms,
) -> bool {
    let mut hold = true;
    for top in (0..a.rows()).step_by(MV * V::LANES) {
        for j in (0..x.cols()).step_by(4) {
            hold &= match x.cols() - j {
                1 => tile::<V, 1>(a, x, terms, top, j),
                _ => tile::<V, 4>(a, x, terms, top, j),
            };
        }
    }
    hold
}

#[inline(always)]
unsafe fn tile<V: Fp64Simd, const N: usize>(
    a: &MatRef<f64>,
    x: &MatRef<f64>,
    terms: &mut Terms,
    top: usize,
    first: usize,
) -> bool {
    let offset = first * TERM_ROWS + top;
    let to = terms.sums.as_flattened_mut().as_mut_ptr().add(offset);
    let needed = terms.needed.as_flattened().as_ptr().add(offset);
    let (mut sums, mut columns) = ([[V::splat(0.0); MV]; N], [x.at(0, 0); N]);
    for j in 0..N {
        columns[j] = x.at(0, (first + j).min(x.cols() - 1));
        for v in 0..MV {
            sums[j][v] = V::load(to.add(j * TERM_ROWS + v * V::LANES));
        }
    }
    // The first row and the length of each vector. One that lies beyond A has scales of zero.
    let mut vectors = [(0, 0); MV];
    for v in 0..MV {
        let row = (top + v * V::LANES).min(a.rows() - 1);
        vectors[v] = (row, V::LANES.min(a.rows() - row));
    }
    // In a block on the diagonal, these rows' own columns tend to have the largest terms.
    let (depth, scales) = (a.cols(), terms.scales.as_ptr().add(top));
    let (mut start, mut done) = (if top < depth { top / RUN * RUN } else { 0 }, 0);
    let holds = loop {
        let mut shortfall = V::splat(0.0);
        for v in 0..MV {
            let mut most = V::splat(0.0);
            for j in 0..N {
                most = most.max(V::load(needed.add(j * TERM_ROWS + v * V::LANES)).sub(sums[j][v]));
            }
            shortfall = shortfall.max(most);
        }
        let holds = shortfall.is_within(V::splat(0.0));
        if holds || done == depth {
            break holds;
        }
        let end = depth.min(start + RUN);
        for k in start..end {
            let mut entries = [V::splat(0.0); MV];
            for v in 0..MV {
                let (row, count) = vectors[v];
                let entry = load::<V>(a.at(row, k), count);
                entries[v] = entry.abs().mul(V::load(scales.add(v * V::LANES)));
            }
            for j in 0..N {
                let size = V::splat(*columns[j].add(k * x.row_stride())).abs();
                let size = size.add(V::splat(TINY));
                for v in 0..MV {
                    sums[j][v] = entries[v].mul_add(size, sums[j][v]);
                }
            }
        }
        (done, start) = (done + end - start, if end == depth { 0 } else { end });
    };
    for j in 0..N {
        for v in 0..MV {
            sums[j][v].store(to.add(j * TERM_ROWS + v * V::LANES));
        }
    }
    terms.work += done * MV * V::LANES * N;
    holds
}
