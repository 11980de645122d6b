//! What is known of each kind of core. Nothing else asks who made the CPU.

use crate::config::tuning::or_built_in;
use crate::{Isa, Tuning};

/// One row of the table of CPUs: the numbers from which products are planned on a kind of core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Profile {
    name: &'static str,
    is_measured: bool,
    /// The highest instruction set of such a core.
    pub(crate) isa: Isa,
    /// In the table, the smallest L2 of such a core. The CPU's own report is taken if it is more,
    /// since hypervisors often report too little.
    pub(crate) l2_kib: usize,
    /// How much of the last-level cache one operand can expect to keep.
    pub(crate) llc_kib: usize,
    /// The peak rates of `vdpbf16ps` and of AMX, in percent of FP32's.
    pub(crate) dot_pairs_rate: usize,
    pub(crate) tile_rate: usize,
    /// Whether 512-bit FMA is so fast that the hardware's prefetchers fall behind it.
    pub(crate) needs_prefetch: bool,
    /// The least harmonic mean of m, n and k at which AMX wins even at its lower clock.
    pub(crate) tile_crossover: usize,
    /// These are as in [`Tuning`]. In the table, an `a_kib` of 0 means half of L2.
    pub(crate) crossover: usize,
    pub(crate) fp32_kc: usize,
    pub(crate) bf16_kc: usize,
    pub(crate) a_kib: usize,
    pub(crate) b_kib: usize,
    pub(crate) thread_work: usize,
}

/// What a CPU says of itself.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(x86_kernels), allow(dead_code))]
pub(crate) struct Identity {
    pub vendor: [u8; 12],
    pub family: u32,
    pub model: u32,
    pub isa: Isa,
    pub l2_kib: usize,
}

/// For a core that is not in the table. Its `vdpbf16ps` is not trusted to be fast.
pub(crate) const DEFAULT: Profile = Profile {
    name: "default",
    is_measured: false,
    isa: Isa::Amx,
    l2_kib: 256,
    llc_kib: 2 << 10,
    dot_pairs_rate: 50,
    tile_rate: 1600,
    needs_prefetch: true,
    tile_crossover: 256,
    crossover: 128,
    fp32_kc: 384,
    bf16_kc: 1024,
    a_kib: 0,
    b_kib: 13 << 10,
    thread_work: 300,
};

/// Also Broadwell and the client cores without AVX-512.
pub(crate) const HASWELL: Profile =
    Profile { name: "haswell", isa: Isa::Avx2, fp32_kc: 256, thread_work: 200, ..DEFAULT };
/// Skylake-SP and Cascade Lake, whose mesh is slow to pass work between cores.
pub(crate) const SKYLAKE: Profile =
    Profile { name: "skylake-sp", isa: Isa::Avx512, l2_kib: 1024, thread_work: 400, ..DEFAULT };
pub(crate) const COOPER_LAKE: Profile =
    Profile { name: "cooper-lake", isa: Isa::Avx512Bf16, dot_pairs_rate: 200, ..SKYLAKE };
pub(crate) const ICE_LAKE: Profile = Profile { name: "ice-lake", l2_kib: 1280, ..SKYLAKE };
/// Sapphire Rapids and later Xeons.
pub(crate) const SAPPHIRE_RAPIDS: Profile =
    Profile { name: "sapphire-rapids", isa: Isa::Amx, l2_kib: 2048, ..SKYLAKE };
pub(crate) const ZEN_2: Profile = Profile {
    name: "zen2-3",
    is_measured: true,
    isa: Isa::Avx2,
    l2_kib: 512,
    llc_kib: 4 << 10,
    thread_work: 200,
    ..DEFAULT
};
/// Zen 4 executes a 512-bit vector as two halves.
pub(crate) const ZEN_4: Profile = Profile {
    name: "zen4",
    isa: Isa::Avx512Bf16,
    l2_kib: 1024,
    dot_pairs_rate: 200,
    needs_prefetch: false,
    thread_work: 300,
    ..ZEN_2
};
/// Zen 5 and later AMD cores.
pub(crate) const ZEN_5: Profile =
    Profile { name: "zen5", llc_kib: 10 << 10, needs_prefetch: true, ..ZEN_4 };

#[cfg(test)]
pub(crate) const TABLE: [Profile; 9] =
    [HASWELL, SKYLAKE, COOPER_LAKE, ICE_LAKE, SAPPHIRE_RAPIDS, ZEN_2, ZEN_4, ZEN_5, DEFAULT];

impl Profile {
    /// The row for a CPU, with that CPU's own instruction set and cache.
    #[cfg_attr(not(x86_kernels), allow(dead_code))]
    pub(crate) fn of(cpu: &Identity) -> Self {
        let row = match (&cpu.vendor, cpu.family, cpu.model) {
            (b"AuthenticAMD", 0x1A.., _) => ZEN_5,
            (b"AuthenticAMD", 0x19, 0x10..=0x1F | 0x60..=0x7F | 0xA0..=0xAF) => ZEN_4,
            (b"AuthenticAMD", 0x17 | 0x19, _) => ZEN_2,
            (b"GenuineIntel", 6, 0x55) if cpu.isa >= Isa::Avx512Bf16 => COOPER_LAKE,
            (b"GenuineIntel", 6, 0x55) => SKYLAKE,
            (b"GenuineIntel", 6, 0x6A | 0x6C) => ICE_LAKE,
            // Recognised by AVX512_BF16, not by AMX, which a hypervisor or an old Linux may hide.
            (b"GenuineIntel", ..) if cpu.isa >= Isa::Avx512Bf16 => SAPPHIRE_RAPIDS,
            (b"GenuineIntel", ..) if cpu.isa == Isa::Avx2 => HASWELL,
            _ => DEFAULT,
        };
        Self { isa: cpu.isa, l2_kib: cpu.l2_kib.clamp(row.l2_kib, 2048), ..row }
    }

    /// The name of the row, such as `zen5`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Whether the numbers were measured on such a core, or only taken from published figures.
    pub fn is_measured(&self) -> bool {
        self.is_measured
    }

    /// The values that a [`Tuning`] would correct.
    pub fn tuning(&self) -> Tuning {
        let Self { crossover, fp32_kc, bf16_kc, a_kib, b_kib, thread_work, .. } =
            self.tuned(&Tuning::NONE);
        let bf16_rate = self.bf16_rate(self.isa);
        Tuning { crossover, bf16_rate, fp32_kc, bf16_kc, a_kib, b_kib, thread_work, ..Tuning::NONE }
    }

    /// The rate of the BF16 unit that comes with `isa`, in percent of FP32's.
    pub(crate) fn bf16_rate(&self, isa: Isa) -> usize {
        match isa {
            Isa::Amx => self.tile_rate,
            Isa::Avx512Bf16 => self.dot_pairs_rate,
            _ => 0,
        }
    }

    /// The row with its corrections, each capped so that planning cannot overflow.
    #[inline]
    pub(crate) fn tuned(&self, tuning: &Tuning) -> Self {
        let tuned = |chosen, built_in| or_built_in(chosen, built_in).min(1 << 20);
        let rate_of = |unit: Isa| if self.isa == unit { tuning.bf16_rate } else { 0 };
        Self {
            dot_pairs_rate: tuned(rate_of(Isa::Avx512Bf16), self.dot_pairs_rate),
            tile_rate: tuned(rate_of(Isa::Amx), self.tile_rate),
            tile_crossover: if tuning.crossover == 0 { self.tile_crossover } else { 0 },
            crossover: or_built_in(tuning.crossover, self.crossover),
            fp32_kc: tuned(tuning.fp32_kc, self.fp32_kc),
            bf16_kc: tuned(tuning.bf16_kc, self.bf16_kc),
            a_kib: tuned(tuning.a_kib, or_built_in(self.a_kib, self.l2_kib / 2)),
            b_kib: tuned(tuning.b_kib, self.b_kib),
            thread_work: tuned(tuning.thread_work, self.thread_work),
            ..*self
        }
    }
}
