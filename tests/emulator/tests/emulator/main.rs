//! The emulator as a program sees it. On a CPU that has the instructions, the same tests check them
//! on hardware.
#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

#[macro_use]
mod require;

mod faults;
mod memory;
mod program;
mod tiles;

fn install() -> bool {
    let installed = splitblas_emulator::install();
    if installed && !splitblas_emulator::emulates_tiles() {
        // SAFETY: asks for permission to use the real tiles, and touches no memory.
        let status = unsafe { libc::syscall(libc::SYS_arch_prctl, 0x1023, 18) };
        assert_eq!(status, 0, "Linux refused the tiles");
    }
    installed
}

/// The end of an accessible page, after which comes an inaccessible one.
fn edge_of_memory() -> *mut u8 {
    // SAFETY: a new mapping of two pages, which is never unmapped.
    unsafe {
        let start = libc::mmap(
            std::ptr::null_mut(),
            8192,
            libc::PROT_NONE,
            libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
            -1,
            0,
        );
        assert_eq!(libc::mprotect(start, 4096, libc::PROT_READ | libc::PROT_WRITE), 0);
        start.cast::<u8>().add(4096)
    }
}

/// A tile configuration from `(rows, bytes in a row)` for each tile.
fn configuration(shapes: &[(u8, u8)]) -> [u8; 64] {
    let mut bytes = [0; 64];
    bytes[0] = 1;
    for (tile, &(rows, width)) in shapes.iter().enumerate() {
        (bytes[48 + tile], bytes[16 + 2 * tile]) = (rows, width);
    }
    bytes
}

/// Runs assembly that may use any vector, mask or tile register. Operands must name their
/// registers.
macro_rules! run {
    ($($line:expr),+; $($operands:tt)*) => {
        // SAFETY: each test passes buffers that cover the accesses, unless it expects to die of
        // them.
        unsafe { std::arch::asm!($($line,)+ "vzeroupper", clobber_abi("C"), $($operands)*) }
    };
}
use run;
