//! The converted route: BF16 and complex products as FP32 products of converted blocks.

use super::blocks::{Blocks, MAX_KC};
use super::request::{Shape, Storage, TWO_THREAD_WORK};
use crate::kernels::LINE;
use crate::span::even_size;
use crate::{Mode, Options};

/// The words in a block of A, which stays in L2 beside a block of B.
const A_WORDS: usize = 24 << 10;
const B_WORDS: usize = 64 << 10;
/// Up to this n, reading A is most of the time.
const MAX_THIN_N: usize = 24;

/// Whether it beats the packed route for a BF16 product, on a CPU with no BF16 unit.
#[inline]
pub(crate) fn suits_bf16(
    options: &Options,
    Shape { m, n, k }: Shape,
    storage: [Storage; 2],
) -> bool {
    !matches!(options.mode, Mode::Split(_))
        && !storage.contains(&Storage::General)
        && m.min(n).min(k) <= 256
}

/// The blocks of the real product. They affect rounding, so they depend on nothing but its shape,
/// whether A is read by columns, and whether B is converted too.
#[inline]
pub(crate) fn blocks(
    shape @ Shape { m, n, k }: Shape,
    is_a_by_cols: bool,
    converts_b: bool,
) -> Blocks {
    if m | n | k < 1 << 10 && m * k <= A_WORDS && n * k <= B_WORDS {
        return for_two_threads(shape, Blocks { mc: m, nc: n, kc: k });
    }
    // A thin A streams best in long runs.
    let max_kc = match is_a_by_cols {
        true if n <= MAX_THIN_N => (A_WORDS / m.min(MAX_KC)).min(MAX_KC),
        false if n <= MAX_THIN_N => MAX_KC,
        _ => 384,
    };
    let kc = even_size(k, max_kc, 8).min(k);
    // An even number of blocks suits two threads, and does no harm to more.
    let cut = |all: usize, words: usize, multiple: usize| match all.div_ceil(words / kc) {
        1 => all,
        count => all.div_ceil(count.next_multiple_of(2)).next_multiple_of(multiple),
    };
    let mc = cut(m, A_WORDS, if is_a_by_cols || n > MAX_THIN_N { LINE } else { 12 });
    for_two_threads(shape, Blocks { mc, nc: if converts_b { cut(n, B_WORDS, 6) } else { n }, kc })
}

/// Halves a C that is one block, if it is work enough for two threads. Each then converts what it
/// multiplies, since a core is slow to read another's fresh copy. A cut in m shares cache lines of C.
#[inline]
fn for_two_threads(shape @ Shape { m, n, k }: Shape, blocks: Blocks) -> Blocks {
    match blocks {
        Blocks { mc, nc, .. } if (mc, nc) != (m, n) || shape.work() < TWO_THREAD_WORK => blocks,
        _ if m >= 2 * LINE && m * k > n * (k + 512) => {
            Blocks { mc: m.div_ceil(2).next_multiple_of(LINE), ..blocks }
        }
        _ if n >= 12 => Blocks { nc: n.div_ceil(2).next_multiple_of(6), ..blocks },
        _ => blocks,
    }
}

/// The threads that would speed the product up, if they were awake.
#[inline]
pub(crate) fn useful_threads(shape: Shape, thread_work: usize) -> usize {
    shape.work() / (1000 * thread_work)
}

/// The height and width of each task's part of C: whole blocks, and few so that B is seldom converted.
pub(crate) fn task_size(
    Shape { m, .. }: Shape,
    Blocks { mc, nc, .. }: Blocks,
    threads: usize,
) -> [usize; 2] {
    [m.div_ceil(mc).div_ceil(threads) * mc, nc]
}
