//! Runs the FMA imitation of `vdpbf16ps` with subnormals flushed, and updates C without.

use super::FloatEnvironment;
use super::contract::{Panels, Strip};
use super::prefetch::Ahead;
use super::prefetch::prefetch_tile;
use super::simd::Simd;
use super::tile::{NR, update_column};
use std::mem::MaybeUninit;

/// Computes a strip, taking the sums of each panel of `MR` rows from `sum_panel`.
///
/// # Safety
/// As for [`Kernel::multiply`](super::Kernel::multiply).
#[inline(always)]
pub(super) unsafe fn multiply<V: Simd, const MR: usize>(
    strip: &Strip<'_>,
    sum_panel: unsafe fn(&Strip<'_>),
) {
    let mut sums = MaybeUninit::<[[f32; MR]; NR]>::uninit();
    let sums = sums.as_mut_ptr().cast::<f32>();
    for row in (0..strip.rows).step_by(MR) {
        let (a, rows) = (strip.a.skip(row / MR), MR.min(strip.rows - row));
        // The register tile sees each group of lanes as a panel.
        let a = Panels { panel: a.step * a.lane, ..a };
        if strip.cold_c {
            prefetch_tile(strip.c.add(row), strip.ldc, rows, strip.cols);
        }
        let flushing = FloatEnvironment::flushing();
        // Behind an opaque call, no arithmetic can move across the change of MXCSR.
        std::hint::black_box(sum_panel)(&Strip {
            rows,
            a,
            alpha: 1.0,
            beta: 0.0,
            c: sums,
            ldc: MR,
            ahead: if row == 0 { strip.ahead } else { Ahead::NOTHING },
            cold_c: false,
            ..*strip
        });
        drop(flushing);
        for j in 0..strip.cols {
            update_column::<V>(strip, sums.add(j * MR), strip.c.add(j * strip.ldc + row), rows);
        }
    }
}
