//! Row interchanges and triangular solves in one transposed copy of the right-hand sides.
//!
//! The triangle kernel needs rows as vectors. So B is transposed once for both triangles, and an
//! interchange moves a vector at a time.

use crate::kernels::generic::structure::update_transposed;
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use crate::kernels::triangle::Operation;
use crate::kernels::{LINE, LineAligned, Routines};
use crate::{MatMut, MatRef};
use std::mem::MaybeUninit;

/// The words in the copy.
const WORDS: usize = 64 * 64;
/// The most right-hand sides in it.
const MAX_WIDTH: usize = 64;
/// The most rows: one cache line of each fills the copy.
pub(crate) const MAX_ROWS: usize = WORDS / LINE;

/// What is done to the right-hand sides.
pub(crate) struct Substitution<'a, T> {
    /// The row that each row is swapped with, before the solves.
    pub pivots: &'a [u8],
    /// Whether the swaps are undone after the solves instead.
    pub undo: bool,
    pub triangles: &'a [(Operation, MatRef<'a, T>)],
}

/// # Safety
/// The CPU has the instruction set of `V`.
#[inline(always)]
pub(in crate::kernels) unsafe fn apply<V: Shuffle>(
    routines: &Routines,
    &Substitution { pivots, undo, triangles }: &Substitution<'_, f32>,
    b: &mut MatMut<'_>,
) {
    let (m, n) = b.shape();
    assert!((1..=MAX_ROWS).contains(&m) && pivots.len() <= m && b.row_stride() == 1);
    let mut buffer = MaybeUninit::<LineAligned<[f32; WORDS]>>::uninit();
    let copy = buffer.as_mut_ptr().cast::<V>();
    let col_bytes = b.col_stride().wrapping_mul(size_of::<f32>());
    let (width, mut first) = (MAX_WIDTH.min(WORDS / m.next_power_of_two()), 0);
    while first < n {
        let count = width.min(n - first);
        let vectors = count.div_ceil(V::LANES);
        for v in 0..vectors {
            // Whole vectors spare the kernel masked stores, which its loads would wait for.
            let (j, lanes) = (first + v * V::LANES, (count - v * V::LANES).min(V::LANES));
            let padding = V::load_padded([0.0; LINE].as_ptr(), lanes);
            let mut i = 0;
            while i < m {
                let (from, cols) = (b.at_mut(i, j), TRANSPOSED_COLS.min(m - i));
                let rows = match lanes == V::LANES {
                    true => V::load_transposed(from, col_bytes, V::LANES, cols),
                    false => V::load_transposed(from, col_bytes, lanes, cols),
                };
                for row in 0..TRANSPOSED_COLS {
                    *copy.add((i + row) * vectors + v) = rows[row].or(padding);
                }
                i += TRANSPOSED_COLS;
            }
        }
        if !undo {
            swap(copy, m, vectors, pivots.iter().enumerate());
        }
        let ld = vectors * V::LANES;
        let mut rhs = MatMut::from_raw_parts(copy.cast(), m, ld, ld, 1);
        for (operation, a) in triangles {
            routines.triangle(*operation, 1.0, a, &mut rhs);
        }
        if undo {
            swap(copy, m, vectors, pivots.iter().enumerate().rev());
        }
        let solved = MatRef::from_raw_parts(copy.cast(), m, count, ld, 1);
        update_transposed::<V>(
            [1.0, 0.0],
            &solved,
            &mut b.reborrow().block(0..m, first..first + count),
        );
        first += count;
    }
}

/// Swaps pairs of the `m` rows at `copy`, each of so many `vectors`.
#[inline(always)]
unsafe fn swap<'a, V>(
    copy: *mut V,
    m: usize,
    vectors: usize,
    pairs: impl Iterator<Item = (usize, &'a u8)> + Clone,
) {
    for v in 0..vectors {
        for (i, &row) in pairs.clone() {
            assert!(usize::from(row) < m);
            std::ptr::swap(copy.add(i * vectors + v), copy.add(usize::from(row) * vectors + v));
        }
    }
}
