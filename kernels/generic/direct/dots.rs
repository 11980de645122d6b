//! Register tiles of dot products. Vectors run along k, so a small m wastes no lanes.

use super::run::{Run, TileCursor};
use crate::kernels::generic::microkernel::{Update, opaque};
use crate::kernels::simd::Simd;

/// Steps along k between prefetches.
const PREFETCH_STEPS: usize = 32;

/// Whether the registers hold the accumulators, a vector of each row of the smaller operand, and one
/// of the larger.
pub(super) const fn fits(rows: usize, cols: usize, registers: usize) -> bool {
    rows * cols + if rows < cols { rows } else { cols } < registers
}

/// Computes a run of tiles, each `M` rows by `N` columns. An element has the same bits wherever it
/// lies in whichever tile.
///
/// # Safety
/// As for [`Simd`]. The run lies within its matrices, and A and Bᵀ are row-major.
#[inline(always)]
pub(in crate::kernels) unsafe fn run<V: Simd, const M: usize, const N: usize>(run: &mut Run<'_>) {
    if const { !fits(M, N, V::REGISTERS) } {
        unreachable!("the tile does not suit these registers");
    }
    for _ in 0..run.count {
        let (mut a, mut b, mut sums) = (run.a, run.b, [[V::zero(); M]; N]);
        let (mut done, full, due) = (0, run.depth - run.depth % V::LANES, run.due());
        while done < full {
            let mut depth = full - done;
            if let Some([next_a, next_b]) = due {
                next_a.tick::<PREFETCH_STEPS>(done);
                next_b.tick::<PREFETCH_STEPS>(done);
                depth = depth.min(PREFETCH_STEPS);
            }
            done += depth;
            for _ in 0..depth / V::LANES {
                step(&mut sums, a, b, V::LANES);
                (a.start, b.start) = (opaque(a.start.add(V::LANES)), opaque(b.start.add(V::LANES)));
            }
        }
        if !run.depth.is_multiple_of(V::LANES) {
            step(&mut sums, a, b, run.depth % V::LANES);
        }
        update(&sums, run.update(), run.c.start.cast_mut(), run.c.inc);
        run.end_prefetch();
        run.end_tile();
    }
}

/// Adds `count` steps along k. The operand with fewer rows is held in registers.
#[inline(always)]
unsafe fn step<V: Simd, const M: usize, const N: usize>(
    sums: &mut [[V; M]; N],
    a: TileCursor,
    b: TileCursor,
    count: usize,
) {
    let (held, passing) = if M <= N { (a, b) } else { (b, a) };
    let mut values = [V::zero(); 5];
    for few in 0..M.min(N) {
        values[few] = V::load_upto(held.start.add(few * held.inc), count).opaque();
    }
    for many in 0..M.max(N) {
        let other = V::load_upto(passing.start.add(many * passing.inc), count).opaque();
        for few in 0..M.min(N) {
            let sum = if M <= N { &mut sums[many][few] } else { &mut sums[few][many] };
            *sum = values[few].mul_add(other, *sum);
        }
    }
}

/// Adds up the lanes of each sum, and updates a tile of C whose rows are `inc` apart.
#[inline(always)]
pub(in crate::kernels) unsafe fn update<V: Simd, const M: usize, const N: usize>(
    sums: &[[V; M]; N],
    how: Update,
    c: *mut f32,
    inc: usize,
) {
    let mut totals = [[0.0; 4]; 7];
    for group in 0..(M * N).div_ceil(4) {
        let mut four = [V::zero(); 4];
        for index in 0..4.min(M * N - 4 * group) {
            four[index] = sums.as_flattened()[4 * group + index];
        }
        totals[group] = V::sum_each(four);
    }
    let totals = totals.as_flattened();
    // A constant stride makes one store of each quad.
    if M.is_multiple_of(4) && inc == 1 {
        store::<V, M, N, 4>(totals, how, c, 1);
    } else {
        store::<V, M, N, 1>(totals, how, c, inc);
    }
}

/// The same from the totals, `WIDTH` rows at a time.
#[inline(always)]
unsafe fn store<V: Simd, const M: usize, const N: usize, const WIDTH: usize>(
    totals: &[f32],
    Update { alpha, beta, ldc }: Update,
    c: *mut f32,
    inc: usize,
) {
    macro_rules! assign {
        (|$total:ident, $old:ident| $value:expr) => {
            for j in 0..N {
                for i in (0..M / WIDTH).map(|group| group * WIDTH) {
                    let (to, mut values) = (c.add(i * inc + j * ldc), [0.0; WIDTH]);
                    for lane in 0..WIDTH {
                        let ($total, $old) = (totals[j * M + i + lane], to.add(lane));
                        values[lane] = $value;
                    }
                    to.cast::<[f32; WIDTH]>().write(values);
                }
            }
        };
    }
    match beta {
        0.0 => assign!(|total, _old| total * alpha),
        _ if V::IS_FUSED => assign!(|total, old| total.mul_add(alpha, beta * *old)),
        _ => assign!(|total, old| total * alpha + beta * *old),
    }
}
