//! Permutations that have no twin of the same shape. All read a memory operand whole, under any
//! mask.

use crate::cpu::{Cpu, Vector};
use crate::fault::Outcome;
use crate::operation::Operation;

/// Lane `i` of the result is lane `position(i)` of operand `low` followed by operand `high`.
#[inline(always)]
fn select(
    cpu: &mut Cpu,
    op: &Operation,
    [low, high]: [usize; 2],
    position: impl Fn(usize) -> usize,
) -> Outcome {
    let tables = [op.read(cpu, low), op.read(cpu, high)];
    op.write_lanes(
        cpu,
        #[inline(always)]
        |index| {
            let position = position(index);
            // The number of lanes is a power of two.
            tables[usize::from(position & op.lanes != 0)].get(op.lane, position & (op.lanes - 1))
        },
    )
}

#[inline(always)]
fn select_by(cpu: &mut Cpu, op: &Operation, tables: [usize; 2], indices: usize) -> Outcome {
    let indices = op.read(cpu, indices);
    select(cpu, op, tables, |index| indices.get(op.lane, index) as usize)
}

/// `vpermw`, `vpermd`, `vpermq` and their floating-point forms.
pub fn one_table(cpu: &mut Cpu, op: &Operation) -> Outcome {
    if op.last == 2 {
        return select_by(cpu, op, [2, 2], 1);
    }
    select(cpu, op, [1, 1], |index| index & !3 | usize::from(op.immediate) >> (index % 4 * 2) & 3)
}

/// `vpermt2*`.
pub fn over_table(cpu: &mut Cpu, op: &Operation) -> Outcome {
    select_by(cpu, op, [0, 2], 1)
}

/// `vpermi2*`.
pub fn over_indices(cpu: &mut Cpu, op: &Operation) -> Outcome {
    select_by(cpu, op, [1, 2], 0)
}

/// `valignd` and `valignq`.
pub fn align(cpu: &mut Cpu, op: &Operation) -> Outcome {
    select(cpu, op, [2, 1], |index| index + (usize::from(op.immediate) & (op.lanes - 1)))
}

/// `vshuff32x4` and its kin: the low half takes 128-bit blocks of the first source, the high half
/// of the second.
pub fn blocks(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let count = op.operands[0].bytes / 16;
    let sources = [op.read(cpu, 1), op.read(cpu, 2)];
    let mut result = Vector::ZERO;
    for (index, block) in result.0.as_chunks_mut::<16>().0[..count].iter_mut().enumerate() {
        let choice = usize::from(op.immediate) >> (index * count / 2) & (count - 1);
        *block = sources[usize::from(index >= count / 2)].0.as_chunks().0[choice];
    }
    op.write(cpu, result)
}

/// `vshufpd`.
pub fn shuffle_pairs(cpu: &mut Cpu, op: &Operation) -> Outcome {
    select(cpu, op, [1, 2], |index| {
        index % 2 * op.lanes + (index & !1) + usize::from(op.immediate >> index & 1)
    })
}

/// `vpermilpd`.
pub fn within_pairs(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let control = op.read(cpu, 2);
    let choice =
        |index| if op.last == 2 { control.get(8, index) >> 1 } else { control.get(8, 0) >> index };
    select(cpu, op, [1, 1], |index| index & !1 | choice(index) as usize & 1)
}

/// `vpslldq` and `vpsrldq`.
pub fn shift_bytes<const LEFT: bool>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let (mut value, bits) = (op.read(cpu, 1), 8 * u32::from(op.immediate));
    for block in value.0.as_chunks_mut().0 {
        let number = u128::from_le_bytes(*block);
        *block = if LEFT { number.unbounded_shl(bits) } else { number.unbounded_shr(bits) }
            .to_le_bytes();
    }
    op.write(cpu, value)
}
