//! The Goto loops over one cell, as a numbered stream of units that threads take in order.
//!
//! A stage is one panel of B at one block of depth. Its units pack the panel piece by piece, and
//! then multiply it, a block of A times a piece of its columns at a time. A unit depends only on
//! earlier ones, so whoever it waits for is already at work.

use super::blocks::Blocks;
use crate::span::Span;
use std::ops::Range;

/// The fewest columns that are worth a unit.
const LEAST_COLS: usize = 48;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// The cell.
    pub rows: Span,
    pub cols: Span,
    pub depth: Span,
    blocks: Blocks,
    threads: usize,
    piece_cols: usize,
    /// The pieces in a panel, and the units in a stage.
    pieces: usize,
    stage_units: usize,
}

/// Units that one thread takes together.
#[derive(Clone, Debug)]
pub(crate) struct Task {
    pub units: Range<usize>,
    pub stage: usize,
    pub panel: Span,
    pub depth: Span,
    /// Some of the panel's, or none at the end of a narrow one.
    pub cols: Span,
    /// The block of A that they multiply, or `None` if they are to be packed.
    pub rows: Option<Span>,
}

impl Schedule {
    /// For `threads` threads, and a kernel whose tiles are `nr` wide.
    pub fn new([rows, cols, depth]: [Span; 3], blocks: Blocks, nr: usize, threads: usize) -> Self {
        let wanted = if threads == 1 { 1 } else { (2 * threads).max(16) };
        let piece_cols = blocks.nc.div_ceil(wanted).max(LEAST_COLS).next_multiple_of(nr);
        let pieces = blocks.nc.div_ceil(piece_cols);
        let stage_units = pieces * (1 + rows.count(blocks.mc));
        Self { rows, cols, depth, blocks, threads, piece_cols, pieces, stage_units }
    }

    /// Two, so that one panel of B can be packed while the last is still in use.
    pub fn buffers(threads: usize) -> usize {
        threads.min(2)
    }

    pub fn units(&self) -> usize {
        let stages =
            self.cols.count(self.blocks.nc).saturating_mul(self.depth.count(self.blocks.kc));
        stages.saturating_mul(self.stage_units)
    }

    /// The task that starts at `unit`. It is all that a block of A meets in a stage, so that A is
    /// packed once, unless there are too few blocks to go round or the end is near.
    pub fn task(&self, unit: usize) -> Option<Task> {
        let Self { blocks: Blocks { mc, nc, kc, .. }, threads, pieces, stage_units, .. } = *self;
        let left = self.units().checked_sub(unit).filter(|&left| left > 0)?;
        let (stage, place) = (unit / stage_units, unit % stage_units);
        let (block, piece) = ((place / pieces).checked_sub(1), place % pieces);
        let fair = ((stage_units - pieces) / threads).min(left / threads).max(1);
        let count = if block.is_some() { fair.min(pieces - piece) } else { 1 };
        let deep = self.depth.count(kc);
        let panel = self.cols.piece(nc, stage / deep);
        let start = panel.start + piece * self.piece_cols;
        Some(Task {
            units: unit..unit + count,
            stage,
            panel,
            depth: self.depth.piece(kc, stage % deep),
            cols: Span::new(start, panel.end.min(start + count * self.piece_cols)),
            rows: block.map(|block| self.rows.piece(mc, block)),
        })
    }

    /// The units that must be finished before `task` touches B or C.
    pub fn awaited(&self, task: &Task) -> [Range<usize>; 2] {
        let (start, back) =
            (task.stage * self.stage_units, |unit: usize| unit.saturating_sub(self.stage_units));
        let Range { start: first, end } = task.units;
        match task.rows {
            // Whatever still uses this buffer.
            None => [0..back(start), 0..0],
            // The pieces that it reads, and the last visit to its part of C.
            Some(_) => {
                let piece = start + (first - start) % self.pieces;
                [piece..piece + (end - first), back(first)..back(end)]
            }
        }
    }

    /// The rows and depth of the block of A that a thread is likely to take after `task`.
    pub fn next_block(&self, task: &Task) -> Option<[Span; 2]> {
        let block = task.units.start % self.stage_units / self.pieces;
        let skips_packing = block + self.threads > self.rows.count(self.blocks.mc);
        let unit = task.units.start + (self.threads + usize::from(skips_packing)) * self.pieces;
        self.task(unit).and_then(|next| Some([next.rows?, next.depth]))
    }
}
