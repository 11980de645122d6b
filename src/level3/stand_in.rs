//! For `cargo amx-stand-in`, and no part of the API: the AMX path with a timed stand-in for each tile
//! instruction. Splitting, prefetching, the update of C and the threads are real. **Results are not.**

use crate::call::Call;
use crate::kernels::Cpu;
use crate::{Isa, MatMut, MatRef, Options};

/// A CPU whose tile unit is the stand-in.
pub struct StandIn(Cpu);

impl StandIn {
    /// `None` unless this CPU has AVX512_BF16, which the rest of the path needs.
    pub fn new() -> Option<Self> {
        Cpu::host().with_stand_in().map(Self)
    }

    /// Goes through the motions of C += A·B, and leaves C as it was. Panics if the shapes disagree.
    pub fn gemm(&self, a: MatRef<'_>, b: MatRef<'_>, c: MatMut<'_>, options: &Options) {
        Call::run_quietly(options, |call| {
            let mut call = *call;
            call.cpu = &self.0;
            call.gemm(1.0, a, b, 1.0, c);
        });
    }

    /// Keeps the stand-in busy for `rounds`, and returns the operations that a real unit would do.
    pub fn spin(&self, rounds: usize) -> usize {
        self.0.bf16_kernel(Isa::Amx).0.spin(rounds).unwrap_or_default()
    }
}
