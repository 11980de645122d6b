//! Cache blocks, and which operands are worth packing.

use super::{Request, Route, Shape, Storage};
use crate::kernels::{Cpu, DEPTH_UNIT};
use crate::span::even_size;
use crate::{Isa, Side, Tuning};

/// The largest `kc`, for which the reserve workspace still holds a panel of each operand.
const MAX_KC: usize = 1024;
/// Limits, in words, on a packed block of A and on a panel of B that is shared or private.
const MAX_A_WORDS: usize = 3 << 17;
const MAX_SHARED_B_WORDS: usize = 3 << 20;
const MAX_PRIVATE_B_WORDS: usize = 1 << 18;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub mc: usize,
    pub nc: usize,
    pub kc: usize,
    pub pack_a: bool,
    pub pack_b: bool,
}

fn tuned(chosen: usize, built_in: usize) -> usize {
    if chosen == 0 { built_in } else { chosen }
}

/// The depth of a block. It decides where sums are rounded, so it depends on `k` and the route
/// alone, and is the same for `vdpbf16ps` and everything that stands in for it.
pub(crate) fn depth(route: &Route, tuning: &Tuning, k: usize) -> usize {
    let planes = route.planes(Side::Left).max(route.planes(Side::Right));
    let (built_in, unit) = match (route.scheme, route.kernel.isa) {
        // One plane of a strip of B stays in a 48 KiB L1. With more planes the tiles keep up
        // from L2, and a shallower block would only add traffic to C.
        (Some(_), Isa::Amx) => (512, DEPTH_UNIT),
        (Some(_), _) => (768 / planes, DEPTH_UNIT),
        (None, _) => (384, 8),
    };
    even_size(k, tuned(tuning.kc, built_in).min(MAX_KC), unit)
}

impl Blocks {
    /// Blocks for one loop nest over `cell`, whose panel of B may be `shared` by threads.
    pub fn new(
        cpu: &Cpu,
        tuning: &Tuning,
        route: &Route,
        request: &Request,
        cell: Shape,
        shared: bool,
    ) -> Self {
        let kc = depth(route, tuning, request.shape.k);
        let (mr, nr) = (route.kernel.mr, route.kernel.nr);
        let lanes_in =
            |side, words: usize| words / route.panel_words(side, kc) * route.kernel.width(side);
        let half_l2 = cpu.l2_bytes / 2 / size_of::<f32>();

        let mc =
            tuned(tuning.mc, lanes_in(Side::Left, half_l2)).min(lanes_in(Side::Left, MAX_A_WORDS));
        let mc = even_size(cell.m, mc, mr);
        let (pack_a, pack_b) = (packs_a(route, request, cell, kc), packs_b(route, request, cell));

        let most =
            lanes_in(Side::Right, if shared { MAX_SHARED_B_WORDS } else { MAX_PRIVATE_B_WORDS });
        // A panel of B that meets a single block of A is used once, so it should not leave L2.
        let built_in = if cell.m <= mc && route.scheme.is_none() {
            lanes_in(Side::Right, half_l2)
        } else {
            most
        };
        let nc = if pack_b {
            tuned(tuning.nc, built_in).min(most)
        } else {
            tuned(tuning.nc, cell.n + nr).min(cell.n + nr)
        };
        Self { mc, nc: even_size(cell.n, nc, nr), kc, pack_a, pack_b }
    }
}

/// A is read in place when it is compact, or used too few times to repay a copy.
fn packs_a(route: &Route, request: &Request, cell: Shape, kc: usize) -> bool {
    match request.a {
        Storage::Lanes { stride } if route.scheme.is_none() => {
            stride.saturating_mul(kc) > 16 << 10 && cell.n > 0
        }
        _ => true,
    }
}

/// B is broadcast value by value, so any strides will do as long as its strip stays in cache.
pub(super) fn packs_b(route: &Route, request: &Request, cell: Shape) -> bool {
    match request.b {
        _ if route.scheme.is_some() => true,
        Storage::Depth => cell.m > 512,
        Storage::Lanes { stride } => stride.saturating_mul(cell.k.min(384)) > 16 << 10,
        Storage::Other => true,
    }
}
