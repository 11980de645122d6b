//! Register tiles of dot products. Vectors run along k, so a small m wastes no lanes.

use super::run::{Run, TileCursor};
use crate::kernels::generic::microkernel::opaque;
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
        update(run, &sums);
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

#[inline(always)]
unsafe fn update<V: Simd, const M: usize, const N: usize>(run: &Run<'_>, sums: &[[V; M]; N]) {
    let mut totals = [[0.0; 4]; 7];
    for group in 0..(M * N).div_ceil(4) {
        let mut four = [V::zero(); 4];
        for index in 0..4.min(M * N - 4 * group) {
            four[index] = sums.as_flattened()[4 * group + index];
        }
        totals[group] = V::sum_each(four);
    }
    let (totals, how) = (totals.as_flattened(), run.update());
    for j in 0..N {
        for i in 0..M {
            let c = run.c.start.add(i * run.c.inc + j * how.ldc).cast_mut();
            let total = totals[j * M + i];
            c.write(match how.beta {
                0.0 => total * how.alpha,
                beta if V::IS_FUSED => total.mul_add(how.alpha, beta * *c),
                beta => total * how.alpha + beta * *c,
            });
        }
    }
}
