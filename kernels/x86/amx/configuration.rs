//! Configuring this thread's tiles. The thread may be the host's, in the midst of tile code of its own.

use super::tiles::{HALF, Hardware, Tiles};
use std::arch::asm;
use std::mem::MaybeUninit;

#[repr(C, align(64))]
struct Configuration {
    /// Zero while the tiles are released.
    palette: u8,
    start_row: u8,
    reserved: [u8; 14],
    row_bytes: [u16; 16],
    rows: [u8; 16],
}

/// All eight tiles have 16 rows of 64 bytes.
static FULL_TILES: Configuration = Configuration {
    palette: 1,
    start_row: 0,
    reserved: [0; 14],
    row_bytes: [64, 64, 64, 64, 64, 64, 64, 64, 0, 0, 0, 0, 0, 0, 0, 0],
    rows: [16, 16, 16, 16, 16, 16, 16, 16, 0, 0, 0, 0, 0, 0, 0, 0],
};

impl Configuration {
    unsafe fn current() -> Self {
        let mut found = MaybeUninit::<Self>::uninit();
        asm!("sttilecfg [{}]", in(reg) found.as_mut_ptr(), options(nostack, preserves_flags));
        found.assume_init()
    }

    /// This zeroes every tile.
    unsafe fn load(&self) {
        asm!("ldtilecfg [{}]", in(reg) self, options(nostack, readonly, preserves_flags));
    }

    /// Whether the tile can hold anything but zeros. Loading or storing any other tile may fault.
    /// Every tile instruction clears the start row, so if that is set, none has run.
    fn may_hold_data(&self, tile: usize) -> bool {
        self.rows[tile] > 0 && self.row_bytes[tile].is_multiple_of(4) && self.start_row == 0
    }
}

/// Calls a method of [`Tiles`] on each tile that may hold data, with its place in `$data`.
macro_rules! for_tiles {
    ($configuration:expr, $method:ident, $data:expr) => {
        for_tiles!($configuration, $method, $data, 0 1 2 3 4 5 6 7)
    };
    ($configuration:expr, $method:ident, $data:expr, $($tile:literal)*) => {$(
        if $configuration.may_hold_data($tile) {
            Hardware.$method::<$tile>($data.add($tile * HALF * HALF), HALF);
        }
    )*};
}

/// Restores the thread's own configuration and tile data, even if the work unwinds.
struct SavedTiles {
    found: Configuration,
    data: *mut f32,
}

impl SavedTiles {
    unsafe fn run(self, work: &mut dyn FnMut()) {
        FULL_TILES.load();
        work();
    }
}

impl Drop for SavedTiles {
    fn drop(&mut self) {
        // SAFETY: the configuration was the thread's own, and `data` holds its tiles.
        unsafe {
            if self.found.palette == 0 {
                return asm!("tilerelease", options(nostack, nomem, preserves_flags));
            }
            self.found.load();
            for_tiles!(self.found, load, self.data);
        }
    }
}

/// Runs `work` with eight full tiles, and leaves the configuration and the data as they were.
///
/// # Safety
/// The CPU has AMX, and permission has been given.
pub(in crate::kernels) unsafe fn with_full_tiles(work: &mut dyn FnMut()) {
    match Configuration::current() {
        found if found.palette == 0 => SavedTiles { found, data: std::ptr::null_mut() }.run(work),
        found => saving_data(found, work),
    }
}

/// Out of line, so that only a host with live tiles pays 8 KiB of stack.
#[inline(never)]
unsafe fn saving_data(found: Configuration, work: &mut dyn FnMut()) {
    let mut data = MaybeUninit::<[[f32; HALF * HALF]; 8]>::uninit();
    let data = data.as_mut_ptr().cast::<f32>();
    for_tiles!(found, store, data);
    SavedTiles { found, data }.run(work);
}
