//! Loads, stores, broadcasts, and moves of part of a vector.

use crate::cpu::{Cpu, Vector, signed};
use crate::fault::{Fault, Outcome};
use crate::operation::{Operation, Place, ones, peek, poke};

pub fn unaligned(cpu: &mut Cpu, op: &Operation) -> Outcome {
    if op.is_plain() {
        // SAFETY: two registers, or a register and the program's own access.
        unsafe {
            let value = op.locate(cpu, 1).read();
            op.locate(cpu, 0).write(value);
        }
        return Ok(());
    }
    op.write(cpu, op.read_active(cpu, 1))
}

pub fn aligned(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let in_memory = op.operands.iter().any(|operand| operand.place == Place::Memory);
    if in_memory && op.address.resolve(cpu) & (op.operands[0].bytes as u64 - 1) != 0 {
        return Err(Fault::Protection("the address is not aligned to the size of the vector"));
    }
    unaligned(cpu, op)
}

/// `vmovd`, `vmovq`, `vmovss` and `vmovsd`. With three operands, the second gives the rest of the
/// register.
pub fn scalar(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut result = if op.last == 2 { op.read(cpu, 1) } else { Vector::ZERO };
    result.set(op.lane, 0, op.read_active(cpu, op.last).get(op.lane, 0));
    op.write(cpu, result)
}

/// `vmovlps` and `vmovhps`, and their `pd` forms.
pub fn half<const INDEX: usize>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut source = op.read(cpu, 1);
    if op.last == 1 {
        return op.write_number(cpu, source.get(8, INDEX));
    }
    source.set(8, INDEX, op.read(cpu, 2).get(8, 0));
    op.write(cpu, source)
}

/// Repeats the first `COUNT` lanes of the source.
pub fn broadcast<const COUNT: usize>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let in_memory = op.operands[1].place == Place::Memory;
    if COUNT == 1 && in_memory && op.mask == 0 {
        return op.write(cpu, Vector::splat(op.lane, peek(op.address.resolve(cpu), op.lane)));
    }
    let source = if in_memory {
        let (start, active) = (op.address.resolve(cpu), op.active(cpu));
        let is_used = |index| ones(active).any(|lane| lane % COUNT == index);
        let element = |index| {
            if is_used(index) { peek(start + (index * op.lane) as u64, op.lane) } else { 0 }
        };

        Vector::from_fn(op.lane, COUNT, element)
    } else {
        op.read(cpu, 1)
    };
    op.write_lanes(cpu, |index| source.get(op.lane, index % COUNT))
}

/// Replaces the block of `BYTES` bytes that the immediate names.
pub fn insert<const BYTES: usize>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut result = op.read(cpu, 1);
    let offset = usize::from(op.immediate) * BYTES % op.operands[1].bytes;
    result.0[offset..][..BYTES].copy_from_slice(&op.read(cpu, 2).0[..BYTES]);
    op.write(cpu, result)
}

/// Takes the block of `BYTES` bytes that the immediate names.
pub fn extract<const BYTES: usize>(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let mut result = Vector::ZERO;
    let offset = usize::from(op.immediate) * BYTES % op.operands[1].bytes;
    result.0[..BYTES].copy_from_slice(&op.read(cpu, 1).0[offset..][..BYTES]);
    op.write(cpu, result)
}

pub fn mask_to_lanes(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let bits = op.read(cpu, 1).get(8, 0);
    op.write_lanes(cpu, |index| (bits >> index & 1).wrapping_neg())
}

pub fn signs_to_mask(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let source = op.read(cpu, 1);
    op.write_bits(cpu, |index| signed(source.get(op.lane, index), op.lane) < 0)
}

/// The address of each lane of a gather or scatter, whose indices are `op.source_lane` bytes wide.
fn lane_addresses(cpu: &Cpu, op: &Operation) -> impl Fn(usize) -> u64 + use<> {
    let (base, scale, lane) = (op.address.base(cpu), i64::from(op.address.scale), op.source_lane);
    let indices = op.address.index.map_or(Vector::ZERO, |number| cpu.zmm[usize::from(number)]);
    move |index| {
        base.wrapping_add_signed(signed(indices.get(lane, index), lane).wrapping_mul(scale))
    }
}

pub fn gather(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let (address, active) = (lane_addresses(cpu, op), op.active(cpu));
    op.write_lanes(
        cpu,
        |index| if active >> index & 1 == 1 { peek(address(index), op.lane) } else { 0 },
    )?;
    cpu.k[usize::from(op.mask)] = 0;
    Ok(())
}

pub fn scatter(cpu: &mut Cpu, op: &Operation) -> Outcome {
    let (address, source) = (lane_addresses(cpu, op), op.read(cpu, 1));
    for index in ones(op.active(cpu)) {
        poke(address(index), op.lane, source.get(op.lane, index));
    }
    cpu.k[usize::from(op.mask)] = 0;
    Ok(())
}
