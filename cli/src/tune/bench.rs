//! What tuning needs of a machine, as a trait, so that tests can simulate one.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use splitblas::{Isa, MatMut, MatRef, Mode, Options, Plan, Scheme, Tuning, Unit};

use crate::machine;
use crate::matrix::{Matrix, Shape, uniform};
use crate::timing::{self, PAUSE_AFTER_AMX};

const SAMPLE: Duration = Duration::from_millis(2);

/// A product of column-major matrices whose values are not exact in BF16.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub mode: Mode,
    /// m, n and k.
    pub shape: [usize; 3],
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [m, n, k] = self.shape;
        write!(f, "{m}×{n}×{k} in {}", self.mode)
    }
}

pub trait Bench {
    /// Seconds since tuning began.
    fn elapsed(&self) -> f64;
    /// Whether matrices with this many values in all fit in memory.
    fn can_hold(&self, values: usize) -> bool;
    /// One brief measurement on one core, in GFLOP/s, if there is such a unit.
    fn peak(&mut self, unit: Unit) -> Option<f64>;
    /// The plan as text. Tunings that give equal text do the same work.
    fn plan(&self, workload: Workload, tuning: Tuning) -> String;
    /// One measurement of a call.
    fn seconds(&mut self, workload: Workload, tuning: Tuning) -> Result<f64>;
}

/// This CPU.
pub struct Host {
    pub options: Options,
    start: Instant,
    /// A, B and C of each workload are the first values of these.
    matrices: [Option<Matrix<f32>>; 3],
    last_kernel: Isa,
}

impl Host {
    pub fn new(options: Options) -> Self {
        machine::request_amx(&options);
        let options = options.with_verbose(false).with_tuning(Tuning::default());
        Self {
            options,
            start: Instant::now(),
            matrices: [None, None, None],
            last_kernel: Isa::Scalar,
        }
    }

    /// The kernel with which products use `unit`.
    pub fn kernel(&self, unit: Unit) -> Option<Isa> {
        match unit {
            Unit::Bf16 => Some(machine::kernel_of(Scheme::BF16X1, &self.options))
                .filter(|&isa| machine::is_bf16_unit(isa)),
            _ => Some(machine::kernel_of(Mode::Fp32, &self.options)),
        }
    }

    fn prepare(
        &self,
        Workload { mode, shape: [m, n, k] }: Workload,
        tuning: Tuning,
    ) -> (Options, Plan) {
        let options = self.options.with_mode(mode).with_tuning(tuning);
        (options, Plan::new(m, n, k, &options))
    }
}

impl Bench for Host {
    fn elapsed(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    fn can_hold(&self, values: usize) -> bool {
        machine::ensure_memory(Shape::Vector(values).bytes::<f32>()).is_ok()
    }

    fn peak(&mut self, unit: Unit) -> Option<f64> {
        splitblas::peak(self.kernel(unit)?, unit)
    }

    fn plan(&self, workload: Workload, tuning: Tuning) -> String {
        self.prepare(workload, tuning).1.to_string()
    }

    fn seconds(&mut self, workload: Workload, tuning: Tuning) -> Result<f64> {
        let ((options, plan), [m, n, k]) = (self.prepare(workload, tuning), workload.shape);
        if self.last_kernel == Isa::Amx && plan.kernel() != Isa::Amx {
            std::thread::sleep(PAUSE_AFTER_AMX);
        }
        self.last_kernel = plan.kernel();
        let [a, b, c] = &mut self.matrices;
        let a = MatRef::col_major(random_values(a, m * k)?, m, k)?;
        let b = MatRef::col_major(random_values(b, k * n)?, k, n)?;
        let c = random_values(c, m * n)?;
        timing::warm_seconds_per_call(SAMPLE, None, || {
            Ok(splitblas::gemm(1.0, a, b, 0.0, MatMut::col_major(c, m, n)?, &options)?)
        })
    }
}

/// The first `len` values of `store`, which is replaced if it has fewer.
fn random_values(store: &mut Option<Matrix<f32>>, len: usize) -> Result<&mut [f32]> {
    store.take_if(|matrix| matrix.values().len() < len);
    let mut next = uniform();
    let matrix = match store {
        Some(matrix) => matrix,
        None => store.insert(Matrix::from_fn(len, 1, |_, _| next())?),
    };
    Ok(&mut matrix.values_mut()[..len])
}
