//! Outer products in one triangle of a square C, for vectors whose masked stores are slow.
//!
//! The tile on the diagonal is skewed: each column has a vector that starts or ends at its own diagonal
//! element, and overlaps its other vector. So it loads and stores whole vectors, and only in the triangle.

use super::args::DirectArgs;
use super::outer::{self, PLAIN};
use super::run::Run;
use crate::Uplo;
use crate::kernels::contract::Panels;
use crate::kernels::generic::arithmetic::Fma;
use crate::kernels::generic::microkernel::{FULL, NR, PARTIAL, Update, opaque, step};
use crate::kernels::prefetch::LINE;
use crate::kernels::simd::Simd;

/// Computes the triangle in strips of columns, from the longest, with the bits of any other outer product.
///
/// # Safety
/// As for [`Simd`]. The shapes agree, and A and C have contiguous columns.
#[inline(always)]
pub(in crate::kernels) unsafe fn multiply<V: Simd>(args: &mut DirectArgs<'_>, uplo: Uplo) {
    if const { V::CHEAP_MASKS } {
        unreachable!("the tile does not suit these registers");
    }
    match uplo {
        Uplo::Lower => strips::<V, true>(args),
        Uplo::Upper => strips::<V, false>(args),
    }
}

#[inline(always)]
unsafe fn strips<V: Simd, const LOWER: bool>(args: &mut DirectArgs<'_>) {
    let (n, mut run) = (args.c.rows(), args.run());
    let mut point_at = |run: &mut Run<'_>, i: usize, j: usize| {
        (run.a.start, run.b.start, run.c.start) =
            (args.a.at(i, 0), args.b.at(j, 0), args.c.at_mut(i, j));
    };
    // The order of the triangle that is left.
    let (mut left, mr) = (n, 2 * V::LANES);
    (run.a.tile, run.c.tile) = (mr, mr);
    while left > V::LANES {
        // Each column needs a whole vector of rows.
        let height = left.min(mr);
        let width = NR.min(height - V::LANES + 1);
        let (row, col) = if LOWER { (n - left, n - left) } else { (left - height, left - width) };
        if left > mr {
            point_at(&mut run, if LOWER { row + mr } else { 0 }, col);
            with_constant!(N = NR.min(V::LANES + 1), up to NR, column_of_tiles::<V, N>(&mut run, left - mr));
        }
        point_at(&mut run, row, col);
        with_constant!(N = width, up to NR, skewed::<V, N, LOWER>(&run, height));
        left -= width;
    }
    let first = if LOWER { n - left } else { 0 };
    point_at(&mut run, first, first);
    with_constant!(N = left, up to V::LANES, corner::<V, N, LOWER>(&run));
}

#[inline(always)]
unsafe fn column_of_tiles<V: Simd, const N: usize>(run: &mut Run<'_>, rows: usize) {
    let (whole, rest) = (rows / (2 * V::LANES), rows % (2 * V::LANES));
    if whole > 0 {
        run.count = whole;
        outer::run::<V, 2, N, FULL, PLAIN>(run);
    }
    run.last = rest.wrapping_sub(1) % V::LANES + 1;
    match rest {
        0 => {}
        _ if rest <= V::LANES => outer::run::<V, 1, N, PARTIAL, { outer::SINGLE }>(run),
        _ => outer::run::<V, 2, N, PARTIAL, { outer::SINGLE }>(run),
    }
}

/// A tile of `height` rows, whose diagonal starts at its first row if `LOWER`, or else ends at its last.
#[inline(always)]
unsafe fn skewed<V: Simd, const N: usize, const LOWER: bool>(run: &Run<'_>, height: usize) {
    // The row of the vector that all columns share, and that of the first column's own.
    let (shared, first) =
        if LOWER { (height - V::LANES, 0) } else { (0, height - V::LANES + 1 - N) };
    let (mut a, mut b, mut sums) = (run.a.start, run.b.start, [[V::zero(); 2]; N]);
    for _ in 0..run.depth {
        let rows = V::load(a.add(shared));
        for j in 0..N {
            let factor = V::splat(*b.add(j * run.b.inc));
            sums[j][0] = rows.mul_add(factor, sums[j][0]);
            sums[j][1] = V::load(a.add(first + j)).mul_add(factor, sums[j][1]);
        }
        (a, b) = (opaque(a.wrapping_add(run.a.step)), opaque(b.wrapping_add(run.b.step)));
    }
    let Update { alpha, beta, ldc } = run.update();
    let at = |j: usize, v: usize| run.c.start.add([shared, first + j][v] + j * ldc).cast_mut();
    // A column's vectors overlap, so both are loaded before either is stored.
    macro_rules! update {
        (|$sum:ident, $old:pat_param| $value:expr) => {
            for j in 0..N {
                for v in 0..2 {
                    let ($sum, $old) = (sums[j][v], at(j, v));
                    sums[j][v] = $value;
                }
            }
        };
    }
    match beta {
        0.0 => update!(|sum, _| sum.mul(V::splat(alpha))),
        _ => update!(|sum, old| sum.mul_add(V::splat(alpha), V::load(old).mul(V::splat(beta)))),
    }
    for j in 0..N {
        for v in 0..2 {
            sums[j][v].store(at(j, v));
        }
    }
}

/// The last triangle, whose columns are too short for whole vectors.
#[inline(always)]
unsafe fn corner<V: Simd, const N: usize, const LOWER: bool>(run: &Run<'_>) {
    let mut a = Panels::col_major(run.a.start, run.a.step);
    let mut b = Panels { inc: run.b.inc, ..Panels::col_major(run.b.start, run.b.step) };
    let mut sums = [[V::zero()]; N];
    for _ in 0..run.depth {
        step::<Fma<V>, 1, N, PARTIAL>(&mut sums, &mut a, &mut b, N, None);
        (a.start, b.start) = (opaque(a.start), opaque(b.start));
    }
    let Update { alpha, beta, ldc } = run.update();
    let mut spilled = std::mem::MaybeUninit::<[[f32; LINE]; N]>::uninit();
    let spilled = spilled.as_mut_ptr().cast::<f32>();
    for j in 0..N {
        sums[j][0].store(spilled.add(j * LINE));
    }
    // Volatile, or the compiler would use vectors, whose idle lanes can raise flags.
    macro_rules! update {
        (|$sum:ident, $old:pat_param| $value:expr) => {
            for j in 0..N {
                for i in 0..N {
                    if if LOWER { i >= j } else { i <= j } {
                        let to = run.c.start.add(i + j * ldc).cast_mut();
                        let ($sum, $old) = (spilled.add(i + j * LINE).read_volatile(), to);
                        to.write_volatile($value);
                    }
                }
            }
        };
    }
    match beta {
        0.0 => update!(|sum, _| sum * alpha),
        _ if V::IS_FUSED => update!(|sum, old| sum.mul_add(alpha, beta * *old)),
        _ => update!(|sum, old| sum * alpha + beta * *old),
    }
}
