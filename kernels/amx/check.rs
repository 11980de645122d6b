//! The known-answer check, which the first call on a CPU must pass before tiles are trusted.

use super::block::WIDTH;
use super::session::session;
use super::strip::multiply;
use super::tiles::{HALF, Hardware};
use crate::Scheme;
use crate::kernels::contract::{DEPTH_UNIT, Panels, Strip};
use crate::kernels::prefetch::Ahead;

/// Words in one plane of one unit of depth.
const PLANE: usize = WIDTH * HALF;
/// A whole block and one of less than half the height, with a gap below them.
const ROWS: usize = WIDTH + 7;
const LDC: usize = ROWS + 1;
/// Enough for two stretches.
const UNITS: usize = 9;
const ALPHA: i32 = 3;
const BETA: i32 = -2;

/// The even and odd halves of a word: whole numbers without a pattern, and so small that every sum
/// is exact.
const fn halves(word: usize) -> [i32; 2] {
    let mixed = (word as u32).wrapping_mul(0x9E37_79B9);
    let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B);
    [(mixed >> 28) as i32 - 8, (mixed >> 24 & 15) as i32 - 8]
}

/// Three planes of A, and then three of B.
static WORDS: [u32; 6 * PLANE] = {
    let (mut words, mut word) = ([0; _], 0);
    while word < words.len() {
        let [even, odd] = halves(word);
        words[word] = (even as f32).to_bits() >> 16 | (odd as f32).to_bits();
        word += 1;
    }
    words
};

/// Column `j` of a block, over one unit of depth.
fn column_sums(j: usize) -> [i32; WIDTH] {
    let mut sums = [0; WIDTH];
    for &(a_plane, b_plane) in Scheme::BF16X3_6.pairs() {
        for pair in 0..HALF {
            let a = &WORDS[usize::from(a_plane) * PLANE + pair * WIDTH..][..WIDTH];
            let b = halves((3 + usize::from(b_plane)) * PLANE + j * HALF + pair);
            for (sum, word) in sums.iter_mut().zip(a) {
                let [even, odd] = [word << 16, word & !0xFFFF].map(f32::from_bits);
                *sum += even as i32 * b[0] + odd as i32 * b[1];
            }
        }
    }
    sums
}

/// Whether six products of three planes, with alpha and beta, are exactly right in every shape of
/// block, and leave alone what lies outside.
///
/// # Safety
/// The CPU has AMX and AVX-512, and permission has been given.
#[inline(never)]
pub(super) unsafe fn passes_known_answers() -> bool {
    // With strides of zero, every panel and unit of depth is the same one.
    let panels = |first: usize, lane| {
        let start = WORDS[first * PLANE..].as_ptr().cast();
        Panels { start, panel: 0, plane: PLANE, lane, step: 0 }
    };
    [HALF + 3, 5].into_iter().all(|cols| {
        let mut c: [f32; LDC * (HALF + 4)] = std::array::from_fn(|index| index as f32);
        let strip = Strip {
            rows: ROWS,
            cols,
            depth: UNITS * DEPTH_UNIT,
            a: panels(0, 1),
            b: panels(3, HALF),
            pairs: Scheme::BF16X3_6.pairs(),
            alpha: ALPHA as f32,
            beta: BETA as f32,
            c: c.as_mut_ptr(),
            ldc: LDC,
            ahead: Ahead::NOTHING,
            cold_c: false,
        };
        session(&mut || multiply::<Hardware>(&strip));
        c.chunks(LDC).enumerate().all(|(j, column)| {
            let sums = (j < cols).then(|| column_sums(j));
            column.iter().enumerate().all(|(i, &found)| {
                let old = (i + j * LDC) as i32;
                let new = |sums: &[i32; WIDTH]| ALPHA * UNITS as i32 * sums[i % WIDTH] + BETA * old;
                found == sums.as_ref().filter(|_| i < ROWS).map_or(old, new) as f32
            })
        })
    })
}
