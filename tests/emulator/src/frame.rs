//! Vector and mask registers in the XSAVE area of a signal frame.

use std::arch::x86_64::__cpuid_count;

use crate::cpu::Cpu;
use crate::fault::Fault;

// State components, by their bit in XCR0 and XSTATE_BV.
const XMM: usize = 1;
const YMM_HIGH: usize = 2;
const OPMASK: usize = 5;
const ZMM_HIGH: usize = 6;
const ZMM_16_TO_31: usize = 7;
const AVX: u64 = 1 << XMM | 1 << YMM_HIGH;
const AVX512: u64 = 1 << OPMASK | 1 << ZMM_HIGH | 1 << ZMM_16_TO_31;
pub const TILES: u64 = 3 << 17;

// Offsets that are the same on every CPU.
const MXCSR: usize = 24;
const XMM_OFFSET: usize = 160;
const LINUX_MAGIC: usize = 464;
const LINUX_SIZE: usize = 468;
const XSTATE_BV: usize = 512;

fn field<const N: usize>(area: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|byte| area[offset + byte])
}

/// The size of the whole area, which Linux notes in the unused end of its first part.
pub fn size(legacy: &[u8; 512]) -> Result<usize, Fault> {
    if field(legacy, LINUX_MAGIC) != *b"SXPF" {
        return Err(Fault::Undefined("the signal frame has no XSAVE area"));
    }
    Ok(u32::from_le_bytes(field(legacy, LINUX_SIZE)) as usize)
}

pub fn mxcsr(area: &[u8]) -> u32 {
    u32::from_le_bytes(field(area, MXCSR))
}

pub fn set_mxcsr(area: &mut [u8], value: u32) {
    area[MXCSR..][..4].copy_from_slice(&value.to_le_bytes());
}

/// Which components the real CPU has, and where it saves them. The others live in `Cpu` between
/// signals.
pub struct Layout {
    components: u64,
    offsets: [usize; 8],
}

impl Layout {
    pub fn of_this_cpu(xcr0: u64) -> Self {
        let offset = |component| {
            if component == XMM {
                XMM_OFFSET
            } else {
                __cpuid_count(0xd, component as u32).ebx as usize
            }
        };
        Self { components: xcr0 & (AVX | AVX512), offsets: std::array::from_fn(offset) }
    }

    pub fn has_zmm(&self) -> bool {
        self.components & AVX512 == AVX512
    }

    pub fn load(&self, area: &[u8], cpu: &mut Cpu) {
        let saved = u64::from_le_bytes(field(area, XSTATE_BV));
        self.for_each_part(cpu, |component, offset, part| {
            // A component in its initial state is all zero, and its bytes in the area are stale.
            if saved >> component & 1 == 0 {
                part.fill(0);
            } else {
                part.copy_from_slice(&area[offset..][..part.len()]);
            }
        });
    }

    pub fn store(&self, cpu: &mut Cpu, area: &mut [u8]) {
        self.for_each_part(cpu, |_, offset, part| {
            area[offset..][..part.len()].copy_from_slice(part)
        });
        let saved = u64::from_le_bytes(field(area, XSTATE_BV)) | self.components;
        area[XSTATE_BV..][..8].copy_from_slice(&saved.to_le_bytes());
    }

    /// Visits each piece of a register that the real CPU has, with its component and its offset in
    /// the area.
    fn for_each_part(&self, cpu: &mut Cpu, mut visit: impl FnMut(usize, usize, &mut [u8])) {
        let mut visit = |component: usize, index: usize, part: &mut [u8]| {
            if self.components >> component & 1 == 1 {
                visit(component, self.offsets[component] + index * part.len(), part);
            }
        };
        for index in 0..16 {
            visit(XMM, index, &mut cpu.zmm[index].0[..16]);
            visit(YMM_HIGH, index, &mut cpu.zmm[index].0[16..32]);
            visit(ZMM_HIGH, index, &mut cpu.zmm[index].0[32..]);
            visit(ZMM_16_TO_31, index, &mut cpu.zmm[16 + index].0);
        }
        for (index, mask) in cpu.k.iter_mut().enumerate() {
            let mut bytes = mask.to_le_bytes();
            visit(OPMASK, index, &mut bytes);
            *mask = u64::from_le_bytes(bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Intel's offsets, and those of Zen 4, which leaves no gap for MPX.
    const OFFSETS: [[usize; 8]; 2] =
        [[0, 160, 576, 0, 0, 1088, 1152, 1664], [0, 160, 576, 0, 0, 832, 896, 1408]];

    fn filled_cpu() -> Cpu {
        // SAFETY: any bytes make a `Cpu`.
        unsafe { std::mem::transmute([0xee_u8; size_of::<Cpu>()]) }
    }

    fn area(saved: u64) -> Vec<u8> {
        let mut area: Vec<u8> = (0..2688).map(|offset| (offset % 251 + 1) as u8).collect();
        area[XSTATE_BV..][..8].copy_from_slice(&saved.to_le_bytes());
        area
    }

    #[test]
    fn registers_come_from_their_components() {
        for offsets in OFFSETS {
            let (area, mut cpu) = (area(0xe7), filled_cpu());
            Layout { components: AVX | AVX512, offsets }.load(&area, &mut cpu);
            let zmm3 = [&area[208..224], &area[624..640], &area[offsets[6] + 96..][..32]].concat();
            assert_eq!(cpu.zmm[3].0[..], zmm3);
            assert_eq!(cpu.zmm[31].0, area[offsets[7] + 960..][..64]);
            assert_eq!(cpu.k[7].to_le_bytes(), area[offsets[5] + 56..][..8]);
        }
    }

    #[test]
    fn components_in_their_initial_state_read_as_zero() {
        let (area, mut cpu) = (area(0x03), filled_cpu());
        Layout { components: AVX | AVX512, offsets: OFFSETS[0] }.load(&area, &mut cpu);
        assert_eq!(cpu.zmm[0].0[..], [&area[160..176], &[0; 48]].concat());
        assert_eq!((cpu.zmm[16].0, cpu.k), ([0; 64], [0; 8]));
    }

    #[test]
    fn a_store_fills_and_marks_its_components_alone() {
        let (mut stored, mut expected) = (area(0x201), area(0x2e7));
        Layout { components: AVX | AVX512, offsets: OFFSETS[0] }
            .store(&mut filled_cpu(), &mut stored);
        for component in [160..416, 576..832, 1088..2688] {
            expected[component].fill(0xee);
        }
        assert_eq!(stored, expected);
    }

    #[test]
    fn registers_that_the_cpu_lacks_are_kept() {
        let (area, mut cpu) = (area(0x07), filled_cpu());
        Layout { components: AVX, offsets: OFFSETS[0] }.load(&area[..832], &mut cpu);
        assert_eq!(cpu.zmm[0].0[..], [&area[160..176], &area[576..592], &[0xee; 32]].concat());
        assert_eq!((cpu.zmm[16].0, cpu.k), (filled_cpu().zmm[16].0, filled_cpu().k));
    }
}
