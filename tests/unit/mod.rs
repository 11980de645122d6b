//! The library's unit tests. They are compiled into the crate, so that they reach its private
//! parts, and so that kernels which this CPU lacks can run in the emulator.

#[path = "../support/mod.rs"]
mod support;

#[cfg(emulated)]
pub(crate) mod emulation;

mod accuracy;
#[cfg(emulated)]
mod amx;
#[cfg(all(unix, target_pointer_width = "64"))]
mod boundaries;
mod cores;
mod guard;
mod level3;
#[cfg(all(unix, target_pointer_width = "64"))]
mod mapped;
mod model;
mod openblas;
mod oracle;
mod plan;
#[cfg(emulated)]
mod projection;
mod reproducibility;
mod routes;
mod team;
mod values;
mod workspace;

use crate::kernels::Cpu;
use crate::plan::{Cores, KernelChoice, Request};
use crate::{Isa, Options, Plan, Profile};

/// The instruction set that `SPLITBLAS_REQUIRE_KERNEL` names. While it is set nothing is emulated.
fn required_kernel() -> Option<Isa> {
    let name = std::env::var("SPLITBLAS_REQUIRE_KERNEL").ok().filter(|name| !name.is_empty())?;
    Some(name.parse().unwrap_or_else(|error| panic!("SPLITBLAS_REQUIRE_KERNEL={name}: {error}")))
}

/// Whether `isa` runs here, in hardware or in the emulator. Says so if it does not.
fn runs(isa: Isa) -> bool {
    if !isa.is_supported() {
        support::not_run(format_args!("this CPU lacks {isa}, and it is not emulated"));
    }
    isa.is_supported()
}

/// The plan for general values on a described machine.
fn plan_on(profile: Profile, cores: Cores, options: &Options, request: &Request) -> Plan {
    let mut cpu = *Cpu::host();
    cpu.profile = profile;
    let choice = KernelChoice::new(&cpu, options, request, || false);
    Plan::choose(&cpu, options, request, choice, |_| cores)
}

/// Every instruction set that runs here.
fn kernels() -> Vec<Isa> {
    Isa::ALL.iter().copied().filter(|&isa| runs(isa)).collect()
}

/// Those that have an FP32 kernel of their own.
fn fp32_kernels() -> impl Iterator<Item = Isa> {
    kernels().into_iter().filter(|&isa| isa <= Isa::Avx512)
}

#[test]
fn each_instruction_set_is_served_by_its_own_kernel() {
    let real = Cpu::detect().isa();
    if let Some(required) = required_kernel() {
        assert!(real >= required, "{required} is required, but this CPU stops at {real}");
    }
    for isa in kernels() {
        assert!(Cpu::host().bf16_kernel(isa).0.acquire(), "{isa} was refused");
        let (kernel, refusal) = Cpu::host().bf16_kernel(isa);
        assert_eq!((kernel.isa, refusal), (isa, None));
        assert_eq!(Cpu::host().fp32_kernel(isa).0.isa, isa.min(Isa::Avx512));
        if isa > real {
            support::not_run(format_args!("{isa} hardware; the emulator stands in for it"));
        }
    }
}
