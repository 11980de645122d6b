//! Unblocked LU, the base cases of the recursion: a block that fits the L1 cache, and a tall panel.
//!
//! Both return the first pivot that is zero. Multipliers come from division, since the reciprocal of a tiny pivot would overflow.

use super::panel::PANEL;
use super::tiny::{RawMatrix, unrolled};
use crate::MatMut;
use crate::kernels::generic::microkernel::opaque;
use crate::kernels::simd::{Search, Simd};
use crate::kernels::{LINE, LineAligned};
use std::mem::MaybeUninit;

/// The most vectors in a column of a block.
pub(in crate::kernels) const BLOCK_VECTORS: usize = 8;
const BLOCK_ROWS: usize = BLOCK_VECTORS * LINE;
/// The most elements in a block whose columns are padded to a multiple of [`LINE`].
pub(crate) const BLOCK_ELEMENTS: usize = BLOCK_PIVOTS * BLOCK_PIVOTS;
pub(crate) const BLOCK_PIVOTS: usize = 64;

/// Every bit is set, so this is a quiet NaN, and as an integer it is below every magnitude.
const DEAD: u32 = !0;
const MAGNITUDE: u32 = !0 >> 1;

/// Words that are [`DEAD`] from the middle up to `end`. A load from a row before the middle makes a mask.
const fn dead_until(end: usize) -> [f32; 2 * BLOCK_ROWS] {
    let (mut words, mut i) = ([0.0; 2 * BLOCK_ROWS], BLOCK_ROWS);
    while i < end {
        words[i] = f32::from_bits(DEAD);
        i += 1;
    }
    words
}
static ONE_DEAD: [f32; 2 * BLOCK_ROWS] = dead_until(BLOCK_ROWS + 1);
static REST_DEAD: [f32; 2 * BLOCK_ROWS] = dead_until(2 * BLOCK_ROWS);

/// Right-looking, in an aligned copy whose rows never move, since a vector load stalls after a swap
/// has stored to one of its lanes. Instead a pivot row goes to A as a row of U, and is dead from then
/// on: it holds NaN, which raises no flags. Stores limit the update, so it takes two steps at a time.
///
/// # Safety
/// The CPU has the instruction set of `V`, and a column of `a` takes `MV` vectors.
#[inline(always)]
pub(in crate::kernels) unsafe fn factor_block<V: Search, const MV: usize>(
    a: &mut MatMut<'_>,
    pivots: &mut [u8; BLOCK_PIVOTS],
) -> Option<usize> {
    let (m, n) = a.shape();
    assert!(n > 0 && n <= BLOCK_ELEMENTS / (MV * V::LANES) && a.as_ref().has_contiguous_cols());
    let mut buffer = MaybeUninit::<LineAligned<[f32; BLOCK_ELEMENTS]>>::uninit();
    let copy = RawMatrix::<f32> {
        first: buffer.as_mut_ptr().cast(),
        row_stride: 1,
        col_stride: MV * V::LANES,
    };
    let (a, steps) = (RawMatrix { row_stride: 1, ..RawMatrix::of(a) }, m.min(n));
    let last = (MV - 1) * V::LANES;
    for j in 0..n {
        for v in 0..MV - 1 {
            V::load(a.at(v * V::LANES, j)).store(copy.at(v * V::LANES, j));
        }
        V::load_padded(a.at(last, j), m - last).store(copy.at(last, j));
    }
    let mut order = RowOrder::UNCHANGED;
    let mut block = LuBlock::<V, MV> { a, copy, dead: [V::zero(); MV], zero_pivot: None };
    block.dead[MV - 1] = V::load(REST_DEAD.as_ptr().add(BLOCK_ROWS - m + last));

    let (mut x, mut j) = (block.eliminate(0, [], 0), 0);
    loop {
        let first = block.pivot(j, x, &mut order, pivots);
        if j + 1 == steps {
            (steps..n).for_each(|k| a.at(j, k).write_volatile(*copy.at(first.row, k)));
            break;
        }
        x = block.eliminate(j, [&first], j + 1);
        let second = block.pivot(j + 1, x, &mut order, pivots);
        if j + 2 < n {
            x = block.eliminate(j, [&first, &second], j + 2);
        }
        for k in j + 3..n {
            block.eliminate(j, [&first, &second], k);
        }
        j += 2;
        if j == steps {
            break;
        }
    }

    // Below the triangle, only the rows that were swapped with a pivot row are out of place.
    let mut top = steps;
    while top < m {
        for k in 0..steps {
            V::load_upto(copy.at(top, k), m - top).store_upto(a.at(top, k), m - top);
        }
        top += V::LANES;
    }
    for j in 0..steps {
        let swapped = usize::from(pivots[j]);
        for (i, cols) in [(j, j), (swapped, if swapped < steps { 0 } else { steps })] {
            let row = order.row_at[i % BLOCK_ROWS].into();
            for k in 0..cols {
                a.at(i, k).write_volatile(*copy.at(row, k));
            }
        }
    }
    block.zero_pivot
}

struct LuBlock<V, const MV: usize> {
    a: RawMatrix<f32>,
    copy: RawMatrix<f32>,
    /// [`DEAD`] in the rows of U and in the padding.
    dead: [V; MV],
    zero_pivot: Option<usize>,
}

/// One step of elimination.
struct LuStep<V, const MV: usize> {
    row: usize,
    multipliers: [V; MV],
}

impl<V: Search, const MV: usize> LuBlock<V, MV> {
    /// Chooses the pivot of column `j`, which holds `x`, and divides by it.
    #[inline(always)]
    unsafe fn pivot(
        &mut self,
        j: usize,
        mut x: [V; MV],
        order: &mut RowOrder,
        pivots: &mut [u8],
    ) -> LuStep<V, MV> {
        let row = order.first_of(largest_rows(&x, &self.dead));
        pivots[j] = order.move_to(j, row);
        let pivot = *self.copy.at(row, j);
        *self.a.at(j, j) = pivot;
        let divisor = divisor_for::<V>(pivot, j, &mut self.zero_pivot);
        for v in 0..MV {
            let pivot_lane = V::load(ONE_DEAD.as_ptr().add(BLOCK_ROWS - row + v * V::LANES));
            self.dead[v] = self.dead[v].or(pivot_lane);
            x[v] = x[v].or(self.dead[v]).div(divisor);
            x[v].store(self.copy.at(v * V::LANES, j));
        }
        LuStep { row, multipliers: x }
    }

    /// Applies to column `k` the `steps` from step `j` on, and returns it.
    #[inline(always)]
    unsafe fn eliminate<const N: usize>(
        &self,
        j: usize,
        steps: [&LuStep<V, MV>; N],
        k: usize,
    ) -> [V; MV] {
        let (mut u, mut x) = ([0.0; N], [V::zero(); MV]);
        for i in 0..N {
            u[i] = *self.copy.at(steps[i].row, k);
            for s in 0..i {
                u[i] = minus_product::<V>(u[i], *self.copy.at(steps[i].row, j + s), u[s]);
            }
            self.a.at(j + i, k).write_volatile(u[i]);
        }
        for v in 0..MV {
            x[v] = V::load(self.copy.at(v * V::LANES, k));
            for i in 0..N {
                x[v] = steps[i].multipliers[v].neg_mul_add(V::splat(u[i]), x[v]);
            }
            x[v].store(self.copy.at(v * V::LANES, k));
        }
        x
    }
}

/// x − l·u, rounded as in a vector.
#[inline(always)]
pub(super) fn minus_product<V: Simd>(x: f32, l: f32, u: f32) -> f32 {
    if V::IS_FUSED { l.mul_add(-u, x) } else { x - l * u }
}

/// A bit for each live row of the largest magnitude, with NaN above infinity.
#[inline(always)]
unsafe fn largest_rows<V: Search, const MV: usize>(x: &[V; MV], dead: &[V; MV]) -> u128 {
    let mut magnitudes = *x;
    for v in 0..MV {
        magnitudes[v] = x[v].and(V::splat_bits(MAGNITUDE)).or(dead[v]);
    }
    let (mut largest, mut halves) = (magnitudes[0], [0; 2]);
    for v in 1..MV {
        largest = largest.max_i32(magnitudes[v]);
    }
    largest = largest.largest_lane();
    for v in 0..MV {
        let bits = (magnitudes[v].equal_lanes(largest) as usize) << (v % 4 * V::LANES);
        // Opaque, or the compiler would join the masks in a vector, which takes far longer.
        halves[v / 4] = opaque(std::ptr::without_provenance(halves[v / 4] | bits)).addr();
    }
    halves[0] as u128 | (halves[1] as u128) << (4 * V::LANES)
}

/// Where the interchanges so far would have put the rows of a block.
struct RowOrder {
    row_at: [u8; BLOCK_ROWS],
    place_of: [u8; BLOCK_ROWS],
}

impl RowOrder {
    const UNCHANGED: Self = {
        let (mut rows, mut i) = ([0; BLOCK_ROWS], 0);
        while i < BLOCK_ROWS {
            rows[i] = i as u8;
            i += 1;
        }
        Self { row_at: rows, place_of: rows }
    };

    /// The topmost of the rows whose bits are set.
    #[inline(always)]
    fn first_of(&self, mut rows: u128) -> usize {
        let mut first = rows.trailing_zeros() as usize % BLOCK_ROWS;
        while rows & rows.wrapping_sub(1) != 0 {
            std::hint::cold_path();
            rows &= rows - 1;
            let row = rows.trailing_zeros() as usize % BLOCK_ROWS;
            first = if self.place_of[row] < self.place_of[first] { row } else { first };
        }
        first
    }

    /// Swaps `row` with the one at `place`, which is never asked for again. Returns its old place.
    #[inline(always)]
    fn move_to(&mut self, place: usize, row: usize) -> u8 {
        let (old, other) = (self.place_of[row], self.row_at[place]);
        self.row_at[usize::from(old) % BLOCK_ROWS] = other;
        self.place_of[usize::from(other) % BLOCK_ROWS] = old;
        self.row_at[place] = row as u8;
        old
    }
}

/// A zero pivot leaves its column `j` as it is.
#[inline(always)]
unsafe fn divisor_for<V: Search>(pivot: f32, j: usize, zero_pivot: &mut Option<usize>) -> V {
    if pivot.to_bits() & MAGNITUDE == 0 {
        std::hint::cold_path();
        *zero_pivot = zero_pivot.or(Some(j));
        // Hidden, so that this stays a branch, which the division need not wait for.
        return V::splat(std::hint::black_box(1.0));
    }
    V::splat(pivot)
}

/// Left-looking and in place, with one pass for each column. That pass also divides the column
/// before by its pivot, and searches for the next.
///
/// # Safety
/// The CPU has the instruction set of `V`.
#[inline(always)]
pub(in crate::kernels) unsafe fn factor_panel<V: Search>(
    a: &mut MatMut<'_>,
    pivots: &mut [usize; PANEL],
) -> Option<usize> {
    let mut zero_pivot = None;
    let (m, n) = a.shape();
    assert!((1..=PANEL).contains(&n) && m >= n + V::LANES && a.as_ref().has_contiguous_cols());
    let (a, mut divisor) = (RawMatrix { row_stride: 1, ..RawMatrix::of(a) }, V::zero());
    unrolled!(for j in 0..PANEL => {
        if j < n {
            let row = update_column(a, m, j, divisor);
            (pivots[j], divisor) = (row, divisor_for(*a.at(row, j), j, &mut zero_pivot));
            for k in 0..PANEL {
                if k < n {
                    std::ptr::swap(a.at(j, k), a.at(row, k));
                }
            }
        }
    });
    let (head, mut i) = (V::load(a.at(n, n - 1)).div(divisor), second_vector::<V>(n, m));
    while i < m {
        V::load(a.at(i, n - 1)).div(divisor).store(a.at(i, n - 1));
        i += V::LANES;
    }
    head.store(a.at(n, n - 1));
    zero_pivot
}

/// The vectors of a pass from row `top` end at row m. So the first overlaps the second, and is loaded
/// before it and stored after it.
#[inline(always)]
fn second_vector<V: Search>(top: usize, m: usize) -> usize {
    top + 1 + (m - top - 1) % V::LANES
}

/// Finishes column `j` − 1, updates column `j` and returns its pivot row. `j` is a constant.
#[inline(always)]
unsafe fn update_column<V: Search>(a: RawMatrix<f32>, m: usize, j: usize, divisor: V) -> usize {
    let mut upper = [V::zero(); PANEL];
    for i in 0..j {
        let mut u = *a.at(i, j);
        for k in 0..i {
            u = minus_product::<V>(u, *a.at(i, k), *a.at(k, j));
        }
        (*a.at(i, j), upper[i]) = (u, V::splat(u));
    }
    let (head, second) = (updated(a, j, j, divisor, &upper), second_vector::<V>(j, m));
    // For each lane, the largest magnitude and the vector that held it. They count down from 0.
    let mut largest = head[1].and(V::splat_bits(MAGNITUDE));
    let (mut found_in, mut vector, mut i) = (V::zero(), V::zero(), second);
    while i < m {
        let pair = updated(a, i, j, divisor, &upper);
        store_pair(a, i, j, pair);
        let magnitudes = pair[1].and(V::splat_bits(MAGNITUDE));
        vector = vector.decrement();
        found_in = magnitudes.if_greater(largest, vector, found_in);
        (largest, i) = (largest.max_i32(magnitudes), i + V::LANES);
    }
    store_pair(a, j, j, head);

    let (mut vectors, mut first) = ([0_u32; LINE], m);
    found_in.store(vectors.as_mut_ptr().cast());
    let mut lanes = largest.equal_lanes(largest.largest_lane());
    while lanes != 0 {
        let lane = lanes.trailing_zeros() as usize % LINE;
        let top = if vectors[lane] == 0 { j } else { second + !vectors[lane] as usize * V::LANES };
        (first, lanes) = (first.min(top + lane), lanes & (lanes - 1));
    }
    first
}

/// The new vectors of columns `j` − 1 and `j`, from row `i`.
#[inline(always)]
unsafe fn updated<V: Search>(
    a: RawMatrix<f32>,
    i: usize,
    j: usize,
    divisor: V,
    upper: &[V; PANEL],
) -> [V; 2] {
    let (mut l, mut x) = (V::zero(), V::load(a.at(i, j)));
    for k in 0..j {
        l = V::load(a.at(i, k));
        if k + 1 == j {
            l = l.div(divisor);
        }
        x = l.neg_mul_add(upper[k], x);
    }
    [l, x]
}

#[inline(always)]
unsafe fn store_pair<V: Search>(a: RawMatrix<f32>, i: usize, j: usize, [l, x]: [V; 2]) {
    if j > 0 {
        l.store(a.at(i, j - 1));
        x.store(a.at(i, j));
    }
}
