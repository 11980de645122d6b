//! Assembles one instruction and runs it between a load and a store of the registers.

use std::arch::asm;

use iced_x86::{Encoder, Instruction};

const CAPACITY: usize = 8 << 20;

/// Operands in memory are at `[rdx]`, and the only general register is rax.
#[derive(Clone, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct State {
    pub zmm: [[u8; 64]; 32],
    pub memory: [u8; 64],
    pub k: [u64; 8],
    pub rax: u64,
    /// OF, SF, ZF, AF, PF and CF.
    pub flags: u64,
}

/// Executable memory. The emulator remembers what it has decoded, so no address is used twice.
pub struct Machine(&'static mut [u8]);

macro_rules! run {
    ($code:expr, $state:expr, $load:literal, $store:literal) => {{
        // SAFETY: the code is one instruction on these registers and `memory`, followed by `ret`.
        unsafe {
            asm!(
                $load,
                "push qword ptr [rsi]", "popfq", "call rcx", "pushfq", "pop qword ptr [rsi]",
                $store,
                "vzeroupper",
                in("rcx") $code, in("rdi") &mut $state.zmm, in("r8") &mut $state.k,
                in("rdx") &mut $state.memory, in("rsi") &mut $state.flags,
                inout("rax") $state.rax, clobber_abi("C"),
            );
        }
        $state.flags &= 0x8d5;
    }};
}

impl Machine {
    pub fn new() -> Self {
        let access = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
        // SAFETY: a new mapping, which is never unmapped.
        unsafe {
            let start = libc::mmap(
                std::ptr::null_mut(),
                CAPACITY,
                access,
                libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
                -1,
                0,
            );
            assert_ne!(start, libc::MAP_FAILED);
            Self(std::slice::from_raw_parts_mut(start.cast(), CAPACITY))
        }
    }

    fn assemble(&mut self, instruction: &Instruction) -> *const u8 {
        let mut encoder = Encoder::new(64);
        encoder.encode(instruction, 0).unwrap_or_else(|error| panic!("{instruction}: {error}"));
        encoder.write_u8(0xc3);
        let bytes = encoder.take_buffer();
        let code = self.0.split_off_mut(..bytes.len()).expect("the buffer is full");
        code.copy_from_slice(&bytes);
        code.as_ptr()
    }

    pub fn run_avx512(&mut self, instruction: &Instruction, state: &mut State) {
        run!(
            self.assemble(instruction),
            state,
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,\
                     16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
             vmovaps zmm\\n, [rdi + 64 * \\n]; .endr
             .irp n, 0,1,2,3,4,5,6,7; kmovq k\\n, [r8 + 8 * \\n]; .endr",
            ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,\
                     16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
             vmovaps [rdi + 64 * \\n], zmm\\n; .endr
             .irp n, 0,1,2,3,4,5,6,7; kmovq [r8 + 8 * \\n], k\\n; .endr"
        );
    }

    /// Uses xmm0 to xmm2 alone.
    pub fn run_avx(&mut self, instruction: &Instruction, state: &mut State) {
        run!(
            self.assemble(instruction),
            state,
            ".irp n, 0,1,2; vmovaps xmm\\n, [rdi + 64 * \\n]; .endr",
            ".irp n, 0,1,2; vmovaps [rdi + 64 * \\n], xmm\\n; .endr"
        );
    }
}
