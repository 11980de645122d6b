//! Packing FP32 values into micro-panels, from either storage order.

use super::microkernel::{FULL, HALF, PARTIAL, Update};
use super::structure::transposed_block;
use crate::MatRef;
use crate::kernels::contract::Panels;
use crate::kernels::prefetch::prefetch_l2;
use crate::kernels::simd::{Shuffle, TRANSPOSED_COLS};
use crate::span::Span;

/// If source or target has long column strides, so many columns are taken at a time down all the rows, so
/// that the hardware can prefetch each as a stream.
const STREAMS: usize = 8;

/// Copies `from` into micro-panels of `panel_dim` rows, and writes nothing else.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). `to` is writable, with an `inc` of 1.
#[inline(always)]
pub(in crate::kernels) unsafe fn copy<V: Shuffle>(from: MatRef<'_>, to: Panels, panel_dim: usize) {
    // A constant `panel_dim` unrolls the inner loops.
    match panel_dim {
        6 => copy_panels::<V>(from, to, 6),
        8 => copy_panels::<V>(from, to, 8),
        16 => copy_panels::<V>(from, to, 16),
        24 if V::REGISTERS == 16 => copy_panels::<V>(from, to, 24),
        64 => copy_panels::<V>(from, to, 64),
        _ => copy_panels::<V>(from, to, panel_dim),
    }
}

#[inline(always)]
unsafe fn copy_panels<V: Shuffle>(from: MatRef<'_>, to: Panels, panel_dim: usize) {
    let by_streams = from.has_contiguous_cols() || to.step > from.row_stride().max(64);
    let (full, rest) = (from.rows() / panel_dim, from.rows() % panel_dim);
    for depth in Span::upto(from.cols()).pieces(if by_streams { STREAMS } else { from.cols() }) {
        let to = to.deeper(depth.start);
        for panel in 0..full {
            copy_panel::<V>(from, panel * panel_dim, depth, to.skip(panel), panel_dim);
        }
        if rest > 0 {
            copy_panel::<V>(from, full * panel_dim, depth, to.skip(full), rest);
        }
    }
}

#[inline(always)]
unsafe fn copy_panel<V: Shuffle>(
    from: MatRef<'_>,
    first_row: usize,
    depth: Span,
    to: Panels,
    rows: usize,
) {
    let (source, target) = (from.at(first_row, depth.start), to.start.cast_mut());
    let (rs, cs) = (from.row_stride(), from.col_stride());
    if from.has_contiguous_cols() {
        // A micro-panel narrower than a vector is still copied in whole vectors, if the source has the
        // rows: the next column overwrites the excess.
        let overlaps = rows < V::LANES
            && V::LANES <= 2 * rows
            && rows == to.step
            && first_row + V::LANES <= from.rows();
        let whole = if overlaps { depth.len() - 1 } else { 0 };
        // Columns this short end before the hardware has found their stream.
        if V::REGISTERS == 16 {
            (0..depth.len())
                .for_each(|k| prefetch_l2(source.wrapping_add((k + STREAMS).wrapping_mul(cs))));
        }
        for k in 0..whole {
            V::load(source.add(k * cs)).store(target.add(k * rows));
        }
        for k in whole..depth.len() {
            let (source, target) = (source.add(k * cs), target.add(k * to.step));
            for row in (0..rows).step_by(V::LANES) {
                V::load_upto(source.add(row), rows - row).store_upto(target.add(row), rows - row);
            }
        }
    } else if cs == 1 {
        let full = rows - rows % V::LANES;
        for row in (0..full).step_by(V::LANES) {
            transpose::<V>(
                source.add(row * rs),
                rs,
                target.add(row),
                to.step,
                V::LANES,
                depth.len(),
            );
        }
        if full < rows {
            transpose::<V>(
                source.add(full * rs),
                rs,
                target.add(full),
                to.step,
                rows - full,
                depth.len(),
            );
        }
    } else {
        for k in 0..depth.len() {
            for row in 0..rows {
                target.add(k * to.step + row).write(*source.add(row * rs + k * cs));
            }
        }
    }
}

/// Copies up to a vector of rows of a row-major block to a column-major one.
#[inline(always)]
unsafe fn transpose<V: Shuffle>(
    from: *const f32,
    from_ld: usize,
    to: *mut f32,
    ldc: usize,
    rows: usize,
    depth: usize,
) {
    let (copy, full) = (Update { alpha: 1.0, beta: 0.0, ldc }, depth - depth % TRANSPOSED_COLS);
    macro_rules! blocks {
        ($edge:ident) => {{
            for k in (0..full).step_by(TRANSPOSED_COLS) {
                transposed_block::<V, $edge>(
                    copy,
                    from.add(k),
                    from_ld,
                    to.add(k * ldc),
                    rows,
                    TRANSPOSED_COLS,
                );
            }
            if full < depth {
                transposed_block::<V, $edge>(
                    copy,
                    from.add(full),
                    from_ld,
                    to.add(full * ldc),
                    rows,
                    depth - full,
                );
            }
        }};
    }
    match rows {
        _ if rows == V::LANES => blocks!(FULL),
        _ if V::CHEAP_HALVES && rows <= V::LANES / 2 => blocks!(HALF),
        _ => blocks!(PARTIAL),
    }
}
