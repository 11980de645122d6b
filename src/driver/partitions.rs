//! Giving each partition to one thread, and adding up the partial sums of a cut in k.

use super::memory::Memory;
use super::output::{Output, rows_within};
use crate::MatMut;
use crate::call::Call;
use crate::matrix::SharedMatrix;
use crate::plan::{Plan, Shape, passes};
use crate::span::Span;

/// Has `work` compute every partition, given a thread's index, the output and the range of k.
///
/// # Safety
/// The memory was reserved for this plan, and no other product is using it.
pub(super) unsafe fn for_each_partition(
    call: &Call<'_>,
    (plan, memory): (&Plan, &Memory),
    output: Output<'_>,
    work: impl Fn(usize, Output<'_>, Span) + Sync,
) {
    let (Shape { m, n, .. }, parts, output) = (plan.shape, plan.partitions()[2], output.share());
    // SAFETY: if k is cut, there is room for an m×n matrix for each part, side by side.
    let partials = unsafe { MatMut::from_raw_parts(memory.partials(), m, parts * n, 1, m) };
    let partials = SharedMatrix::new(partials);
    let in_part = |part, cols: Span| Span::new(part * n + cols.start, part * n + cols.end);
    call.share(plan.threads, plan.partition_count(), |ranges| {
        let thread = ranges.thread();
        for [rows, cols, depth] in ranges.map(|index| plan.partition_within(output.triangle, index))
        {
            if parts > 1 {
                // SAFETY: each partition comes up once, and has a block of its own.
                let c =
                    unsafe { partials.block(rows, in_part(depth.start / plan.partition.k, cols)) };
                work(
                    thread,
                    Output { rows, cols, ..Output::new(1.0, 0.0, c, output.triangle) },
                    depth,
                );
                continue;
            }
            // SAFETY: as above.
            let mut block = unsafe { output.block(rows, cols) };
            if plan.choice.has_fp64_sum() {
                // SAFETY: only this thread uses its sums, which have room for a partition.
                let mut sums = unsafe { memory.zeroed_fp64_sums(thread, rows.len(), cols.len()) };
                work(
                    thread,
                    Output { fp64_sums: Some(sums.reborrow()), ..block.block(rows, cols) },
                    depth,
                );
                block.finish(|at| sums[at]);
            } else {
                work(thread, block, depth);
            }
        }
    });
    if parts == 1 {
        return;
    }
    let threads = call.streaming_threads(passes::reduction_elements(parts, m, n));
    call.for_each(threads.min(plan.threads), n, |j| {
        const HEIGHT: usize = 32;
        let col = Span::new(j, j + 1);
        for rows in rows_within(output.triangle, output.rows, col).pieces(HEIGHT) {
            // The parts are added in order, so the thread count changes no bits.
            let mut sums = [0.0; HEIGHT];
            for part in 0..parts {
                // SAFETY: the parts are complete, and are only read from now on.
                let values = unsafe { partials.block(rows, in_part(part, col)) };
                let values = values.as_ref().column(0);
                sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += f64::from(value));
            }
            // SAFETY: each column comes up once.
            unsafe { output.block(rows, col) }.finish(|(i, _)| sums[i]);
        }
    });
}
