//! The register-tile microkernel that every vector instruction set shares.
//!
//! A tile is up to `MV` vectors of rows by up to six columns. The same code reads packed panels or
//! the caller's own matrices. Every element of C sees the same operations wherever it falls in a
//! tile, which keeps results independent of the partition.

use super::arithmetic::Arithmetic;
use super::prefetch_schedule::{PrefetchSchedule, UNROLL};
use crate::kernels::contract::{MicrokernelArgs, Panels};
use crate::kernels::simd::Simd;

/// Columns in a full tile.
pub(in crate::kernels) const NR: usize = 6;

/// The kinds of tile, by their last vector: all rows, some rows, or none in its upper half.
pub(in crate::kernels) const FULL: u8 = 0;
pub(in crate::kernels) const PARTIAL: u8 = 1;
pub(in crate::kernels) const HALF: u8 = 2;

/// C = alpha·sums + beta·C, where the columns of C are `ldc` apart.
#[derive(Clone, Copy)]
pub(in crate::kernels) struct Update {
    pub alpha: f32,
    pub beta: f32,
    pub ldc: usize,
}

impl Update {
    #[inline(always)]
    pub fn of(args: &MicrokernelArgs<'_>) -> Self {
        Self { alpha: args.alpha, beta: args.beta, ldc: args.ldc }
    }
}

/// The loop over mr rows, for `N` columns and micro-panels of A with `MR` rows.
///
/// # Safety
/// As for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
#[inline(always)]
pub(in crate::kernels) unsafe fn multiply<
    U: Arithmetic,
    const MR: usize,
    const MV: usize,
    const N: usize,
>(
    args: &MicrokernelArgs<'_>,
) {
    // Each arm restates strides as constants, which turns address arithmetic into displacements.
    let MicrokernelArgs { a, b, .. } = *args;
    if U::SPLIT {
        tiles::<U, MR, MV, N>(args, Panels { step: MR, ..a }, Panels { step: 1, ..b });
    } else if N == NR && (a.step, b.inc, b.step) == (MR, 1, NR) {
        tiles::<U, MR, MV, N>(args, Panels { step: MR, ..a }, Panels { inc: 1, step: NR, ..b });
    } else if b.inc == 1 || N == 1 {
        tiles::<U, MR, MV, N>(args, a, Panels { inc: 1, ..b });
    } else {
        debug_assert!(b.step == 1 || args.depth == 1);
        tiles::<U, MR, MV, N>(args, a, Panels { step: 1, ..b });
    }
}

#[inline(always)]
unsafe fn tiles<U: Arithmetic, const MR: usize, const MV: usize, const N: usize>(
    args: &MicrokernelArgs<'_>,
    mut a: Panels,
    b: Panels,
) {
    let lanes = U::Vector::LANES;
    let height = MV * lanes;
    let steps = if U::SPLIT { args.depth / 2 * args.pairs.len() } else { args.depth };
    let mut prefetch = PrefetchSchedule::new(args, height, steps);
    // A last tile of one vector has too few accumulators to hide the latency of an FMA. If A is read
    // in place, it takes another vector from the tile before.
    let borrows = MV > 2 && !U::SPLIT && a.panel == MR && (args.rows - 1) % height < lanes;
    let mut row = 0;
    while row + height + if borrows { lanes + 1 } else { 0 } <= args.rows {
        let c = args.c.add(row);
        if args.cold_c {
            prefetch.expect_tile(c, height, N);
        }
        tile::<U, MV, N, FULL>(args, a, b, c, lanes, &mut prefetch);
        row += height;
        a.start = if row % MR == 0 {
            a.skip(1).start.wrapping_sub(MR - height)
        } else {
            a.start.add(height)
        };
    }
    while row < args.rows {
        let rows = if args.rows - row > height { height - lanes } else { args.rows - row };
        let c = args.c.add(row);
        if args.cold_c {
            prefetch.expect_tile(c, rows, N);
        }
        edge::<U, MV, N>(args, a, b, c, rows - 1, &mut prefetch);
        (row, a.start) = (row + rows, a.start.wrapping_add(rows));
    }
}

/// A tile at the bottom edge, whose last row is `last_row`.
#[inline(always)]
unsafe fn edge<U: Arithmetic, const MV: usize, const N: usize>(
    args: &MicrokernelArgs<'_>,
    a: Panels,
    b: Panels,
    c: *mut f32,
    last_row: usize,
    prefetch: &mut PrefetchSchedule,
) {
    let last = last_row % U::Vector::LANES + 1;
    match last_row / U::Vector::LANES {
        0 => tile::<U, 1, N, PARTIAL>(args, a, b, c, last, prefetch),
        1 if MV > 2 => tile::<U, 2, N, PARTIAL>(args, a, b, c, last, prefetch),
        2 if MV > 3 => tile::<U, 3, N, PARTIAL>(args, a, b, c, last, prefetch),
        _ => tile::<U, MV, N, PARTIAL>(args, a, b, c, last, prefetch),
    }
}

/// One tile. Unless it is `FULL`, the last vector has only `last` rows.
#[inline(always)]
unsafe fn tile<U: Arithmetic, const MV: usize, const N: usize, const EDGE: u8>(
    args: &MicrokernelArgs<'_>,
    a: Panels,
    b: Panels,
    c: *mut f32,
    last: usize,
    prefetch: &mut PrefetchSchedule,
) {
    let mut sums = [[U::Vector::zero(); MV]; N];
    if U::SPLIT {
        for &(i, j) in args.pairs {
            accumulate::<U, MV, N, EDGE>(
                &mut sums,
                plane(a, i),
                plane(b, j),
                args.depth.div_ceil(2),
                last,
                prefetch,
            );
        }
    } else {
        accumulate::<U, MV, N, EDGE>(&mut sums, a, b, args.depth, last, prefetch);
    }
    update::<U::Vector, MV, N, EDGE>(&sums, Update::of(args), c, last);
}

#[inline(always)]
fn plane(panels: Panels, index: u8) -> Panels {
    Panels { start: panels.start.wrapping_add(usize::from(index) * panels.plane), ..panels }
}

#[inline(always)]
unsafe fn accumulate<U: Arithmetic, const MV: usize, const N: usize, const EDGE: u8>(
    sums: &mut [[U::Vector; MV]; N],
    mut a: Panels,
    mut b: Panels,
    mut left: usize,
    last: usize,
    prefetch: &mut PrefetchSchedule,
) {
    // Tiles that are short in both m and n rarely do enough of the work to be worth unrolling.
    let unroll =
        if U::UNROLLED && (EDGE == FULL || EDGE == PARTIAL && N == NR) { UNROLL } else { 1 };
    while left >= unroll {
        let iterations = left.min(prefetch.tick()) / unroll;
        left -= iterations * unroll;
        for _ in 0..iterations {
            for _ in 0..unroll {
                step::<U, MV, N, EDGE>(sums, &mut a, &mut b, last, None);
            }
            (a.start, b.start) = (opaque(a.start), opaque(b.start));
        }
    }
    for _ in 0..left {
        step::<U, MV, N, EDGE>(sums, &mut a, &mut b, last, None);
        b.start = opaque(b.start);
    }
}

/// Hides where a pointer came from. Otherwise the optimiser rewrites the addresses of a step as a
/// chain of additions, which costs a fifth more instructions.
#[inline(always)]
pub(in crate::kernels) fn opaque(pointer: *const f32) -> *const f32 {
    cfg_select! {
        x86_kernels => {
            let mut address = pointer.expose_provenance();
            // SAFETY: there are no instructions.
            unsafe { std::arch::asm!("/* {} */", inout(reg) address, options(pure, nomem, nostack, preserves_flags)) };
            std::ptr::with_exposed_provenance(address)
        }
        _ => { pointer }
    }
}

/// Adds the outer product of one word along k, and moves on to the next. That column of A is also
/// stored at `copy`, in whole vectors.
#[inline(always)]
pub(in crate::kernels) unsafe fn step<
    U: Arithmetic,
    const MV: usize,
    const N: usize,
    const EDGE: u8,
>(
    sums: &mut [[U::Vector; MV]; N],
    a: &mut Panels,
    b: &mut Panels,
    last: usize,
    copy: Option<*mut f32>,
) {
    let mut rows = [U::Vector::zero(); MV];
    for i in 0..MV {
        rows[i] = load::<U::Vector, MV, EDGE>(a.start, i, last);
        if let Some(copy) = copy {
            rows[i].store(copy.add(place::<U::Vector, MV, EDGE>(i, last).0));
        }
    }
    for j in 0..N {
        let column = U::Vector::splat(*b.start.add(j * b.inc));
        // Otherwise it is loaded at half width, and widened by a shuffle.
        let column = if EDGE == HALF && MV > 1 { column.opaque() } else { column };
        for i in 0..MV {
            sums[j][i] = match EDGE == HALF && i == MV - 1 {
                true => rows[i].mul_add_lower(column, sums[j][i]),
                false => U::accumulate(rows[i], column, sums[j][i]),
            };
        }
    }
    (*a, *b) = (a.deeper(1), b.deeper(1));
}

/// Where vector `i` of a column of a tile starts, and whether it has only `last` rows.
///
/// Where masks are slow, a short last vector overlaps the one before. Both then compute the
/// same values for the rows they share.
#[inline(always)]
fn place<V: Simd, const MV: usize, const EDGE: u8>(i: usize, last: usize) -> (usize, bool) {
    match EDGE != FULL && i == MV - 1 {
        true if MV > 1 && !V::CHEAP_MASKS => ((i - 1) * V::LANES + last, false),
        short => (i * V::LANES, short),
    }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn load<V: Simd, const MV: usize, const EDGE: u8>(
    column: *const f32,
    i: usize,
    last: usize,
) -> V {
    let (row, short) = place::<V, MV, EDGE>(i, last);
    match short {
        true if EDGE == HALF => V::load_lower(column.add(row), last),
        true => V::load_padded(column.add(row), last),
        false => V::load(column.add(row)),
    }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn store<V: Simd, const MV: usize, const EDGE: u8>(
    vector: V,
    column: *mut f32,
    i: usize,
    last: usize,
) {
    let (row, short) = place::<V, MV, EDGE>(i, last);
    match short {
        true if EDGE == HALF => vector.store_lower(column.add(row), last),
        true => vector.store_first(column.add(row), last),
        false => vector.store(column.add(row)),
    }
}

/// C = alpha·sums + beta·C for one tile.
#[inline(always)]
pub(in crate::kernels) unsafe fn update<
    V: Simd,
    const MV: usize,
    const N: usize,
    const EDGE: u8,
>(
    sums: &[[V; MV]; N],
    how: Update,
    c: *mut f32,
    last: usize,
) {
    update_columns::<V, MV, N, EDGE>(sums, how, c, last, N);
}

/// The same for the first `cols` columns. All of C is loaded before any is stored, since a masked load
/// waits for a store that its vector overlaps.
#[inline(always)]
pub(in crate::kernels) unsafe fn update_columns<
    V: Simd,
    const MV: usize,
    const N: usize,
    const EDGE: u8,
>(
    sums: &[[V; MV]; N],
    how: Update,
    c: *mut f32,
    last: usize,
    cols: usize,
) {
    let (alpha, beta, ldc) = (V::splat(how.alpha), V::splat(how.beta), how.ldc);
    let mut results = *sums;
    macro_rules! for_each_vector {
        (|$sum:ident, $column:pat_param, $i:pat_param, $is_half:pat_param| $body:expr) => {
            for j in 0..N {
                if j < cols {
                    for i in 0..MV {
                        let ($sum, $column, $i) = (&mut results[j][i], c.add(j * ldc), i);
                        let $is_half = EDGE == HALF && i == MV - 1;
                        $body
                    }
                }
            }
        };
    }
    // An alpha or beta of 1 is skipped, which matters at small k. That changes no bits.
    // Tests of the bits take fewer instructions.
    let is_one = |scalar: f32| scalar.to_bits() == 1.0_f32.to_bits();
    if how.beta.to_bits() << 1 == 0 {
        if !is_one(how.alpha) {
            for_each_vector!(|sum, _, _, is_half| *sum =
                if is_half { sum.mul_lower(alpha) } else { sum.mul(alpha) });
        }
    } else if EDGE == FULL && MV * N == 12 && V::SUMS == 12 && is_one(how.beta) && is_one(how.alpha)
    {
        // AMD cores add on units of their own, which leaves those for FMA to the next tile.
        for_each_vector!(|sum, column, i, _| *sum = sum.add(V::load(column.add(i * V::LANES))));
    } else if EDGE == FULL && is_one(how.beta) {
        for_each_vector!(
            |sum, column, i, _| *sum = sum.mul_add(alpha, V::load(column.add(i * V::LANES)))
        );
    } else {
        for_each_vector!(|sum, column, i, is_half| {
            let old = load::<V, MV, EDGE>(column, i, last);
            *sum = if is_half {
                sum.mul_add_lower(alpha, old.mul_lower(beta))
            } else {
                sum.mul_add(alpha, old.mul(beta))
            }
        });
    }
    if MV == 1 && EDGE == PARTIAL && !V::CHEAP_MASKS && cols == N {
        let mut columns = [V::zero(); N];
        for j in 0..N {
            columns[j] = results[j][0];
        }
        return V::store_first_of_each(columns, c, ldc, last);
    }
    for_each_vector!(|sum, column, i, _| store::<V, MV, EDGE>(*sum, column, i, last));
}
