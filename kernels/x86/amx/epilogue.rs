//! What the vector units do while the tile unit works: adding up stored sums, updating C and
//! prefetching. Each is spread over the k steps, so that none stalls a tile product.

use super::accumulators::WIDTH;
use super::tiles::HALF;
use crate::kernels::contract::MicrokernelArgs;
use crate::kernels::prefetch::{PrefetchCursor, prefetch_l1, prefetch_l2};
use std::arch::x86_64::*;

/// The sums of a tile of C so far, and those of its latest k chunk. Both stay in L1.
#[repr(C, align(64))]
pub(super) struct PartialSums {
    total: [f32; WIDTH * WIDTH],
    latest: [f32; WIDTH * WIDTH],
}

/// A range of k that the accumulators sum without a store, for the tile of C at `row`.
#[derive(Clone, Copy)]
pub(super) struct KChunk {
    pub row: usize,
    pub is_first: bool,
    pub is_last: bool,
}

/// Safety is as for [`Kernel::multiply`](crate::kernels::Kernel::multiply).
pub(super) struct Epilogue<'a> {
    args: &'a MicrokernelArgs<'a>,
    sums: *mut PartialSums,
    /// The k chunk that was stored last, and its first column that is still to be added up.
    stored: KChunk,
    column: usize,
    columns_per_k_step: usize,
    cursor: PrefetchCursor,
    lines_per_k_step: usize,
    /// The columns of the current tile of C that are still to be fetched.
    unfetched: *const f32,
    unfetched_count: usize,
}

impl<'a> Epilogue<'a> {
    /// For tiles of `k_steps` k steps each, with `chunk` of them in a k chunk.
    #[inline(always)]
    pub fn new(
        args: &'a MicrokernelArgs<'a>,
        sums: *mut PartialSums,
        k_steps: usize,
        chunk: usize,
    ) -> Self {
        Self {
            args,
            sums,
            stored: KChunk { row: 0, is_first: true, is_last: false },
            column: args.cols,
            columns_per_k_step: args.cols.div_ceil(chunk),
            cursor: args.prefetch,
            lines_per_k_step: args.prefetch.lines.div_ceil(k_steps * args.rows.div_ceil(WIDTH)),
            unfetched: args.c,
            unfetched_count: 0,
        }
    }

    /// Starts on the last k chunk of the tile at `row`. Its part of C is fetched into L2 meanwhile.
    #[inline(always)]
    pub fn expect_update(&mut self, row: usize) {
        if self.args.cold_c {
            (self.unfetched, self.unfetched_count) =
                (self.args.c.wrapping_add(row), self.args.cols);
        }
    }

    /// This k step's share of the driver's prefetches, as for [`PrefetchCursor::take`].
    #[inline(always)]
    pub fn take_prefetch(&mut self, most: usize) -> (*const f32, usize) {
        self.cursor.take(self.lines_per_k_step, most)
    }

    /// Prefetches about 1/`parts` of this k step's columns of C into L2, rounded up.
    #[inline(always)]
    pub fn fetch_c(&mut self, parts: usize) {
        let count = self.unfetched_count.min(self.columns_per_k_step / parts + 1);
        self.unfetched_count -= count;
        for _ in 0..count {
            for row in [0, HALF, WIDTH - 1] {
                prefetch_l2(self.unfetched.wrapping_add(row));
            }
            self.unfetched = self.unfetched.wrapping_add(self.args.ldc);
        }
    }

    #[inline(always)]
    pub unsafe fn collect(&mut self) {
        self.collect_upto(self.column + self.columns_per_k_step);
        self.expect_columns();
    }

    /// Brings the columns of C that the next k step updates into L1. A load that waits for one would
    /// stall the tile instructions behind it.
    #[inline(always)]
    fn expect_columns(&self) {
        let MicrokernelArgs { cols, c, ldc, .. } = *self.args;
        if self.stored.is_last {
            for j in self.column..cols.min(self.column + self.columns_per_k_step) {
                for row in [0, HALF, WIDTH - 1] {
                    prefetch_l1(c.wrapping_add(j * ldc + self.stored.row + row));
                }
            }
        }
    }

    #[inline(always)]
    pub unsafe fn finish(&mut self) {
        self.collect_upto(WIDTH);
    }

    /// Adds up the rest of the stored sums, and returns the buffer for those of `chunk`.
    #[inline(always)]
    pub unsafe fn make_room(&mut self, chunk: KChunk) -> *mut f32 {
        self.finish();
        let (sums, starts_total) = (self.sums, chunk.is_first && !chunk.is_last);
        (self.stored, self.column) = (chunk, if starts_total { self.args.cols } else { 0 });
        self.expect_columns();
        if starts_total { &raw mut (*sums).total } else { &raw mut (*sums).latest }.cast()
    }

    /// Adds stored columns to the total. After the last k chunk, writes alpha·total + beta·C to C.
    #[inline(always)]
    unsafe fn collect_upto(&mut self, end: usize) {
        let MicrokernelArgs { rows, cols, alpha, beta, c, ldc, .. } = *self.args;
        let columns = self.column..end.min(cols);
        if columns.is_empty() {
            return;
        }
        self.column = columns.end;
        let KChunk { row, is_first, is_last } = self.stored;
        let total = (&raw mut (*self.sums).total).cast::<f32>();
        let latest = (&raw const (*self.sums).latest).cast::<f32>();
        // Masks replace branches: what is not to be read is loaded as zeros.
        let wanted = (u64::MAX >> (64 - WIDTH.min(rows - row))) as u32;
        let (in_total, in_c) =
            (if is_first { 0 } else { wanted }, if beta == 0.0 { 0 } else { wanted });
        let (alpha, beta) = (_mm512_set1_ps(alpha), _mm512_set1_ps(beta));
        for j in columns {
            for half in [0, HALF] {
                let [wanted, in_total, in_c] = [wanted >> half, in_total >> half, in_c >> half];
                let (total, latest) = (total.add(j * WIDTH + half), latest.add(j * WIDTH + half));
                let sum = _mm512_add_ps(
                    _mm512_maskz_loadu_ps(in_total as u16, total),
                    _mm512_maskz_loadu_ps(wanted as u16, latest),
                );
                if is_last {
                    let c = c.wrapping_add(j * ldc + row + half);
                    let new = _mm512_fmadd_ps(
                        sum,
                        alpha,
                        _mm512_mul_ps(_mm512_maskz_loadu_ps(in_c as u16, c), beta),
                    );
                    _mm512_mask_storeu_ps(c, wanted as u16, new);
                } else {
                    _mm512_store_ps(total, sum);
                }
            }
        }
    }
}
