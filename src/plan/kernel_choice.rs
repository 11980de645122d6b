//! Which kernel and scheme multiply a shape.

use super::request::{Request, Shape};
use crate::kernels::{Cpu, Kernel, Routines};
use crate::{Isa, Mode, Options, Scheme, Side};

#[derive(Clone, Copy)]
pub(crate) struct KernelChoice {
    pub kernel: &'static Kernel,
    pub routines: &'static Routines,
    /// `None` for FP32.
    pub scheme: Option<Scheme>,
    /// Whether the operands are swapped, so that the scheme's A is the kernel's B.
    pub swapped: bool,
    /// The rate of the FP32 kernel, to compare that of `kernel` with.
    pub fp32_rate: usize,
    /// Whether tiny values are scaled up, and what a BF16 unit would still damage is done in FP32.
    pub range_guard: bool,
    /// Why AMX is not used although it was wanted.
    pub amx_refusal: Option<&'static str>,
}

impl KernelChoice {
    #[inline]
    pub fn fp32(cpu: &Cpu, options: &Options) -> Self {
        let (kernel, routines) = cpu.fp32_kernel(options.kernel);
        Self {
            kernel,
            routines,
            scheme: None,
            swapped: false,
            fp32_rate: kernel.rate,
            range_guard: options.range_guard,
            amx_refusal: None,
        }
    }

    /// `exact` says whether both operands are exact in BF16. It scans them, so it is asked last.
    pub fn new(
        cpu: &Cpu,
        options: &Options,
        request: &Request,
        exact: impl FnOnce() -> bool,
    ) -> Self {
        let fp32 = Self { swapped: request.swapped, ..Self::fp32(cpu, options) };
        let Some(scheme) = options.mode.scheme() else { return fp32 };
        let named = matches!(options.mode, Mode::Split(_));
        let Shape { m, n, k } = request.shape;
        let profile = cpu.profile.tuned(&options.tuning);
        let harmonic_mean = 3.0 / [m, n, k].map(|size| 1.0 / size as f64).iter().sum::<f64>();
        let has_amx = cpu.isa().min(options.kernel) == Isa::Amx;
        let is_too_small = m.min(n).min(k) < profile.crossover
            || has_amx && harmonic_mean.round() < profile.tile_crossover as f64;
        if !named && is_too_small {
            return fp32;
        }
        let (kernel, amx_refusal) = cpu.bf16_kernel(options.kernel);
        let with = |scheme| Self { kernel, scheme: Some(scheme), amx_refusal, ..fp32 };
        // The most plane products that still beat one FMA, with a quarter more time allowed for splitting.
        let affordable = profile.bf16_rate(kernel.isa) / 125;
        if named {
            with(scheme)
        } else if affordable > 0 && (scheme == Scheme::BF16X1 || exact()) {
            with(Scheme::BF16X1)
        } else if scheme.pairs().len() <= affordable {
            with(scheme)
        } else {
            Self { amx_refusal, ..fp32 }
        }
    }

    /// The planes packed for the kernel's operand on `side`. FP32 counts as one.
    #[inline]
    pub fn planes(&self, side: Side) -> usize {
        let (a, b) = self.scheme.map_or((1, 1), Scheme::planes);
        if (side == Side::Left) != self.swapped { a } else { b }
    }

    /// The plane products for each multiply-add.
    pub fn products(&self) -> usize {
        self.scheme.map_or(1, |scheme| scheme.pairs().len())
    }

    pub fn has_fp64_sum(&self) -> bool {
        self.scheme.is_some_and(Scheme::has_fp64_sum)
    }

    /// The words in one packed micro-panel.
    pub fn panel_words(&self, side: Side, depth: usize) -> usize {
        self.kernel.panels(side, self.planes(side), depth, std::ptr::null()).panel
    }
}
