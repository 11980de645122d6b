//! Packing FP32 values into micro-panels, from either storage order.

use crate::MatRef;
use crate::kernels::contract::Panels;
use crate::kernels::simd::Transpose;
use crate::span::Span;

/// Copies `from`, lanes by depth, into panels `width` lanes wide, and writes nothing else.
///
/// # Safety
/// As for [`Simd`](crate::kernels::simd::Simd). `to` is writable, with a lane stride of 1.
#[inline(always)]
pub(in crate::kernels) unsafe fn copy<V: Transpose>(from: MatRef<'_>, to: Panels, width: usize) {
    // A constant width unrolls the inner loops.
    match width {
        6 => copy_panels::<V>(from, to, 6),
        8 => copy_panels::<V>(from, to, 8),
        16 => copy_panels::<V>(from, to, 16),
        64 => copy_panels::<V>(from, to, 64),
        _ => copy_panels::<V>(from, to, width),
    }
}

#[inline(always)]
unsafe fn copy_panels<V: Transpose>(from: MatRef<'_>, to: Panels, width: usize) {
    // Whichever side has the long strides is walked a few streams at a time, each to its end.
    const STREAMS: usize = 8;
    let by_streams = from.has_contiguous_cols() || to.step > from.row_stride().max(64);
    let (full, rest) = (from.rows() / width, from.rows() % width);
    for depth in Span::upto(from.cols()).pieces(if by_streams { STREAMS } else { from.cols() }) {
        let to = to.deeper(depth.start);
        for panel in 0..full {
            copy_panel::<V>(from, panel * width, depth, to.skip(panel), width);
        }
        if rest > 0 {
            copy_panel::<V>(from, full * width, depth, to.skip(full), rest);
        }
    }
}

#[inline(always)]
unsafe fn copy_panel<V: Transpose>(
    from: MatRef<'_>,
    first_lane: usize,
    depth: Span,
    to: Panels,
    lanes: usize,
) {
    let (source, target) = (from.at(first_lane, depth.start), to.start.cast_mut());
    let (lane_stride, depth_stride) = (from.row_stride(), from.col_stride());
    if from.has_contiguous_cols() {
        // A panel narrower than a vector takes whole vectors too, where the source has the lanes and
        // the next step of depth overwrites the excess.
        let overlaps = lanes < V::LANES
            && V::LANES <= 2 * lanes
            && lanes == to.step
            && first_lane + V::LANES <= from.rows();
        let whole = if overlaps { depth.len() - 1 } else { 0 };
        for k in 0..whole {
            V::load(source.add(k * depth_stride)).store(target.add(k * lanes));
        }
        for k in whole..depth.len() {
            let (source, target) = (source.add(k * depth_stride), target.add(k * to.step));
            for lane in (0..lanes).step_by(V::LANES) {
                V::load_upto(source.add(lane), lanes - lane)
                    .store_upto(target.add(lane), lanes - lane);
            }
        }
    } else if depth_stride == 1 {
        let full = lanes - lanes % V::LANES;
        for lane in (0..full).step_by(V::LANES) {
            turn::<V>(
                source.add(lane * lane_stride),
                lane_stride,
                target.add(lane),
                to.step,
                V::LANES,
                depth.len(),
            );
        }
        if full < lanes {
            turn::<V>(
                source.add(full * lane_stride),
                lane_stride,
                target.add(full),
                to.step,
                lanes - full,
                depth.len(),
            );
        }
    } else {
        for k in 0..depth.len() {
            for lane in 0..lanes {
                target
                    .add(k * to.step + lane)
                    .write(*source.add(lane * lane_stride + k * depth_stride));
            }
        }
    }
}

/// [`Transpose::transpose`] for any depth.
#[inline(always)]
unsafe fn turn<V: Transpose>(
    from: *const f32,
    from_stride: usize,
    to: *mut f32,
    to_stride: usize,
    lanes: usize,
    depth: usize,
) {
    let full = depth - depth % V::LANES;
    for k in (0..full).step_by(V::LANES) {
        V::transpose(from.add(k), from_stride, to.add(k * to_stride), to_stride, lanes, V::LANES);
    }
    if full < depth {
        V::transpose(
            from.add(full),
            from_stride,
            to.add(full * to_stride),
            to_stride,
            lanes,
            depth - full,
        );
    }
}
