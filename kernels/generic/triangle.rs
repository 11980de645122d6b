//! TRMM and TRSM of a small triangle, with vectors across the right-hand sides.
//!
//! A register tile holds a few rows of B. It takes the product of the rows before it, as a GEMM tile
//! does, and then its own part of the triangle, as in BLIS's `gemmtrsm`.

use super::microkernel::{FULL, PARTIAL, load, opaque, store};
use super::structure::update_transposed;
use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Shuffle, Simd, TRANSPOSED_COLS};
use crate::{Diag, MatMut, MatRef, Uplo};
use std::mem::MaybeUninit;

/// The vectors in a tile of [`apply_wide`], and the largest order that suits it.
pub(in crate::kernels) const WIDE_VECTORS: usize = 4;
pub(in crate::kernels) const MAX_WIDE_ORDER: usize = 48;

/// What is done, from the left, with which triangle.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub solve: bool,
    pub uplo: Uplo,
    pub diag: Diag,
}

/// [`apply`] for any multiple of [`WIDE_VECTORS`] of right-hand sides. In a small triangle, fewer would wait
/// on the latency of each row.
#[inline(always)]
pub(in crate::kernels) unsafe fn apply_wide<V: Simd>(
    operation: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    let ((m, n), mut first) = (b.shape(), 0);
    while first < n {
        let cols = first..first + WIDE_VECTORS * V::LANES;
        first = cols.end;
        apply::<V, WIDE_VECTORS, 2, FULL>(operation, alpha, a, &mut b.reborrow().block(0..m, cols));
    }
}

/// B = alpha·A·B or alpha·A⁻¹·B for `MV` vectors of right-hand sides, in tiles of `R` rows. An element
/// has the same bits whatever `MV` and `R` are.
///
/// # Safety
/// As for [`Simd`]. A is square and fits B, whose rows are contiguous and take exactly `MV` vectors,
/// the last of which may be short unless `EDGE` is `FULL`.
#[inline(always)]
pub(in crate::kernels) unsafe fn apply<V: Simd, const MV: usize, const R: usize, const EDGE: u8>(
    Operation { solve, uplo, diag }: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    const { assert!(R <= 8 && (EDGE == FULL || EDGE == PARTIAL)) };
    let m = a.rows();
    let (corner, direction) = if uplo == Uplo::Lower { (0, 1) } else { (m - 1, -1) };
    let system = LowerSystem::<MV, EDGE> {
        a: a.at(corner, corner),
        down: (a.row_stride() as isize).wrapping_mul(direction),
        across: (a.col_stride() as isize).wrapping_mul(direction),
        b: b.at_mut(corner, 0),
        ldb: (b.row_stride() as isize).wrapping_mul(direction),
        last: b.cols() - (MV - 1) * V::LANES,
        alpha,
        diag,
    };
    // The short tiles take the first rows, which have the least work.
    let short = m % R;
    macro_rules! short_tiles {
        ($method:ident: $($rows:literal)*) => {$(
            if $rows < R && short & $rows != 0 {
                system.$method::<V, $rows>(short & ($rows - 1));
            }
        )*};
    }
    if solve {
        short_tiles!(solve: 1 2 4);
        for first in (short..m).step_by(R) {
            system.solve::<V, R>(first);
        }
    } else {
        // From the last rows up, so that each tile reads only rows that are not yet overwritten.
        for tile in (0..m / R).rev() {
            system.multiply::<V, R>(short + tile * R);
        }
        short_tiles!(multiply: 4 2 1);
    }
}

/// The largest order that [`apply_transposed`] takes.
pub(in crate::kernels) const MAX_TRANSPOSED_ORDER: usize = 32;

/// The same for right-hand sides whose columns are contiguous.
#[inline(always)]
pub(in crate::kernels) unsafe fn apply_transposed<V: Shuffle>(
    operation: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    let ((m, n), mut first) = (b.shape(), 0);
    while first < n {
        let cols = first..n.min(first + V::LANES);
        through_stack::<V>(operation, alpha, a, &mut b.reborrow().block(0..m, cols));
        first += V::LANES;
    }
}

/// For one vector of them. They are transposed in whole vectors, since loads would have to wait for masked
/// stores.
#[inline(always)]
unsafe fn through_stack<V: Shuffle>(
    operation: Operation,
    alpha: f32,
    a: &MatRef<'_>,
    b: &mut MatMut<'_>,
) {
    let ((m, n), mut buffer) = (b.shape(), MaybeUninit::<[V; MAX_TRANSPOSED_ORDER]>::uninit());
    let (start, padding) =
        (buffer.as_mut_ptr().cast::<V>(), V::load_padded([0.0; LINE].as_ptr(), n));
    for i in (0..m).step_by(TRANSPOSED_COLS) {
        let row_bytes = b.col_stride().wrapping_mul(size_of::<f32>());
        let rows = V::load_transposed(b.at_mut(i, 0), row_bytes, n, TRANSPOSED_COLS.min(m - i));
        for row in 0..TRANSPOSED_COLS {
            start.add(i + row).write(rows[row].or(padding));
        }
    }
    let mut rhs = MatMut::from_raw_parts(start.cast(), m, V::LANES, V::LANES, 1);
    apply::<V, 1, 8, FULL>(operation, alpha, a, &mut rhs);
    update_transposed::<V>([1.0, 0.0], &rhs.as_ref().block(0..m, 0..n), b);
}

/// A triangle and its right-hand sides, with rows and columns in the order that makes it lower.
struct LowerSystem<const MV: usize, const EDGE: u8> {
    a: *const f32,
    down: isize,
    across: isize,
    b: *mut f32,
    ldb: isize,
    /// The right-hand sides in the last vector.
    last: usize,
    alpha: f32,
    diag: Diag,
}

/// A loop over the `R` rows of a tile. The compiler would not unroll a triangular nest by itself, and
/// the tile would then be in memory.
macro_rules! for_each_row {
    ($k:ident in $($row:literal)*, $body:block) => {$(
        if let Some($k) = Some($row).filter(|&row: &usize| row < R) $body
    )*};
}

impl<const MV: usize, const EDGE: u8> LowerSystem<MV, EDGE> {
    #[inline(always)]
    unsafe fn entry<V: Simd>(&self, i: usize, k: usize) -> V {
        V::splat(*self.a.offset(i as isize * self.down + k as isize * self.across))
    }

    #[inline(always)]
    unsafe fn load<V: Simd>(&self, i: usize) -> [V; MV] {
        let mut row = [V::zero(); MV];
        for v in 0..MV {
            row[v] = load::<V, MV, EDGE>(self.b.offset(i as isize * self.ldb), v, self.last);
        }
        row
    }

    #[inline(always)]
    unsafe fn store<V: Simd>(&self, i: usize, row: [V; MV]) {
        for v in 0..MV {
            store::<V, MV, EDGE>(row[v], self.b.offset(i as isize * self.ldb), v, self.last);
        }
    }

    #[inline(always)]
    unsafe fn scale<V: Simd, const R: usize>(&self, tile: &mut [[V; MV]; R]) {
        if self.alpha != 1.0 {
            for vector in tile.as_flattened_mut() {
                *vector = vector.mul(V::splat(self.alpha));
            }
        }
    }

    /// Adds to the tile at `first`, or subtracts from it, the product of all the rows before it.
    #[inline(always)]
    unsafe fn add_product<V: Simd, const R: usize, const SUBTRACT: bool>(
        &self,
        tile: &mut [[V; MV]; R],
        first: usize,
    ) {
        // A solve needs the latest rows last, and a product goes on from its diagonal.
        let (mut k, step) = if !SUBTRACT { (first.wrapping_sub(1), usize::MAX) } else { (0, 1) };
        let mut column = self
            .a
            .wrapping_offset(first as isize * self.down + (k as isize).wrapping_mul(self.across));
        for _ in 0..first {
            let row = self.load::<V>(k);
            for r in 0..R {
                let factor = V::splat(*column.offset(r as isize * self.down));
                for v in 0..MV {
                    tile[r][v] = match SUBTRACT {
                        true => row[v].neg_mul_add(factor, tile[r][v]),
                        false => row[v].mul_add(factor, tile[r][v]),
                    };
                }
            }
            k = k.wrapping_add(step);
            column = opaque(column.wrapping_offset(self.across.wrapping_mul(step as isize)));
        }
    }

    /// Multiplies `R` rows from `first`. Each sum runs from the diagonal to the left.
    #[inline(always)]
    unsafe fn multiply<V: Simd, const R: usize>(&self, first: usize) {
        let mut tile = [[V::zero(); MV]; R];
        for_each_row!(k in 7 6 5 4 3 2 1 0, {
            let row = self.load::<V>(first + k);
            for v in 0..MV {
                tile[k][v] = match self.diag {
                    Diag::Unit => row[v],
                    Diag::NonUnit => row[v].mul(self.entry(first + k, first + k)),
                };
            }
            for r in k + 1..R {
                let factor = self.entry(first + r, first + k);
                for v in 0..MV {
                    tile[r][v] = row[v].mul_add(factor, tile[r][v]);
                }
            }
        });
        self.add_product::<V, R, false>(&mut tile, first);
        self.scale(&mut tile);
        for r in 0..R {
            self.store(first + r, tile[r]);
        }
    }

    /// Solves for `R` rows from `first`, given those before.
    #[inline(always)]
    unsafe fn solve<V: Simd, const R: usize>(&self, first: usize) {
        let mut tile = [[V::zero(); MV]; R];
        for r in 0..R {
            tile[r] = self.load(first + r);
        }
        self.scale(&mut tile);
        self.add_product::<V, R, true>(&mut tile, first);
        for_each_row!(k in 0 1 2 3 4 5 6 7, {
            if self.diag == Diag::NonUnit {
                for v in 0..MV {
                    // Not by a reciprocal, which overflows for a tiny diagonal.
                    tile[k][v] = tile[k][v].div(self.entry(first + k, first + k));
                }
            }
            self.store(first + k, tile[k]);
            for r in k + 1..R {
                let factor = self.entry(first + r, first + k);
                for v in 0..MV {
                    tile[r][v] = tile[k][v].neg_mul_add(factor, tile[r][v]);
                }
            }
        });
    }
}
