//! The frame around one outermost call: the floating-point mode and the verbose line.

use crate::kernels::{Cpu, FloatEnvironment, SolverRoutines};
use crate::plan::{Route, Shape};
use crate::{Isa, Mode, Options, os};
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// What every routine passes down to those it builds on.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub options: &'a Options,
    pub cpu: &'a Cpu,
    log: Option<&'a Log>,
}

type Describe<'a> = dyn Fn(&mut fmt::Formatter<'_>) -> fmt::Result + 'a;

impl<'a> Call<'a> {
    /// Runs a public routine. `describe` writes its name and sizes for the verbose line.
    #[inline(always)]
    pub fn run<R>(
        options: &Options,
        describe: impl Fn(&mut fmt::Formatter<'_>) -> fmt::Result,
        body: impl FnOnce(&Call<'_>) -> R,
    ) -> R {
        Self::run_quietly(options, |call| match options.verbose {
            true => call.logged(&describe, body),
            false => body(call),
        })
    }

    /// The same with no verbose line.
    #[inline(always)]
    pub fn run_quietly<R>(options: &Options, body: impl FnOnce(&Call<'_>) -> R) -> R {
        let _environment = FloatEnvironment::standard();
        body(&Call { options, cpu: Cpu::host(), log: None })
    }

    #[cold]
    #[inline(never)]
    fn logged<R>(self, describe: &Describe<'_>, body: impl FnOnce(&Call<'_>) -> R) -> R {
        // Until a product says otherwise, as after a quick return.
        let (mode, kernel) = match self.options.mode {
            Mode::Split(_) => (self.options.mode, self.cpu.isa().min(self.options.kernel)),
            _ => (Mode::Fp32, Route::fp32(self.cpu, self.options).kernel.isa),
        };
        let log = Mutex::new(Record {
            terms: 0,
            mode,
            is_fp64: false,
            kernel,
            threads: 1,
            guarded_tiles: 0,
            amx_refusal: None,
        });
        let start = Instant::now();
        let result = body(&Call { log: Some(&log), ..self });
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        let record = log.into_inner().unwrap_or_else(PoisonError::into_inner);
        let decimals = if milliseconds < 1.0 { 3 } else { 1 };
        os::print_line(format_args!(
            "splitblas: {} scheme={} kernel={} threads={} time={milliseconds:.decimals$}ms{}",
            fmt::from_fn(describe),
            if record.is_fp64 { &"fp64" as &dyn fmt::Display } else { &record.mode },
            record.kernel,
            record.threads,
            fmt::from_fn(|f| record.remarks(f)),
        ));
        result
    }

    /// The same call under other options, such as one thread or another mode.
    pub fn with_options<'b>(&self, options: &'b Options) -> Call<'b>
    where
        'a: 'b,
    {
        Call { options, ..*self }
    }

    #[inline]
    pub fn solver_routines(&self) -> &'static SolverRoutines {
        self.cpu.solver_routines(self.options.kernel)
    }

    /// Notes a product for the verbose line, which names the route of the largest.
    #[inline]
    pub fn note_product(&self, route: &Route, Shape { m, n, k }: Shape, guarded_tiles: usize) {
        self.note(|record| {
            let terms = m.saturating_mul(n).saturating_mul(k);
            if terms > record.terms {
                record.terms = terms;
                record.mode = route.scheme.map_or(Mode::Fp32, Mode::Split);
                record.kernel = route.kernel.isa;
            }
            record.guarded_tiles += guarded_tiles;
            record.amx_refusal = record.amx_refusal.or(route.amx_refusal);
        });
    }

    /// Notes that the answer comes from a factorisation in FP64, whatever products came before.
    pub fn note_fp64(&self) {
        let kernel = Route::fp32(self.cpu, self.options).kernel.isa;
        self.note(|record| {
            (record.is_fp64, record.kernel, record.terms) = (true, kernel, usize::MAX);
        });
    }

    /// Notes that some phase ran on `threads` threads.
    #[inline]
    pub fn note_threads(&self, threads: usize) {
        self.note(|record| record.threads = record.threads.max(threads));
    }

    #[inline]
    fn note(&self, change: impl FnOnce(&mut Record)) {
        if let Some(log) = self.log {
            change(&mut log.lock().unwrap_or_else(PoisonError::into_inner));
        }
    }
}

type Log = Mutex<Record>;

struct Record {
    terms: usize,
    mode: Mode,
    is_fp64: bool,
    kernel: Isa,
    threads: usize,
    guarded_tiles: usize,
    amx_refusal: Option<&'static str>,
}

impl Record {
    fn remarks(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.guarded_tiles > 0 {
            write!(
                f,
                " (range guard: {} tile{} in fp32)",
                self.guarded_tiles,
                if self.guarded_tiles == 1 { "" } else { "s" }
            )?;
        }
        self.amx_refusal.map_or(Ok(()), |reason| write!(f, " (amx unavailable: {reason})"))
    }
}
