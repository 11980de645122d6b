//! What the machine is, and what this process is doing on it.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use splitblas::{Isa, Profile, Unit, peak};
use splitblas_cli::machine::cpu_name;

/// Vector code runs a fifth slower just after tile code.
const PAUSE_AFTER_AMX: Duration = Duration::from_millis(30);
/// How long to measure the peaks. Other load only lowers them, but on a shared host it can last
/// for seconds.
pub const THOROUGH_SEARCH: Duration = Duration::from_secs(5);
pub const BRIEF_SEARCH: Duration = Duration::from_millis(200);
const LONGEST_SPIN: Duration = Duration::from_secs(10);

pub fn print_cpu() -> Result<()> {
    let (profile, cpus) = (Profile::host(), thread::available_parallelism()?);
    println!("- CPU: {} ({}), {cpus} available", cpu_name(), profile.name());
    Ok(())
}

pub fn threads_heading(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// Prints the CPU and each unit's peak, and returns the best FP32 peak of one core in GFLOP/s.
pub fn describe(search: Duration) -> Result<f64> {
    print_cpu()?;
    let units = Isa::ALL.iter().flat_map(|&isa| [(isa, Unit::Fp32), (isa, Unit::Bf16)]);
    let mut peaks: Vec<_> =
        units.filter_map(|(isa, unit)| Some((isa, unit, peak(isa, unit)?))).collect();
    let start = Instant::now();
    while start.elapsed() < search {
        for (isa, unit, best) in &mut peaks {
            *best = best.max(peak(*isa, *unit).unwrap_or(0.0));
        }
    }
    for &(isa, unit, peak) in &peaks {
        let name = if unit == Unit::Fp32 { "FP32" } else { "BF16" };
        println!("- Measured peak of one core, {isa} {name}: {peak:.1} GFLOP/s");
    }
    Ok(peaks.iter().filter(|row| row.1 == Unit::Fp32).map(|row| row.2).fold(f64::NAN, f64::max))
}

/// Waits until the last contestant's workers have stopped spinning and gone to sleep.
///
/// Turning spinning off would slow a peer's repeated calls; not waiting would take cores from
/// whoever runs next.
pub fn settle() -> Result<()> {
    let start = Instant::now();
    let mut idle_checks = 0;
    while idle_checks < 2 {
        ensure!(start.elapsed() < LONGEST_SPIN, "a library's idle threads never stop spinning");
        // The one running thread is the caller.
        idle_checks = if running_threads()? > 1 { 0 } else { idle_checks + 1 };
    }
    if Isa::Amx.is_supported() {
        // Sleeping instead would let the clock rate drop.
        let start = Instant::now();
        while start.elapsed() < PAUSE_AFTER_AMX {
            std::hint::spin_loop();
        }
    }
    Ok(())
}

fn running_threads() -> Result<usize> {
    let states = fs::read_dir("/proc/self/task")?
        .flatten()
        .filter_map(|task| fs::read_to_string(task.path().join("stat")).ok());
    Ok(states
        .filter(|stat| stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('R')))
        .count())
}

/// Seconds of CPU time that all threads of this process have used.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable, and Linux always has this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}
