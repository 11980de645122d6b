//! Blocks for small and thin FP32 products, whose large operand is read once, where it lies.

use super::blocks::{Blocks, MAX_KC, words};
use super::partition;
use super::request::{Request, Shape, Storage};
use super::variant::{CUTTABLE, Variant};
use crate::config::tuning::or_built_in;
use crate::kernels::{DirectKernels, LINE};
use crate::span::even_size;
use crate::{Profile, Tuning};

/// The words that a small product may use on the stack.
pub(crate) const STACK_WORDS: usize = 6 << 10;
/// The most words in a packed block, and in a transposed block of C.
const MAX_BLOCK_WORDS: usize = 1 << 17;
const MAX_SUMS_WORDS: usize = 1 << 16;
/// Up to this depth a tile waits for its stores, and takes little longer than a call.
const SHALLOW: usize = 32;
/// The words of B and of C that stay in L1 and in L2 while rows of tiles cross them.
const ROW_WORDS: [usize; 2] = [8 << 10, 32 << 10];
/// The most multiply-adds for which no other variant could save the time of choosing it.
const TINY_TERMS: usize = 1 << 13;

/// Whether tiles of eight columns cover C with fewer loads of A than tiles of six, and no slivers.
#[inline(always)]
fn suits_wide_tiles(kernels: &DirectKernels, Shape { m, n, .. }: Shape) -> bool {
    let [high, low] = kernels.heights;
    2 * low > high && m > 2 * high && n <= 32 && n.div_ceil(8) < n.div_ceil(6)
}

/// Whether runs down C would be short, while B stays in L1 and C in L2 for runs across it.
#[inline(always)]
fn suits_rows(Shape { m, n, k }: Shape) -> bool {
    m <= 512 && m < 8 * n && n.saturating_mul(k) <= ROW_WORDS[0] && m * n <= ROW_WORDS[1]
}

/// Whether a small product is best left to one row of tiles, read in place. No costs are needed to
/// see that if it is tiny or fills its vectors.
#[inline(always)]
pub(super) fn is_one_row_of_tiles(kernels: &DirectKernels, request: &Request) -> bool {
    let Shape { m, n, k } = request.shape;
    let fills_vectors = m.wrapping_neg() & (kernels.lanes - 1) <= m / 3;
    let is_clear = m * n * k <= TINY_TERMS || fills_vectors && kernels.fringe_rows(m, n, k) == 0;
    let is_in_place = request.a.is_by_lanes()
        && request.has_contiguous_c
        && packs(kernels, Variant::PLAIN, request, request.shape) == [false; 2];
    m <= kernels.heights[0] && is_clear && is_in_place
}

/// Which of A and B are copied: because the kernel cannot read them, or reads them often enough to
/// gain from their being aligned, or spread over the sets of L1.
#[inline(always)]
fn packs(
    kernels: &DirectKernels,
    variant: Variant,
    oriented: &Request,
    Shape { m, n, k }: Shape,
) -> [bool; 2] {
    let Request { a, b, .. } = oriented;
    if variant.is_dots {
        return [*a != Storage::Depth || n >= 48 && k >= 64, *b != Storage::Depth];
    }
    let is_much_used = 2 * n >= 3 * kernels.heights[0] && a.reach(k) > 12 << 10;
    let gains = is_much_used || 4 * n > 3 * kernels.heights[0] && a.crowds_l1(k.min(128));
    [!a.is_by_lanes() && oriented.shape.m > 1 || gains, m > 32 && b.crowds_l1(k / 8)]
}

/// The words that one thread needs for A, for B and for C.
#[inline]
pub(crate) fn buffer_words(variant: Variant, blocks: &Blocks, cell: Shape) -> [usize; 3] {
    let words = |needed: bool, lanes: usize, depth: usize| {
        if needed { lanes.next_multiple_of(LINE) * depth } else { 0 }
    };
    let packed = |needed, lanes: usize| match variant.is_dots {
        true => words(needed, blocks.kc, lanes),
        false => words(needed, lanes, blocks.kc),
    };
    let sums = words(blocks.buffer_c, cell.m + LINE, cell.n);
    [packed(blocks.pack_a, blocks.mc), packed(blocks.pack_b, blocks.nc), sums]
}

/// The variant and the one block of a product that needs no more than the stack and L1.
#[inline(always)]
pub(super) fn small(kernels: &DirectKernels, request: &Request) -> Option<(Variant, Blocks)> {
    let variant = if is_one_row_of_tiles(kernels, request) {
        Variant::PLAIN
    } else {
        Variant::of(kernels, request)
    };
    let oriented = variant.orient(request);
    let [pack_a, pack_b] = packs(kernels, variant, &oriented, oriented.shape);
    let blocks = Blocks {
        pack_a,
        pack_b,
        buffer_c: variant.buffers_c(&oriented),
        wide_tiles: suits_wide_tiles(kernels, oriented.shape),
        by_rows: suits_rows(oriented.shape),
        ..Blocks::whole(oriented.shape)
    };
    let needed = buffer_words(variant, &blocks, oriented.shape);
    (needed.iter().sum::<usize>() <= STACK_WORDS).then_some((variant, blocks))
}

/// Whether arithmetic is so scarce that the hardware's prefetchers, given long runs, do best.
fn is_memory_bound(Shape { m, n, .. }: Shape) -> bool {
    m.min(n) <= 3
}

/// The depth of a block, before it is evened out. A thin product streams best in long runs of its
/// large operand.
fn depth(profile: &Profile, tuning: &Tuning, variant: Variant, oriented: &Request) -> usize {
    let Shape { m, n, k } = oriented.shape;
    let is_cold = m.max(n).saturating_mul(k) > words(profile.llc_kib);
    let built_in = match variant.is_dots {
        // All of A stays in L1.
        true if oriented.b == Storage::Depth && is_cold => (8 * MAX_KC / m).max(MAX_KC),
        true => MAX_KC,
        false if m.min(n) >= CUTTABLE => profile.fp32_kc.min(MAX_KC),
        // No more columns than the hardware can follow to their ends.
        false if is_cold && is_memory_bound(oriented.shape) && m >= 512 => 8,
        // Both operands are prefetched, and their next blocks compete for L2.
        false if m.max(n) <= 64 && is_cold => MAX_KC / 4,
        false if m.max(n) <= 64 => MAX_KC,
        false => MAX_KC / 2,
    };
    or_built_in(tuning.kc.min(MAX_KC), built_in)
}

/// The cell for `threads`, and the blocks in it.
pub(super) fn cut(
    (kernels, profile, tuning): (&DirectKernels, &Profile, &Tuning),
    variant: Variant,
    oriented: &Request,
    threads: usize,
) -> (Shape, Blocks) {
    let (Shape { m, n, k }, l2) = (oriented.shape, words(profile.l2_kib));
    let cell_depth = partition::cell_depth(oriented.shape, LINE);
    let kc = even_size(
        cell_depth,
        depth(profile, tuning, variant, oriented),
        if variant.is_dots { LINE } else { 8 },
    );
    let wide_tiles = suits_wide_tiles(kernels, oriented.shape);
    let [mr, nr] =
        if variant.is_dots { [12, 12] } else { [kernels.heights[usize::from(wide_tiles)], 24] };
    let mut cell = partition::cell([kernels.lanes, 6], oriented, cell_depth, threads);
    // The parts of a cut in k have contiguous columns.
    let buffer_c = variant.buffers_c(oriented) && cell_depth == k;
    if buffer_c {
        cell.n = cell.n.min(even_size(cell.n, 512, nr));
        cell.m = cell.m.min(even_size(cell.m, MAX_SUMS_WORDS / cell.n - 2 * LINE, mr));
    }
    let [pack_a, pack_b] = packs(kernels, variant, oriented, Shape { k: kc, ..cell });

    // The hardware's prefetchers do better than ours on an operand that is in the last-level cache,
    // unless it is read in short runs between long spells of arithmetic.
    let is_cold = |storage: Storage, lanes: usize, others: usize| {
        let least = match storage {
            Storage::Lanes { .. } if profile.needs_prefetch && others >= 32 => 2 * l2,
            Storage::Depth if k <= MAX_KC / 2 && others >= 128 => l2 / 2,
            _ => words(profile.llc_kib),
        };
        lanes.saturating_mul(k) > least && !is_memory_bound(oriented.shape)
    };
    let (prefetch_a, prefetch_b) = (is_cold(oriented.a, m, n), is_cold(oriented.b, n, m));
    let a_words = match cell.n {
        _ if variant.is_dots => l2 / 2,
        // B comes from beyond L2 for each block of A.
        cols if cols.saturating_mul(kc) > l2 / 4 => words(profile.a_kib) * 5 / 8,
        ..=8 if !prefetch_a => l2 / 2,
        // A shallow product waits for its stores, which go best down whole columns.
        _ if kc <= SHALLOW && !prefetch_a => l2 / 4,
        _ => (12 << 10).max(64 * kc),
    };
    let b_words = if prefetch_b && cell.m * kc <= a_words || pack_b {
        l2 / 8
    } else if !variant.is_dots && kc <= SHALLOW && cell.m <= 4 * mr {
        // Narrow enough for `suits_rows`.
        ROW_WORDS[0].min(ROW_WORDS[1] / cell.m * kc)
    } else {
        usize::MAX / 2
    };
    let lanes = |forced, words: usize, is_packed, [all, unit]: [usize; 2]| {
        let most = if is_packed {
            (MAX_BLOCK_WORDS / kc).saturating_sub(2 * LINE)
        } else {
            all.saturating_add(unit)
        };
        let size = even_size(all, or_built_in(forced, words / kc).min(most), unit);
        // A last vector does not deserve a block of its own.
        if all <= size + LINE && forced == 0 { all } else { size.min(all) }
    };
    // A shallow tile has no time to spare for prefetching C from the last-level cache.
    let warm_c = if kc < 96 { words(profile.llc_kib) } else { l2 } / 2;
    let nc = lanes(tuning.nc, b_words, pack_b, [cell.n, nr]);
    let blocks = Blocks {
        mc: lanes(tuning.mc, a_words, pack_a, [cell.m, mr]),
        nc,
        kc,
        pack_a,
        pack_b,
        buffer_c,
        wide_tiles,
        by_rows: suits_rows(Shape { m: cell.m, n: nc, k: kc }),
        prefetch_a,
        prefetch_b,
        prefetch_panel: false,
        prefetch_c: m.saturating_mul(n) > warm_c && !buffer_c,
    };
    (cell, blocks)
}
