//! Cache blocks, and which operands are worth packing.

use super::{CACHED_ELEMENTS, Request, Route, Shape, Storage};
use crate::kernels::{Cpu, DEPTH_UNIT, LINE};
use crate::span::even_size;
use crate::{Isa, Side, Tuning};

/// The largest `kc`, for which the reserve workspace still holds a panel of each operand.
const MAX_KC: usize = 1024;
/// Limits, in words, on a packed block of A and on a panel of B that is shared or private.
const MAX_A_WORDS: usize = 3 << 17;
const MAX_SHARED_B_WORDS: usize = 3 << 20;
const MAX_PRIVATE_B_WORDS: usize = 1 << 18;
/// The columns of a B that is read once, in place, that are followed to their ends together.
const STREAMED_COLS: usize = 48;
/// Against so few columns, blocks of A that are this shallow are read in place at any stride.
const FEW_COLS: usize = 24;
const SHALLOW: usize = 32;
/// The depth of an FP32 block, unless the product is thin.
const USUAL_KC: usize = 384;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub mc: usize,
    pub nc: usize,
    pub kc: usize,
    pub pack_a: bool,
    pub pack_b: bool,
    /// Whether nothing needs prefetching, so that one call of the kernel takes a whole row of tiles.
    pub is_short: bool,
    /// What is prefetched during the multiplication: the next block of each source, the next
    /// micro-panel of B, and the tile of C.
    pub prefetch_a: bool,
    pub prefetch_b: bool,
    pub prefetch_panel: bool,
    pub prefetch_c: bool,
}

fn tuned(chosen: usize, built_in: usize) -> usize {
    if chosen == 0 { built_in } else { chosen }
}

/// The depth of a block. It decides where sums are rounded, so it owes nothing to the threads, and
/// is the same for `vdpbf16ps` and everything that stands in for it.
pub(crate) fn depth(route: &Route, tuning: &Tuning, request: &Request) -> usize {
    let planes = route.planes(Side::Left).max(route.planes(Side::Right));
    let (built_in, unit) = match (route.scheme, route.kernel.isa) {
        // A plane product that is collected in FP64 is summed in FP32 over the whole block.
        (Some(_), Isa::Amx) if route.has_fp64_sum() => (256, DEPTH_UNIT),
        // The kernel adds up shorter sums in L1. A deep block spares memory the traffic of C.
        (Some(_), Isa::Amx) => (if planes == 3 { 768 } else { MAX_KC }, DEPTH_UNIT),
        (Some(_), _) if planes == 1 => (MAX_KC, DEPTH_UNIT),
        (Some(_), _) => (768 / planes, DEPTH_UNIT),
        (None, _) => (fp32_depth(route, request), 8),
    };
    even_size(request.shape.k, tuned(tuning.kc, built_in).min(MAX_KC), unit)
}

/// A thin product waits for its large operand, which streams best in long contiguous runs.
fn fp32_depth(route: &Route, request: &Request) -> usize {
    let Shape { m, n, k } = request.shape;
    let is_streamed = m.min(n) <= 64 && m.max(n).saturating_mul(k) > CACHED_ELEMENTS;
    match (request.a, request.b) {
        _ if !is_streamed || request.prepacked => USUAL_KC,
        (Storage::Depth, Storage::Depth) => MAX_KC,
        _ if route.outruns_memory => USUAL_KC,
        (Storage::Lanes { .. }, _) if m >= 512 && n <= FEW_COLS => SHALLOW,
        (Storage::Lanes { .. }, _) if m >= 512 && n <= 48 => 128,
        _ => USUAL_KC,
    }
}

impl Blocks {
    /// Blocks for one loop nest over `cell`, which `sharers` threads run together if it is shared.
    pub fn new(
        cpu: &Cpu,
        tuning: &Tuning,
        route: &Route,
        request: &Request,
        cell: Shape,
        sharers: Option<usize>,
    ) -> Self {
        let kc = depth(route, tuning, request);
        let (mr, nr) = (route.kernel.mr, route.kernel.nr);
        let lanes_in =
            |side, words: usize| words / route.panel_words(side, kc) * route.kernel.width(side);
        let l2 = cpu.profile.l2_kib * 1024 / size_of::<f32>();
        let outgrows_l2 = |rows: usize, cols: usize| rows.saturating_mul(cols) > l2 / 2;
        let (pack_a, pack_b) = (packs_a(route, request, kc), packs_b(route, request, cell, kc));

        // With a high tile, the hardware keeps ahead of deep blocks that are read in place.
        let needs_help = |packed: bool| {
            packed || kc <= SHALLOW || !streams_from_l2(route) || route.outruns_memory
        };
        // Where reading A takes a good part of the time, the next block is fetched meanwhile. L2
        // then has to hold that, the packed block and the last block's source.
        let is_fast = route.kernel.isa == Isa::Amx;
        let fits_cache = |lanes: usize| lanes.saturating_mul(request.shape.k) <= CACHED_ELEMENTS;
        let is_cached = fits_cache(if route.outruns_memory { request.shape.m } else { 2 * cell.m });
        let prefetch_a =
            !is_cached && needs_help(pack_a) && cell.n <= if is_fast { 1024 } else { 128 };
        let a_words = match (walks_a(route, request), prefetch_a) {
            (true, _) => mr * USUAL_KC,
            (false, true) => l2 / 5,
            (false, false) => l2 / 2,
        };
        let mut mc = lanes_in(Side::Left, a_words);
        // Threads that meet the same block each pack it, so many threads want many blocks.
        while mc > 64
            && sharers
                .is_some_and(|threads| threads > 2 && cell.m.div_ceil(mc) * cell.n < 256 * threads)
        {
            mc /= 2;
        }
        let mc = even_size(cell.m, tuned(tuning.mc, mc).min(lanes_in(Side::Left, MAX_A_WORDS)), mr);

        let b_is_used_once = cell.m <= mc && route.scheme.is_none() && sharers.is_none();
        let most = match (pack_b, sharers) {
            (false, _) => cell.n + nr,
            (true, None) => lanes_in(Side::Right, MAX_PRIVATE_B_WORDS),
            (true, Some(_)) => lanes_in(Side::Right, MAX_SHARED_B_WORDS),
        };
        let nc = match b_is_used_once {
            true if pack_b => lanes_in(Side::Right, l2 / 2),
            true if cell.k <= kc || request.b != Storage::Depth || route.outruns_memory => most,
            // Each group of columns packs A anew.
            true if pack_a => 8 * STREAMED_COLS,
            true => STREAMED_COLS,
            false => most,
        };
        let nc = even_size(cell.n, tuned(tuning.nc, nc).min(most), nr);

        let prefetch_panel =
            outgrows_l2(nc, kc) || pack_b && outgrows_l2(mc + nc, kc) && !b_is_used_once;
        let prefetch_b = b_is_used_once
            && needs_help(pack_b)
            && outgrows_l2(cell.n, request.shape.k)
            && !prefetch_panel;
        let prefetch_c = outgrows_l2(cell.m, cell.n);
        // The short kernel prefetches nothing.
        let would_starve = route.outruns_memory && !(is_cached && fits_cache(request.shape.n));
        let is_low = cell.m <= route.routines.short_rows.min(mr);
        let Shape { m, n, k } = request.shape;
        let fits_l2 = !outgrows_l2(m.saturating_add(k), n.saturating_add(k));
        let is_short = route.scheme.is_none() && !pack_b && (is_low && !would_starve || fits_l2);
        Self {
            mc,
            nc,
            kc,
            pack_a,
            pack_b,
            is_short,
            prefetch_a,
            prefetch_b,
            prefetch_panel,
            prefetch_c,
        }
    }
}

/// Whether A meets so few columns that a copy would take much of the time. It is then read in place,
/// one row of tiles at a time.
fn walks_a(route: &Route, request: &Request) -> bool {
    let Shape { m, n, k } = request.shape;
    let Storage::Lanes { stride } = request.a else { return false };
    // At a round stride a deep block overflows its L2 sets, and is fetched anew for each strip.
    let most_cols = if stride % 512 == 0 && k > 128 { 48 } else { 128 };
    route.outruns_memory && n <= most_cols && m.saturating_mul(k) > CACHED_ELEMENTS / 8
}

/// Whether a tile is so high that its operands come from L2 even when packed. Packing then gains
/// little as long as the caller's own columns stay there.
pub(super) fn streams_from_l2(route: &Route) -> bool {
    route.kernel.mr >= 4 * LINE
}

/// Whether `depth` lines that are `stride` words apart overflow their L1 sets, as at a round stride.
#[inline]
pub(crate) fn crowds_l1(stride: usize, depth: usize) -> bool {
    const WAY_WORDS: usize = 1024;
    depth << (stride | WAY_WORDS).trailing_zeros() > 8 * WAY_WORDS
}

/// A is read in place while it fits the cache that the kernel streams it from, or if it is in any
/// cache and meets too few columns to repay a copy.
fn packs_a(route: &Route, request: &Request, kc: usize) -> bool {
    match request.a {
        _ if walks_a(route, request) => false,
        Storage::Lanes { stride } if route.scheme.is_none() => {
            let Shape { m, n, k } = request.shape;
            let is_barely_reused = n <= 2 * route.kernel.nr
                && m.saturating_mul(k) <= CACHED_ELEMENTS
                || n <= FEW_COLS && kc <= SHALLOW;
            let most = if streams_from_l2(route) { 64 << 10 } else { 12 << 10 };
            // Loads that straddle lines are dear when B's strip competes for L1.
            let straddles = stride % LINE != 0 && matches!(request.b, Storage::Lanes { .. });
            let repays = route.outruns_memory && m.min(n) >= 128;
            let most = if straddles && repays { most / 3 } else { most };
            stride.saturating_mul(kc) > most && !is_barely_reused
        }
        _ => true,
    }
}

/// B is broadcast value by value, so it can stay in place as long as its strip stays in cache.
fn packs_b(route: &Route, request: &Request, cell: Shape, kc: usize) -> bool {
    match request.b {
        _ if route.scheme.is_some() => true,
        Storage::Depth => cell.m > if streams_from_l2(route) { 768 } else { 384 },
        Storage::Lanes { stride } if streams_from_l2(route) && cell.m <= 768 => {
            stride.saturating_mul(kc) > 128 << 10
        }
        Storage::Lanes { stride } => {
            // A few rows of tiles do not repay a copy. A single one does, as it prefetches nothing.
            let is_low = (route.kernel.mr + 1..=64).contains(&request.shape.m);
            let most = if is_low { 128 << 10 } else { 48 << 10 };
            stride.saturating_mul(kc) > most || crowds_l1(stride, kc / 2)
        }
        Storage::Other => true,
    }
}
