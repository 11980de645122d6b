//! How a batch of products is cut into tasks.

use super::blocks::words;
use super::request::Shape;
use crate::Profile;

/// The overhead of one product, in multiply-adds.
const CALL_COST: usize = 2000;
/// The fewest products in a task that prefetches, since the first of them finds nothing prefetched.
const MIN_PREFETCHING: usize = 16;

#[derive(Clone, Copy)]
pub(crate) struct BatchPlan {
    /// If 1, the products may be large and few, and each uses threads of its own.
    pub threads: usize,
    /// The products in one task.
    pub group: usize,
    /// Whether each product prefetches the operands of the next.
    pub prefetch: bool,
    /// Whether the products come from beyond the last-level cache, with too little arithmetic to hide that.
    /// Each fits L2, and has one thread.
    pub is_cold: bool,
}

impl BatchPlan {
    #[inline]
    pub fn new(
        profile: &Profile,
        shape @ Shape { m, n, k }: Shape,
        overwrites_c: bool,
        count: usize,
        reserve_threads: impl FnOnce(usize) -> usize,
    ) -> Self {
        let (work, per_thread) =
            (shape.work().saturating_add(CALL_COST), 1000 * profile.thread_work);
        // Even the divisions below would show in the time of a few tiny products.
        if work.saturating_mul(count) < per_thread {
            return Self { threads: 1, group: count.max(1), prefetch: false, is_cold: false };
        }
        let limit = reserve_threads(work.saturating_mul(count) / per_thread);
        let each_fills_the_threads = work / limit > 100 * per_thread;
        let threads = if each_fills_the_threads && count < 8 * limit { 1 } else { limit };
        let elements = m.saturating_add(n).saturating_mul(k).saturating_add(m.saturating_mul(n));
        // The hardware keeps up with smaller matrices, which it reads in order, and with mere stores.
        let prefetch = elements >= 432
            && (k >= 8 || !overwrites_c)
            && count >= 4 * MIN_PREFETCHING * threads
            && elements.saturating_mul(count) > words(profile.llc_kib);
        let group = (per_thread / work).max(if prefetch { MIN_PREFETCHING } else { 1 });
        let llc = words(profile.llc_kib);
        let is_cold = elements <= words(profile.l2_kib)
            && (1..=64).contains(&m.min(n).min(k))
            && elements.saturating_mul(count) > llc
            && threads == limit;
        Self { threads, group, prefetch, is_cold }
    }
}
