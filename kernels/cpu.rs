//! What this CPU can run.

use crate::Isa;
use std::sync::OnceLock;

/// A detected CPU. Kernels come only from one of these, so holding a kernel proves that it runs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu {
    /// The highest instruction set present. AMX may yet be refused.
    isa: Isa,
    /// Whether `vdpbf16ps` outruns FMA. On Intel cores it has half the rate.
    pub fast_dot_pairs: bool,
    /// Whether AVX-512 has twice the rate of AVX2. Zen 4 takes each vector in two halves.
    pub full_width: bool,
    pub l2_bytes: usize,
}

impl Cpu {
    const PORTABLE: Self =
        Self { isa: Isa::Scalar, fast_dot_pairs: false, full_width: false, l2_bytes: 256 << 10 };

    #[inline]
    pub fn host() -> &'static Self {
        static HOST: OnceLock<Cpu> = OnceLock::new();
        HOST.get_or_init(|| {
            cfg_select! {
                all(test, emulated) => { Self::detect().with_emulator() }
                _ => { Self::detect() }
            }
        })
    }

    #[inline]
    pub fn isa(&self) -> Isa {
        self.isa
    }

    #[cfg(not(x86_kernels))]
    pub(crate) fn detect() -> Self {
        Self::PORTABLE
    }

    #[cfg(x86_kernels)]
    pub(crate) fn detect() -> Self {
        use std::arch::x86_64::__cpuid;
        cpufeatures::new!(avx2, "avx2", "fma");
        cpufeatures::new!(avx512, "avx512f", "avx512vl", "avx512bw", "avx512dq");
        cpufeatures::new!(avx512bf16, "avx512bf16");

        let steps = [avx2::get, avx512::get, avx512bf16::get, super::amx::is_present];
        let isa = Isa::ALL[steps.into_iter().take_while(|present| present()).count()];
        let is_amd = __cpuid(0).ebx.to_le_bytes() == *b"Auth";
        // Family 19h, of which 0Fh is in the base field.
        let is_zen4 = is_amd && __cpuid(1).eax >> 20 & 0xFF == 0x0A;
        let has_l2_leaf = __cpuid(0x8000_0000).eax >= 0x8000_0006;
        let l2_kib = if has_l2_leaf { __cpuid(0x8000_0006).ecx as usize >> 16 } else { 0 };
        // Hypervisors often report a token 256 KiB, less than any core with these units has.
        let least_l2 = match isa {
            Isa::Amx => 2 << 20,
            Isa::Avx512Bf16 => 1 << 20,
            Isa::Avx512 => 512 << 10,
            _ => Self::PORTABLE.l2_bytes,
        };
        Self {
            isa,
            fast_dot_pairs: is_amd,
            full_width: !is_zen4,
            l2_bytes: (l2_kib << 10).clamp(least_l2, 2 << 20),
        }
    }

    /// In unit tests the emulator supplies whatever a CPU with AVX2 lacks.
    #[cfg(all(test, emulated))]
    fn with_emulator(self) -> Self {
        if crate::tests::emulation::install() { Self { isa: Isa::Amx, ..self } } else { self }
    }
}
