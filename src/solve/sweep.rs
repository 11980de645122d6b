//! Threaded passes over an FP64 matrix in any layout.

use crate::call::Call;
use crate::kernels::{Element, Extent};
use crate::span::{Span, even_size};
use crate::{MatMut, MatRef};

/// The most rows whose sums one task keeps on its stack.
const MOST_ROWS: usize = 1024;

/// Y = Y − A·X, a column at a time, with sums whose error does not grow with their length.
pub(super) fn subtract_product(call: &Call, a: MatRef<f64>, x: MatRef<f64>, y: MatMut<f64>) {
    for_row_blocks(call, a, y, |_, a, y| match a.rows() <= 64 {
        // Clearing the larger buffers would take as long as a small product.
        true => subtract_rows::<64>(call, a, x, y),
        false => subtract_rows::<MOST_ROWS>(call, a, x, y),
    });
}

#[inline(never)]
fn subtract_rows<const ROWS: usize>(
    call: &Call,
    a: MatRef<f64>,
    x: MatRef<f64>,
    mut y: MatMut<f64>,
) {
    const DEPTH: usize = 64;
    let (routines, height) = (call.solver_routines(), a.rows());
    for j in 0..x.cols() {
        let (mut sums, mut lost, mut factors) = ([0.0; ROWS], [0.0; ROWS], [0.0; DEPTH]);
        (0..height).for_each(|i| sums[i] = y[(i, j)]);
        for_tiles(a, |rows, cols, tile| {
            for depth in Span::upto(cols.len()).pieces(DEPTH) {
                let factors = &mut factors[..depth.len()];
                for (factor, k) in factors.iter_mut().zip(cols.start + depth.start..) {
                    *factor = x[(k, j)];
                }
                let (sums, lost) = (&mut sums[rows.range()], &mut lost[rows.range()]);
                let part = tile.block(0..rows.len(), depth.range());
                routines.subtract_product(part, factors, sums, lost);
            }
        });
        (0..height).for_each(|i| y[(i, j)] = sums[i] + lost[i]);
    }
}

/// The sum of the absolute values in each row of the scaled A.
pub(super) fn weigh_rows(call: &Call, a: MatRef<f64>, scales: [&[f64]; 2], sums: &mut [f64]) {
    let [row_scales, col_scales] = scales;
    sums.fill(0.0);
    let sums = MatMut::col_major(sums, a.rows(), 1).expect("each row has a sum");
    for_row_blocks(call, a, sums, |block, a, mut sums| {
        let (row_scales, sums) = (&row_scales[block.range()], sums.column_mut(0));
        for_tiles(a, |rows, cols, tile| {
            let (row_scales, col_scales) = (&row_scales[rows.range()], &col_scales[cols.range()]);
            call.solver_routines().weigh_rows(
                tile,
                row_scales,
                col_scales,
                &mut sums[rows.range()],
            );
        });
    });
}

/// Rounds the scaled A into `to`, and measures each of its columns.
pub(super) fn narrow<T: Element>(
    call: &Call,
    a: MatRef<f64>,
    [row_scales, col_scales]: [&[f64]; 2],
    to: MatMut<T>,
    extents: &mut [Extent],
) {
    let (m, n) = a.shape();
    extents.fill(Extent::default());
    let extents = MatMut::col_major(extents, n, 1).expect("each column has an extent");
    let threads = call.streaming_threads(m * n);
    call.for_each_cols(threads, to, TILE, |block, mut to| {
        // SAFETY: each block of columns comes up once.
        let mut extents = unsafe { extents.alias(block.range(), 0..1) };
        for_tiles(a.block(0..m, block.range()), |rows, cols, tile| {
            for (local, j) in cols.range().enumerate() {
                call.solver_routines().narrow(
                    tile.column(local),
                    &row_scales[rows.range()],
                    col_scales[block.start + j],
                    &mut to.column_mut(j)[rows.range()],
                    &mut extents[(j, 0)],
                );
            }
        });
    });
}

/// Shares out the rows of `a` with those of `out`. No row's result depends on its block.
fn for_row_blocks(
    call: &Call,
    a: MatRef<f64>,
    out: MatMut<f64>,
    work: impl Fn(Span, MatRef<f64>, MatMut<f64>) + Sync,
) {
    let threads = call.streaming_threads(a.rows() * a.cols());
    let height = even_size(a.rows().div_ceil(threads), MOST_ROWS, 16);
    call.for_each_cols(threads, out.transpose(), height, |rows, out| {
        work(rows, a.block(rows.range(), 0..a.cols()), out.transpose());
    });
}

pub(super) const TILE: usize = 32;

/// Room to copy a block of up to [`TILE`] rows and columns, column by column.
#[repr(align(64))]
pub(super) struct Tile(pub [[f64; TILE]; TILE]);

impl Tile {
    pub fn new() -> Self {
        Self([[0.0; TILE]; TILE])
    }

    pub fn view(&self, rows: usize, cols: usize) -> MatRef<'_, f64> {
        MatRef::new(self.0.as_flattened(), rows, cols, 1, TILE).expect("the block fits")
    }

    /// The block itself if its columns are contiguous, or else a copy whose are.
    pub fn by_cols<'t>(&'t mut self, block: MatRef<'t, f64>) -> MatRef<'t, f64> {
        if block.has_contiguous_cols() {
            return block;
        }
        for i in 0..block.rows().min(TILE) {
            let columns = self.0.iter_mut();
            match block.transpose().col(i) {
                Some(row) => columns.zip(row).for_each(|(column, &value)| column[i] = value),
                None => columns.zip(0..block.cols()).for_each(|(to, j)| to[i] = block[(i, j)]),
            }
        }
        self.view(block.rows(), block.cols())
    }
}

/// Visits `a` in parts that have contiguous columns, left to right. Copies are made only if need be.
#[inline]
pub(super) fn for_tiles(a: MatRef<f64>, mut visit: impl FnMut(Span, Span, MatRef<f64>)) {
    match a.has_contiguous_cols() {
        true => visit(Span::upto(a.rows()), Span::upto(a.cols()), a),
        false => for_copied_tiles(a, &mut visit),
    }
}

#[inline(never)]
fn for_copied_tiles(a: MatRef<f64>, visit: &mut dyn FnMut(Span, Span, MatRef<f64>)) {
    let mut buffer = Tile::new();
    for rows in Span::upto(a.rows()).pieces(TILE) {
        for cols in Span::upto(a.cols()).pieces(TILE) {
            visit(rows, cols, buffer.by_cols(a.block(rows.range(), cols.range())));
        }
    }
}
