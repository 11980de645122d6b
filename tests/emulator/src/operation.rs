//! A decoded vector or mask instruction, and access to its operands under its write mask.

use std::arch::asm;
use std::ptr;

use iced_x86::{Instruction, Register};

use crate::cpu::{Cpu, Vector, low_bits};
use crate::fault::Outcome;

/// A memory operand.
#[derive(Clone, Copy)]
pub struct Address {
    displacement: u64,
    base: Option<u8>,
    /// The number of a general register or, in a gather or scatter, of a vector register.
    pub index: Option<u8>,
    pub scale: u8,
}

impl Address {
    /// Valid on the calling thread only, since it includes the base of FS.
    pub fn new(instruction: &Instruction) -> Self {
        let mut segment = 0u64;
        if instruction.segment_prefix() == Register::FS {
            // SAFETY: the ABI keeps the thread pointer at fs:0.
            unsafe { asm!("mov {}, fs:0", out(reg) segment, options(nostack, readonly)) };
        }
        let (base, index) = (instruction.memory_base(), instruction.memory_index());
        Self {
            // The decoder has already added RIP.
            displacement: instruction.memory_displacement64().wrapping_add(segment),
            base: base.is_gpr().then(|| base.number() as u8),
            index: (index != Register::None).then(|| index.number() as u8),
            scale: instruction.memory_index_scale() as u8,
        }
    }

    /// Base plus displacement.
    pub fn base(&self, cpu: &Cpu) -> u64 {
        self.base.map_or(0, |base| cpu.gpr[usize::from(base)]).wrapping_add(self.displacement)
    }

    pub fn scaled_index(&self, cpu: &Cpu) -> u64 {
        self.index.map_or(0, |index| cpu.gpr[usize::from(index)]).wrapping_mul(self.scale.into())
    }

    pub fn resolve(&self, cpu: &Cpu) -> u64 {
        self.base(cpu).wrapping_add(self.scaled_index(cpu))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Vector(u8),
    Mask(u8),
    General(u8),
    Memory,
    /// One element in memory, repeated in every lane.
    Broadcast,
    Immediate,
}

#[derive(Clone, Copy)]
pub struct Operand {
    pub place: Place,
    pub bytes: usize,
}

pub type Handler = fn(&mut Cpu, &Operation) -> Outcome;

#[derive(Clone, Copy)]
pub struct Operation {
    pub run: Handler,
    /// In Intel order. Those past the last register or memory operand are `Immediate`.
    pub operands: [Operand; 3],
    /// The index of the last register or memory operand.
    pub last: usize,
    pub address: Address,
    pub immediate: u8,
    /// The bytes in a lane of the result, and in a lane of the sources.
    pub lane: usize,
    pub source_lane: usize,
    /// How many lanes the write mask governs.
    pub lanes: usize,
    /// The write mask's register; k0 means none.
    pub mask: u8,
    pub zeroing: bool,
    /// The address of the AVX2 code that does the work, for the instructions in `avx512::twin`.
    pub twin: u64,
}

/// Reads up to 8 bytes of the program's memory. A bad address kills the process, as it would on
/// hardware.
#[inline(always)]
pub fn peek(address: u64, bytes: usize) -> u64 {
    // SAFETY: the program's own load.
    unsafe {
        match bytes {
            1 => (address as *const u8).read().into(),
            2 => (address as *const u16).read_unaligned().into(),
            4 => (address as *const u32).read_unaligned().into(),
            _ => (address as *const u64).read_unaligned(),
        }
    }
}

/// Writes up to 8 bytes of the program's memory.
#[inline(always)]
pub fn poke(address: u64, bytes: usize, value: u64) {
    // SAFETY: the program's own store.
    unsafe {
        match bytes {
            1 => (address as *mut u8).write(value as u8),
            2 => (address as *mut u16).write_unaligned(value as u16),
            4 => (address as *mut u32).write_unaligned(value as u32),
            _ => (address as *mut u64).write_unaligned(value),
        }
    }
}

/// The positions of the set bits, lowest first.
pub fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        position
    })
}

impl Operation {
    /// Whether the destination is 64 bytes wide and has no write mask, as in most hot loops.
    #[inline(always)]
    pub fn is_plain(&self) -> bool {
        self.mask == 0 && self.operands[0].bytes == 64
    }

    /// Where a vector register or memory operand is.
    #[inline(always)]
    pub fn locate(&self, cpu: &mut Cpu, operand: usize) -> *mut [u8; 64] {
        match self.operands[operand].place {
            Place::Vector(number) => &raw mut cpu.zmm[usize::from(number)].0,
            _ => self.address.resolve(cpu) as *mut [u8; 64],
        }
    }

    /// A bit for each lane that the write mask lets through.
    #[inline(always)]
    pub fn active(&self, cpu: &Cpu) -> u64 {
        low_bits(self.lanes) & if self.mask == 0 { u64::MAX } else { cpu.k[usize::from(self.mask)] }
    }

    /// A whole operand, zero-extended.
    #[inline(always)]
    pub fn read(&self, cpu: &Cpu, operand: usize) -> Vector {
        let Operand { place, bytes } = self.operands[operand];
        let mut value = Vector::ZERO;
        match place {
            Place::Vector(number) => {
                value = cpu.zmm[usize::from(number)];
                value.truncate(bytes);
            }
            Place::Mask(number) => value.set(8, 0, cpu.k[usize::from(number)]),
            Place::General(number) => value.set(bytes, 0, cpu.gpr[usize::from(number)]),
            Place::Immediate => value.0[0] = self.immediate,
            Place::Memory => {
                let source = self.address.resolve(cpu) as *const u8;
                // SAFETY: the program's own load, of at most 64 bytes.
                unsafe {
                    match bytes {
                        64 => value.0 = source.cast::<[u8; 64]>().read(),
                        _ => ptr::copy_nonoverlapping(source, value.0.as_mut_ptr(), bytes),
                    }
                }
            }
            Place::Broadcast => {
                value = Vector::splat(bytes, peek(self.address.resolve(cpu), bytes));
            }
        }
        value
    }

    /// An operand whose lanes match those of the result. Memory under masked-off lanes is not
    /// touched.
    #[inline(always)]
    pub fn read_active(&self, cpu: &Cpu, operand: usize) -> Vector {
        match self.operands[operand].place {
            Place::Memory if self.active(cpu) != low_bits(self.lanes) => {
                let (start, lane) = (self.address.resolve(cpu), self.source_lane);
                let mut value = Vector::ZERO;
                for index in ones(self.active(cpu)) {
                    value.set(lane, index, peek(start.wrapping_add((index * lane) as u64), lane));
                }
                value
            }
            Place::Broadcast if self.active(cpu) == 0 => Vector::ZERO,
            _ => self.read(cpu, operand),
        }
    }

    /// Writes the destination under the write mask. Memory under masked-off lanes is not touched.
    #[inline(always)]
    pub fn write(&self, cpu: &mut Cpu, mut value: Vector) -> Outcome {
        let Operand { place, bytes } = self.operands[0];
        match place {
            Place::Vector(number) => {
                let masked_off = !self.active(cpu) & low_bits(self.lanes);
                let register = &mut cpu.zmm[usize::from(number)];
                for index in ones(masked_off) {
                    value.set(
                        self.lane,
                        index,
                        if self.zeroing { 0 } else { register.get(self.lane, index) },
                    );
                }
                *register = value;
                register.truncate(bytes);
            }
            Place::Mask(number) => cpu.k[usize::from(number)] = value.get(8, 0),
            Place::General(number) => cpu.gpr[usize::from(number)] = value.get(bytes, 0),
            Place::Memory if self.active(cpu) != low_bits(self.lanes) => {
                let start = self.address.resolve(cpu);
                for index in ones(self.active(cpu)) {
                    poke(
                        start.wrapping_add((index * self.lane) as u64),
                        self.lane,
                        value.get(self.lane, index),
                    );
                }
            }
            // SAFETY: the program's own store, of at most 64 bytes.
            Place::Memory => unsafe {
                ptr::copy_nonoverlapping(
                    value.0.as_ptr(),
                    self.address.resolve(cpu) as *mut u8,
                    bytes,
                );
            },
            Place::Broadcast | Place::Immediate => unreachable!("not a destination"),
        }
        Ok(())
    }

    /// Writes `value(index)` to each lane of the destination.
    #[inline(always)]
    pub fn write_lanes(&self, cpu: &mut Cpu, value: impl FnMut(usize) -> u64) -> Outcome {
        // The common shapes are spelled out so that the compiler vectorises them.
        let result = match (self.lane, self.lanes) {
            (2, 32) => Vector::from_fn(2, 32, value),
            (4, 16) => Vector::from_fn(4, 16, value),
            (lane, lanes) => Vector::from_fn(lane, lanes, value),
        };
        self.write(cpu, result)
    }

    /// Writes one number to a mask register, a general register, memory or the low end of a vector.
    pub fn write_number(&self, cpu: &mut Cpu, value: u64) -> Outcome {
        self.write(cpu, Vector::from_fn(8, 1, |_| value))
    }

    /// Writes `test(index)` to each active bit of a mask register, and clears the others.
    #[inline(always)]
    pub fn write_bits(&self, cpu: &mut Cpu, test: impl Fn(usize) -> bool) -> Outcome {
        let bits = (0..self.lanes).fold(0, |bits, index| bits | u64::from(test(index)) << index);
        self.write_number(cpu, bits & self.active(cpu))
    }
}
