//! The known-answer check, which AMX must pass once in each process before it is used.

use super::accumulators::WIDTH;
use super::configuration::with_full_tiles;
use super::microkernel::multiply;
use super::tiles::{HALF, Hardware};
use crate::Scheme;
use crate::kernels::contract::{K_STEP, MicrokernelArgs, Panels};
use crate::kernels::prefetch::PrefetchCursor;

/// Words in one plane of one k step.
const PLANE: usize = WIDTH * HALF;
/// A whole tile and one of less than half the height, with a gap below them.
const ROWS: usize = WIDTH + 7;
const LDC: usize = ROWS + 1;
/// Enough for two k chunks.
const K_STEPS: usize = 9;
const ALPHA: f32 = 3.0;
const BETA: f32 = -2.0;

/// Three planes of A, and then three of B. They hold whole numbers without a pattern, so small that
/// every sum is exact.
static WORDS: [u32; 6 * PLANE] = {
    let (mut words, mut word) = ([0; _], 0);
    while word < words.len() {
        let mixed = (word as u32).wrapping_mul(0x9E37_79B9);
        let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B);
        let (even, odd) = ((mixed >> 28) as f32 - 8.0, (mixed >> 24 & 15) as f32 - 8.0);
        words[word] = even.to_bits() >> 16 | odd.to_bits();
        word += 1;
    }
    words
};

/// Column `j` of a tile, over one k step.
fn column_sums(j: usize) -> [f32; WIDTH] {
    let halves = |word: u32| (f32::from_bits(word << 16), f32::from_bits(word & !0xFFFF));
    let mut sums = [0.0; WIDTH];
    for &(a_plane, b_plane) in Scheme::BF16X3_6.pairs() {
        for pair in 0..HALF {
            let a = &WORDS[usize::from(a_plane) * PLANE + pair * WIDTH..][..WIDTH];
            let b = halves(WORDS[(3 + usize::from(b_plane)) * PLANE + j * HALF + pair]);
            for (sum, a) in sums.iter_mut().zip(a.iter().copied().map(halves)) {
                *sum += a.0 * b.0 + a.1 * b.1;
            }
        }
    }
    sums
}

/// Whether six products of three planes, with alpha and beta, are exactly right in every shape of
/// tile, and leave alone what lies outside.
///
/// # Safety
/// The CPU has AMX and AVX-512, and permission has been given.
#[inline(never)]
pub(super) unsafe fn passes_known_answers() -> bool {
    // With strides of zero, every micro-panel and k step is the same one.
    let panels = |first: usize, inc| {
        let start = WORDS[first * PLANE..].as_ptr().cast();
        Panels { start, panel: 0, plane: PLANE, inc, step: 0 }
    };
    [HALF + 3, 5].into_iter().all(|cols| {
        let mut c: [f32; LDC * (HALF + 4)] = std::array::from_fn(|index| index as f32);
        let args = MicrokernelArgs {
            rows: ROWS,
            cols,
            depth: K_STEPS * K_STEP,
            a: panels(0, 1),
            b: panels(3, HALF),
            pairs: Scheme::BF16X3_6.pairs(),
            alpha: ALPHA,
            beta: BETA,
            c: c.as_mut_ptr(),
            ldc: LDC,
            prefetch: PrefetchCursor::NOTHING,
            cold_c: false,
        };
        with_full_tiles(&mut || multiply::<Hardware>(&args));
        c.chunks(LDC).enumerate().all(|(j, column)| {
            let sums = (j < cols).then(|| column_sums(j));
            column.iter().enumerate().all(|(i, &found)| {
                let old = (i + j * LDC) as f32;
                let new =
                    |sums: &[f32; WIDTH]| ALPHA * K_STEPS as f32 * sums[i % WIDTH] + BETA * old;
                found == sums.as_ref().filter(|_| i < ROWS).map_or(old, new)
            })
        })
    })
}
