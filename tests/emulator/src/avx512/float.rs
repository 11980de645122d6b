//! Floating-point instructions that have no twin of the same shape.

use std::arch::asm;

use crate::bf16;
use crate::cpu::{Cpu, Vector, low_bits};
use crate::fault::Outcome;
use crate::operation::Operation;

/// Runs one scalar instruction on the bits of a value, under the program's MXCSR.
macro_rules! convert {
    ($instruction:literal, $bits:expr) => {{
        let mut bits: u64 = $bits;
        // SAFETY: touches only the named register.
        unsafe { asm!(concat!($instruction, " {0}, {0}"), inout(xmm_reg) bits) };
        bits
    }};
}

pub fn widen(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let source = op.read_active(cpu, 1);
    op.write_lanes(cpu, |index| convert!("cvtss2sd", source.get(4, index)))
}

pub fn narrow(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let source = op.read_active(cpu, 1);
    op.write_lanes(cpu, |index| convert!("cvtsd2ss", source.get(8, index)))
}

/// `vucomiss` and `vucomisd`.
pub fn compare_to_flags(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let [a, b] = [0, 1].map(|operand| op.read(cpu, operand).get(8, 0));
    let flags: u64;
    // SAFETY: touches only the named registers and one stack slot.
    unsafe {
        match op.lane {
            4 => {
                asm!("ucomiss {}, {}; pushfq; pop {}", in(xmm_reg) a, in(xmm_reg) b, out(reg) flags)
            }
            _ => {
                asm!("ucomisd {}, {}; pushfq; pop {}", in(xmm_reg) a, in(xmm_reg) b, out(reg) flags)
            }
        }
    }
    cpu.set_status_flags(flags);
    Ok(())
}

/// `vfpclass*`: the immediate has a bit for each class.
pub fn classify(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let source = op.read_active(cpu, 1);
    let (sign_bit, fraction_bits) = if op.lane == 4 { (31, 23) } else { (63, 52) };
    let subnormals_are_zero = crate::mxcsr::get() & 0x40 != 0;
    op.write_bits(cpu, |index| {
        let bits = source.get(op.lane, index);
        let negative = u8::from(bits >> sign_bit == 1);
        let exponent = (bits & low_bits(sign_bit)) >> fraction_bits;
        let fraction = bits & low_bits(fraction_bits);
        let classes = match exponent {
            0 if fraction == 0 || subnormals_are_zero => 0x02 << negative,
            0 => 0x20 | negative << 6,
            _ if exponent != low_bits(sign_bit - fraction_bits) => negative << 6,
            _ if fraction == 0 => 0x08 << negative,
            _ if fraction >> (fraction_bits - 1) == 1 => 0x01,
            _ => 0x80,
        };
        classes & op.immediate != 0
    })
}

pub fn dot_bf16(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut sums = op.read(cpu, 0);
    // SAFETY: the emulator runs only where AVX2 and FMA exist.
    unsafe { bf16::dot_pairs(&mut sums.0, &op.read(cpu, 1).0, &op.read_active(cpu, 2).0) };
    op.write(cpu, sums)
}

fn to_bf16(source: &Vector) -> Vector {
    Vector::from_fn(2, 16, |index| bf16::from_f32(source.get(4, index) as u32).into())
}

pub fn one_to_bf16(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut result = to_bf16(&op.read_active(cpu, 1));
    // A broadcast fills more lanes than the instruction has.
    result.0[2 * op.lanes..].fill(0);
    op.write(cpu, result)
}

/// The second source fills the low half.
pub fn two_to_bf16(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let (mut result, half) = (to_bf16(&op.read(cpu, 2)), op.operands[0].bytes / 2);
    result.0[half..][..32].copy_from_slice(&to_bf16(&op.read(cpu, 1)).0[..32]);
    op.write(cpu, result)
}
