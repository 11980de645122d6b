//! The direct kernels of one vector width, as the planner and the driver see them.

use super::block::{DirectArgs, DirectOptions};
use super::run::{Entry, Run};
use crate::kernels::contract::{LINE, Panels, QUAD};
use crate::{MatMut, MatRef};

pub(in crate::kernels) type Fringe = unsafe fn(f32, &MatRef<'_>, &MatRef<'_>, f32, &MatMut<'_>);
pub(in crate::kernels) type Copier = unsafe fn(MatRef<'_>, Panels, usize);
type Tiler = unsafe fn(&DirectKernels, &DirectArgs<'_>, &DirectOptions<'_>);

pub(crate) struct DirectKernels {
    /// The words in a vector.
    pub lanes: usize,
    /// The rows that are faster in half a vector, or 0.
    pub(in crate::kernels) half: usize,
    /// The rows in a tile of outer products that is six columns wide, and in one that is eight.
    pub heights: [usize; 2],
    pub(in crate::kernels) by_outer: Tiler,
    pub(in crate::kernels) by_outer_row: unsafe fn(&DirectKernels, &mut Run<'_>, usize, usize),
    pub(in crate::kernels) by_dots: Tiler,
    /// By edge, vectors of rows less one, and columns less one.
    pub(in crate::kernels) outer: [[[Entry; 12]; 4]; 3],
    pub(in crate::kernels) prefetching: [[[Entry; 12]; 4]; 2],
    /// One vector high, by whether its lower half is enough, and columns less one.
    pub(in crate::kernels) single: [[Entry; 12]; 2],
    /// Six columns wide, by vectors of rows less one.
    pub(in crate::kernels) copying: [Entry; 4],
    /// By rows and columns, each less one.
    pub(in crate::kernels) dots: [[Entry; 6]; 6],
    pub(in crate::kernels) fringe: Option<Fringe>,
    pub(in crate::kernels) copy: Copier,
}

impl DirectKernels {
    /// The rows at the end of a block that repay the fringe kernel.
    #[inline(always)]
    pub fn fringe_rows(&self, rows: usize, cols: usize, depth: usize) -> usize {
        let least_cols = if rows <= QUAD { 12 } else { 24 };
        let repays =
            rows % LINE <= QUAD && cols >= least_cols && depth >= 8 && self.fringe.is_some();
        if repays { rows % LINE } else { 0 }
    }

    /// Computes a block by outer products, with the bits that the packed kernel gives.
    ///
    /// # Safety
    /// The shapes agree. C has contiguous columns, and so has A unless it is packed.
    #[inline(always)]
    pub unsafe fn outer(&self, block: &DirectArgs<'_>, extras: &DirectOptions<'_>) {
        (self.by_outer)(self, block, extras);
    }

    /// The same by the shortest way, for a block that is one tile high and is read in place.
    ///
    /// # Safety
    /// As for [`outer`](Self::outer).
    #[inline(always)]
    pub unsafe fn outer_row(&self, block: &DirectArgs<'_>) {
        let ((rows, cols), mut run) = (block.c.shape(), block.run());
        match self.single[usize::from(rows <= self.half)].get(cols - 1) {
            Some(kernel) if rows <= self.lanes => {
                run.last = rows;
                kernel(&mut run);
            }
            _ => (self.by_outer_row)(self, &mut run, rows, cols),
        }
    }

    /// Computes a block by dot products, reading B once.
    ///
    /// # Safety
    /// The shapes agree, and each lane of A and B is contiguous.
    #[inline(always)]
    pub unsafe fn dots(&self, block: &DirectArgs<'_>, extras: &DirectOptions<'_>) {
        (self.by_dots)(self, block, extras);
    }
}
