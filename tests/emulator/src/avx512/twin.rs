//! Instructions that stay within 128-bit blocks and have a VEX twin, which the real CPU runs on
//! each 256-bit half.

use iced_x86::{Instruction, Mnemonic, OpKind, RoundingControl};

use crate::code::Code;
use crate::cpu::{Cpu, Vector};
use crate::decoder::evex;
use crate::fault::Outcome;
use crate::mxcsr;
use crate::operation::{Operation, Place};

/// Computes `result` from the three operands of the instruction, of which FMA reads even the first.
/// The result may be one of them, and only the last need not be aligned.
type Twin = unsafe extern "sysv64" fn(result: *mut Vector, *const Vector, *const Vector, *const u8);

pub fn overrides_mxcsr(instruction: &Instruction) -> bool {
    instruction.suppress_all_exceptions() || instruction.rounding_control() != RoundingControl::None
}

/// Emits a `Twin`. The VEX form has the opcode, map, prefix and W bit of the EVEX form.
pub fn generate(
    instruction: &Instruction,
    operation: &Operation,
    width: usize,
    code: &mut Code,
) -> u64 {
    let start = code.here();
    let (evex, last) = (evex(instruction), operation.operands[operation.last]);
    let first_source = if operation.last == 2 { 1 } else { 0 };
    let length = u8::from(width > 16);
    let payload = evex[2] & 0x83 | (!first_source & 15) << 3 | length << 2;
    let immediate = match instruction.mnemonic() {
        // From memory it takes lane 0, whichever the immediate names.
        Mnemonic::Vinsertps if last.place == Place::Memory => operation.immediate & 0x3f,
        _ => operation.immediate,
    };

    if overrides_mxcsr(instruction) {
        override_mxcsr(instruction.rounding_control(), code);
    }
    for offset in (0..width as u8).step_by(32) {
        code.push(&[0xc5, 0xfc, 0x28, 0x46, offset]); // vmovaps ymm0, [rsi + offset]
        code.push(&[0xc5, 0xfc, 0x28, 0x4a, offset]); // vmovaps ymm1, [rdx + offset]
        code.push(&match (last.place, last.bytes) {
            (Place::Broadcast, 4) => [0xc4, 0xe2, 0x7d, 0x18, 0x11], // vbroadcastss ymm2, [rcx]
            (Place::Broadcast, _) => [0xc4, 0xe2, 0x7d, 0x19, 0x11], // vbroadcastsd ymm2, [rcx]
            _ => [0xc5, 0xfc, 0x10, 0x51, offset],                   // vmovups ymm2, [rcx + offset]
        });
        code.push(&[0xc4, 0xe0 | evex[1] & 3, payload, evex[4], 0xc2]); // twin ymm0, (ymm1,) ymm2
        if instruction.op_kinds().any(|kind| kind == OpKind::Immediate8) {
            code.push(&[immediate]);
        }
        code.push(&[0xc5, 0xfc, 0x29, 0x47, offset]); // vmovaps [rdi + offset], ymm0
    }
    if overrides_mxcsr(instruction) {
        code.push(&[0x0f, 0xae, 0x54, 0x24, 0xfc]); // ldmxcsr [rsp - 4]
    }
    code.push(&[0xc5, 0xf8, 0x77, 0xc3]); // vzeroupper; ret
    start
}

/// Emits code that saves MXCSR in the red zone, then masks exceptions and sets any embedded
/// rounding mode.
fn override_mxcsr(rounding: RoundingControl, code: &mut Code) {
    // The modes after `None` are in the order of MXCSR's field.
    let mode = (rounding as u32).checked_sub(1);
    let keep = !(mode.map_or(0, |_| 3u32) << mxcsr::ROUNDING_SHIFT);
    let set = mode.unwrap_or(0) << mxcsr::ROUNDING_SHIFT | mxcsr::EXCEPTIONS_MASKED;
    code.push(&[0x0f, 0xae, 0x5c, 0x24, 0xfc]); // stmxcsr [rsp - 4]
    code.push(&[0x8b, 0x44, 0x24, 0xfc, 0x25]); // mov eax, [rsp - 4]; and eax, keep
    code.push(&keep.to_le_bytes());
    code.push(&[0x0d]); // or eax, set
    code.push(&set.to_le_bytes());
    code.push(&[0x89, 0x44, 0x24, 0xf8]); // mov [rsp - 8], eax
    code.push(&[0x0f, 0xae, 0x54, 0x24, 0xf8]); // ldmxcsr [rsp - 8]
}

/// The number of a vector operand. The twin ignores what it is given for any other.
fn register(op: &Operation, operand: usize) -> usize {
    match op.operands[operand].place {
        Place::Vector(number) => number.into(),
        _ => 0,
    }
}

#[inline(always)]
fn call(cpu: &Cpu, op: &Operation, last: &Vector) -> Vector {
    let [first, second] = [0, 1].map(|operand| &cpu.zmm[register(op, operand)]);
    let mut result = Vector::ZERO;
    // SAFETY: `generate` emitted a `Twin` there, and the emulator runs only where AVX2 and FMA
    // exist.
    unsafe {
        std::mem::transmute::<u64, Twin>(op.twin)(&mut result, first, second, last.0.as_ptr())
    };
    result
}

/// Each lane of the result depends on that lane of the sources alone.
pub fn lanewise(cpu: &mut Cpu, op: &Operation) -> Outcome {
    if op.is_plain() {
        // Copying the operands would take most of the time.
        let last = op.locate(cpu, op.last).cast();
        let [first, second] = [0, 1].map(|operand| &raw mut cpu.zmm[register(op, operand)]);
        // SAFETY: as in `call`; a memory operand is the program's own load.
        unsafe { std::mem::transmute::<u64, Twin>(op.twin)(first, first, second, last) };
        return Ok(());
    }
    let result = call(cpu, op, &op.read_active(cpu, op.last));
    op.write(cpu, result)
}

/// Lanes move, so a memory operand is read whole under any mask.
pub fn shuffle(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let result = call(cpu, op, &op.read(cpu, op.last));
    op.write(cpu, result)
}

/// The twin gives a lane of ones where this gives a mask bit.
pub fn compare(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let result = call(cpu, op, &op.read_active(cpu, op.last));
    op.write_bits(cpu, |index| result.get(op.lane, index) != 0)
}
