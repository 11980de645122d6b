//! Asking an x86 CPU what it is.

use crate::Isa;
use crate::config::profile::Identity;
use std::arch::x86_64::__cpuid;

pub(in crate::kernels) fn identity() -> Identity {
    cpufeatures::new!(avx2, "avx2", "fma");
    cpufeatures::new!(avx512, "avx512f", "avx512vl", "avx512bw", "avx512dq");
    cpufeatures::new!(avx512bf16, "avx512bf16");

    let steps = [avx2::get, avx512::get, avx512bf16::get, super::amx::is_present];
    let isa = Isa::ALL[steps.into_iter().take_while(|present| present()).count()];
    let (name, signature) = (__cpuid(0), __cpuid(1).eax);
    let name = [name.ebx, name.edx, name.ecx].map(u32::to_le_bytes);
    let has_l2_leaf = __cpuid(0x8000_0000).eax >= 0x8000_0006;
    Identity {
        vendor: std::array::from_fn(|index| name.as_flattened()[index]),
        family: (signature >> 8 & 0xF) + (signature >> 20 & 0xFF),
        model: (signature >> 4 & 0xF) | (signature >> 12 & 0xF0),
        isa,
        l2_kib: if has_l2_leaf { __cpuid(0x8000_0006).ecx as usize >> 16 } else { 0 },
    }
}
