//! AVX-512 F, VL, BW, DQ and BF16: the instructions that a compiler picks for numerical kernels.

mod float;
mod integer;
mod masks;
mod moves;
mod permute;
mod table;
#[cfg(test)]
mod tests;
mod twin;

use iced_x86::{Instruction, OpKind};

use crate::code::Code;
use crate::decoder::evex;
use crate::operation::{Address, Operand, Operation, Place};

/// Returns `None` for an instruction that is not in the table.
pub fn translate(instruction: &Instruction, code: &mut Code) -> Option<Operation> {
    let entry = table::look_up(instruction)?;
    if instruction.memory_base().is_gpr32() || instruction.memory_index().is_gpr32() {
        return None;
    }
    let operands: [Operand; 3] = std::array::from_fn(|index| operand(instruction, index as u32));
    let has_immediate = instruction.op_kinds().any(|kind| kind == OpKind::Immediate8);

    let width = vector_width(instruction, &operands);
    let mut lanes = if entry.scalar { 1 } else { width / entry.lane.max(entry.source_lane) };
    if matches!(operands[0].place, Place::Vector(_) | Place::Memory) && !instruction.is_vsib() {
        lanes = lanes.min(operands[0].bytes / entry.lane);
    }
    let mut operation = Operation {
        run: entry.run,
        operands,
        last: operands.iter().rposition(|operand| operand.place != Place::Immediate)?,
        address: Address::new(instruction),
        immediate: if has_immediate { instruction.immediate8() } else { 0 },
        lane: entry.lane,
        source_lane: entry.source_lane,
        lanes,
        mask: instruction.op_mask().number() as u8,
        zeroing: instruction.zeroing_masking(),
        twin: 0,
    };
    if entry.has_twin {
        operation.twin = twin::generate(instruction, &operation, width, code);
    } else if twin::overrides_mxcsr(instruction) {
        return None;
    }
    Some(operation)
}

fn operand(instruction: &Instruction, index: u32) -> Operand {
    let register = instruction.op_register(index);
    let (number, memory_bytes) = (register.number() as u8, instruction.memory_size().size());
    let (place, bytes) = match instruction.op_kind(index) {
        OpKind::Register if register.is_vector_register() => {
            (Place::Vector(number), register.size())
        }
        OpKind::Register if register.is_k() => (Place::Mask(number), 8),
        OpKind::Register if register.is_gpr() => (Place::General(number), register.size()),
        OpKind::Memory if instruction.is_broadcast() => (Place::Broadcast, memory_bytes),
        OpKind::Memory => (Place::Memory, memory_bytes),
        _ => (Place::Immediate, 1),
    };
    Operand { place, bytes }
}

/// The size of the widest operand.
fn vector_width(instruction: &Instruction, operands: &[Operand]) -> usize {
    if instruction.is_broadcast() || instruction.is_vsib() {
        return 16 << (evex(instruction)[3] >> 5 & 3);
    }
    operands.iter().fold(16, |width, operand| width.max(operand.bytes))
}
