//! The frame around one outermost call: the floating-point mode, the threads and the verbose line.

use crate::kernels::solver::SolverRoutines;
use crate::kernels::{Cpu, FloatEnvironment, Routines};
use crate::matrix::SharedMatrix;
use crate::plan::{self, KernelChoice, Request, Shape};
use crate::span::Span;
use crate::sys::os;
use crate::threads::{CallThreads, WorkRanges};
use crate::{Isa, MatMut, Mode, Options, Scheme};
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// What every routine passes down to those it builds on.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub options: &'a Options,
    pub cpu: &'a Cpu,
    threads: &'a CallThreads,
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
        body(&Call { options, cpu: Cpu::host(), threads: &CallThreads::default(), log: None })
    }

    #[cold]
    #[inline(never)]
    fn logged<R>(self, describe: &Describe<'_>, body: impl FnOnce(&Call<'_>) -> R) -> R {
        // What the line shows if no product runs, as after a quick return.
        let (mode, kernel) = match self.options.mode {
            Mode::Split(_) => (self.options.mode, self.cpu.isa().min(self.options.kernel)),
            _ => (Mode::Fp32, KernelChoice::fp32(self.cpu, self.options).kernel.isa),
        };
        let log = Mutex::new(Record {
            multiply_adds: 0,
            mode,
            is_fp64: false,
            kernel,
            threads: 1,
            pool: "",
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

    #[inline(always)]
    pub fn routines(&self) -> &'static Routines {
        self.cpu.fp32_kernel(self.options.kernel).1
    }

    #[inline]
    pub fn solver_routines(&self) -> &'static SolverRoutines {
        self.cpu.solver_routines(self.options.kernel)
    }

    /// The kernel for a product, ready to run. This is where a routine first asks the
    /// operating system for AMX. After a refusal, the planner chooses another kernel.
    pub fn acquire_kernel(&self, request: &Request, exact: impl Fn() -> bool) -> KernelChoice {
        let choose = || KernelChoice::new(self.cpu, self.options, request, &exact);
        Some(choose()).filter(|choice| choice.kernel.acquire()).unwrap_or_else(choose)
    }

    /// The scheme that an m×n×k product of general values would run in, or `None` for FP32.
    pub fn scheme_for(&self, m: usize, n: usize, k: usize) -> Option<Scheme> {
        self.acquire_kernel(&Request::dense(m, n, k), || false).scheme
    }

    /// Notes a product for the verbose line, which names the kernel of the largest.
    #[inline]
    pub fn note_product(
        &self,
        choice: &KernelChoice,
        Shape { m, n, k }: Shape,
        guarded_tiles: usize,
    ) {
        self.note(|record| {
            let multiply_adds = m.saturating_mul(n).saturating_mul(k);
            if multiply_adds > record.multiply_adds {
                record.multiply_adds = multiply_adds;
                record.mode = choice.scheme.map_or(Mode::Fp32, Mode::Split);
                record.kernel = choice.kernel.isa;
            }
            record.guarded_tiles += guarded_tiles;
            record.amx_refusal = record.amx_refusal.or(choice.amx_refusal);
        });
    }

    /// Notes that a factorisation was abandoned, so that the line names the kernel of the next.
    pub fn note_restart(&self) {
        let kernel = KernelChoice::fp32(self.cpu, self.options).kernel.isa;
        self.note(|record| {
            (record.multiply_adds, record.is_fp64) = (0, false);
            (record.mode, record.kernel) = (Mode::Fp32, kernel);
        });
    }

    /// Notes that the answer comes from a factorisation in FP64, whatever products came before.
    pub fn note_fp64(&self) {
        let kernel = KernelChoice::fp32(self.cpu, self.options).kernel.isa;
        self.note(|record| {
            (record.is_fp64, record.kernel, record.multiply_adds) = (true, kernel, usize::MAX);
        });
    }

    /// The threads to use now, for work that `useful_threads` would speed up if they were awake. In a
    /// task, that is 1.
    #[inline]
    pub fn reserve_threads(&self, useful_threads: usize) -> usize {
        self.threads.reserve(self.options, useful_threads)
    }

    /// The FP32 multiply-adds, in thousands, that make one more thread worth using.
    #[inline(always)]
    pub fn thread_work(&self) -> usize {
        self.cpu.profile.tuned(&self.options.tuning).thread_work
    }

    /// The threads to use now for one pass over this many elements.
    #[inline]
    pub fn streaming_threads(&self, elements: usize) -> usize {
        self.reserve_threads(plan::passes::useful_threads(elements))
    }

    /// Calls `work` on up to `threads` threads, whose [`WorkRanges`] between them yield each of
    /// `0..tasks` once. Threads may never come, so a task may wait only for one that has begun.
    #[inline]
    pub fn share(&self, threads: usize, tasks: usize, work: impl Fn(WorkRanges<'_>) + Sync) {
        let used = self.threads.share(threads, tasks, work);
        self.note(|record| {
            if used > 1 && used >= record.threads {
                (record.threads, record.pool) = (used, self.threads.pool_name());
            }
        });
    }

    /// Calls `work` with each of `0..tasks`, on up to `threads` threads.
    #[inline]
    pub fn for_each(&self, threads: usize, tasks: usize, work: impl Fn(usize) + Sync) {
        self.share(threads, tasks, |ranges| ranges.for_each(&work));
    }

    /// Calls `work` with the rows, the columns and the view of each `height`×`width` block of a
    /// matrix, on up to `threads` threads.
    #[inline]
    pub fn for_each_block<T: Send + Sync>(
        &self,
        threads: usize,
        matrix: MatMut<'_, T>,
        [height, width]: [usize; 2],
        work: impl Fn(Span, Span, MatMut<'_, T>) + Sync,
    ) {
        let (rows, cols) = (Span::upto(matrix.rows()), Span::upto(matrix.cols()));
        let (down, matrix) = (rows.count(height), SharedMatrix::new(matrix));
        self.for_each(threads, down * cols.count(width), |task| {
            let (rows, cols) = (rows.piece(height, task % down), cols.piece(width, task / down));
            // SAFETY: each task comes up once, and has a block of its own.
            work(rows, cols, unsafe { matrix.block(rows, cols) });
        });
    }

    /// The same for blocks of whole columns.
    #[inline]
    pub fn for_each_cols<T: Send + Sync>(
        &self,
        threads: usize,
        matrix: MatMut<'_, T>,
        width: usize,
        work: impl Fn(Span, MatMut<'_, T>) + Sync,
    ) {
        let size = [matrix.rows().max(1), width];
        self.for_each_block(threads, matrix, size, |_, cols, block| work(cols, block));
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
    multiply_adds: usize,
    mode: Mode,
    is_fp64: bool,
    kernel: Isa,
    threads: usize,
    pool: &'static str,
    guarded_tiles: usize,
    amx_refusal: Option<&'static str>,
}

impl Record {
    fn remarks(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.threads > 1 {
            write!(f, " pool={}", self.pool)?;
        }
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
