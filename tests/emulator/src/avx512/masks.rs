//! Instructions on mask registers. Here `op.lane` is the width of the mask in bytes.

use crate::cpu::{CARRY, Cpu, ZERO, low_bits};
use crate::fault::Outcome;
use crate::operation::Operation;

fn source(cpu: &Cpu, op: &Operation, operand: usize) -> u64 {
    op.read(cpu, operand).get(op.lane, 0)
}

/// The second argument of `f` is the second source, or else the immediate.
pub fn compute(cpu: &mut Cpu, op: &Operation, f: impl Fn(u64, u64) -> u64) -> Outcome {
    op.write_number(cpu, f(source(cpu, op, 1), source(cpu, op, 2)) & low_bits(8 * op.lane))
}

/// Sets ZF and CF according to whether each value of `f` is zero.
pub fn test(cpu: &mut Cpu, op: &Operation, f: impl Fn(u64, u64) -> [u64; 2]) -> Outcome {
    let [zero, carry] =
        f(source(cpu, op, 0), source(cpu, op, 1)).map(|bits| bits & low_bits(8 * op.lane) == 0);
    cpu.set_status_flags(if zero { ZERO } else { 0 } | if carry { CARRY } else { 0 });
    Ok(())
}

pub fn unpack(cpu: &mut Cpu, op: &Operation) -> Outcome {
    compute(cpu, op, |high, low| high << (4 * op.lane) | low & low_bits(4 * op.lane))
}
