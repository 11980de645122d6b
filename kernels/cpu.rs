//! What this CPU can run.

use crate::sys::once::Once;
use crate::{Isa, Profile};

/// A detected CPU. Kernels come only from one of these, so holding a kernel proves that it runs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu {
    /// The highest instruction set present. AMX may yet be refused.
    isa: Isa,
    pub profile: Profile,
    #[cfg(feature = "stand-in")]
    pub(super) has_stand_in: bool,
}

impl Cpu {
    #[inline]
    pub fn host() -> &'static Self {
        static HOST: Once<Cpu> = Once::new();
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
        Self::new(Isa::Scalar, crate::config::profile::DEFAULT)
    }

    #[cfg(x86_kernels)]
    pub(crate) fn detect() -> Self {
        use std::arch::x86_64::__cpuid;
        cpufeatures::new!(avx2, "avx2", "fma");
        cpufeatures::new!(avx512, "avx512f", "avx512vl", "avx512bw", "avx512dq");
        cpufeatures::new!(avx512bf16, "avx512bf16");

        let steps = [avx2::get, avx512::get, avx512bf16::get, super::x86::amx::is_present];
        let isa = Isa::ALL[steps.into_iter().take_while(|present| present()).count()];
        let (name, signature) = (__cpuid(0), __cpuid(1).eax);
        let name = [name.ebx, name.edx, name.ecx].map(u32::to_le_bytes);
        let has_l2_leaf = __cpuid(0x8000_0000).eax >= 0x8000_0006;
        let profile = Profile::of(&crate::config::profile::Identity {
            vendor: std::array::from_fn(|index| name.as_flattened()[index]),
            family: (signature >> 8 & 0xF) + (signature >> 20 & 0xFF),
            model: (signature >> 4 & 0xF) | (signature >> 12 & 0xF0),
            isa,
            l2_kib: if has_l2_leaf { __cpuid(0x8000_0006).ecx as usize >> 16 } else { 0 },
        });
        Self::new(isa, profile)
    }

    fn new(isa: Isa, profile: Profile) -> Self {
        Self {
            isa,
            profile,
            #[cfg(feature = "stand-in")]
            has_stand_in: false,
        }
    }

    /// A Sapphire Rapids with this CPU's cache, whose tile unit is the stand-in.
    #[cfg(feature = "stand-in")]
    pub fn with_stand_in(self) -> Option<Self> {
        let mut profile = crate::config::profile::SAPPHIRE_RAPIDS;
        profile.l2_kib = self.profile.l2_kib;
        (self.isa >= Isa::Avx512Bf16).then_some(Self { isa: Isa::Amx, profile, has_stand_in: true })
    }

    /// In unit tests the emulator supplies whatever a CPU with AVX2 lacks.
    #[cfg(all(test, emulated))]
    fn with_emulator(self) -> Self {
        if crate::tests::emulation::install() { Self { isa: Isa::Amx, ..self } } else { self }
    }
}
