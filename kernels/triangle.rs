//! Multiplying by and solving with a small triangle, vectorised across the right-hand sides.

use super::simd::Simd;
use crate::MatMut;

/// The largest order of a [`Triangle`].
pub(crate) const ORDER: usize = 32;
/// The right-hand sides that are taken at once.
pub(crate) const SIDES: usize = 64;

/// A triangular operation, with its rows in the order that makes it lower triangular.
pub(crate) struct Triangle {
    /// Row `i` has `i + 1` entries. Those off the diagonal are negated for a solve.
    pub rows: [[f32; ORDER]; ORDER],
    pub order: usize,
    /// Whether row `i` of the triangle goes with row `order − 1 − i` of the sides.
    pub reversed: bool,
    pub unit: bool,
    pub solve: bool,
    pub alpha: f32,
}

/// Rows of right-hand sides.
#[repr(align(64))]
pub(crate) struct Sides(pub [[f32; SIDES]; ORDER]);

impl Sides {
    pub fn view(&mut self, order: usize, count: usize) -> MatMut<'_> {
        MatMut::new(self.0.as_flattened_mut(), order, count, SIDES, 1).expect("the sides fit")
    }
}

/// Applies `triangle` to at least the first `count` sides, `MV` vectors at a time.
///
/// # Safety
/// As for [`Simd`].
#[inline(always)]
pub(super) unsafe fn apply<V: Simd, const MV: usize>(
    triangle: &Triangle,
    sides: &mut Sides,
    count: usize,
) {
    assert!((1..=ORDER).contains(&triangle.order) && count <= SIDES);
    let start = sides.0.as_mut_ptr().cast::<f32>();
    let (start, step) = match triangle.reversed {
        true => (start.add((triangle.order - 1) * SIDES), -(SIDES as isize)),
        false => (start, SIDES as isize),
    };
    if count <= V::LANES {
        return apply_vectors::<V, 1>(triangle, start, step);
    }
    for first in (0..count).step_by(MV * V::LANES) {
        apply_vectors::<V, MV>(triangle, start.add(first), step);
    }
}

#[inline(always)]
unsafe fn apply_vectors<V: Simd, const MV: usize>(
    triangle: &Triangle,
    start: *mut f32,
    step: isize,
) {
    let alpha = V::splat(triangle.alpha);
    for turn in 0..triangle.order {
        // A solve reads the rows it has finished, a product those it has not yet overwritten.
        let i = if triangle.solve { turn } else { triangle.order - 1 - turn };
        let (entries, row) = (&triangle.rows[i], start.offset(i as isize * step));
        let diagonal = V::splat(entries[i]);
        let mut sums = [if triangle.solve { alpha } else { diagonal }; MV];
        for v in 0..MV {
            sums[v] = sums[v].mul(V::load(row.add(v * V::LANES)));
        }
        for j in 0..i {
            let (entry, other) = (V::splat(entries[j]), start.offset(j as isize * step));
            for v in 0..MV {
                sums[v] = V::load(other.add(v * V::LANES)).mul_add(entry, sums[v]);
            }
        }
        for v in 0..MV {
            let result = match (triangle.solve, triangle.unit) {
                (false, _) => sums[v].mul(alpha),
                (true, true) => sums[v],
                // Not by a reciprocal, which overflows for a tiny diagonal.
                (true, false) => sums[v].div(diagonal),
            };
            result.store(row.add(v * V::LANES));
        }
    }
}
