//! Integer instructions that have no twin of the same shape.

use crate::cpu::{Cpu, Vector, signed};
use crate::fault::Outcome;
use crate::operation::Operation;

#[inline(always)]
pub fn unary(cpu: &mut Cpu, op: &Operation, f: impl Fn(u64) -> u64) -> Outcome {
    let source = op.read_active(cpu, 1);
    op.write_lanes(cpu, |index| f(source.get(op.source_lane, index)))
}

#[inline(always)]
pub fn binary(cpu: &mut Cpu, op: &Operation, f: impl Fn(u64, u64) -> u64) -> Outcome {
    let (a, b) = (op.read(cpu, 1), op.read_active(cpu, 2));
    op.write_lanes(cpu, |index| f(a.get(op.lane, index), b.get(op.lane, index)))
}

#[inline(always)]
pub fn test(cpu: &mut Cpu, op: &Operation, f: impl Fn(u64, u64) -> bool) -> Outcome {
    let (a, b) = (op.read(cpu, 1), op.read_active(cpu, 2));
    op.write_bits(cpu, |index| f(a.get(op.lane, index), b.get(op.lane, index)))
}

/// `vpcmp*`: the immediate is the predicate.
pub fn compare<const SIGNED: bool>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    test(cpu, op, |a, b| {
        let order = if SIGNED { signed(a, op.lane).cmp(&signed(b, op.lane)) } else { a.cmp(&b) };
        let holds =
            [order.is_eq(), order.is_lt(), order.is_le(), false][usize::from(op.immediate & 3)];
        holds != (op.immediate & 4 != 0)
    })
}

/// Shifts every lane by the immediate, or by the low 64 bits of the last operand.
#[inline(always)]
pub fn shift_all(cpu: &mut Cpu, op: &Operation, shift: impl Fn(u64, u64, usize) -> u64) -> Outcome {
    let count = op.read(cpu, 2).get(8, 0);
    unary(cpu, op, |value| shift(value, count, op.lane))
}

pub fn left(value: u64, count: u64, _lane: usize) -> u64 {
    value.unbounded_shl(count.min(64) as u32)
}

pub fn right(value: u64, count: u64, _lane: usize) -> u64 {
    value.unbounded_shr(count.min(64) as u32)
}

pub fn right_signed(value: u64, count: u64, lane: usize) -> u64 {
    (signed(value, lane) >> count.min(63)) as u64
}

pub fn rotate_left(value: u64, count: u64, lane: usize) -> u64 {
    let bits = 8 * lane as u64;
    left(value, count % bits, lane) | right(value, bits - count % bits, lane)
}

pub fn rotate_right(value: u64, count: u64, lane: usize) -> u64 {
    rotate_left(value, count.wrapping_neg(), lane)
}

/// The immediate is the truth table.
pub fn ternary_logic(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let (a, b, c) = (op.read(cpu, 0), op.read(cpu, 1), op.read_active(cpu, 2));
    let select = |condition: u64, one: u64, zero: u64| condition & one | !condition & zero;
    let entry = |row: u8| u64::from(op.immediate >> row & 1).wrapping_neg();
    let result = Vector::from_fn(8, 8, |index| {
        let by_c = |row| select(c.get(8, index), entry(row + 1), entry(row));
        let by_b = |row| select(b.get(8, index), by_c(row + 2), by_c(row));
        select(a.get(8, index), by_b(4), by_b(0))
    });
    op.write(cpu, result)
}

/// `vpblendm*` and `vblendm*`: the write mask chooses between the sources.
pub fn blend(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let unchosen = if op.zeroing { Vector::ZERO } else { op.read(cpu, 1) };
    let (chosen, active) = (op.read_active(cpu, 2), op.active(cpu));
    Operation { mask: 0, ..*op }.write_lanes(cpu, |index| {
        if active >> index & 1 == 1 { &chosen } else { &unchosen }.get(op.lane, index)
    })
}
