//! Fetching what the driver will want next while the kernel computes.

use crate::MatRef;

/// Words in a cache line.
pub(crate) const LINE: usize = 16;

/// The leading dimension for a copy with so many rows: whole cache lines, and an odd number of them if
/// the columns would otherwise crowd into a few cache sets.
#[inline(always)]
pub(crate) const fn padded_ld(rows: usize) -> usize {
    rows.next_multiple_of(LINE) | if rows > 4 * LINE { LINE } else { 0 }
}

/// A buffer that starts on a cache line.
#[repr(align(64))]
pub(crate) struct LineAligned<T>(pub T);

/// Lines that are prefetched together: few enough to leave the core some miss buffers.
pub(super) const BURST: usize = 8;

/// A cursor over runs of cache lines. It is only ever prefetched, so it may point anywhere.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PrefetchCursor {
    /// The cache lines left in all runs.
    pub lines: usize,
    next: *const f32,
    left_in_run: usize,
    run: usize,
    /// Words from the end of one run to the start of the next, wrapping.
    gap: usize,
}

impl PrefetchCursor {
    pub const NOTHING: Self = Self::contiguous(std::ptr::null(), 0);

    #[inline]
    pub const fn contiguous(start: *const f32, words: usize) -> Self {
        Self { lines: words / LINE, next: start, left_in_run: usize::MAX, run: 0, gap: 0 }
    }

    /// Part `part` of `parts` of a view, in the order of its memory.
    #[inline]
    pub fn part_of(view: MatRef<'_>, part: usize, parts: usize) -> Self {
        let view = if view.row_stride() == 1 { view } else { view.transpose() };
        let first = view.cols() * part / parts;
        let (start, runs) = (view.at(0, first), view.cols() * (part + 1) / parts - first);
        if view.col_stride() == view.rows() {
            return Self::contiguous(start, runs * view.rows());
        }
        // Unless the stride is whole lines, a run may start anywhere in its first line.
        let is_aligned = view.col_stride() % LINE == 0;
        let offset = if is_aligned { start.addr() / size_of::<f32>() % LINE } else { LINE - 1 };
        let run = (offset + view.rows()).div_ceil(LINE);
        let gap = view.col_stride().wrapping_sub(run * LINE);
        Self { lines: runs * run, next: start, left_in_run: run, run, gap }
    }

    /// Prefetches the next [`BURST`] lines into L2.
    #[inline(always)]
    pub fn burst(&mut self) {
        if self.lines.min(self.left_in_run) < BURST {
            return self.fetch(BURST);
        }
        for line in 0..BURST {
            prefetch_l2(self.next.wrapping_add(line * LINE));
        }
        self.lines -= BURST;
        self.advance(BURST);
    }

    /// Prefetches the next `lines` into L2.
    #[inline(always)]
    pub fn fetch(&mut self, lines: usize) {
        let mut lines = lines.min(self.lines);
        self.lines -= lines;
        while lines > 0 {
            let in_run = lines.min(self.left_in_run);
            for line in 0..in_run {
                prefetch_l2(self.next.wrapping_add(line * LINE));
            }
            self.advance(in_run);
            lines -= in_run;
        }
    }

    /// Takes the next `lines`. Up to `most` consecutive ones are left for the caller to prefetch, and
    /// the rest are prefetched now.
    #[cfg(x86_kernels)]
    #[inline(always)]
    pub(super) fn take(&mut self, lines: usize, most: usize) -> (*const f32, usize) {
        let (start, count) = (self.next, lines.min(most).min(self.lines).min(self.left_in_run));
        self.lines -= count;
        self.advance(count);
        self.fetch(lines - count);
        (start, count)
    }

    #[inline(always)]
    fn advance(&mut self, lines: usize) {
        self.next = self.next.wrapping_add(lines * LINE);
        self.left_in_run -= lines;
        if self.left_in_run == 0 {
            (self.next, self.left_in_run) = (self.next.wrapping_add(self.gap), self.run);
        }
    }
}

/// Prefetches a tile of C into L1.
#[inline(always)]
pub(super) fn prefetch_tile(mut column: *const f32, ldc: usize, height: usize, cols: usize) {
    for _ in 0..cols {
        for row in (0..height).step_by(LINE) {
            prefetch_l1(column.wrapping_add(row));
        }
        prefetch_l1(column.wrapping_add(height - 1));
        column = column.wrapping_add(ldc);
    }
}

macro_rules! prefetchers {
    ($($name:ident: $hint:ident;)*) => {$(
        #[inline(always)]
        pub(crate) fn $name(address: *const f32) {
            #[cfg(x86_kernels)]
            // SAFETY: a prefetch never faults, and every x86-64 CPU has it.
            unsafe {
                std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::$hint }>(address.cast());
            }
            let _ = address;
        }
    )*};
}
prefetchers! {
    prefetch_l1: _MM_HINT_T0;
    prefetch_l2: _MM_HINT_T1;
}
