//! The typed route: small and thin complex and BF16 products, which read their operands in place.

use super::blocks::{Blocks, words};
use super::partition::for_thread;
use super::request::{Shape, Storage};
use super::variant::Variant;
use crate::kernels::typed::{TypedPrefetch, TypedSizes};
use crate::kernels::{Cpu, K_STEP};
use crate::span::even_size;
use crate::{Isa, Mode, Options, Profile};

/// The bytes of copies that may go on the stack.
pub(crate) const STACK_BYTES: usize = 16 << 10;

/// The most bytes in a packed block of B.
const MAX_B_BYTES: usize = 1 << 20;

/// How the typed kernels run a product. All but the variant is as they see it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TypedRoute {
    pub variant: Variant,
    pub pack_a: bool,
    pub pack_b: bool,
    /// Whether C is summed in a column-major buffer.
    pub buffer_c: bool,
    pub prefetch: TypedPrefetch,
    pub blocks: Blocks,
}

/// A product of elements of `bytes` each.
#[derive(Clone, Copy)]
pub(crate) struct TypedRequest {
    pub shape: Shape,
    pub a: Storage,
    pub b: Storage,
    pub has_contiguous_c: bool,
    pub bytes: usize,
}

impl TypedRequest {
    #[inline(always)]
    fn transposed(&self) -> Self {
        let Shape { m, n, k } = self.shape;
        Self {
            shape: Shape { m: n, n: m, k },
            a: self.b,
            b: self.a,
            has_contiguous_c: false,
            ..*self
        }
    }
}

/// Whether a BF16 product is faster in place than on the packed route. AMX is so much faster than
/// `vdpbf16ps` that it pays for packing unless memory or the call itself bounds the time.
#[inline(always)]
pub(crate) fn suits_bf16(cpu: &Cpu, options: &Options, shape @ Shape { m, n, k }: Shape) -> bool {
    match cpu.isa().min(options.kernel) {
        // Naming a scheme asks for the same bits on every kernel, which only the packed route gives.
        _ if matches!(options.mode, Mode::Split(_)) => false,
        Isa::Amx => m.min(n) <= 4 || shape.multiply_adds() <= 32 * 32 * 32,
        // The packed route pads k to a whole step.
        _ if k <= K_STEP => true,
        _ => m.min(n) <= 192 || m.max(n) <= 512 || k <= 256 && m.saturating_mul(n) <= 3 << 19,
    }
}

/// The threads that would speed a product up, if they were awake.
#[inline(always)]
pub(crate) fn useful_threads(sizes: &TypedSizes, shape: Shape, thread_work: usize) -> usize {
    // A complex multiply-add is four real ones, and a BF16 one is half of one. The visits to complex
    // elements count twice.
    let visits = (shape.work() - shape.multiply_adds()).saturating_mul(sizes.instructions);
    let products = shape.multiply_adds().saturating_mul(sizes.instructions * sizes.instructions);
    let work = (products >> (sizes.k_step - 1)).saturating_add(visits);
    if work < 2000 * thread_work { 1 } else { work / (1000 * thread_work) }
}

/// The height and width of each thread's blocks of C.
pub(crate) fn partition(mr: usize, shape: Shape, threads: usize) -> [usize; 2] {
    let Shape { m, n, .. } = for_thread([mr / 2, 6], shape, false, shape.k, threads);
    [m, n]
}

// Costs, in halves of a cycle, which is the time of one vector multiply-add.
/// Setting up a copy.
const COPY_CALL: u64 = 60;
/// Adding up the lanes of one real dot product, and storing it.
const REDUCTION: u64 = 5;

#[inline(always)]
fn capped(Shape { m, n, k }: Shape) -> [u64; 3] {
    [m, n, k].map(|size| size.min(1 << 18) as u64)
}

/// `size` / `step`, rounded up, for a power of two.
#[inline(always)]
fn steps(size: u64, step: usize) -> u64 {
    (size + step as u64 - 1) >> step.trailing_zeros()
}

#[inline(always)]
fn outer_cost(sizes: &TypedSizes, request: &TypedRequest) -> u64 {
    let ([m, n, k], instructions) = (capped(request.shape), sizes.instructions as u64);
    let (vectors, k) = (steps(m, sizes.vector_rows), steps(k, sizes.k_step));
    // It takes eight accumulators to hide the latency, and with one vector each needs a load.
    let per_step = (vectors * n * instructions + if vectors == 1 { n / 2 } else { 0 }).max(8);
    let copy_a =
        if request.a.is_col_major() { 0 } else { COPY_CALL + vectors * k * sizes.transpose_cost };
    let packs_b = sizes.needs_row_major_b && request.b != Storage::RowMajor;
    let copy_b = if packs_b { COPY_CALL + steps(n, sizes.vector_rows) * k * 3 } else { 0 };
    let copy_c = if request.has_contiguous_c { 0 } else { COPY_CALL + 3 * m * n };
    per_step * k + 3 * vectors * n * instructions + copy_a + copy_b + copy_c
}

#[inline(always)]
fn dots_cost(sizes: &TypedSizes, request: &TypedRequest) -> u64 {
    let [m, n, k] = capped(request.shape);
    let copy =
        |storage, rows| if storage == Storage::RowMajor { 0 } else { COPY_CALL + 2 * rows * k };
    let per_element =
        (steps(k, sizes.vector_depth) * 9 / 8 + REDUCTION) * sizes.instructions as u64;
    m * n * per_element + copy(request.a, m) + copy(request.b, n)
}

/// The rows in a tile that reads A in place. If it interleaves the steps along k as it does so, fewer
/// and wider tiles should cover n.
#[inline(always)]
fn height_in_place(sizes: &TypedSizes, n: usize) -> usize {
    match sizes.widths {
        _ if sizes.k_step == 1 => sizes.mr,
        [_, _, _, narrow, ..] if n <= narrow => sizes.mr,
        [_, _, wide, ..] if n <= wide => 3 * sizes.vector_rows,
        _ => 2 * sizes.vector_rows,
    }
}

/// The kernels for a product so small that planning it would take longer than they can lose.
#[derive(Clone, Copy)]
pub(crate) enum TinyTyped {
    Outer,
    /// Outer products, after a row-major A has been packed on the stack.
    Packing,
    Dots,
}

/// The most elements of the A that [`TinyTyped::Packing`] copies.
pub(crate) const TINY_ELEMENTS: usize = 512;

#[inline(always)]
pub(crate) fn tiny(sizes: &TypedSizes, request: &TypedRequest) -> Option<TinyTyped> {
    let (Shape { m, n, k }, has_row_major_b) = (request.shape, request.b == Storage::RowMajor);
    if m | n | k >= 1 << 8 || !request.has_contiguous_c {
        return None;
    }
    let reads_b = has_row_major_b || !sizes.needs_row_major_b;
    // Another variant can save at most the work of the idle lanes.
    let is_brief = || {
        let idle = m.wrapping_neg() & (sizes.vector_rows - 1);
        sizes.has_small_tiles()
            && (n * (k + 4) <= 128 || idle <= m / 3 && m * n * (k + 4) <= 8 << 10)
    };
    match request.a {
        Storage::ColMajor { .. } if reads_b => (m <= sizes.mr && n * (k + 4) <= 128 * sizes.k_step
            || is_brief())
        .then_some(TinyTyped::Outer),
        Storage::RowMajor if has_row_major_b && m * n <= if k < 8 { 16 } else { 24 } => {
            Some(TinyTyped::Dots)
        }
        Storage::RowMajor if reads_b && sizes.has_small_tiles() => {
            let fits = m.next_multiple_of(sizes.mr) * k <= TINY_ELEMENTS;
            (fits && is_brief()).then_some(TinyTyped::Packing)
        }
        _ => None,
    }
}

impl TypedRoute {
    #[inline(always)]
    pub fn new(sizes: &TypedSizes, profile: &Profile, request: &TypedRequest) -> Self {
        let Shape { m, n, .. } = request.shape;
        let transposed = request.transposed();
        let (plain, swapped) = (outer_cost(sizes, request), outer_cost(sizes, &transposed));
        let is_dots = dots_cost(sizes, request) < plain.min(swapped);
        // Dot products read A once, so it should be the larger operand.
        let variant = Variant {
            is_dots,
            is_transposed: if is_dots { n > m } else { swapped < plain },
            ..Variant::OUTER
        };
        let TypedRequest { shape: Shape { m, n, k }, a, b, has_contiguous_c, bytes } =
            if variant.is_transposed { transposed } else { *request };
        let [l2_bytes, llc_bytes] = [profile.l2_kib, profile.llc_kib].map(|kib| 4 * words(kib));
        let [a_bytes, c_bytes] = [k, n].map(|cols| m.saturating_mul(cols).saturating_mul(bytes));
        let fit = |all: usize, max: usize, multiple: usize| {
            if all <= max { all } else { even_size(all, max, multiple) }
        };
        if is_dots {
            // A block of B stays in L2, and in L1 if it has few columns.
            let (kc, pack_a, pack_b) =
                (fit(k, 8192 / bytes, 32), a != Storage::RowMajor, b != Storage::RowMajor);
            let blocks = Blocks { mc: if pack_a { m.min(16) } else { m }, nc: fit(n, 48, 12), kc };
            let prefetch = match a_bytes > llc_bytes && !pack_a {
                true => TypedPrefetch::NextRows,
                false => TypedPrefetch::Nothing,
            };
            return Self { variant, pack_a, pack_b, buffer_c: false, prefetch, blocks };
        }
        // A row of tiles keeps its part of A in L1 or L2, and a block of B stays in L2. If each tile is
        // much of the work, A comes in short rows from many columns, whose pages the TLB must cover.
        let is_streaming = n <= 12 && m > 4 * sizes.mr;
        // A small tile takes one cache line of each column, and the hardware follows only a few columns.
        let streams_columns = is_streaming && sizes.has_small_tiles() && a_bytes > llc_bytes;
        // With so few steps in a tile, prefetching C costs more than it saves unless C comes from main
        // memory. A complex tile's own update takes longer.
        let cached_c_bytes =
            if k < 16 && sizes.instructions == 1 { llc_bytes / 2 } else { l2_bytes };
        let prefetch = match a_bytes {
            _ if streams_columns && a.is_col_major() => TypedPrefetch::NextBlock,
            _ if a_bytes > llc_bytes => TypedPrefetch::NextRows,
            _ if a_bytes > l2_bytes / 2 || c_bytes > cached_c_bytes => TypedPrefetch::NextSteps,
            _ => TypedPrefetch::Nothing,
        };
        let max_kc = match is_streaming {
            true if streams_columns => 16,
            true => 512 / bytes.min(4),
            false => 2048 / bytes,
        };
        let kc = fit(k, max_kc * if m <= sizes.mr { 2 } else { 1 }, 2);
        let in_words = |storage| match storage {
            Storage::ColMajor { ld } => Storage::ColMajor { ld: ld.saturating_mul(bytes) / 4 },
            other => other,
        };
        // In place, each tile would interleave the steps along k again.
        let is_slow_in_place = sizes.k_step > 1 || in_words(a).footprint(kc) > 12 << 10;
        let pack_a = !a.is_col_major()
            || n >= 48 && is_slow_in_place
            || n >= 24 && in_words(a).conflicts_in_l1(kc);
        // In place, a wide column-major Bᵀ would miss the cache at each step along k. Packing streams it.
        let is_cold_b =
            b.is_col_major() && n > 32 && n.saturating_mul(k).saturating_mul(bytes) > llc_bytes;
        let pack_b = is_cold_b
            || sizes.needs_row_major_b && b != Storage::RowMajor
            || m > 2 * sizes.mr && in_words(b).conflicts_in_l1(kc / 8);
        // Tiles read a row-major Bᵀ slowly and in order, so that may come from the last-level cache.
        let b_bytes =
            if b == Storage::RowMajor && !pack_b { 2 * l2_bytes } else { l2_bytes * 3 / 8 };
        let is_one_block = n <= 512 && n * kc * bytes <= b_bytes.min(MAX_B_BYTES);
        let max_b_bytes = if pack_b { b_bytes.min(MAX_B_BYTES) } else { b_bytes };
        let nc = if is_one_block { n } else { fit(n, (max_b_bytes / bytes / kc).min(512), 24) };
        let mc = if sizes.has_small_tiles() && kc <= 64 {
            m.min((1024 / kc).clamp(64, 256) & !15)
        } else if pack_a || m <= sizes.mr {
            m.min(sizes.mr)
        } else {
            height_in_place(sizes, n)
        };
        let blocks = Blocks { mc, nc, kc };
        Self { variant, pack_a, pack_b, buffer_c: !has_contiguous_c, prefetch, blocks }
    }

    /// The bytes for the copies of A, of B and of C, each in whole cache lines.
    #[inline(always)]
    pub fn buffer_bytes(&self, element: usize, sum: usize) -> [usize; 3] {
        let Blocks { mc, nc, kc } = self.blocks;
        let bytes = |needed, rows: usize, cols: usize, size: usize| {
            if needed { (rows.next_multiple_of(16) * cols * size).next_multiple_of(64) } else { 0 }
        };
        let kc = kc.next_multiple_of(2);
        [
            bytes(self.pack_a, mc, kc, element),
            bytes(self.pack_b, nc, kc, element),
            bytes(self.buffer_c, mc, nc, sum),
        ]
    }
}
