//! What this CPU has, and how fast it is.

use crate::kernels::{Cpu, FloatEnvironment};
use crate::{Isa, Profile};
use std::time::{Duration, Instant};

impl Isa {
    /// Whether this CPU has the instruction set. The system may still refuse the use of AMX.
    pub fn is_supported(self) -> bool {
        self <= Cpu::host().isa()
    }
}

impl Profile {
    /// The row for this CPU, before any [`Tuning`](crate::Tuning).
    pub fn host() -> Self {
        Cpu::host().profile
    }
}

/// A kind of arithmetic unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Unit {
    /// FP32 multiply-add.
    Fp32,
    /// `vdpbf16ps` or `tdpbf16ps`.
    Bf16,
}

/// Measures the peak rate of a unit on the calling thread's core, in GFLOP/s, for about 20 ms.
///
/// Returns `None` unless `isa` brings such a unit and this CPU can use it.
pub fn peak(isa: Isa, unit: Unit) -> Option<f64> {
    const ROUNDS: usize = 20_000;
    let kernel = match unit {
        Unit::Fp32 => Cpu::host().fp32_kernel(isa).0,
        Unit::Bf16 => Cpu::host().bf16_kernel(isa).0,
    };
    if kernel.isa != isa || !kernel.acquire() {
        return None;
    }
    let _environment = FloatEnvironment::standard();
    let (start, mut best) = (Instant::now(), 0.0);
    while start.elapsed() < Duration::from_millis(20) {
        let lap = Instant::now();
        let operations = kernel.spin(ROUNDS)?;
        best = f64::max(best, operations as f64 / lap.elapsed().as_secs_f64() / 1e9);
    }
    Some(best)
}
