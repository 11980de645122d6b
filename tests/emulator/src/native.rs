//! Runs the instructions that every AVX2 CPU has, from a copy that hands control back at its end.

use std::arch::naked_asm;
use std::mem::offset_of;

use iced_x86::{
    CpuidFeature, Decoder, DecoderOptions, EncodingKind, FlowControl, Instruction, Mnemonic,
    OpKind, Register,
};

use crate::code::Code;
use crate::cpu::Cpu;
use crate::decoder::{bytes_of, decode};

const MAX_INSTRUCTIONS: usize = 64;
/// No run takes more room in the code buffer.
pub const MAX_BYTES: usize = 40 * (MAX_INSTRUCTIONS + 1);

/// The emulated registers, with the slots through which copied code finds its way back. It must not
/// move.
#[repr(C)]
pub struct Context {
    pub cpu: Cpu,
    host_stack: u64,
    host_address: u64,
    borrowed_register: u64,
}

/// A copy of consecutive instructions, none of them a branch.
#[derive(Clone, Copy)]
pub struct Run {
    code: u64,
    /// A bit for each vector register that a VEX instruction writes.
    vex_destinations: u16,
    uses_vectors: bool,
}

pub fn registers(instruction: &Instruction) -> impl Iterator<Item = Register> {
    (0..instruction.op_count())
        .filter(|&operand| instruction.op_kind(operand) == OpKind::Register)
        .map(|operand| instruction.op_register(operand))
}

/// Whether the instruction needs nothing but the general and YMM registers, the flags and MXCSR.
pub fn can_run(instruction: &Instruction) -> bool {
    use CpuidFeature::*;
    let needs_other_state = |feature: &CpuidFeature| {
        matches!(
            feature,
            FPU | FPU287
                | FPU387
                | MMX
                | FXSR
                | XSAVE
                | XSAVEC
                | XSAVEOPT
                | AMX_TILE
                | CET_SS
                | PKU
        )
    };
    instruction.flow_control() == FlowControl::Next
        && matches!(instruction.encoding(), EncodingKind::Legacy | EncodingKind::VEX)
        && !instruction.cpuid_features().iter().any(needs_other_state)
        && !registers(instruction)
            .any(|register| register.is_k() || register.is_tmm() || register.is_mm())
}

fn vex_destinations(instruction: &Instruction) -> u16 {
    use Mnemonic::*;
    let bit =
        |register: Register| if register.is_vector_register() { 1 << register.number() } else { 0 };
    match instruction.mnemonic() {
        _ if instruction.encoding() != EncodingKind::VEX => 0,
        Vzeroupper | Vzeroall => u16::MAX,
        Vptest | Vtestps | Vtestpd | Vcomiss | Vcomisd | Vucomiss | Vucomisd | Vmaskmovdqu => 0,
        Vpcmpestri | Vpcmpestri64 | Vpcmpistri => 0,
        Vpcmpestrm | Vpcmpestrm64 | Vpcmpistrm => 1,
        // A gather also clears its mask.
        _ if instruction.is_vsib() => {
            bit(instruction.op0_register()) | bit(instruction.op2_register())
        }
        _ => bit(instruction.op0_register()),
    }
}

impl Run {
    /// Copies `instruction` and those that can run after it. Also returns the address where they
    /// end.
    pub fn copy(mut instruction: Instruction, context: &Context, code: &mut Code) -> (Self, u64) {
        let mut run = Self { code: code.here(), vex_destinations: 0, uses_vectors: false };
        let rax = (&raw const context.cpu.gpr[0] as u64).to_le_bytes();
        code.push(&[0x48, 0xa1]); // mov rax, [rax's slot]
        code.push(&rax);
        for _ in 0..MAX_INSTRUCTIONS {
            if !can_run(&instruction) {
                break;
            }
            if instruction.is_ip_rel_memory_operand() {
                copy_rip_relative(&instruction, context, code);
            } else {
                code.push(bytes_of(&instruction));
            }
            run.vex_destinations |= vex_destinations(&instruction);
            run.uses_vectors |= run.vex_destinations != 0
                || registers(&instruction).any(Register::is_vector_register);
            instruction = decode(instruction.next_ip());
        }
        code.push(&[0x48, 0xa3]); // mov [rax's slot], rax
        code.push(&rax);
        code.push(&[0x48, 0xb8]); // mov rax, context
        code.push(&(&raw const *context as u64).to_le_bytes());
        code.push(&[0xff, 0xa0]); // jmp [rax + host_address]
        code.push(&(offset_of!(Context, host_address) as u32).to_le_bytes());
        (run, instruction.ip())
    }

    pub fn execute(&self, context: &mut Context) {
        // SAFETY: `copy` made this code for this context, and it does what the program was about to
        // do.
        unsafe { enter(context, self.code, self.uses_vectors) };
        context.cpu.clear_upper_halves(self.vex_destinations);
    }
}

/// The copy may be over 2 GiB from its data, so a register that the instruction does not use stands
/// in for RIP.
fn copy_rip_relative(instruction: &Instruction, context: &Context, code: &mut Code) {
    let original = bytes_of(instruction);
    let mut decoder = Decoder::new(64, original, DecoderOptions::NONE);
    let decoded = decoder.decode();
    let modrm = decoder.get_constant_offsets(&decoded).displacement_offset() - 1;

    let mut buffer = [0; 15];
    let patched = &mut buffer[..original.len()];
    patched.copy_from_slice(original);
    // No instruction with a ModRM byte uses rbp, rsi or rdi implicitly, or names more than two
    // registers.
    let base = (5..8)
        .find_map(|rm| {
            patched[modrm] = 0x80 | original[modrm] & 0x38 | rm;
            let base = Decoder::new(64, patched, DecoderOptions::NONE)
                .decode()
                .memory_base()
                .full_register();
            registers(instruction)
                .all(|used| used.full_register() != base)
                .then_some(base.number() as u8)
        })
        .expect("one of three registers is free");

    let move_borrowed = |opcode: u8, code: &mut Code| {
        code.push(&[0x48 | base >> 3 << 2, opcode, (base & 7) << 3 | 5]);
        let distance = (&raw const context.borrowed_register as u64).wrapping_sub(code.here() + 4);
        code.push(&(distance as u32).to_le_bytes());
    };
    move_borrowed(0x89, code); // mov [borrowed_register], base
    code.push(&[0x48 | base >> 3, 0xb8 | base & 7]); // mov base, original RIP
    code.push(&instruction.next_ip().to_le_bytes());
    code.push(patched);
    move_borrowed(0x8b, code); // mov base, [borrowed_register]
}

/// Swaps the emulated registers in, stack pointer included, jumps to `code`, and swaps them out
/// again. The copied code itself loads and stores rax, which carries the jumps.
#[unsafe(naked)]
unsafe extern "sysv64" fn enter(context: *mut Context, code: u64, uses_vectors: bool) {
    naked_asm!(
        ".irp r, rbx,rbp,r12,r13,r14,r15,rdx; push \\r; .endr",
        "test dl, dl",
        "jz 2f",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
        "vmovaps ymm\\n, [rdi + {zmm} + 64 * \\n]; .endr",
        "2:",
        "lea rax, [rip + 3f]",
        "mov [rdi + {host_address}], rax",
        "mov [rdi + {host_stack}], rsp",
        "push qword ptr [rdi + {rflags}]",
        "popfq",
        "mov rax, rsi",
        "mov rcx, [rdi + {gpr} + 8]",
        "mov rdx, [rdi + {gpr} + 16]",
        "mov rbx, [rdi + {gpr} + 24]",
        "mov rsp, [rdi + {gpr} + 32]",
        "mov rbp, [rdi + {gpr} + 40]",
        "mov rsi, [rdi + {gpr} + 48]",
        ".irp n, 8,9,10,11,12,13,14,15; mov r\\n, [rdi + {gpr} + 8 * \\n]; .endr",
        "mov rdi, [rdi + {gpr} + 56]",
        "jmp rax",
        "3:",
        "mov [rax + {gpr} + 8], rcx",
        "mov [rax + {gpr} + 16], rdx",
        "mov [rax + {gpr} + 24], rbx",
        "mov [rax + {gpr} + 32], rsp",
        "mov [rax + {gpr} + 40], rbp",
        "mov [rax + {gpr} + 48], rsi",
        "mov [rax + {gpr} + 56], rdi",
        ".irp n, 8,9,10,11,12,13,14,15; mov [rax + {gpr} + 8 * \\n], r\\n; .endr",
        "mov rsp, [rax + {host_stack}]",
        "pushfq",
        "pop qword ptr [rax + {rflags}]",
        "cld",
        ".irp r, rdx,r15,r14,r13,r12,rbp,rbx; pop \\r; .endr",
        "test dl, dl",
        "jz 4f",
        ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
        "vmovaps [rax + {zmm} + 64 * \\n], ymm\\n; .endr",
        "vzeroupper",
        "4:",
        "ret",
        zmm = const offset_of!(Context, cpu.zmm),
        gpr = const offset_of!(Context, cpu.gpr),
        rflags = const offset_of!(Context, cpu.rflags),
        host_stack = const offset_of!(Context, host_stack),
        host_address = const offset_of!(Context, host_address),
    )
}
