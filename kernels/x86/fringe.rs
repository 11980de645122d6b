//! The last one to four rows of a product, on AVX-512.
//!
//! In a register tile they would cost a whole vector for each column. Here a vector holds them for
//! four columns, a quad of lanes each. Every element sees the register tile's operations.

use super::Avx512;
use crate::kernels::contract::QUAD;
use crate::kernels::generic::microkernel::{Update, opaque};
use crate::kernels::simd::Simd;
use crate::{MatMut, MatRef};
use std::arch::x86_64::*;
use std::mem::MaybeUninit;

/// C = alpha·A·B + beta·C.
///
/// # Safety
/// As for [`Simd`]. The shapes agree, A and C have contiguous columns, and B has four columns or
/// more and a stride of 1.
#[inline(always)]
pub(in crate::kernels) unsafe fn multiply(
    alpha: f32,
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    beta: f32,
    c: &mut MatMut<'_>,
) {
    let how = Update { alpha, beta, ldc: c.col_stride() };
    let mut col = 0;
    while col < b.cols() {
        col += match b.col_stride() {
            1 => by_rows::<2>(a, b, c, col, how),
            _ if b.cols() - col <= 4 * QUAD => by_columns::<4>(a, b, c, col, how),
            _ => by_columns::<6>(a, b, c, col, how),
        };
    }
}

/// Computes up to `N` vectors of columns from `col`, where the rows of B are contiguous. Returns
/// the number of columns.
#[inline(always)]
unsafe fn by_rows<const N: usize>(
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    c: &mut MatMut<'_>,
    col: usize,
    how: Update,
) -> usize {
    const LANES: usize = Avx512::LANES;
    let cols = (b.cols() - col).min(N * LANES);
    let mut sums = [[_mm512_setzero_ps(); QUAD]; N];
    for k in 0..a.cols() {
        let rows = column_of(a, k);
        for v in 0..N {
            let mask = (((1u64 << cols) - 1) >> (v * LANES)) as __mmask16;
            let values = _mm512_mask_loadu_ps(
                Avx512::padding().0,
                mask,
                b.at(k, col).wrapping_add(v * LANES),
            );
            for q in 0..QUAD {
                sums[v][q] = _mm512_fmadd_ps(rows, spread(values, q), sums[v][q]);
            }
        }
    }
    let mut columns = [[[_mm_setzero_ps(); QUAD]; QUAD]; N];
    for v in 0..N {
        for q in 0..QUAD {
            for (quad, sums) in quads(sums[v][q]).into_iter().enumerate() {
                columns[v][quad][q] = sums;
            }
        }
    }
    update(
        &mut columns.as_flattened_mut().as_flattened_mut()[..cols],
        how,
        c.at_mut(0, col),
        a.rows(),
    );
    cols
}

/// The same for `N` groups of four columns, where the columns of B are contiguous.
#[inline(always)]
unsafe fn by_columns<const N: usize>(
    a: &MatRef<'_>,
    b: &MatRef<'_>,
    c: &mut MatMut<'_>,
    col: usize,
    how: Update,
) -> usize {
    // A group that would pass the end of B starts earlier, and repeats columns that it does not store.
    let (mut starts, mut groups) = ([0; N], [std::ptr::null(); N]);
    for g in 0..N {
        starts[g] = (col + g * QUAD).min(b.cols() - QUAD);
        groups[g] = b.at(0, starts[g]);
    }
    let mut sums = [_mm512_setzero_ps(); N];
    let full = a.cols() - a.cols() % QUAD;
    for k in (0..full).step_by(QUAD) {
        add_steps(&mut sums, a, &mut groups, b.col_stride(), k, QUAD);
    }
    if full < a.cols() {
        add_steps(&mut sums, a, &mut groups, b.col_stride(), full, a.cols() - full);
    }
    let mut columns = MaybeUninit::<[[__m128; QUAD]; N]>::uninit();
    let (columns, cols) = (columns.as_mut_ptr().cast::<__m128>(), (b.cols() - col).min(N * QUAD));
    for g in 0..N {
        for (quad, sums) in quads(sums[g]).into_iter().enumerate() {
            if starts[g] + quad >= col {
                columns.add(starts[g] + quad - col).write(sums);
            }
        }
    }
    update(std::slice::from_raw_parts_mut(columns, cols), how, c.at_mut(0, col), a.rows());
    N * QUAD
}

/// Adds up to four steps from `k` to each group of columns, and moves the groups on.
#[inline(always)]
unsafe fn add_steps<const N: usize>(
    sums: &mut [__m512; N],
    a: &MatRef<'_>,
    groups: &mut [*const f32; N],
    ldb: usize,
    k: usize,
    steps: usize,
) {
    let mut values = [_mm512_setzero_ps(); N];
    for g in 0..N {
        let from = groups[g];
        values[g] = _mm512_castps128_ps512(load(from, steps));
        values[g] = _mm512_insertf32x4::<1>(values[g], load(from.add(ldb), steps));
        values[g] = _mm512_insertf32x4::<2>(values[g], load(from.add(2 * ldb), steps));
        values[g] = _mm512_insertf32x4::<3>(values[g], load(from.add(3 * ldb), steps));
        // Otherwise the last insertion is merged into each `spread`, which makes that slower.
        values[g] = Avx512(values[g]).opaque().0;
        groups[g] = opaque(from.wrapping_add(QUAD));
    }
    for q in 0..QUAD {
        if q < steps {
            let rows = column_of(a, k + q);
            for g in 0..N {
                sums[g] = _mm512_fmadd_ps(rows, spread(values[g], q), sums[g]);
            }
        }
    }
}

#[inline(always)]
fn first(count: usize) -> __mmask8 {
    (1 << count) - 1
}

#[inline(always)]
unsafe fn load(from: *const f32, count: usize) -> __m128 {
    _mm_mask_loadu_ps(_mm512_castps512_ps128(Avx512::padding().0), first(count), from)
}

/// Column `k` of A in every quad.
#[inline(always)]
unsafe fn column_of(a: &MatRef<'_>, k: usize) -> __m512 {
    _mm512_broadcast_f32x4(load(a.at(0, k), a.rows()))
}

/// Fills each quad with its lane `q`.
#[inline(always)]
unsafe fn spread(values: __m512, q: usize) -> __m512 {
    _mm512_permutevar_ps(values, _mm512_set1_epi32(q as i32))
}

#[inline(always)]
unsafe fn quads(values: __m512) -> [__m128; 4] {
    std::mem::transmute(values)
}

/// C = alpha·sums + beta·C for some columns. All are loaded before any is stored, since a masked load
/// waits for a store that its vector overlaps.
#[inline(always)]
unsafe fn update(columns: &mut [__m128], how: Update, c: *mut f32, rows: usize) {
    let (alpha, beta) = (_mm_set1_ps(how.alpha), _mm_set1_ps(how.beta));
    for (j, sums) in columns.iter_mut().enumerate() {
        *sums = match how.beta {
            0.0 => _mm_mul_ps(*sums, alpha),
            _ => _mm_fmadd_ps(*sums, alpha, _mm_mul_ps(load(c.add(j * how.ldc), rows), beta)),
        };
    }
    for (j, results) in columns.iter().enumerate() {
        _mm_mask_storeu_ps(c.add(j * how.ldc), first(rows), *results);
    }
}
