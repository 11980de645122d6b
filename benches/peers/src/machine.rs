//! What the machine is, and what this process is doing on it.

use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use splitblas::{Isa, Unit};

/// Vector code runs a fifth slower just after tile code.
const PAUSE_AFTER_AMX: Duration = Duration::from_millis(30);
/// Interference only ever lowers a peak, but on a shared host it can last for seconds.
pub const THOROUGH_SEARCH: Duration = Duration::from_secs(5);
pub const BRIEF_SEARCH: Duration = Duration::from_millis(200);
const LONGEST_SPIN: Duration = Duration::from_secs(10);

pub fn print_cpu() -> Result<()> {
    let info = fs::read_to_string("/proc/cpuinfo")?;
    let field = |name| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map_or("unknown", |(_, value)| value.trim())
    };
    let (name, family, model) = (field("model name"), field("cpu family"), field("model"));
    println!(
        "- CPU: {name} (family {family}, model {model}), {} available",
        thread::available_parallelism()?
    );
    Ok(())
}

pub fn threads_heading(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// Prints the CPU and each unit's peak, and returns the best FP32 peak of one core in GFLOP/s.
pub fn describe(search: Duration) -> Result<f64> {
    print_cpu()?;
    let units = [(Unit::Fp32, "FP32"), (Unit::Bf16, "BF16")];
    let mut peaks: Vec<_> = Isa::ALL
        .iter()
        .flat_map(|&isa| units.map(|(unit, name)| (isa, unit, name)))
        .filter_map(|(isa, unit, name)| Some((isa, unit, name, splitblas::peak(isa, unit)?)))
        .collect();
    let start = Instant::now();
    while start.elapsed() < search {
        for (isa, unit, _, best) in &mut peaks {
            *best = best.max(splitblas::peak(*isa, *unit).unwrap_or(0.0));
        }
    }
    let mut fma_peak = f64::NAN;
    for (isa, unit, name, peak) in peaks {
        println!("- Measured peak of one core, {isa} {name}: {peak:.1} GFLOP/s");
        if unit == Unit::Fp32 {
            fma_peak = fma_peak.max(peak);
        }
    }
    Ok(fma_peak)
}

/// Waits until the last contestant's workers have stopped spinning and gone to sleep.
///
/// Turning spinning off would slow a peer's repeated calls; not waiting would take cores from
/// whoever runs next.
pub fn settle() -> Result<()> {
    let start = Instant::now();
    let mut idle_looks = 0;
    while idle_looks < 2 {
        ensure!(start.elapsed() < LONGEST_SPIN, "a library's idle threads never stop spinning");
        // The one running thread is the caller.
        idle_looks = if running_threads()? > 1 { 0 } else { idle_looks + 1 };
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

/// Bytes of memory that can be had without swapping.
pub fn available_memory() -> Option<usize> {
    let info = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes = info.split_once("MemAvailable:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<usize>().ok()? * 1024)
}
