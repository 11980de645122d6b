//! What this CPU can run.

use crate::sys::once::Once;
use crate::{Isa, Profile};

/// A detected CPU. Kernels come only from one of these, so holding a kernel proves that the CPU
/// has its instructions.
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

    pub(crate) fn detect() -> Self {
        let profile = cfg_select! {
            x86_kernels => { Profile::of(&super::x86::detect::identity()) }
            _ => { crate::config::profile::DEFAULT }
        };
        Self {
            isa: if cfg!(x86_kernels) { profile.isa } else { Isa::Scalar },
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
