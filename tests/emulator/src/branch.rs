//! Jumps, calls and returns.

use iced_x86::{Code, ConditionCode, Instruction, OpKind};

use crate::cpu::{CARRY, Cpu, OVERFLOW, PARITY, RSP, SIGN, ZERO};
use crate::operation::Address;

#[derive(Clone, Copy)]
pub enum Target {
    Direct(u64),
    Register(usize),
    Memory(Address),
}

#[derive(Clone, Copy)]
pub enum Branch {
    Jump(ConditionCode, Target),
    Call(Target),
    Return,
}

impl Branch {
    pub fn new(instruction: &Instruction) -> Option<Self> {
        let target = match instruction.op0_kind() {
            OpKind::Register => Target::Register(instruction.op0_register().number()),
            OpKind::Memory => Target::Memory(Address::new(instruction)),
            _ => Target::Direct(instruction.near_branch_target()),
        };
        match instruction.code() {
            Code::Retnq => Some(Self::Return),
            Code::Call_rel32_64 | Code::Call_rm64 => Some(Self::Call(target)),
            Code::Jmp_rel8_64 | Code::Jmp_rel32_64 | Code::Jmp_rm64 => {
                Some(Self::Jump(ConditionCode::None, target))
            }
            code if code.is_jcc_short_or_near() => Some(Self::Jump(code.condition_code(), target)),
            _ => None,
        }
    }

    /// On entry, `cpu.rip` is the address after the branch.
    pub fn execute(&self, cpu: &mut Cpu) {
        match self {
            Self::Jump(condition, target) => {
                if holds(*condition, cpu.rflags) {
                    cpu.rip = target.resolve(cpu);
                }
            }
            Self::Call(target) => {
                let target = target.resolve(cpu);
                cpu.gpr[RSP] -= 8;
                // SAFETY: the program's own push, onto a stack that the emulator has left.
                unsafe { (cpu.gpr[RSP] as *mut u64).write_unaligned(cpu.rip) };
                cpu.rip = target;
            }
            Self::Return => {
                // SAFETY: the program's own pop.
                cpu.rip = unsafe { (cpu.gpr[RSP] as *const u64).read_unaligned() };
                cpu.gpr[RSP] += 8;
            }
        }
    }
}

impl Target {
    fn resolve(&self, cpu: &Cpu) -> u64 {
        match self {
            Self::Direct(address) => *address,
            Self::Register(number) => cpu.gpr[*number],
            // SAFETY: the program's own load.
            Self::Memory(address) => unsafe {
                (address.resolve(cpu) as *const u64).read_unaligned()
            },
        }
    }
}

fn holds(condition: ConditionCode, rflags: u64) -> bool {
    let any = |flags| rflags & flags != 0;
    let less = any(SIGN) != any(OVERFLOW);
    match condition {
        ConditionCode::None => true,
        ConditionCode::o => any(OVERFLOW),
        ConditionCode::no => !any(OVERFLOW),
        ConditionCode::b => any(CARRY),
        ConditionCode::ae => !any(CARRY),
        ConditionCode::e => any(ZERO),
        ConditionCode::ne => !any(ZERO),
        ConditionCode::be => any(CARRY | ZERO),
        ConditionCode::a => !any(CARRY | ZERO),
        ConditionCode::s => any(SIGN),
        ConditionCode::ns => !any(SIGN),
        ConditionCode::p => any(PARITY),
        ConditionCode::np => !any(PARITY),
        ConditionCode::l => less,
        ConditionCode::ge => !less,
        ConditionCode::le => less || any(ZERO),
        ConditionCode::g => !less && !any(ZERO),
    }
}
