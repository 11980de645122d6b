//! Register tiles that multiply BF16 operands with `vdpbf16ps`, reading them as they are stored.
//!
//! The instruction wants neighbours along k in one word. A row-major operand has them so already, and
//! two columns of a column-major one are interleaved as they are loaded.

use super::Avx512;
use crate::kernels::generic::direct::dots;
use crate::kernels::generic::microkernel::{FULL, PARTIAL, Update, opaque, update};
use crate::kernels::generic::typed::{
    TypedArgs, TypedPanel, TypedPrefetch, TypedSizes, TypedTiles,
};
use crate::kernels::prefetch::{prefetch_l1, prefetch_l2};
use crate::kernels::simd::{Shuffle, Simd, TRANSPOSED_COLS};
use crate::{MatRef, bf16};
use std::arch::x86_64::*;

pub(in crate::kernels) struct Bf16Tiles;

const LANES: usize = Avx512::LANES;
/// The values in a vector.
const VALUES: usize = 2 * LANES;
/// The distance of [`TypedPrefetch::NextSteps`]. More columns may not fit the ways of one L1 set.
const STEPS_AHEAD: usize = 8;
/// The columns by which packing prefetches.
const PACK_AHEAD: usize = 32;

/// Up to a vector of values, and zeros.
#[inline(always)]
unsafe fn load(from: *const bf16, count: usize) -> Avx512 {
    let mask = ((1_u64 << count.min(VALUES)) - 1) as __mmask32;
    Avx512(_mm512_castsi512_ps(_mm512_maskz_loadu_epi16(mask, from.cast())))
}

/// The first or the second `half` of the values of two vectors, in pairs.
#[inline(always)]
unsafe fn interleave(even: Avx512, odd: Avx512, half: usize) -> Avx512 {
    const fn indices(first: u32) -> [u32; LANES] {
        let (mut words, mut lane) = ([0; LANES], 0);
        while lane < LANES {
            words[lane] = (first + lane as u32) * 0x1_0001 + ((VALUES as u32) << 16);
            lane += 1;
        }
        words
    }
    let indices = std::mem::transmute::<[u32; LANES], __m512i>(
        const { [indices(0), indices(LANES as u32)] }[half],
    );
    Avx512(_mm512_castsi512_ps(_mm512_permutex2var_epi16(
        _mm512_castps_si512(even.0),
        indices,
        _mm512_castps_si512(odd.0),
    )))
}

/// The pairs of `rows` rows of a column-major panel from `column`, of which the second is `ld` further
/// on if there is one.
#[inline(always)]
unsafe fn load_pairs<const MV: usize>(
    column: *const bf16,
    ld: Option<usize>,
    rows: usize,
) -> [Avx512; MV] {
    let mut pairs = [Avx512::zero(); MV];
    for i in (0..MV).step_by(2) {
        let (from, count) =
            (column.add(i * LANES), if i + 2 < MV { VALUES } else { rows - i * LANES });
        let mut columns = [load(from, count), Avx512::zero()];
        if let Some(ld) = ld {
            columns[1] = load(from.add(ld), count);
        }
        for half in 0..2.min(MV - i) {
            pairs[i + half] = interleave(columns[0], columns[1], half);
        }
    }
    pairs
}

impl TypedTiles for Bf16Tiles {
    type Element = bf16;
    const SIZES: TypedSizes = TypedSizes {
        vector_rows: LANES,
        mr: 4 * LANES,
        vector_depth: VALUES,
        k_step: 2,
        instructions: 1,
        transpose_cost: 10,
        needs_row_major_b: true,
        widths: [12, 12, 8, 6, 0, 0, 0, 0],
    };
    const DOTS_TILE: [usize; 2] = [4, 6];

    #[inline(always)]
    unsafe fn outer<const MV: usize, const N: usize>(args: &mut TypedArgs<'_, bf16>, first: usize) {
        let (TypedPanel { inc, step, .. }, m, depth) = (args.b, args.c.rows(), args.depth);
        let (lda, is_packed) = (args.a.step, args.a.inc == 2);
        let (mut a, mut b) = (args.a.start, args.b.at(first, 0));
        let mut sums = [[Avx512::zero(); MV]; N];
        macro_rules! step {
            ($rows:expr, $word:ty) => {{
                let rows: [Avx512; MV] = $rows;
                for j in 0..N {
                    let pair =
                        Avx512::splat_bits(b.add(j * inc).cast::<$word>().read_unaligned().into());
                    for i in 0..MV {
                        sums[j][i] = rows[i].dot_pairs(pair, sums[j][i]);
                    }
                }
                a = opaque(a.wrapping_add(lda.wrapping_mul(2)).cast()).cast();
                b = opaque(b.wrapping_add(step.wrapping_mul(2)).cast()).cast();
            }};
        }
        macro_rules! packed {
            () => {{
                let mut rows = [Avx512::zero(); MV];
                for i in 0..MV {
                    rows[i] = load(a.add(i * VALUES), VALUES);
                }
                rows
            }};
        }
        let prefetches = MV >= 2 && args.prefetch != TypedPrefetch::Nothing;
        if prefetches {
            for j in 0..N {
                (MV..2 * MV).for_each(|i| prefetch_l2(args.c.at_mut(i * LANES, first + j)));
            }
        }
        // The line in which a tile's rows start has come with the tile above.
        macro_rules! in_place {
            ($prefetch:expr, $ahead:expr) => {
                for _ in 0..depth / 2 {
                    for line in 1..=MV.div_ceil(2) {
                        let next = a.wrapping_add($ahead).wrapping_add(line * VALUES - 1);
                        $prefetch(next.cast());
                        $prefetch(next.wrapping_add(lda).cast());
                    }
                    step!(load_pairs(a, Some(lda), m), u32);
                }
            };
        }
        match if prefetches && first == 0 { args.prefetch } else { TypedPrefetch::Nothing } {
            _ if is_packed => {
                for _ in 0..depth / 2 {
                    step!(packed!(), u32);
                }
            }
            TypedPrefetch::Nothing => in_place!(|_: *const f32| {}, 0),
            TypedPrefetch::NextSteps => in_place!(prefetch_l1, lda.wrapping_mul(STEPS_AHEAD)),
            TypedPrefetch::NextRows => in_place!(prefetch_l2, 2 * VALUES),
            TypedPrefetch::NextBlock => in_place!(prefetch_l2, lda.wrapping_mul(args.depth)),
        }
        if depth % 2 == 1 {
            step!(if is_packed { packed!() } else { load_pairs(a, None, m) }, u16);
        }
        let _ = (a, b);
        // Read anew for each tile, since the loops above have no registers to keep them in.
        let [alpha, beta] =
            [&raw const args.alpha, &raw const args.beta].map(|scalar| scalar.read_volatile());
        let (how, c) = (Update { alpha, beta, ldc: args.c.col_stride() }, args.c.at_mut(0, first));
        match m - (MV - 1) * LANES {
            LANES if MV == 4 => update::<Avx512, MV, N, FULL>(&sums, how, c, LANES),
            last => update::<Avx512, MV, N, PARTIAL>(&sums, how, c, last),
        }
    }

    #[inline(always)]
    unsafe fn dots<const M: usize, const N: usize>(
        args: &mut TypedArgs<'_, bf16>,
        row: usize,
        col: usize,
    ) {
        let (mut a, mut b, lda, ldb) =
            (args.a.at(row, 0), args.b.at(col, 0), args.a.inc, args.b.inc);
        let mut sums = [[Avx512::zero(); M]; N];
        macro_rules! step {
            ($count:expr) => {{
                let mut rows = [Avx512::zero(); M];
                for i in 0..M {
                    rows[i] = load(a.add(i * lda), $count).opaque();
                }
                for j in 0..N {
                    let column = load(b.add(j * ldb), $count).opaque();
                    for i in 0..M {
                        sums[j][i] = rows[i].dot_pairs(column, sums[j][i]);
                    }
                }
            }};
        }
        macro_rules! whole_steps {
            ($before_each:expr) => {
                for _ in 0..args.depth / VALUES {
                    $before_each;
                    step!(VALUES);
                    a = opaque(a.add(VALUES).cast()).cast();
                    b = opaque(b.add(VALUES).cast()).cast();
                }
            };
        }
        if M == Self::DOTS_TILE[0] && args.prefetch == TypedPrefetch::NextRows {
            // The tiles of a row share out the next rows of A, so that memory is busy all the time.
            let [tile, tiles] = [col, args.c.cols()].map(|j| j.div_ceil(Self::DOTS_TILE[1]));
            let rows = M + tile * M / tiles..M + (tile + 1) * M / tiles;
            whole_steps!(rows.clone().for_each(|i| prefetch_l2(a.wrapping_add(i * lda).cast())));
        } else {
            whole_steps!({});
        }
        if !args.depth.is_multiple_of(VALUES) {
            step!(args.depth % VALUES);
        }
        let how = Update { alpha: args.alpha, beta: args.beta, ldc: args.c.col_stride() };
        dots::update(&sums, how, args.c.at_mut(row, col), args.c.row_stride());
    }

    #[inline(always)]
    unsafe fn pack(from: &MatRef<'_, bf16>, to: *mut bf16) -> TypedPanel<bf16> {
        let ((m, k), words) = (from.shape(), to.cast::<f32>());
        let ld = m.next_multiple_of(LANES);
        let mut done = 0;
        if from.has_contiguous_cols() {
            for j in (0..k).step_by(2) {
                for i in (0..m).step_by(VALUES) {
                    // A few rows of each column are too little for the hardware to follow.
                    for ahead in [j + PACK_AHEAD, j + PACK_AHEAD + 1] {
                        prefetch_l2(from.at(i + VALUES - 1, ahead).cast());
                    }
                    let odd =
                        if j + 1 < k { load(from.at(i, j + 1), m - i) } else { Avx512::zero() };
                    let (even, to) = (load(from.at(i, j), m - i), words.add(i + j / 2 * ld));
                    interleave(even, odd, 0).store(to);
                    if m - i > LANES {
                        interleave(even, odd, 1).store(to.add(LANES));
                    }
                }
            }
            done = k;
        } else if from.col_stride() == 1 {
            for i in (0..m).step_by(LANES) {
                for j in (0..k / 2).step_by(TRANSPOSED_COLS) {
                    let (rows, cols) = (LANES.min(m - i), TRANSPOSED_COLS.min(k / 2 - j));
                    let pairs = Avx512::load_transposed(
                        from.at(i, 2 * j).cast(),
                        size_of::<bf16>() * from.row_stride(),
                        rows,
                        cols,
                    );
                    for col in 0..TRANSPOSED_COLS {
                        if col < cols {
                            pairs[col].store(words.add(i + (j + col) * ld));
                        }
                    }
                }
            }
            done = k - k % 2;
        }
        for j in (done..k).step_by(2) {
            let bits =
                |i, j| if i < m && j < k { u32::from((*from.at(i, j)).to_bits()) } else { 0 };
            (0..ld).for_each(|i| {
                words.add(i + j / 2 * ld).write(f32::from_bits(bits(i, j) | bits(i, j + 1) << 16))
            });
        }
        TypedPanel { start: to, inc: 2, step: ld }
    }
}
