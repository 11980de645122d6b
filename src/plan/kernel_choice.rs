//! Which kernel and scheme multiply a shape.

use super::request::{Request, Shape, Storage};
use crate::kernels::{Cpu, K_STEP, Kernel, LINE, QUAD, Routines};
use crate::{Isa, Mode, Options, Profile, Scheme, Side};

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

/// The rate, in percent of FP32's, that a BF16 unit needs for each plane product, to pay for splitting.
const MIN_RATE: usize = 125;

/// Whether m, n and k all reach the profile's crossover, and for AMX their harmonic mean its own.
fn is_past_crossover(profile: &Profile, isa: Isa, Shape { m, n, k }: Shape) -> bool {
    let harmonic_mean = || 3.0 / [m, n, k].map(|size| 1.0 / size as f64).iter().sum::<f64>();
    m.min(n).min(k) >= profile.crossover
        && (isa != Isa::Amx || harmonic_mean().round() >= profile.tile_crossover as f64)
}

/// Whether one plane on `vdpbf16ps`, at `rate` percent of FP32's, is clearly faster than FP32. The costs
/// are in FP32 multiply-adds, fitted to timings of both on 1000 shapes.
fn one_plane_beats_fma(rate: usize, request: &Request) -> bool {
    const SPLIT_A: f64 = 8.8;
    /// One value of B in FP32 and in one plane, if it is contiguous along k and otherwise.
    const READ_B: [[f64; 2]; 2] = [[34.5, 46.6], [0.0, 32.8]];
    /// Reading a value from beyond L2, which FP32 overlaps with its arithmetic, and from which size.
    const COLD_READ: f64 = 0.9;
    const COLD_VALUES: f64 = 1.5e6;
    /// What one element of C, and the call, cost beyond their FP32 time.
    const UPDATE: f64 = 3.1;
    const CALL: f64 = 30e3;
    /// The model is off by this factor on average, so closer cases stay in FP32.
    const MARGIN: f64 = 1.08;
    let round_up = |size: usize, multiple: usize| size.div_ceil(multiple) as f64 * multiple as f64;
    let Shape { m, n, k } = request.shape;
    // The FP32 kernels take up to four last rows in half the time of a vector.
    let (rows, even_k, padded_k) = (round_up(m, LINE), round_up(k, 2), round_up(k, K_STEP));
    let fp32_rows = if (1..=QUAD).contains(&(m % LINE)) { rows - 8.0 } else { rows };
    let [m, n, k] = [m, n, k].map(|size| size as f64);
    let cols = if request.triangular { n / 2.0 } else { n };
    let [read_b, split_b] = READ_B[usize::from(request.b != Storage::RowMajor)];
    let cold = if (m + n) * k > COLD_VALUES { COLD_READ * (m + n) * k } else { 0.0 };
    let products = rows * cols * even_k * 104.0 / rate as f64;
    let splitting = SPLIT_A * m * k + split_b * n * padded_k + cold;
    MARGIN * (products + splitting + UPDATE * m * cols + CALL) < (fp32_rows * cols + read_b * n) * k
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
        let profile = cpu.profile.tuned(&options.tuning);
        let (kernel, amx_refusal) = cpu.bf16_kernel(options.kernel);
        let with = |scheme| Self { kernel, scheme: Some(scheme), amx_refusal, ..fp32 };
        if named {
            return with(scheme);
        }
        let rate = profile.bf16_rate(kernel.isa);
        let is_large = is_past_crossover(&profile, kernel.isa, request.shape);
        let one_plane_pays = match kernel.isa {
            Isa::Avx512Bf16 if options.tuning.crossover == 0 => one_plane_beats_fma(rate, request),
            _ => is_large && rate >= MIN_RATE,
        };
        if one_plane_pays && (scheme == Scheme::BF16X1 || exact()) {
            with(Scheme::BF16X1)
        } else if is_large && scheme != Scheme::BF16X1 && rate >= MIN_RATE * scheme.pairs().len() {
            with(scheme)
        } else {
            Self { amx_refusal: amx_refusal.filter(|_| is_large), ..fp32 }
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
