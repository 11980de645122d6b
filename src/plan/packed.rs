//! The packed route: Goto's algorithm, for large FP32 products, structured operands and every scheme.

use super::blocks::{Blocks, MAX_KC, words};
use super::kernel_choice::KernelChoice;
use super::partition;
use super::request::{Cores, Request, Shape, Storage};
use crate::config::tuning::or_built_in;
use crate::kernels::K_STEP;
use crate::span::even_size;
use crate::{Isa, Profile, Side, Tuning};

/// Limits, in words, on a packed block of A and on a panel of B that is shared or private.
const MAX_A_WORDS: usize = 3 << 17;
const MAX_SHARED_B_WORDS: usize = 13 << 18;
const MAX_PRIVATE_B_WORDS: usize = 1 << 18;
/// An FP32 block with no larger a footprint stays in L2 as it is, and is not packed.
const IN_PLACE_WORDS: usize = 12 << 10;
/// The prefetch of the next block of A is spread over at most this many last micro-panels of B.
pub(crate) const PREFETCHING_PANELS: usize = 16;

/// How Goto's loops run a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PackedRoute {
    /// Whether a group of threads runs each partition and shares its panels of B, or one thread does.
    pub is_shared: bool,
    pub pack_a: bool,
    pub pack_b: bool,
    /// Whether the next block of A, the next micro-panel of B and the tile of C are prefetched.
    pub prefetch: [bool; 3],
}

/// Whether a Gram matrix is computed by half. That is faster from these sizes, and a scheme needs it
/// at every size to give a symmetric result.
pub(super) fn halves_gram(choice: &KernelChoice, request: &Request) -> bool {
    let Shape { n, k, .. } = request.shape;
    request.is_gram && (choice.scheme.is_some() || n >= 256 && k >= 48)
}

/// The kc for a product of depth `k`. It is the same for `vdpbf16ps` and the kernels that give its bits.
pub(crate) fn kc(choice: &KernelChoice, profile: &Profile, tuning: &Tuning, k: usize) -> usize {
    let planes = choice.planes(Side::Left).max(choice.planes(Side::Right));
    let built_in = match (choice.scheme, choice.kernel.isa) {
        (None, _) => profile.fp32_kc,
        // Each plane product is summed in FP32 over kc before it reaches FP64, so kc bounds the error.
        (_, Isa::Amx) if choice.has_fp64_sum() => 256,
        // The kernel keeps partial sums in L1, so a large kc costs no accuracy and saves visits to C.
        // A still larger kc shrinks mc, so B is reread faster than L3 supplies it.
        (_, Isa::Amx) if planes == 3 => (profile.bf16_kc * 3 / 4).min(profile.l2_kib / 2),
        (_, Isa::Amx) => profile.bf16_kc.min(profile.l2_kib * 3 / 4),
        _ if planes == 1 => profile.bf16_kc,
        _ => 768 / planes,
    };
    let k_step = if choice.scheme.is_some() { K_STEP } else { 8 };
    even_size(k, or_built_in(tuning.kc, built_in).min(MAX_KC), k_step)
}

impl PackedRoute {
    /// The route, the partition of one thread or group, and the blocks in it.
    pub(super) fn new(
        (choice, profile, tuning): (&KernelChoice, &Profile, &Tuning),
        request: &Request,
        cores: Cores,
    ) -> (Self, Shape, Blocks) {
        let (shape @ Shape { m, n, k }, kernel) = (request.shape, choice.kernel);
        let kc = kc(choice, profile, tuning, k);
        let depth = if choice.has_fp64_sum() { k } else { partition::depth(request, kc) };
        let is_shared = depth == k && partition::shares_packing(choice, shape);
        let part = match is_shared {
            true => partition::for_group(choice, shape, cores),
            false => partition::for_packing_thread(choice, request, depth, cores.threads),
        };

        let is_compact = |storage: Storage| {
            let fits_l2 = storage.is_col_major() && storage.footprint(kc) <= IN_PLACE_WORDS;
            fits_l2 && !storage.conflicts_in_l1(kc / 2)
        };
        let pack_a = choice.scheme.is_some() || !is_compact(request.a);
        // Each micro-panel of such a B meets too few tiles to pay for packing.
        let streams_b = request.b == Storage::RowMajor && part.m <= 6 * kernel.mr;
        let pack_b = choice.scheme.is_some() || !(is_compact(request.b) || streams_b);

        let fitting = |side, words| words / choice.panel_words(side, kc) * kernel.panel_dim(side);
        let outgrows_l2 = |rows: usize, cols| rows.saturating_mul(cols) > words(profile.l2_kib) / 2;
        // With a small n, reading A is much of the time, so the next block is prefetched. L2 must then
        // hold that, the packed block and its source, so mc shrinks.
        let prefetch_a = part.n <= 128 && outgrows_l2(part.m, k / 4);
        let mut mc = fitting(Side::Left, words(profile.a_kib) * if prefetch_a { 2 } else { 5 } / 5);
        if is_shared {
            // Threads that take the same block of A each pack it, so there should be one for each. The
            // blocks of a triangle differ in their work, so a few threads need more of them.
            let blocks = match cores.threads.div_ceil(m.div_ceil(part.m) * n.div_ceil(part.n)) {
                threads @ 2.. if request.triangular => (threads + threads / 8).max(8),
                threads @ 3.. => threads + threads / 8,
                _ => 0,
            };
            let min_mc = if kernel.isa == Isa::Amx { 128 } else { 64 };
            mc = part.m.checked_div(blocks).map_or(mc, |rows| mc.min(rows.max(min_mc)));
        }
        let mc = or_built_in(tuning.mc, mc).min(fitting(Side::Left, MAX_A_WORDS));
        let mc = even_size(part.m, mc, kernel.mr);

        let max_b_words = if is_shared { MAX_SHARED_B_WORDS } else { MAX_PRIVATE_B_WORDS };
        let nc = or_built_in(tuning.nc, fitting(Side::Right, words(profile.b_kib)));
        let nc = even_size(part.n, nc.min(fitting(Side::Right, max_b_words)), kernel.nr);

        let prefetch_b = outgrows_l2(if pack_b { mc + nc } else { nc }, kc);
        let prefetch = [prefetch_a, prefetch_b, outgrows_l2(part.m, part.n)];
        (Self { is_shared, pack_a, pack_b, prefetch }, part, Blocks { mc, nc, kc })
    }
}
