//! The direct route: FP32 products that read their larger operand once, from the caller's memory.

use super::blocks::{Blocks, MAX_KC, words};
use super::partition;
use super::request::{MAX_CACHED_C, Request, Shape, Storage};
use super::streaming::Streaming;
use super::variant::{MIN_CUTTABLE, Variant};
use crate::config::tuning::or_built_in;
use crate::kernels::{DirectKernels, LINE, padded_ld};
use crate::span::even_size;
use crate::{Profile, Tuning};

/// The most words in a packed block, and in a buffer for C.
const MAX_BLOCK_WORDS: usize = 1 << 17;
const MAX_C_WORDS: usize = 1 << 16;
/// Up to this kc, the stores to C bound the speed of a tile.
const SHALLOW_KC: usize = 32;
/// The words of B that stay in L1, and of C in L2, while tiles are taken row by row.
const BY_ROWS_B_WORDS: usize = 8 << 10;
const BY_ROWS_C_WORDS: usize = 96 << 10;
/// The most words of C whose tiles are taken row by row because beta is 0 and k is small.
const BY_ROWS_STORED_WORDS: usize = 128 << 10;

/// How the direct kernels run a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DirectRoute {
    pub variant: Variant,
    pub pack_a: bool,
    pub pack_b: bool,
    /// Whether a partition of C is summed in a column-major buffer.
    pub buffer_c: bool,
    /// Whether register tiles have eight columns instead of six, and so fewer rows.
    pub wide_tiles: bool,
    /// Whether tiles are taken row by row instead of column by column.
    pub by_rows: bool,
    /// Whether the next block of A, the next block of B and the next tile of C are prefetched.
    pub prefetch: [bool; 3],
    /// Whether the blocks are prefetched in the order of memory.
    pub streams: bool,
}

/// Whether the direct route beats the packed one.
pub(super) fn is_thin(kernels: &DirectKernels, request: &Request, threads: usize) -> bool {
    let Shape { m, n, k } = request.shape;
    // Small tiles gain from packing at smaller sizes. But if the threads are many or C is small, they do
    // better with a partition each than with shared panels. Both routes give these sizes the same bits,
    // unless k is long enough to be cut into partial sums.
    let suits_shared_panels = threads == 1 || threads <= 4 && m.saturating_mul(n) > MAX_CACHED_C;
    let packs_sooner = kernels.has_small_tiles() && suits_shared_panels && k / 16 < m.max(n);
    if request.triangular {
        return n <= if packs_sooner { 352 } else { 1024 } || k <= 48;
    }
    // A prepacked operand pays as soon as the other fills whole tiles.
    if request.prepacked {
        m.min(n) <= 8
    } else if packs_sooner {
        m <= 256 || n < MIN_CUTTABLE || k <= SHALLOW_KC
    } else {
        m.min(n) <= 256 || m.max(n) <= 768 || k <= SHALLOW_KC
    }
}

/// Whether eight columns a tile cover n in fewer tiles than six do, and so load A less often.
#[inline(always)]
fn suits_wide_tiles(kernels: &DirectKernels, Shape { m, n, .. }: Shape) -> bool {
    let [mr, wide_mr] = kernels.heights;
    2 * wide_mr > mr && m > 2 * mr && n <= 32 && n.div_ceil(8) < n.div_ceil(6)
}

/// Whether tiles are taken row by row, for which B must fit L1. Then A stays there too, and a kernel
/// call takes more tiles. But the hardware prefetches a C that is read only down long columns.
#[inline(always)]
fn suits_rows(kernels: &DirectKernels, Shape { m, n, k }: Shape, overwrites_c: bool) -> bool {
    let max_m = if kernels.has_small_tiles() { 224 } else { 512 };
    let is_short = || m <= max_m && m < 8 * n && (k <= SHALLOW_KC || m * n <= BY_ROWS_C_WORDS);
    let is_store_bound =
        overwrites_c && k <= SHALLOW_KC && n >= 36 && m * n <= BY_ROWS_STORED_WORDS;
    n.saturating_mul(k) <= BY_ROWS_B_WORDS && (is_store_bound || is_short())
}

/// Whether A and B are packed: because the kernel cannot read their storage, or reads them often
/// enough to gain from alignment and from fewer TLB and L1 conflict misses.
#[inline(always)]
pub(super) fn packs(
    kernels: &DirectKernels,
    variant: Variant,
    oriented: &Request,
    Shape { m, n, k }: Shape,
) -> [bool; 2] {
    let (Request { a, b, .. }, mr) = (oriented, kernels.heights[0]);
    if variant.is_dots {
        return [*a != Storage::RowMajor || n >= 48 && k >= 64, *b != Storage::RowMajor];
    }
    // A triangle uses each element half as often.
    let uses = if oriented.triangular && kernels.has_small_tiles() { n / 2 } else { n };
    let is_much_used = 2 * uses >= 3 * mr && a.footprint(k) > 12 << 10;
    let gains = is_much_used || 4 * n > 3 * mr && a.conflicts_in_l1(k.min(128));
    [!a.is_col_major() && oriented.shape.m > 1 || gains, m > 32 && b.conflicts_in_l1(k / 8)]
}

/// The largest kc. A thin product streams best in long runs of its large operand.
fn max_kc(
    (kernels, profile, tuning): (&DirectKernels, &Profile, &Tuning),
    variant: Variant,
    oriented: &Request,
) -> usize {
    let Shape { m, n, k } = oriented.shape;
    let is_cold = m.max(n).saturating_mul(k) > words(profile.llc_kib);
    let built_in = match variant.is_dots {
        // The m×kc block of A stays in L1. With few tiles, a block must be deep to pay for its call.
        true if oriented.b == Storage::RowMajor && (is_cold || n <= 8 || m <= 3) => {
            (8 * MAX_KC / m).max(MAX_KC)
        }
        true => MAX_KC,
        false if m.min(n) >= MIN_CUTTABLE => profile.fp32_kc.min(MAX_KC),
        // Each column of A is a stream, and the hardware follows only a few at once.
        false if is_cold && oriented.shape.is_memory_bound() && m >= 512 => 8,
        false if let Some(streaming) = Streaming::new((kernels, profile), variant, oriented) => {
            streaming.max_kc()
        }
        // Small tiles share the cache lines of a strided operand, which must stay in L1 between them.
        false
            if kernels.has_small_tiles()
                && oriented.a.is_col_major()
                && (m >= 256 && n <= 20
                    || oriented.triangular && oriented.b.is_col_major() && m > 32) =>
        {
            128
        }
        // Both operands are prefetched, and their next blocks compete for L2. But the rows that are
        // transposed for small tiles must be long.
        false
            if m.max(n) <= 64
                && is_cold
                && (oriented.a.is_col_major() || !kernels.has_small_tiles()) =>
        {
            MAX_KC / 4
        }
        false if m.max(n) <= 64 => MAX_KC,
        false => MAX_KC / 2,
    };
    or_built_in(tuning.kc.min(MAX_KC), built_in)
}

impl DirectRoute {
    /// For a product that is one block, and in cache.
    #[inline(always)]
    pub(super) fn in_one_block(
        kernels: &DirectKernels,
        variant: Variant,
        oriented: &Request,
    ) -> Self {
        let [pack_a, pack_b] = packs(kernels, variant, oriented, oriented.shape);
        Self {
            variant,
            pack_a,
            pack_b,
            buffer_c: variant.buffers_c(oriented),
            wide_tiles: suits_wide_tiles(kernels, oriented.shape),
            by_rows: suits_rows(kernels, oriented.shape, oriented.overwrites_c),
            prefetch: [false; 3],
            streams: false,
        }
    }

    /// The route, the partition of one of `threads`, and the blocks in it.
    pub(super) fn new(
        (kernels, profile, tuning): (&DirectKernels, &Profile, &Tuning),
        variant: Variant,
        oriented: &Request,
        threads: usize,
    ) -> (Self, Shape, Blocks) {
        let (Shape { m, n, k }, [l2, llc]) =
            (oriented.shape, [profile.l2_kib, profile.llc_kib].map(words));
        // Threads can share out a strip of dot products, and so spare a small product the partial sums.
        let is_strip = variant.is_dots
            && !oriented.triangular
            && n >= 24
            && oriented.shape.multiply_adds() < 1 << 21;
        let depth = if is_strip { k } else { partition::depth(oriented, LINE) };
        let k_step = if variant.is_dots { LINE } else { 8 };
        let kc = even_size(depth, max_kc((kernels, profile, tuning), variant, oriented), k_step);
        let wide_tiles = suits_wide_tiles(kernels, oriented.shape);
        // Multiples of every width of tile that the variant uses.
        let [mr, nr] =
            if variant.is_dots { [12, 12] } else { [kernels.heights[usize::from(wide_tiles)], 24] };
        let mut part =
            partition::for_thread([kernels.lanes, 6], oriented.shape, false, depth, threads);
        let streaming = Streaming::new((kernels, profile), variant, oriented);
        let streams = streaming.is_some();
        let shares_lines = streaming.is_some_and(|it| it.shares_lines_of_c(part, kc));
        // Partial sums over k go to column-major buffers anyway.
        let buffer_c = (variant.buffers_c(oriented) || shares_lines) && depth == k;
        if buffer_c {
            part.n = part.n.min(even_size(part.n, 512, nr));
            part.m = part.m.min(even_size(part.m, MAX_C_WORDS / part.n - 2 * LINE, mr));
        }
        let [pack_a, pack_b] = packs(kernels, variant, oriented, Shape { k: kc, ..part });
        let pack_a = pack_a && !streaming.is_some_and(Streaming::reads_a_in_place);

        // The hardware's prefetchers do better than ours on an operand in the last-level cache, unless
        // it is read in short runs with much arithmetic between them.
        let prefetches = |storage: Storage, rows: usize, uses: usize| {
            let min_words = match storage {
                Storage::ColMajor { .. } if profile.needs_prefetch && uses >= 32 => 2 * l2,
                Storage::RowMajor if k <= MAX_KC / 2 && uses >= 128 => l2 / 2,
                _ if uses < 32 => llc * 3 / 2,
                _ => llc,
            };
            rows.saturating_mul(k).max(storage.footprint(k)) > min_words
                && !oriented.shape.is_memory_bound()
        };
        let [prefetch_a, prefetch_b] = match streaming {
            Some(streaming) => streaming.prefetches(profile, part),
            None => [prefetches(oriented.a, m, n), prefetches(oriented.b, n, m)],
        };
        // Small tiles at a small kc gain more from a small mc than they lose by reading B from beyond L2.
        let max_b_words = if kernels.has_small_tiles() && kc <= 64 { l2 } else { l2 / 2 };
        let a_words = match part.n {
            _ if variant.is_dots || streams => l2 / 2,
            // For a triangular C, A is packed as one panel, so a small mc keeps its columns close.
            cols if oriented.triangular && pack_a && kc > 16 && cols * kc <= max_b_words => {
                (4 * LINE * kc).max(if kernels.has_small_tiles() { 8 << 10 } else { 0 })
            }
            // B comes from beyond L2 for each block of A, so the blocks should be few.
            cols if cols.saturating_mul(kc) > l2 / 4 => words(profile.a_kib) * 5 / 8,
            ..=8 if !prefetch_a => l2 / 2,
            // The stores to C go fastest down long columns.
            _ if kc <= SHALLOW_KC && !prefetch_a => l2 / 4,
            _ => (12 << 10).max(64 * kc),
        };
        let b_words = if streams {
            l2 / 2
        } else if prefetch_b && part.m * kc <= a_words || pack_b {
            l2 / 8
        } else if !variant.is_dots && kc <= SHALLOW_KC && part.m <= 8 * mr {
            // Narrow enough for `suits_rows`.
            BY_ROWS_B_WORDS.min(BY_ROWS_C_WORDS / part.m * kc)
        } else {
            usize::MAX / 2
        };
        let block_size = |forced, words: usize, is_packed, [all, multiple]: [usize; 2]| {
            let max = if is_packed {
                (MAX_BLOCK_WORDS / kc).saturating_sub(2 * LINE)
            } else {
                all.saturating_add(multiple)
            };
            let size = even_size(all, or_built_in(forced, words / kc).min(max), multiple);
            // A remainder of one vector joins the block before it.
            if all <= size + LINE && forced == 0 { all } else { size.min(all) }
        };
        let mc = block_size(tuning.mc, a_words, pack_a, [part.m, mr]);
        let nc = block_size(tuning.nc, b_words, pack_b, [part.n, nr]);
        // At a small kc, prefetching C costs more than it saves unless C comes from main memory.
        // Otherwise it costs nothing, and even a C that would fit L2 may not be there yet.
        let cached_c_words = match kc {
            _ if kernels.has_small_tiles() && kc.min(k) < 2 * SHALLOW_KC => 2 * llc,
            SHALLOW_KC.. => l2 / 8,
            _ => llc / 2,
        };
        let prefetch = [prefetch_a, prefetch_b, m.saturating_mul(n) > cached_c_words && !buffer_c];
        let by_rows = !streams
            && suits_rows(kernels, Shape { m: part.m, n: nc, k: kc }, oriented.overwrites_c);
        let route =
            Self { variant, pack_a, pack_b, buffer_c, wide_tiles, by_rows, prefetch, streams };
        (route, part, Blocks { mc, nc, kc })
    }

    /// The same for a product of a batch that comes from beyond the caches, if its small tiles can prefetch
    /// the next product as they go. The bits are the same.
    pub(super) fn in_cold_batch(self) -> Option<Self> {
        let can_stream = !self.variant.is_dots && !self.variant.is_interleaved;
        can_stream.then_some(Self { prefetch: [true, true, !self.buffer_c], streams: true, ..self })
    }

    /// The words that one thread needs for A, for B and for its partition of C.
    #[inline]
    pub fn buffer_words(&self, Blocks { mc, nc, kc }: Blocks, [m, n]: [usize; 2]) -> [usize; 3] {
        let packed = |needed, rows: usize| match (needed, self.variant.is_dots) {
            (false, _) => 0,
            (true, true) => kc.next_multiple_of(LINE) * rows,
            (true, false) => padded_ld(rows) * kc,
        };
        let c = if self.buffer_c { padded_ld(m) * n } else { 0 };
        [packed(self.pack_a, mc), packed(self.pack_b, nc), c]
    }
}
