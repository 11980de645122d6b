//! The CPU's name and kernels, and the memory that is free.

mod cgroup;

use anyhow::{Result, ensure};
use splitblas::{Isa, Mode, Options, Plan, Unit};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

/// Asks the CPU itself, since under an emulator the operating system describes the host.
#[cfg(target_arch = "x86_64")]
pub fn cpu_name() -> String {
    let brand: Vec<u8> = (0x8000_0002..=0x8000_0004)
        .map(std::arch::x86_64::__cpuid)
        .flat_map(|leaf| [leaf.eax, leaf.ebx, leaf.ecx, leaf.edx])
        .flat_map(u32::to_le_bytes)
        .take_while(|&byte| byte != 0)
        .collect();
    String::from_utf8_lossy(&brand).trim().to_owned()
}

#[cfg(not(target_arch = "x86_64"))]
pub fn cpu_name() -> String {
    let wanted = RefreshKind::nothing().with_cpu(sysinfo::CpuRefreshKind::nothing());
    let system = System::new_with_specifics(wanted).ok();
    let brand = system.as_ref().and_then(|system| system.cpus().first()).map(sysinfo::Cpu::brand);
    let known = brand.filter(|brand| !brand.is_empty());
    known.unwrap_or(std::env::consts::ARCH).to_owned()
}

/// Asks the system for AMX, if `options` allow it and the CPU has it. Until something has asked, a
/// [`Plan`] names AMX even where the system will refuse it, so call this before reporting a plan.
pub fn request_amx(options: &Options) {
    if options.kernel == Isa::Amx {
        splitblas::peak(Isa::Amx, Unit::Bf16);
    }
}

/// The kernel that a large product in `mode` runs on.
pub fn kernel_of(mode: impl Into<Mode>, options: &Options) -> Isa {
    Plan::new(256, 256, 256, &options.with_mode(mode.into())).kernel()
}

/// Whether schemes on this kernel run on BF16 hardware, and not on FMA instructions.
pub fn is_bf16_unit(kernel: Isa) -> bool {
    kernel >= Isa::Avx512Bf16
}

/// Refuses work that cannot fit. The allocator cannot be left to do so: a system that overcommits
/// grants the memory and later kills the process. `bytes` is a float so that no size overflows it.
pub fn ensure_memory(bytes: f64) -> Result<()> {
    let available = available_memory() as f64;
    ensure!(
        bytes <= available,
        "it needs {} of memory and {} is available",
        in_binary_units(bytes),
        in_binary_units(available)
    );
    Ok(())
}

fn available_memory() -> u64 {
    let wanted = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    let system = System::new_with_specifics(wanted);
    let Some(system) = system.ok().filter(|system| system.total_memory() > 0) else {
        // The system does not say, so only the address space is a known limit.
        return isize::MAX as u64;
    };
    system.available_memory().min(cgroup::available_memory().unwrap_or(u64::MAX))
}

fn in_binary_units(bytes: f64) -> String {
    let mut amount = bytes;
    for unit in ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"] {
        amount /= 1024.0;
        if amount < 1024.0 {
            return format!("{amount:.1} {unit}");
        }
    }
    format!("{bytes:.1e} bytes")
}
