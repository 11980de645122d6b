//! Runs every encoding of every instruction in the table on random registers, and compares the
//! whole state with a reference: a scalar model, or the XMM twin run natively on each 128-bit
//! block.

mod machine;
mod model;

use iced_x86::{
    Code, EncodingKind, Instruction, OpCodeOperandKind, OpKind, Register, RoundingControl,
};
use rand::prelude::*;

use self::machine::{Machine, State};
use self::model::{Inputs, lanes};
use super::table;
use crate::mxcsr;

const TRIALS: usize = 24;

fn name(code: Code) -> String {
    format!("{:?}", code.mnemonic()).to_lowercase()
}

fn random_vector(rng: &mut StdRng) -> [u8; 64] {
    const SPECIAL: [u32; 12] = [
        0,
        0,
        1,
        17,
        1 << 31,
        !0,
        0x7f80_0000,
        0xff80_0000,
        0x7ff0_0000,
        0xfff0_0000,
        0x0080_0000,
        0x3f80_0000,
    ];
    let share = [0.0, 0.5, 1.0][rng.random_range(0..3)];
    let words: [u32; 16] = std::array::from_fn(|_| {
        if rng.random_bool(share) { *SPECIAL.choose(rng).unwrap() } else { rng.random() }
    });
    words.map(u32::to_le_bytes).as_flattened().try_into().unwrap()
}

fn random_state(rng: &mut StdRng) -> State {
    State {
        zmm: std::array::from_fn(|_| random_vector(rng)),
        memory: random_vector(rng),
        k: std::array::from_fn(|_| {
            *[0, !0, rng.random(), rng.random(), rng.random()].choose(rng).unwrap()
        }),
        rax: rng.random(),
        flags: rng.random::<u64>() & 0x8d5,
    }
}

/// The first register that an operand can be, if any, and whether it can be memory.
fn choices(kind: OpCodeOperandKind) -> (Option<Register>, bool) {
    let kind = format!("{kind:?}");
    let files = [
        ("xmm", Register::XMM0),
        ("ymm", Register::YMM0),
        ("zmm", Register::ZMM0),
        ("k", Register::K0),
    ];
    let mut files = files.into_iter().chain([("r32", Register::EAX), ("r64", Register::RAX)]);
    (
        files.find(|(prefix, _)| kind.starts_with(prefix)).map(|(_, first)| first),
        kind.ends_with("mem"),
    )
}

fn random_instruction(code: Code, rng: &mut StdRng) -> Instruction {
    let (info, mut instruction) = (code.op_code(), Instruction::with(Code::Nopd));
    instruction.set_code(code);
    for (index, &kind) in (0..).zip(info.op_kinds()) {
        match choices(kind) {
            (Some(first), memory) if !memory || rng.random() => {
                let count = if first.is_gpr() {
                    1
                } else if first.is_k() {
                    8
                } else {
                    *[2, 32].choose(rng).unwrap()
                };
                instruction.set_op_register(index, first + rng.random_range(0..count as u32));
            }
            (_, true) => {
                instruction.set_op_kind(index, OpKind::Memory);
                instruction.set_memory_base(Register::RDX);
                instruction.set_is_broadcast(info.can_broadcast() && rng.random());
            }
            _ => {
                instruction.set_op_kind(index, OpKind::Immediate8);
                instruction.set_immediate8(rng.random::<u8>() >> rng.random_range(0..4));
            }
        }
    }
    if info.can_use_op_mask_register() && rng.random() {
        instruction.set_op_mask(Register::K0 + rng.random_range(1..8u32));
        let to_vector = instruction.op0_register().is_vector_register();
        instruction
            .set_zeroing_masking(info.can_use_zeroing_masking() && to_vector && rng.random());
    }
    let in_registers = instruction.memory_base() == Register::None;
    if info.can_use_rounding_control() && in_registers && name(code) != "vcvtpd2ps" {
        instruction.set_rounding_control(RoundingControl::values().choose(rng).unwrap());
    }
    instruction
}

fn inputs(instruction: &Instruction, state: &State) -> Inputs {
    let value = |index| {
        let (register, bytes) = (instruction.op_register(index), instruction.memory_size().size());
        match instruction.op_kind(index) {
            OpKind::Immediate8 => None,
            OpKind::Memory if instruction.is_broadcast() => {
                let whole = choices(instruction.op_code().op_kind(index)).0.unwrap().size();
                let half =
                    name(instruction.code()) == "vcvtps2pd" && instruction.op0_register().is_xmm();
                Some(state.memory[..bytes].repeat(if half { 2 } else { whole / bytes }))
            }
            OpKind::Memory => Some(state.memory[..bytes].to_vec()),
            _ if register.is_k() => Some(state.k[register.number()].to_le_bytes().to_vec()),
            _ if register.is_gpr() => Some(state.rax.to_le_bytes()[..register.size()].to_vec()),
            _ => Some(state.zmm[register.number()][..register.size()].to_vec()),
        }
    };
    Inputs {
        name: name(instruction.code()),
        operands: (0..instruction.op_count()).filter_map(value).collect(),
        immediate: instruction
            .op_kinds()
            .any(|kind| kind == OpKind::Immediate8)
            .then(|| instruction.immediate8()),
    }
}

/// The 128-bit VEX form, with operand `i` in xmm`i` unless it is a general register or a scalar in
/// memory.
fn xmm_twin(instruction: &Instruction, inputs: &Inputs, twins: &[Code]) -> Instruction {
    let mut twin = Instruction::with(Code::Nopd);
    for index in 0..instruction.op_count() {
        let register = instruction.op_register(index);
        match instruction.op_kind(index) {
            OpKind::Immediate8 => twin.set_op_kind(index, OpKind::Immediate8),
            OpKind::Memory if inputs.operands[index as usize].len() < 16 => {
                twin.set_op_kind(index, OpKind::Memory);
                twin.set_memory_base(Register::RDX);
            }
            _ => twin.set_op_register(
                index,
                if register.is_gpr() { register } else { Register::XMM0 + index },
            ),
        }
    }
    let fits = |(index, &kind): (u32, &OpCodeOperandKind)| match twin.op_kind(index) {
        OpKind::Immediate8 => kind == OpCodeOperandKind::imm8,
        OpKind::Memory => choices(kind).1,
        _ => {
            choices(kind).0
                == Some(twin.op_register(index) - twin.op_register(index).number() as u32)
        }
    };
    let fits = |code: &&Code| {
        code.op_code().op_count() == instruction.op_count()
            && (0..).zip(code.op_code().op_kinds()).all(fits)
    };
    twin.set_code(
        *twins.iter().find(fits).unwrap_or_else(|| panic!("`{instruction}` has no reference")),
    );
    twin
}

/// Returns the lanes of the result, and leaves the flags in `state`.
fn run_twin(
    twin: &mut Instruction,
    inputs: &Inputs,
    state: &mut State,
    machine: &mut Machine,
) -> Vec<u64> {
    let mut result = Vec::new();
    for block in 0..inputs.operands.iter().map(Vec::len).max().unwrap() / 16 {
        let mut native = state.clone();
        for (register, operand) in native.zmm.iter_mut().zip(&inputs.operands) {
            // A shift count is one block that serves them all.
            register[..16].copy_from_slice(
                operand.as_chunks::<16>().0.iter().cycle().nth(block).unwrap_or(&[0; 16]),
            );
        }
        twin.set_immediate8(
            inputs.immediate.unwrap_or(0)
                >> if inputs.is("vshufpd vpermilpd") { 2 * block } else { 0 },
        );
        machine.run_avx(twin, &mut native);
        state.flags = native.flags;
        match twin.op0_kind() {
            OpKind::Memory => result.extend(&native.memory[..inputs.operands[0].len()]),
            _ if twin.op0_register().is_gpr() => result.extend(native.rax.to_le_bytes()),
            _ => result.extend(&native.zmm[0][..16]),
        }
    }
    lanes(&result, inputs.lane())
}

/// Applies the write mask to `result` and puts it in the destination.
fn write(instruction: &Instruction, inputs: &Inputs, result: &[u64], state: &mut State) {
    let (lane, register) = (inputs.lane(), instruction.op0_register());
    let scalar =
        (inputs.name.ends_with("ss") || inputs.name.ends_with("sd")) && !inputs.is("vp vbroadcast");
    let mask = if instruction.has_op_mask() { state.k[instruction.op_mask().number()] } else { !0 };
    if register.is_k() {
        let result = &result[..if scalar { 1 } else { result.len() }];
        state.k[register.number()] =
            mask & result.iter().rfold(0, |bits, &lane| bits << 1 | lane & 1);
        return;
    }
    let mut kept = lanes(&inputs.operands[usize::from(inputs.is("vpblendm vblendm"))], lane);
    kept.resize(64, 0);
    let mut bytes = Vec::new();
    for (index, &new) in result.iter().enumerate() {
        let active = mask >> index & 1 == 1 || scalar && index > 0;
        let value = if active {
            new
        } else if instruction.zeroing_masking() {
            0
        } else {
            kept[index]
        };
        bytes.extend(&value.to_le_bytes()[..lane]);
    }
    store(instruction, bytes, state);
}

fn store(instruction: &Instruction, mut bytes: Vec<u8>, state: &mut State) {
    let (register, size) = (instruction.op0_register(), instruction.memory_size().size());
    bytes.resize(64, 0);
    match register {
        Register::None => state.memory[..size].copy_from_slice(&bytes[..size]),
        _ if register.is_gpr() => state.rax = lanes(&bytes, 8)[0],
        _ if register.is_k() => state.k[register.number()] = lanes(&bytes, 8)[0],
        _ => state.zmm[register.number()].copy_from_slice(&bytes),
    }
}

fn check(code: Code, twins: &[Code], rng: &mut StdRng, machine: &mut Machine) {
    let (instruction, mut state) = (random_instruction(code, rng), random_state(rng));
    let (inputs, mut expected) = (inputs(&instruction, &state), state.clone());
    let mut control = mxcsr::EXCEPTIONS_MASKED;
    if inputs.is("kortest ktest") {
        expected.flags = inputs.mask_model();
    } else if inputs.is("k") {
        store(&instruction, inputs.mask_model().to_le_bytes().to_vec(), &mut expected);
    } else if let Some(result) = inputs.model() {
        write(&instruction, &inputs, &result, &mut expected);
    } else {
        control |= rng.random::<u32>() & (mxcsr::FLUSH_SUBNORMALS | 3 << 13);
        let twin_control = match instruction.rounding_control() {
            RoundingControl::None => control,
            RoundingControl::RoundToNearest => control & !0x6000,
            RoundingControl::RoundDown => control & !0x6000 | 0x2000,
            RoundingControl::RoundUp => control & !0x6000 | 0x4000,
            RoundingControl::RoundTowardZero => control | 0x6000,
        };
        let mut twin = xmm_twin(&instruction, &inputs, twins);
        let result =
            mxcsr::with(twin_control, || run_twin(&mut twin, &inputs, &mut expected, machine));
        if !inputs.is("vucomis") {
            write(&instruction, &inputs, &result, &mut expected);
        }
    }
    mxcsr::with(control, || machine.run_avx512(&instruction, &mut state));
    let destination = |state| self::inputs(&instruction, state).operands.swap_remove(0);
    assert_eq!(
        destination(&state),
        destination(&expected),
        "`{instruction}` on {:x?}",
        inputs.operands
    );
    assert!(state == expected, "`{instruction}` is wrong outside its destination");
}

#[test]
fn every_form_in_the_table_matches_its_reference() {
    require!(crate::install());
    let (mut rng, mut machine) = (StdRng::seed_from_u64(1), Machine::new());
    let vex: Vec<_> = Code::values()
        .filter(|code| code.encoding() == EncodingKind::VEX)
        .map(|code| (name(code), code))
        .collect();
    let mut forms = 0;
    for code in Code::values() {
        let mut instruction = Instruction::default();
        instruction.set_code(code);
        // Gathers and scatters need addresses; they are tested with the other memory accesses.
        let name = name(code);
        if table::look_up(&instruction).is_none()
            || name.contains("gather")
            || name.contains("scatter")
        {
            continue;
        }
        let is_logic = ["vpand", "vpor", "vpxor"].iter().any(|prefix| name.starts_with(prefix));
        let twin_name = &name[..name.len() - usize::from(is_logic)];
        let twins: Vec<_> =
            vex.iter().filter(|(name, _)| name == twin_name).map(|&(_, code)| code).collect();
        for _ in 0..TRIALS {
            check(code, &twins, &mut rng, &mut machine);
        }
        forms += 1;
    }
    assert!(forms > 1000, "only {forms} forms were tested");
}
