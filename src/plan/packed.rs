//! Blocks for the packed loop nest, which serves large FP32 products and every scheme.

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
/// An FP32 block that spans no more words stays in L2 where it lies, and is not packed.
const IN_PLACE_WORDS: usize = 12 << 10;

/// The depth of a block, which is the same for `vdpbf16ps` and everything that stands in for it.
pub(crate) fn depth(choice: &KernelChoice, profile: &Profile, tuning: &Tuning, k: usize) -> usize {
    let planes = choice.planes(Side::Left).max(choice.planes(Side::Right));
    let built_in = match (choice.scheme, choice.kernel.isa) {
        (None, _) => profile.fp32_kc,
        // A plane product that is collected in FP64 is summed in FP32 over the whole block.
        (_, Isa::Amx) if choice.has_fp64_sum() => 256,
        // The kernel adds up shorter sums in L1, and a deep block spares memory the traffic of C.
        // Deeper still, the block of A would be so low that B's stream outran the last-level cache.
        (_, Isa::Amx) if planes == 3 => (profile.bf16_kc * 3 / 4).min(profile.l2_kib / 2),
        (_, Isa::Amx) => profile.bf16_kc.min(profile.l2_kib * 3 / 4),
        _ if planes == 1 => profile.bf16_kc,
        _ => 768 / planes,
    };
    let unit = if choice.scheme.is_some() { K_STEP } else { 8 };
    even_size(k, or_built_in(tuning.kc, built_in).min(MAX_KC), unit)
}

/// Whether groups of threads share each cell, the cell, and the blocks in it.
pub(super) fn cut(
    numbers @ (choice, profile, tuning): (&KernelChoice, &Profile, &Tuning),
    request: &Request,
    cores: Cores,
) -> (bool, (Shape, Blocks)) {
    let shape @ Shape { m, n, k } = request.shape;
    let kc = depth(choice, profile, tuning, k);
    let cell_depth = if choice.has_fp64_sum() { k } else { partition::cell_depth(shape, kc) };
    if cell_depth < k || !partition::shares_packing(choice, shape) {
        let cell = partition::packed_cell(choice, request, cell_depth, cores.threads);
        return (false, (cell, blocks(numbers, request, (cell, kc), None)));
    }
    let cell = partition::group_cell(choice, shape, cores);
    let sharers = cores.threads.div_ceil(m.div_ceil(cell.m) * n.div_ceil(cell.n));
    (true, (cell, blocks(numbers, request, (cell, kc), Some(sharers))))
}

/// Blocks for one nest over `cell`, which `sharers` threads run together if it is shared.
fn blocks(
    (choice, profile, tuning): (&KernelChoice, &Profile, &Tuning),
    request: &Request,
    (cell, kc): (Shape, usize),
    sharers: Option<usize>,
) -> Blocks {
    let (mr, nr) = (choice.kernel.mr, choice.kernel.nr);
    let lanes_in = |side, words| words / choice.panel_words(side, kc) * choice.kernel.width(side);
    let outgrows_l2 = |rows: usize, cols| rows.saturating_mul(cols) > words(profile.l2_kib) / 2;
    let is_compact = |storage: Storage| {
        storage.is_by_lanes() && storage.reach(kc) <= IN_PLACE_WORDS && !storage.crowds_l1(kc / 2)
    };
    let pack_a = choice.scheme.is_some() || !is_compact(request.a);
    let streams_b = request.b == Storage::Depth && cell.m <= 6 * mr;
    let pack_b = choice.scheme.is_some() || !(is_compact(request.b) || streams_b);

    // Where reading A takes a good part of the time, the next block is fetched meanwhile. L2 then
    // has to hold that, the packed block and the last block's source.
    let is_brief = cell.n <= 128;
    let prefetch_a = is_brief && outgrows_l2(cell.m, request.shape.k / 4);
    let mut mc = lanes_in(Side::Left, words(profile.a_kib) * if prefetch_a { 2 } else { 5 } / 5);
    if let Some(threads @ 3..) = sharers {
        // Threads that meet the same block each pack it, so each should find one of its own.
        mc = mc.min((cell.m / (threads + threads / 8)).max(if choice.kernel.isa == Isa::Amx {
            128
        } else {
            64
        }));
    }
    let mc = or_built_in(tuning.mc, mc).min(lanes_in(Side::Left, MAX_A_WORDS));
    let mc = even_size(cell.m, mc, mr);

    let most = lanes_in(Side::Right, sharers.map_or(MAX_PRIVATE_B_WORDS, |_| MAX_SHARED_B_WORDS));
    let nc = or_built_in(tuning.nc, lanes_in(Side::Right, words(profile.b_kib)));
    let nc = even_size(cell.n, nc.min(most), nr);
    Blocks {
        mc,
        nc,
        kc,
        pack_a,
        pack_b,
        prefetch_a,
        prefetch_panel: outgrows_l2(if pack_b { mc + nc } else { nc }, kc),
        prefetch_c: outgrows_l2(cell.m, cell.n),
        ..Blocks::default()
    }
}
