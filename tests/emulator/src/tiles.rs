//! The AMX tile unit: palette 1 with `tdpbf16ps`.

use std::cell::Cell;
use std::ptr;

use iced_x86::{Instruction, Mnemonic};

use crate::bf16::{self, Row};
use crate::fault::Fault::{self, Protection, Undefined};
use crate::fault::Outcome;

const TILES: usize = 8;
const MAX_ROWS: usize = 16;
const MAX_WIDTH: usize = size_of::<Row>();
const EMPTY: [Row; MAX_ROWS] = [[0; MAX_WIDTH]; MAX_ROWS];

// Offsets in the 64-byte configuration.
const PALETTE: usize = 0;
const START_ROW: usize = 1;
const WIDTHS: usize = 16;
const ROWS: usize = 48;

/// The tile instructions that one thread has executed under emulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// `tileloadd` and `tileloaddt1`.
    pub loads: u64,
    /// `tileloaddt1` alone.
    pub t1_loads: u64,
    /// `tilestored`.
    pub stores: u64,
    /// `tilezero`.
    pub zeroes: u64,
    /// `tdpbf16ps`.
    pub products: u64,
    /// `ldtilecfg`.
    pub configurations: u64,
    /// `tilerelease`.
    pub releases: u64,
}

const NO_COUNTS: Counts = Counts {
    loads: 0,
    t1_loads: 0,
    stores: 0,
    zeroes: 0,
    products: 0,
    configurations: 0,
    releases: 0,
};

thread_local! {
    static COUNTS: Cell<Counts> = const { Cell::new(NO_COUNTS) };
    static SPOILED: Cell<bool> = const { Cell::new(false) };
}

/// What this thread has executed since it started or last called [`reset_counts`].
pub fn counts() -> Counts {
    COUNTS.get()
}

/// Sets this thread's counts to zero.
pub fn reset_counts() {
    COUNTS.set(NO_COUNTS);
}

/// From now on, this thread's `tdpbf16ps` gets the sign of its first element wrong, as a faulty unit
/// might.
pub fn spoil_products() {
    SPOILED.set(true);
}

#[derive(Clone, Copy)]
pub enum TileInstruction {
    LoadConfiguration,
    StoreConfiguration,
    Release,
    Zero(usize),
    Load { tile: usize, t1: bool },
    Store(usize),
    Product { c: usize, a: usize, b: usize },
}

impl TileInstruction {
    pub fn new(instruction: &Instruction) -> Option<Self> {
        let tile = |operand| instruction.op_register(operand).number();
        Some(match instruction.mnemonic() {
            Mnemonic::Ldtilecfg => Self::LoadConfiguration,
            Mnemonic::Sttilecfg => Self::StoreConfiguration,
            Mnemonic::Tilerelease => Self::Release,
            Mnemonic::Tilezero => Self::Zero(tile(0)),
            Mnemonic::Tileloadd => Self::Load { tile: tile(0), t1: false },
            Mnemonic::Tileloaddt1 => Self::Load { tile: tile(0), t1: true },
            Mnemonic::Tilestored => Self::Store(tile(1)),
            Mnemonic::Tdpbf16ps => Self::Product { c: tile(0), a: tile(1), b: tile(2) },
            _ => return None,
        })
    }

    fn count(self) {
        let mut counts = COUNTS.get();
        match self {
            Self::LoadConfiguration => counts.configurations += 1,
            Self::StoreConfiguration => {}
            Self::Release => counts.releases += 1,
            Self::Zero(_) => counts.zeroes += 1,
            Self::Load { t1, .. } => {
                counts.loads += 1;
                counts.t1_loads += u64::from(t1);
            }
            Self::Store(_) => counts.stores += 1,
            Self::Product { .. } => counts.products += 1,
        }
        COUNTS.set(counts);
    }
}

#[derive(Clone, Copy)]
struct Shape {
    rows: usize,
    /// In bytes.
    width: usize,
}

impl Shape {
    fn of(tile: usize, configuration: &[u8; 64]) -> Self {
        let width = u16::from_le_bytes(configuration[WIDTHS..].as_chunks().0[tile]);
        Self { rows: configuration[ROWS + tile].into(), width: width.into() }
    }
}

/// All zero bytes make a released unit. Bytes outside a tile's shape are never observed.
pub struct TileUnit {
    configuration: [u8; 64],
    tiles: [[Row; MAX_ROWS]; TILES],
}

impl TileUnit {
    /// `base` is the memory operand's base plus displacement, and `index` its scaled index: the
    /// stride of a tile.
    ///
    /// # Safety
    /// The CPU must have AVX2 and FMA, and the instruction's memory accesses must be valid.
    pub unsafe fn execute(
        &mut self,
        instruction: TileInstruction,
        base: u64,
        index: u64,
    ) -> Outcome {
        let row_address = |row: usize| base.wrapping_add(index.wrapping_mul(row as u64)) as *mut u8;
        let configuration = base.wrapping_add(index) as *mut [u8; 64];
        instruction.count();
        match instruction {
            TileInstruction::LoadConfiguration => {
                // SAFETY: the caller's promise.
                return self.configure(unsafe { configuration.read() });
            }
            TileInstruction::StoreConfiguration => {
                // SAFETY: the caller's promise.
                unsafe { configuration.write(self.configuration) };
                return Ok(());
            }
            TileInstruction::Release => return self.configure([0; 64]),
            TileInstruction::Zero(tile) => {
                self.shape(tile)?;
                self.tiles[tile] = EMPTY;
            }
            TileInstruction::Load { tile, .. } => {
                let (rows, width) = self.rows_to_move(tile)?;
                for row in rows {
                    // SAFETY: the caller's promise; `configure` has checked the width.
                    unsafe {
                        ptr::copy_nonoverlapping(
                            row_address(row),
                            self.tiles[tile][row].as_mut_ptr(),
                            width,
                        )
                    };
                }
            }
            TileInstruction::Store(tile) => {
                let (rows, width) = self.rows_to_move(tile)?;
                for row in rows {
                    // SAFETY: the caller's promise; `configure` has checked the width.
                    unsafe {
                        ptr::copy_nonoverlapping(
                            self.tiles[tile][row].as_ptr(),
                            row_address(row),
                            width,
                        )
                    };
                }
            }
            TileInstruction::Product { c, a, b } => {
                let (rows, depth) = self.product_shape(c, a, b)?;
                let [c, a, b] = self
                    .tiles
                    .get_disjoint_mut([c, a, b])
                    .or(Err(Undefined("the tiles must differ")))?;
                // SAFETY: the caller's promise.
                unsafe { bf16::tile_product(&mut c[..rows], &a[..rows], &b[..depth]) };
                c[0][3] ^= u8::from(SPOILED.get()) << 7;
            }
        }
        self.configuration[START_ROW] = 0;
        Ok(())
    }

    fn configure(&mut self, mut configuration: [u8; 64]) -> Outcome {
        match configuration[PALETTE] {
            0 => configuration = [0; 64],
            1 => {}
            _ => return Err(Protection("the palette must be 0 or 1")),
        }
        let reserved = [START_ROW + 1..WIDTHS, WIDTHS + 2 * TILES..ROWS, ROWS + TILES..64];
        if reserved.into_iter().flatten().any(|byte| configuration[byte] != 0) {
            return Err(Protection("a reserved byte of the configuration is not zero"));
        }
        for tile in 0..TILES {
            let Shape { rows, width } = Shape::of(tile, &configuration);
            if rows > MAX_ROWS || width > MAX_WIDTH {
                return Err(Protection("a tile is larger than 16 rows of 64 bytes"));
            }
            if (rows == 0) != (width == 0) {
                return Err(Protection("a tile has rows but no width, or width but no rows"));
            }
        }
        self.configuration = configuration;
        self.tiles.fill(EMPTY);
        Ok(())
    }

    fn shape(&self, tile: usize) -> Result<Shape, Fault> {
        if self.configuration[PALETTE] == 0 {
            return Err(Undefined("no tile configuration is loaded"));
        }
        let shape = (tile < TILES).then(|| Shape::of(tile, &self.configuration));
        shape
            .filter(|shape| shape.rows != 0)
            .ok_or(Undefined("the configuration leaves this tile unused"))
    }

    fn dword_shape(&self, tile: usize) -> Result<Shape, Fault> {
        let shape = self.shape(tile)?;
        if shape.width % 4 != 0 {
            return Err(Undefined("the tile's width is not a multiple of 4"));
        }
        Ok(shape)
    }

    fn rows_to_move(&self, tile: usize) -> Result<(std::ops::Range<usize>, usize), Fault> {
        let Shape { rows, width } = self.dword_shape(tile)?;
        let start = usize::from(self.configuration[START_ROW]);
        if start >= rows {
            return Err(Undefined("the start row is past the tile's last row"));
        }
        Ok((start..rows, width))
    }

    /// The rows of C and of B.
    fn product_shape(&self, c: usize, a: usize, b: usize) -> Result<(usize, usize), Fault> {
        let (c, a, b) = (self.dword_shape(c)?, self.dword_shape(a)?, self.dword_shape(b)?);
        if c.rows != a.rows || c.width != b.width || a.width / 4 != b.rows {
            return Err(Undefined("the shapes of the tiles do not make a product"));
        }
        Ok((c.rows, b.rows))
    }
}
