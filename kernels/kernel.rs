//! A kernel as the driver sees it: a tile shape, a packed layout and entry points.

use super::contract::{
    K_STEP, MAX_PANEL_DIM, MAX_TILE, MicrokernelArgs, PanelRange, Panels, Values,
};
use crate::{Isa, Side};

pub(super) type Multiply = unsafe fn(&MicrokernelArgs<'_>);
pub(super) type Split = unsafe fn(Side, usize, Values<'_>, Panels, &mut PanelRange);
pub(super) type Spin = unsafe fn(usize) -> usize;

/// A microkernel, for FP32 or for BF16 planes, that this CPU can run.
pub(crate) struct Kernel {
    pub isa: Isa,
    /// Rows and columns of a tile, and so the rows of a micro-panel of A and of Bᵀ.
    pub mr: usize,
    pub nr: usize,
    /// Multiply-adds per cycle, roughly.
    pub rate: usize,
    /// Entry `n − 1` computes tiles `n` columns wide, and the last entry any wider.
    pub(super) multiply: &'static [Multiply],
    pub(super) format: Format,
    pub(super) tile_unit: Option<TileUnit>,
    /// Keeps the execution unit busy. Kernels that only reproduce a BF16 unit have none.
    pub(super) spin: Option<Spin>,
}

/// What a kernel needs before it can use tile registers.
#[derive(Clone, Copy)]
#[cfg_attr(not(x86_kernels), expect(dead_code))]
pub(super) struct TileUnit {
    /// Gets permission for the process, and says whether it has it.
    pub acquire: unsafe fn() -> bool,
    /// Runs some work with this thread's tiles configured, and leaves them as they were found.
    pub with_config: unsafe fn(&mut dyn FnMut()),
}

pub(super) enum Format {
    Fp32,
    Planes {
        split: Split,
        layout: PlaneLayout,
        /// Multiplies what the range guard keeps from this kernel.
        fp32: &'static Kernel,
    },
}

/// How one plane of a micro-panel is stored. A is column-major, in words.
#[derive(Clone, Copy)]
#[cfg_attr(not(x86_kernels), expect(dead_code))]
pub(super) enum PlaneLayout {
    /// In pairs, with each column of B contiguous.
    Pairs,
    /// In pairs, with the columns of B interleaved every `K_STEP`, so that a tile load is contiguous.
    Tiles,
    /// As FP32, with each column of B contiguous, and each `height` rows of A a panel of their own.
    Widened { height: usize },
}

impl Kernel {
    /// Fails to compile if a tile would overflow the driver's buffers.
    pub(super) const fn checked(self) -> Self {
        assert!(
            self.mr <= MAX_PANEL_DIM && self.nr <= MAX_PANEL_DIM && self.mr * self.nr <= MAX_TILE
        );
        self
    }

    /// The rows in a micro-panel of the operand on `side`.
    #[inline]
    pub fn panel_dim(&self, side: Side) -> usize {
        if side == Side::Left { self.mr } else { self.nr }
    }

    /// The FP32 kernel that takes the tiles which the range guard keeps from this one.
    pub fn fp32(&'static self) -> &'static Self {
        match self.format {
            Format::Fp32 => self,
            Format::Planes { fp32, .. } => fp32,
        }
    }

    /// The layout of micro-panels that are packed at `start`.
    #[inline]
    pub fn panels(&self, side: Side, planes: usize, depth: usize, start: *const f32) -> Panels {
        let panel_dim = self.panel_dim(side);
        let Format::Planes { layout, .. } = self.format else {
            return Panels { start, panel: panel_dim * depth, plane: 0, inc: 1, step: panel_dim };
        };
        let words = self.words(depth.next_multiple_of(K_STEP));
        let (inc, step) = match (side, layout) {
            (Side::Left, PlaneLayout::Widened { height }) => (words, height),
            (Side::Left, _) => (1, panel_dim),
            (Side::Right, PlaneLayout::Tiles) => (K_STEP / 2, panel_dim),
            (Side::Right, _) => (words, 1),
        };
        Panels { start, panel: planes * panel_dim * words, plane: panel_dim * words, inc, step }
    }

    /// The words in one row of one plane, for a depth that is a multiple of `K_STEP`.
    #[inline]
    pub fn words(&self, depth: usize) -> usize {
        match self.format {
            Format::Planes { layout: PlaneLayout::Pairs | PlaneLayout::Tiles, .. } => depth / 2,
            _ => depth,
        }
    }

    /// Whether the process may use this kernel. For AMX, the first call asks the operating system.
    #[inline]
    pub fn acquire(&self) -> bool {
        // SAFETY: holding the kernel proves that the CPU has its instructions.
        self.tile_unit.is_none_or(|unit| unsafe { (unit.acquire)() })
    }

    /// Runs `work` with any tile registers configured. Panics unless the kernel can be acquired.
    #[inline]
    pub fn with_tile_config(&self, mut work: impl FnMut()) {
        assert!(self.acquire(), "the tile unit was refused");
        match self.tile_unit {
            // SAFETY: the CPU has tiles, and the process has permission to use them.
            Some(unit) => unsafe { (unit.with_config)(&mut work) },
            None => work(),
        }
    }

    /// Computes a column of tiles.
    ///
    /// # Safety
    /// This runs inside [`with_tile_config`](Self::with_tile_config). The panels are in this kernel's layout, or for
    /// FP32 in any with a column-major A, and hold the rows, depth and planes named. C is valid for
    /// the rows and columns named, and nothing else is using those.
    #[inline]
    pub unsafe fn multiply(&self, args: &MicrokernelArgs<'_>) {
        debug_assert!(args.rows > 0 && args.depth > 0 && (1..=self.nr).contains(&args.cols));
        self.multiply[args.cols.min(self.multiply.len()) - 1](args);
    }

    /// Splits `from` into `planes` planes of one micro-panel, scaled as `range` says, and widens
    /// `range` to its values. Values that overflow when scaled leave nonsense in the planes.
    ///
    /// # Safety
    /// `to` is writable, comes from [`panels`](Self::panels) and starts at a multiple of `K_STEP`.
    /// `from` has at most one micro-panel's rows, and is column-major for A and row-major for Bᵀ.
    #[inline]
    pub unsafe fn split(
        &self,
        side: Side,
        planes: usize,
        from: Values<'_>,
        to: Panels,
        range: &mut PanelRange,
    ) {
        let Format::Planes { split, .. } = self.format else {
            unreachable!("an FP32 kernel does not split")
        };
        split(side, planes, from, to, range);
    }

    /// Keeps the hardware unit busy for `rounds`, and returns the operations done.
    pub fn spin(&self, rounds: usize) -> Option<usize> {
        let (spin, mut operations) = (self.spin?, 0);
        // SAFETY: holding the kernel proves that the CPU runs it.
        self.with_tile_config(|| operations = unsafe { spin(rounds) });
        Some(operations)
    }
}
