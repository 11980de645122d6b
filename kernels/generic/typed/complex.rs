//! Complex register tiles, which read both operands as they are stored.
//!
//! A vector holds real and imaginary parts in alternate lanes. A tile keeps its products with the real
//! and with the imaginary parts of B apart, so the loop over k is that of a real tile. Conjugation and
//! the complex alpha and beta come in only as it is stored.

use super::{Datatype, TypedArgs, TypedPanel, TypedPrefetch, TypedSizes, TypedTiles};
use crate::kernels::generic::microkernel::{FULL, PARTIAL, Update, load, opaque, store, update};
use crate::kernels::prefetch::{LINE, prefetch_l2};
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use crate::{Complex32, Conj, MatRef};
use std::marker::PhantomData;

pub(in crate::kernels) struct ComplexTiles<V>(PhantomData<V>);

/// The sign of the imaginary parts of A and of B.
#[inline(always)]
fn signs(args: &TypedArgs<'_, Complex32>) -> [f32; 2] {
    args.conj.map(|conj| if conj == Conj::Yes { -1.0 } else { 1.0 })
}

/// [`Datatype::scaled`] in vectors.
#[inline(always)]
unsafe fn times<V: Shuffle>(factor: Complex32, z: V) -> V {
    let real = z.mul(V::splat(factor.re));
    if factor.im == 0.0 {
        real
    } else {
        z.swap_pairs().mul_add(std::hint::black_box(V::splat_pair(-factor.im, factor.im)), real)
    }
}

impl<V: Shuffle> TypedTiles for ComplexTiles<V> {
    type Element = Complex32;
    const SIZES: TypedSizes = TypedSizes {
        vector_rows: V::LANES / 2,
        mr: V::REGISTERS / 8 * V::LANES / 2,
        vector_depth: V::LANES / 2,
        k_step: 1,
        instructions: 2,
        transpose_cost: if V::CHEAP_PAIRS { 3 } else { 10 },
        needs_row_major_b: false,
        widths: if V::REGISTERS > 16 { [6, 6, 4, 3, 0, 0, 0, 0] } else { [6, 3, 0, 0, 0, 0, 0, 0] },
    };
    const DOTS_TILE: [usize; 2] = if V::REGISTERS > 16 { [4, 3] } else { [2, 2] };

    #[inline(always)]
    unsafe fn outer<const MV: usize, const N: usize>(
        args: &mut TypedArgs<'_, Complex32>,
        first: usize,
    ) {
        let last = 2 * args.c.rows() - (MV - 1) * V::LANES;
        let (mut a, mut b) = (args.a.start.cast::<f32>(), args.b.at(first, 0).cast::<f32>());
        let [lda, inc, step] =
            [args.a.step, args.b.inc, args.b.step].map(|stride| stride.wrapping_mul(2));
        let mut sums = [[[V::zero(); MV]; 2]; N];
        macro_rules! step {
            () => {{
                let mut rows = [V::zero(); MV];
                for i in 0..MV {
                    rows[i] = load::<V, MV, PARTIAL>(a, i, last);
                }
                for j in 0..N {
                    for part in 0..2 {
                        let factor = V::splat(*b.add(j * inc + part));
                        for i in 0..MV {
                            sums[j][part][i] = rows[i].mul_add(factor, sums[j][part][i]);
                        }
                    }
                }
                (a, b) = (opaque(a.wrapping_add(lda)), opaque(b.wrapping_add(step)));
            }};
        }
        let next_rows = (MV * V::LANES..2 * MV * V::LANES).step_by(LINE);
        let prefetches = MV == V::REGISTERS / 8 && args.prefetch != TypedPrefetch::Nothing;
        if prefetches {
            for j in 0..N {
                next_rows.clone().for_each(|i| prefetch_l2(args.c.at_mut(i / 2, first + j).cast()));
            }
        }
        if prefetches && first == 0 {
            let ahead = match args.prefetch {
                TypedPrefetch::NextBlock => args.depth.wrapping_mul(lda),
                _ => MV * V::LANES,
            };
            for _ in 0..args.depth {
                (0..MV * V::LANES)
                    .step_by(LINE)
                    .for_each(|i| prefetch_l2(a.wrapping_add(ahead).wrapping_add(i)));
                step!();
            }
        } else {
            // With few accumulators, the loop's own instructions take slots that the FMAs need.
            let pairs =
                if 2 * MV * N == V::SUMS && V::REGISTERS == 16 { args.depth / 2 } else { 0 };
            for _ in 0..pairs {
                step!();
                step!();
            }
            for _ in 2 * pairs..args.depth {
                step!();
            }
        }

        let ([sign_a, sign_b], alpha, beta) = (signs(args), args.alpha, args.beta);
        let (of_real, of_imaginary) =
            (V::splat_pair(1.0, sign_a), V::splat_pair(-sign_a * sign_b, sign_b));
        let mut results = [[V::zero(); MV]; N];
        for j in 0..N {
            for i in 0..MV {
                results[j][i] =
                    sums[j][1][i].swap_pairs().mul_add(of_imaginary, sums[j][0][i].mul(of_real));
            }
        }
        let (c, ldc) = (args.c.at_mut(0, first).cast::<f32>(), args.c.col_stride().wrapping_mul(2));
        // Real factors are the rule, and at a small k a test for each vector would show.
        if alpha.im == 0.0 && beta.im == 0.0 {
            let how = Update { alpha: alpha.re, beta: beta.re, ldc };
            return match last == V::LANES && MV == V::REGISTERS / 8 {
                true => update::<V, MV, N, FULL>(&results, how, c, last),
                false => update::<V, MV, N, PARTIAL>(&results, how, c, last),
            };
        }
        if alpha != Complex32::ONE {
            for result in results.as_flattened_mut() {
                *result = times(alpha, *result);
            }
        }
        if beta != Complex32::ZERO {
            for j in 0..N {
                for i in 0..MV {
                    let old = load::<V, MV, PARTIAL>(c.add(j * ldc), i, last);
                    results[j][i] = results[j][i].add(times(beta, old));
                }
            }
        }
        for j in 0..N {
            for i in 0..MV {
                store::<V, MV, PARTIAL>(results[j][i], c.add(j * ldc), i, last);
            }
        }
    }

    #[inline(always)]
    unsafe fn dots<const M: usize, const N: usize>(
        args: &mut TypedArgs<'_, Complex32>,
        row: usize,
        col: usize,
    ) {
        let (mut a, mut b) = (args.a.at(row, 0).cast::<f32>(), args.b.at(col, 0).cast::<f32>());
        let [lda, ldb] = [args.a.inc, args.b.inc].map(|stride| stride.wrapping_mul(2));
        let mut sums = [[[V::zero(); 2]; M]; N];
        macro_rules! step {
            ($count:expr) => {{
                let mut rows = [V::zero(); M];
                for i in 0..M {
                    rows[i] = V::load_upto(a.add(i * lda), $count).opaque();
                }
                for j in 0..N {
                    let column = V::load_upto(b.add(j * ldb), $count).opaque();
                    for (part, factor) in [(0, column), (1, column.swap_pairs())] {
                        for i in 0..M {
                            sums[j][i][part] = rows[i].mul_add(factor, sums[j][i][part]);
                        }
                    }
                }
            }};
        }
        for _ in 0..2 * args.depth / V::LANES {
            step!(V::LANES);
            (a, b) = (opaque(a.add(V::LANES)), opaque(b.add(V::LANES)));
        }
        if !(2 * args.depth).is_multiple_of(V::LANES) {
            step!(2 * args.depth % V::LANES);
        }

        let [sign_a, sign_b] = signs(args);
        let (real, imaginary) =
            (V::splat_pair(1.0, -sign_a * sign_b), V::splat_pair(sign_b, sign_a));
        let mut totals = [[[0.0; 4]; 2]; N];
        for j in 0..N {
            for pair in 0..M.div_ceil(2) {
                let [first, second] = [sums[j][2 * pair], sums[j][(M - 1).min(2 * pair + 1)]];
                totals[j][pair] = V::sum_each([
                    first[0].mul(real),
                    first[1].mul(imaginary),
                    second[0].mul(real),
                    second[1].mul(imaginary),
                ]);
            }
        }
        for j in 0..N {
            for i in 0..M {
                let (total, c) = (totals[j].as_flattened(), args.c.at_mut(row + i, col + j));
                let sum =
                    Complex32::scaled(args.alpha, Complex32::new(total[2 * i], total[2 * i + 1]));
                c.write(if args.beta == Complex32::ZERO {
                    sum
                } else {
                    sum + Complex32::scaled(args.beta, *std::hint::black_box(c))
                });
            }
        }
    }

    #[inline(always)]
    unsafe fn pack(from: &MatRef<'_, Complex32>, to: *mut Complex32) -> TypedPanel<Complex32> {
        let ((m, k), half) = (from.shape(), V::LANES / 2);
        let ld = m.next_multiple_of(half);
        if from.has_contiguous_cols() {
            for j in 0..k {
                for i in (0..m).step_by(half) {
                    V::load_upto(from.at(i, j).cast(), 2 * (m - i))
                        .store(to.add(i + j * ld).cast());
                }
            }
        } else if from.col_stride() == 1 && V::CHEAP_PAIRS {
            let row_bytes = size_of::<Complex32>() * from.row_stride();
            for_each_piece!(half, m, |i, rows| {
                for_each_piece!(TRANSPOSED_COLS / 2, k, |j, cols| {
                    let columns =
                        V::load_transposed_pairs(from.at(i, j).cast(), row_bytes, rows, cols);
                    for col in 0..TRANSPOSED_COLS / 2 {
                        if col < cols {
                            columns[col].store(to.add(i + (j + col) * ld).cast());
                        }
                    }
                });
            });
        } else if from.col_stride() == 1 {
            // Transposed as real, each column becomes a vector of real parts and one of imaginary parts.
            for i in (0..m).step_by(V::LANES) {
                for j in (0..k).step_by(TRANSPOSED_COLS / 2) {
                    let (rows, cols) = (V::LANES.min(m - i), (TRANSPOSED_COLS / 2).min(k - j));
                    let parts = V::load_transposed(
                        from.at(i, j).cast(),
                        size_of::<Complex32>() * from.row_stride(),
                        rows,
                        2 * cols,
                    );
                    for col in 0..TRANSPOSED_COLS / 2 {
                        if col < cols {
                            let ([low, high], to) = (
                                V::zip(parts[2 * col], parts[2 * col + 1]),
                                to.add(i + (j + col) * ld),
                            );
                            low.store(to.cast());
                            if rows > half {
                                high.store(to.add(half).cast());
                            }
                        }
                    }
                }
            }
        } else {
            (0..k).for_each(|j| (0..m).for_each(|i| to.add(i + j * ld).write(*from.at(i, j))));
        }
        TypedPanel { start: to, inc: 1, step: ld }
    }
}
