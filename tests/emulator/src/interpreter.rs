//! Follows the program from a trapped instruction until it can run free again.
//!
//! The program may be inside `malloc` at any step, so nothing here allocates.

use std::mem::MaybeUninit;

use iced_x86::Mnemonic;

use crate::avx512;
use crate::branch::Branch;
use crate::code::Code;
use crate::decoder::decode;
use crate::fault::Fault;
use crate::native::{self, Context, Run};
use crate::operation::{Address, Operation};
use crate::tiles::TileInstruction;

/// Steps to follow after the last emulated instruction. They cost about as much as the signal that
/// they may save.
const PATIENCE: u32 = 256;
const MAX_STEPS: usize = 1 << 15;
const SLOTS: usize = 2 * MAX_STEPS;

#[derive(Clone, Copy)]
enum Action {
    Vector(Operation),
    Tile(TileInstruction, Address),
    Native(Run),
    Branch(Branch),
    Nothing,
    SystemCall,
    Unknown,
}

#[derive(Clone, Copy)]
struct Step {
    address: u64,
    next: u64,
    action: Action,
}

struct Steps {
    len: usize,
    items: [MaybeUninit<Step>; MAX_STEPS],
}

impl Steps {
    fn get(&self, index: usize) -> &Step {
        // SAFETY: `push` has written the first `len` items.
        unsafe { self.items[..self.len][index].assume_init_ref() }
    }

    fn push(&mut self, step: Step) {
        self.items[self.len].write(step);
        self.len += 1;
    }
}

/// All zero bytes make a valid `Interpreter`. It must live in executable memory and never move.
#[repr(C)]
pub struct Interpreter {
    code: Code,
    pub context: Context,
    /// An open-addressed table from an instruction's address to one more than its index in `steps`.
    slots: [u16; SLOTS],
    steps: Steps,
}

fn die(fault: Fault, address: u64) -> ! {
    fault.raise(format_args!("`{}` at {address:#x}", decode(address)))
}

impl Interpreter {
    /// Returns when the real CPU can take over. With `real_zmm` that is at any time, as it holds
    /// every register.
    pub fn run(&mut self, real_zmm: bool) {
        const UNKNOWN: Fault =
            Fault::Undefined("neither this CPU nor the emulator has this instruction");
        let mut index = self.find(self.context.cpu.rip);
        let trapped = self.steps.get(index);
        if !matches!(trapped.action, Action::Vector(_) | Action::Tile(..)) {
            die(UNKNOWN, trapped.address);
        }

        let mut idle_steps = 0;
        loop {
            let step = self.steps.get(index);
            let cpu = &mut self.context.cpu;
            cpu.rip = step.next;
            idle_steps += 1;
            match &step.action {
                Action::Vector(operation) => {
                    (operation.run)(cpu, operation)
                        .unwrap_or_else(|fault| die(fault, step.address));
                    idle_steps = 0;
                }
                Action::Tile(instruction, address) => {
                    let (start, stride) = (address.base(cpu), address.scaled_index(cpu));
                    // SAFETY: the program's own access.
                    unsafe { cpu.tiles.execute(*instruction, start, stride) }
                        .unwrap_or_else(|fault| die(fault, step.address));
                    idle_steps = 0;
                }
                Action::Native(run) => run.execute(&mut self.context),
                Action::Branch(branch) => branch.execute(cpu),
                Action::Nothing => {}
                Action::SystemCall => {
                    // It sits in a library function, and no vector register survives a call to one.
                    cpu.clear_upper_halves(u16::MAX);
                    cpu.rip = step.address;
                    return;
                }
                Action::Unknown if real_zmm || cpu.upper_halves_are_zero() => {
                    // If the CPU lacks it too, it traps and is reported above.
                    cpu.rip = step.address;
                    return;
                }
                Action::Unknown => die(
                    Fault::Undefined("the emulator does not know this instruction"),
                    step.address,
                ),
            }
            if idle_steps == PATIENCE {
                if real_zmm || self.context.cpu.upper_halves_are_zero() {
                    return;
                }
                idle_steps = 0;
            }
            // Steps are stored in the order in which they first ran, so this guess is mostly right.
            let rip = self.context.cpu.rip;
            index += 1;
            if index == self.steps.len || self.steps.get(index).address != rip {
                index = self.find(rip);
            }
        }
    }

    /// The index of the step that starts at `address`.
    #[inline(always)]
    fn find(&mut self, address: u64) -> usize {
        let mut slot = address as usize % SLOTS;
        while let Some(index) = usize::from(self.slots[slot]).checked_sub(1) {
            if self.steps.get(index).address == address {
                return index;
            }
            slot = (slot + 1) % SLOTS;
        }
        self.insert(address, slot)
    }

    #[cold]
    fn insert(&mut self, address: u64, mut slot: usize) -> usize {
        if self.steps.len == MAX_STEPS || self.code.room() < native::MAX_BYTES {
            self.slots.fill(0);
            self.steps.len = 0;
            self.code.clear();
            slot = address as usize % SLOTS;
        }
        let step = self.translate(address);
        self.steps.push(step);
        self.slots[slot] = self.steps.len as u16;
        self.steps.len - 1
    }

    fn translate(&mut self, address: u64) -> Step {
        use Mnemonic::*;
        let instruction = decode(address);
        let mut next = instruction.next_ip();
        let action = match instruction.mnemonic() {
            Nop | Prefetcht0 | Prefetcht1 | Prefetcht2 | Prefetchnta | Prefetchw => Action::Nothing,
            Syscall => Action::SystemCall,
            _ if native::can_run(&instruction) => {
                let (run, end) = Run::copy(instruction, &self.context, &mut self.code);
                next = end;
                Action::Native(run)
            }
            _ => Branch::new(&instruction)
                .map(Action::Branch)
                .or_else(|| {
                    Some(Action::Tile(
                        TileInstruction::new(&instruction)?,
                        Address::new(&instruction),
                    ))
                })
                .or_else(|| avx512::translate(&instruction, &mut self.code).map(Action::Vector))
                .unwrap_or(Action::Unknown),
        };
        Step { address, next, action }
    }
}
