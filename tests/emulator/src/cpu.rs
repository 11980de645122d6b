//! The registers of the emulated CPU.

use crate::tiles::TileUnit;

pub const CARRY: u64 = 1;
pub const PARITY: u64 = 1 << 2;
pub const ZERO: u64 = 1 << 6;
pub const SIGN: u64 = 1 << 7;
pub const OVERFLOW: u64 = 1 << 11;
const STATUS_FLAGS: u64 = CARRY | PARITY | 1 << 4 | ZERO | SIGN | OVERFLOW;

pub const RSP: usize = 4;

/// A ZMM register. Lanes are 1, 2, 4 or 8 bytes wide and travel zero-extended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Vector(pub [u8; 64]);

impl Vector {
    pub const ZERO: Self = Self([0; 64]);

    #[inline(always)]
    pub fn get(&self, lane: usize, index: usize) -> u64 {
        match lane {
            1 => self.0[index].into(),
            2 => u16::from_le_bytes(self.0.as_chunks().0[index]).into(),
            4 => u32::from_le_bytes(self.0.as_chunks().0[index]).into(),
            _ => u64::from_le_bytes(self.0.as_chunks().0[index]),
        }
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, index: usize, value: u64) {
        match lane {
            1 => self.0[index] = value as u8,
            2 => self.0.as_chunks_mut().0[index] = (value as u16).to_le_bytes(),
            4 => self.0.as_chunks_mut().0[index] = (value as u32).to_le_bytes(),
            _ => self.0.as_chunks_mut().0[index] = value.to_le_bytes(),
        }
    }

    /// The first `lanes` lanes come from `value`, and the rest are zero.
    #[inline(always)]
    pub fn from_fn(lane: usize, lanes: usize, mut value: impl FnMut(usize) -> u64) -> Self {
        let mut vector = Self::ZERO;
        for index in 0..lanes {
            vector.set(lane, index, value(index));
        }
        vector
    }

    #[inline(always)]
    pub fn splat(lane: usize, value: u64) -> Self {
        let repeated = match lane {
            1 => u64::from(value as u8) * 0x0101_0101_0101_0101,
            2 => u64::from(value as u16) * 0x0001_0001_0001_0001,
            4 => u64::from(value as u32) * 0x0000_0001_0000_0001,
            _ => value,
        };
        Self::from_fn(8, 8, |_| repeated)
    }

    /// Clears all but the XMM, YMM or ZMM register of this size.
    #[inline(always)]
    pub fn truncate(&mut self, bytes: usize) {
        if bytes <= 32 {
            self.0[32..].fill(0);
        }
        if bytes <= 16 {
            self.0[16..32].fill(0);
        }
    }
}

/// All zero bytes make a valid `Cpu`, in its reset state.
#[repr(C)]
pub struct Cpu {
    pub zmm: [Vector; 32],
    pub k: [u64; 8],
    /// In encoding order: rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi, r8 to r15.
    pub gpr: [u64; 16],
    pub rflags: u64,
    pub rip: u64,
    pub tiles: TileUnit,
}

impl Cpu {
    pub fn set_status_flags(&mut self, flags: u64) {
        self.rflags = self.rflags & !STATUS_FLAGS | flags & STATUS_FLAGS;
    }

    /// Whether VEX instructions can run unwatched: the bits that they would clear are zero already.
    pub fn upper_halves_are_zero(&self) -> bool {
        self.zmm[..16].iter().all(|zmm| zmm.0[32..] == [0; 32])
    }

    /// Clears bits 256 to 511 of each register whose bit is set.
    pub fn clear_upper_halves(&mut self, mut registers: u16) {
        while registers != 0 {
            self.zmm[registers.trailing_zeros() as usize].truncate(32);
            registers &= registers - 1;
        }
    }
}

/// A word whose lowest `count` bits are set, for `count` from 1 to 64.
pub fn low_bits(count: usize) -> u64 {
    u64::MAX >> (64 - count)
}

/// A lane read as a signed number.
pub fn signed(value: u64, lane: usize) -> i64 {
    let unused = 64 - 8 * lane;
    (value << unused) as i64 >> unused
}
