//! Cutting a block into runs of register tiles. Safety is as for the methods of [`DirectKernels`].

use super::args::{DirectArgs, DirectOptions};
use super::block_prefetch::BlockPrefetch;
use super::run::{NextBlocks, Run, RunKernel, TileCursor};
use super::stream_prefetch::StreamPrefetch;
use super::table::DirectKernels;
use super::tile_sizes::{
    WIDEST, cols_of, heights, is_narrow, is_wide, many_dots, narrow_rows_of, rows_of,
    rows_of_any_width, series,
};
use crate::MatRef;
use crate::kernels::contract::{Panels, QUAD};
use crate::kernels::generic::microkernel::{FULL, HALF, NR, PARTIAL};
use crate::kernels::simd::Simd;

/// Calls `kernel` with runs that cover `rows` by the columns from `first` to `end`, and with the
/// first row, the rows and the columns of their tiles. Runs go down the block, so that B is read once
/// and C in order, unless they are to go `across`.
#[inline(always)]
fn walk(
    (args, run, across): (&mut DirectArgs<'_>, &mut Run<'_>, bool),
    (rows, rows_of): (usize, impl Fn(usize) -> (usize, usize)),
    ([first, end], cols_of): ([usize; 2], impl Fn(usize, usize) -> (usize, usize)),
    mut kernel: impl FnMut(&mut Run<'_>, usize, usize, usize),
) {
    let (mut row, mut col) = (0, first);
    while row < rows && col < end {
        let (down, height) = rows_of(rows - row);
        let (along, width) = cols_of(end - col, height);
        let [count, high, wide] = if across { [along, 0, width] } else { [down, height, 0] };
        (run.a.start, run.a.tile) = (args.a.at(row, 0), high.wrapping_mul(args.a.row_stride()));
        (run.b.start, run.b.tile) = (args.b.at(col, 0), wide.wrapping_mul(run.b.inc));
        run.c.start = args.c.at_mut(row, col);
        run.c.tile = high.wrapping_mul(run.c.inc).wrapping_add(wide.wrapping_mul(run.c.step));
        run.count = count;
        kernel(run, row, height, width);
        (row, col) = match (row + count * high, col + count * wide) {
            (_, col) if col == end => (row + height, first),
            (row, _) if row == rows => (0, col + width),
            next => next,
        };
    }
}

/// The kernels for tiles of `rows`, by their columns less one. Notes their last vector in `run`.
#[inline(always)]
fn plain_kernels<'k, V: Simd>(
    kernels: &'k DirectKernels,
    run: &mut Run<'_>,
    rows: usize,
) -> &'k [RunKernel; WIDEST] {
    run.last = (rows - 1) % V::LANES + 1;
    let edge = match run.last {
        last if last == V::LANES => FULL,
        last if last <= V::LANES / 2 && V::CHEAP_HALVES => HALF,
        _ => PARTIAL,
    };
    &kernels.outer[usize::from(edge)][(rows - 1) / V::LANES]
}

#[inline(always)]
unsafe fn outer_run<V: Simd>(kernels: &DirectKernels, run: &mut Run<'_>, rows: usize, cols: usize) {
    let plain = plain_kernels::<V>(kernels, run, rows);
    let (edge, vectors) = (usize::from(run.last < V::LANES), (rows - 1) / V::LANES);
    let by_width = match run.prefetch {
        NextBlocks::Ignored if !run.cold_c => plain,
        NextBlocks::Streamed(_) => &kernels.streaming[edge][vectors],
        _ => &kernels.prefetching[edge][vectors],
    };
    by_width[cols - 1](run);
}

/// `run` is at the block's corner, and prefetches nothing.
#[inline(always)]
pub(in crate::kernels) unsafe fn outer_row<V: Simd>(
    kernels: &DirectKernels,
    run: &mut Run<'_>,
    rows: usize,
    mut cols: usize,
) {
    let by_width = plain_kernels::<V>(kernels, run, rows);
    while cols > 0 {
        let (count, width) = cols_of::<V>(cols, rows);
        (run.count, run.b.tile) = (count, width.wrapping_mul(run.b.inc));
        run.c.tile = width.wrapping_mul(run.c.step);
        by_width[width - 1](run);
        cols -= count * width;
    }
}

/// The same for a block that is several tiles high.
pub(in crate::kernels) unsafe fn outer_rows<V: Simd>(
    kernels: &DirectKernels,
    corner: &mut Run<'_>,
    m: usize,
    n: usize,
) {
    let (a, b, c, wide) = (corner.a.start, corner.b.start, corner.c.start, is_wide::<V>(n));
    let (run, mut row) = (corner, 0);
    // With 16 registers, a tile of three vectors has only four columns.
    let is_one_high_tile = V::REGISTERS == 16 && m <= 3 * V::LANES && n > 4;
    if n <= NR && !is_one_high_tile || wide {
        // One column of tiles: each run ends where the next begins.
        while row < m {
            // At a small k, evening out the last tiles costs more in calls than it saves in latency.
            let (count, height) = match run.depth {
                _ if V::REGISTERS == 16 && n <= 4 => rows_of_any_width::<V>(m - row, n, wide),
                depth if wide || depth > 8 => rows_of::<V>(m - row, wide),
                _ => series(m - row, heights::<V>()[0], 0, V::LANES),
            };
            (run.count, run.a.tile, run.c.tile) = (count, height, height);
            plain_kernels::<V>(kernels, run, height)[n - 1](run);
            row += count * height;
        }
    }
    while row < m {
        let (count, height) = match is_narrow::<V>(m, n, run.depth) {
            true => narrow_rows_of::<V>(m - row),
            false => rows_of_any_width::<V>(m - row, n, false),
        };
        (run.a.tile, run.b.tile, run.c.tile) = (0, 0, 0);
        if count == 1 {
            (run.a.start, run.b.start, run.c.start) = (a.add(row), b, c.add(row));
            outer_row::<V>(kernels, run, height, n);
        } else {
            let (by_width, mut col) = (plain_kernels::<V>(kernels, run, height), 0);
            (run.count, run.a.tile, run.c.tile) = (count, height, height);
            while col < n {
                let width = cols_of::<V>(n - col, height).1;
                (run.a.start, run.b.start) = (a.add(row), b.add(col * run.b.inc));
                run.c.start = c.add(row + col * run.c.step);
                by_width[width - 1](run);
                col += width;
            }
        }
        row += count * height;
    }
}

pub(in crate::kernels) unsafe fn outer<V: Simd>(
    kernels: &DirectKernels,
    args: &mut DirectArgs<'_>,
    options: &DirectOptions<'_>,
) {
    let ((m, n), depth) = (args.c.shape(), args.a.cols());
    let body = m - options.fringe_rows;
    // A packed A may go on to meet a wider block of B.
    let (is_packed, is_one_row) = (options.packed_a.is_some(), body <= 3 * V::LANES);
    let widest = if is_packed { usize::MAX } else { n };
    let is_narrow = is_narrow::<V>(body, widest, depth) && !options.cold_c;
    let rows_of = |left| match is_packed {
        _ if is_narrow => narrow_rows_of::<V>(left),
        true if is_one_row => rows_of_any_width::<V>(left, NR, options.wide_tiles),
        false if is_one_row || options.by_rows || n <= 4 => {
            rows_of_any_width::<V>(left, n, options.wide_tiles)
        }
        _ => rows_of::<V>(left, options.wide_tiles),
    };
    let height = rows_of(body).1.max(1);
    let across = height == body || options.by_rows;
    // Each packed micro-panel is column-major, in whole vectors.
    let panel = |start: *mut f32, row: usize, rows: usize| {
        let step = rows.next_multiple_of(V::LANES);
        Panels { start: start.add(row * depth), panel: step * depth, plane: 0, inc: 1, step }
    };

    let to_pack = options.packed_a.filter(|_| !options.has_packed);
    let copies = to_pack.is_some()
        && args.a.has_contiguous_cols()
        && n >= 2 * NR
        && height <= heights::<V>()[0];

    let (mut bursts, mut stream);
    let (mut run, mut done) = (Run { cold_c: options.cold_c, ..args.run() }, 0);
    if options.next.iter().any(Option::is_some) {
        let (down, along) = (body.div_ceil(height), n.div_ceil(cols_of::<V>(n, height).1));
        run.prefetch = if V::REGISTERS == 16 && options.streams {
            stream = StreamPrefetch::new(options.next, down * (along - usize::from(copies)), depth);
            NextBlocks::Streamed(&mut stream)
        } else {
            bursts = options.next.map(|next| BlockPrefetch::new(next, down * along));
            NextBlocks::InBursts(&mut bursts)
        };
    }
    match to_pack {
        Some(start) if copies => {
            done = NR;
            walk(
                (args, &mut run, false),
                (body, rows_of),
                ([0, NR], |_, _| (1, NR)),
                |run, row, rows, _| {
                    (run.copy, run.last) = (start.add(row * depth), (rows - 1) % V::LANES + 1);
                    kernels.copying[(rows - 1) / V::LANES](run);
                },
            );
        }
        Some(start) => {
            let mut row = 0;
            while row < body {
                let (count, height) = rows_of(body - row);
                let to = panel(start, row, height);
                (kernels.copy)(args.a.block(row..row + count * height, 0..depth), to, to.step);
                row += count * height;
            }
        }
        None => {}
    }
    walk(
        (args, &mut run, across),
        (body, rows_of),
        ([done, n], |left, own| {
            cols_of::<V>(left, if across && V::REGISTERS == 16 { own } else { height })
        }),
        |run, row, rows, cols| {
            if let Some(start) = options.packed_a {
                let Panels { start, panel, step, .. } = panel(start, row, rows);
                run.a = TileCursor { start, inc: 1, step, tile: if across { 0 } else { panel } };
            }
            outer_run::<V>(kernels, run, rows, cols);
        },
    );

    if let Some(fringe) = kernels.fringe.filter(|_| body < m) {
        let mut a = args.a.block(body..m, 0..depth);
        if let Some(start) = options.packed_a {
            let to = Panels { step: QUAD, ..panel(start, body, 1) };
            if !options.has_packed {
                (kernels.copy)(a, to, QUAD);
            }
            a = MatRef::from_raw_parts(to.start, m - body, depth, 1, QUAD);
        }
        if n >= QUAD && (args.b.row_stride() == 1 || args.b.col_stride() == 1) {
            fringe(
                args.alpha,
                &a,
                &args.b.transpose(),
                args.beta,
                &mut args.c.reborrow().block(body..m, 0..n),
            );
        } else {
            kernels.outer_in_place(&mut DirectArgs {
                a,
                c: args.c.reborrow().block(body..m, 0..n),
                ..*args
            });
        }
    }
}

/// `run` is at the corner of a block that is one tile high or one tile wide.
pub(in crate::kernels) unsafe fn strip_of_dots<V: Simd>(
    kernels: &DirectKernels,
    run: &mut Run<'_>,
    m: usize,
    n: usize,
) {
    let (mut left, size) = (m.max(n), many_dots::<V>(m.min(n), m > n));
    while left > 0 {
        let (count, size) = series(left, size, size / 2, 1);
        (run.count, left) = (count, left - count * size);
        if m > n {
            (run.a.tile, run.c.tile) = (size.wrapping_mul(run.a.inc), size.wrapping_mul(run.c.inc));
            kernels.dots[size - 1][n - 1](run);
        } else {
            (run.b.tile, run.c.tile) =
                (size.wrapping_mul(run.b.inc), size.wrapping_mul(run.c.step));
            kernels.dots[m - 1][size - 1](run);
        }
    }
}

pub(in crate::kernels) unsafe fn dots<V: Simd>(
    kernels: &DirectKernels,
    args: &mut DirectArgs<'_>,
    options: &DirectOptions<'_>,
) {
    let ((m, n), most) = (args.c.shape(), V::SUMS / 4);
    // Tiles are stored down the columns of C as it lies in memory.
    let is_swapped = !args.c.as_ref().has_contiguous_cols();
    // With a long k, the largest tile matters more than storing whole quads.
    let wants_quads = most >= QUAD && args.a.cols() < 16 * V::LANES;
    let few = match m <= most {
        true => m,
        false if wants_quads && !is_swapped => QUAD,
        false => m.div_ceil(m.div_ceil(most)),
    };
    let many = many_dots::<V>(few, wants_quads && is_swapped);
    let args = DirectArgs { c: args.c.reborrow(), ..*args };
    let (args, [height, width]) = if is_swapped {
        (&mut args.transpose(), [many, few])
    } else {
        (&mut { args }, [few, many])
    };
    let mut prefetch;
    let mut run = args.run();
    if options.next.iter().any(Option::is_some) {
        let tiles = m.div_ceil(few) * n.div_ceil(many);
        prefetch = options.next.map(|next| BlockPrefetch::new(next, tiles));
        run.prefetch = NextBlocks::InBursts(&mut prefetch);
    }
    let [rows_of, cols_of] =
        [height, width].map(|size| move |left| series(left, size, size / 2, 1));
    let ((rows, cols), across) = (args.c.shape(), (few == m) != is_swapped);
    walk(
        (args, &mut run, across),
        (rows, rows_of),
        ([0, cols], |left, _| cols_of(left)),
        |run, _, rows, cols| kernels.dots[rows - 1][cols - 1](run),
    );
}
