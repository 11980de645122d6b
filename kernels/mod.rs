//! Everything specific to an instruction set, and the only list of kernels.

// An `unsafe fn` here is intrinsics and pointer arithmetic throughout, under its stated contract.
#![allow(unsafe_op_in_unsafe_fn)]
// Indices into arrays of registers mirror the arithmetic, and unroll reliably.
#![allow(clippy::needless_range_loop)]

#[macro_use]
mod declare;

mod contract;
mod cpu;
mod generic;
mod kernel;
// On other targets it compiles to nothing.
#[path = "x86/mxcsr.rs"]
mod mxcsr;
mod prefetch;
mod routines;
mod simd;
#[cfg(x86_kernels)]
mod x86;

pub(crate) use contract::{
    K_STEP, MAX_PANEL_DIM, MAX_TILE, MicrokernelArgs, PanelRange, Panels, QUAD, Triangle, Values,
};
pub(crate) use cpu::Cpu;
pub(crate) use direct::{
    DirectArgs, DirectKernels, DirectOptions, MAX_THROUGH_STACK_K, TriangularKernel,
};
pub(crate) use generic::{fp64, reference, solver, triangle, typed};
pub(crate) use kernel::Kernel;
pub(crate) use mxcsr::{ErrorFlags, FloatEnvironment, InvalidFlag};
pub(crate) use prefetch::{LINE, LineAligned, PrefetchCursor, padded_ld, prefetch_l2};
pub(crate) use routines::Routines;
#[cfg(all(test, emulated))]
pub(crate) use x86::amx::advertises_tiles;

use crate::{Isa, MatMut, MatRef, Side};
use fp64::{Fp64Kernels, fp64_kernels};
use generic::arithmetic::{Fma, Reference};
use generic::portable::Portable;
use generic::{convert, direct, microkernel, pack, peak, split, structure};
use kernel::{Format, PlaneLayout};
use solver::{SolverRoutines, solver_routines};
use triangle::Operation;

/// The mr of `vdpbf16ps` and of the kernels that give its bits. The range guard decides for each
/// micro-panel, so equal bits need equal micro-panels.
const PAIRS_MR: usize = 64;

/// An x86 CPU that comes to the scalar kernel has no FMA, and fusing in software is very slow.
type Plain = Portable<{ !cfg!(x86_kernels) }>;

static SCALAR: Kernel = fp32_kernel!(Scalar, Plain, mr: 8, mv: 2, rate: 4);
static SCALAR_FUSED: Kernel = fp32_kernel!(Scalar, Portable<true>, mr: 8, mv: 2, rate: 1);
static SCALAR_ROUTINES: Routines = routines!(Scalar, Plain, copy: pack::copy::<Plain>, fringe: None, conversions: &conversions!(Scalar, Plain),
    triangles: 1 by 8 PARTIAL, 2 by 6 PARTIAL, 2 by 6 FULL);
static SCALAR_SOLVER: SolverRoutines =
    solver_routines!(Scalar, wide: Scalar, Plain, lanes: 2, fused: !cfg!(x86_kernels));
static SCALAR_FP64: Fp64Kernels = fp64_kernels!(Scalar, [f64; 2]);
static REFERENCE: Kernel = Kernel {
    isa: Isa::Scalar,
    mr: PAIRS_MR,
    nr: microkernel::NR,
    rate: 1,
    multiply: tiles!(Scalar, Reference, PAIRS_MR, 1),
    format: Format::Planes {
        split: splitter!(Scalar, Plain, widened: false),
        layout: PlaneLayout::Pairs,
        fp32: &SCALAR_FUSED,
    },
    tile_unit: None,
    spin: None,
}
.checked();

#[cfg(x86_kernels)]
mod on_x86 {
    use super::x86::{Avx2, Avx512, DotPairs, amx, bf16_fma, bf16_tiles, fringe};
    use super::*;

    const COPY_AVX2: direct::Copier = entry!(Avx2, copy(from: MatRef<'_>, to: Panels, panel_dim: usize) = pack::copy::<Avx2>(from, to, panel_dim));
    const COPY_AVX512: direct::Copier = entry!(Avx512, copy(from: MatRef<'_>, to: Panels, panel_dim: usize) = pack::copy::<Avx512>(from, to, panel_dim));

    /// Up to eight rows or four columns go faster in AVX2 vectors, unless a transpose would have to
    /// store those in pieces.
    unsafe fn copy_either(from: MatRef<'_>, to: Panels, panel_dim: usize) {
        let rows = panel_dim.min(from.rows());
        let is_ragged =
            from.col_stride() == 1 && panel_dim != microkernel::NR && !matches!(rows, 4 | 8);
        let is_wide = (rows > 8 || is_ragged) && from.cols() > 4;
        (if is_wide { COPY_AVX512 } else { COPY_AVX2 })(from, to, panel_dim);
    }

    const FRINGE: direct::Fringe = entry!(Avx512, multiply(alpha: f32, a: &MatRef<'_>, b: &MatRef<'_>, beta: f32, c: &mut MatMut<'_>) =
        fringe::multiply(alpha, a, b, beta, c));
    /// They are bound by the caches, so AVX-512 shares them.
    static CONVERSIONS: convert::Conversions = conversions!(Avx2, Avx2);
    const SPLIT_AVX2: kernel::Split = splitter!(Avx2, Avx2, widened: true);
    const SPLIT_BF16: kernel::Split = splitter!(Avx512Bf16, Avx512, widened: false);

    macro_rules! bf16_fma_kernel {
        ($isa:ident, rate: $rate:literal, fp32: $fp32:expr) => {
            Kernel {
                isa: Isa::$isa,
                mr: PAIRS_MR,
                nr: bf16_fma::COLS,
                rate: $rate,
                multiply: &[entry!($isa, multiply(args: &MicrokernelArgs<'_>) = bf16_fma::multiply::<$isa, PAIRS_MR>(args))],
                format: Format::Planes {
                    split: SPLIT_AVX2,
                    layout: PlaneLayout::Widened { height: <$isa as bf16_fma::Flushing>::HEIGHT },
                    fp32: $fp32,
                },
                tile_unit: None,
                spin: None,
            }.checked()
        };
    }

    macro_rules! tile_kernel {
        ($unit:ty, tile_unit: $tile_unit:expr) => {
            Kernel {
                isa: Isa::Amx,
                mr: amx::WIDTH,
                nr: amx::WIDTH,
                rate: 256,
                multiply: &[amx::multiply::<$unit>],
                format: Format::Planes {
                    split: SPLIT_BF16,
                    layout: PlaneLayout::Tiles,
                    fp32: &AVX512,
                },
                tile_unit: $tile_unit,
                spin: Some(amx::spin::<$unit>),
            }
            .checked()
        };
    }

    pub static AVX2: Kernel = fp32_kernel!(Avx2, Avx2, mr: 16, mv: 2, rate: 16);
    pub static AVX2_ROUTINES: Routines = routines!(Avx2, Avx2, copy: COPY_AVX2, fringe: None, conversions: &CONVERSIONS,
        triangles: 1 by 8 PARTIAL, 2 by 6 PARTIAL, 2 by 6 FULL);
    pub static AVX2_SOLVER: SolverRoutines =
        solver_routines!(Avx2, wide: Avx2, Avx2, lanes: 4, fused: true);
    pub static AVX512_SOLVER: SolverRoutines =
        solver_routines!(Avx2, wide: Avx512, Avx512, lanes: 8, fused: true);
    pub static AVX2_BF16_FMA: Kernel = bf16_fma_kernel!(Avx2, rate: 16, fp32: &AVX2);

    pub static AVX512: Kernel = fp32_kernel!(Avx512, Avx512, mr: 64, mv: 4, rate: 24);
    pub static AVX512_ROUTINES: Routines = routines!(Avx512, Avx512, copy: copy_either, fringe: Some(FRINGE), conversions: &CONVERSIONS,
        triangles: 1 by 8 PARTIAL, 2 by 8 PARTIAL, 3 by 8 PARTIAL, 4 by 6 PARTIAL, 4 by 6 FULL);
    pub static AVX512_BF16_FMA: Kernel = bf16_fma_kernel!(Avx512, rate: 24, fp32: &AVX512);

    pub static AVX2_FP64: Fp64Kernels = fp64_kernels!(Avx2, std::arch::x86_64::__m256d);
    pub static AVX512_FP64: Fp64Kernels = fp64_kernels!(Avx512, std::arch::x86_64::__m512d);

    pub static DOT_PAIRS: Kernel = Kernel {
        isa: Isa::Avx512Bf16,
        mr: PAIRS_MR,
        nr: microkernel::NR,
        rate: 32,
        multiply: tiles!(Avx512Bf16, DotPairs, PAIRS_MR, 4),
        format: Format::Planes { split: SPLIT_BF16, layout: PlaneLayout::Pairs, fp32: &AVX512 },
        tile_unit: None,
        spin: Some(
            entry!(Avx512Bf16, spin(rounds: usize) -> usize = peak::spin::<DotPairs, 24>(rounds)),
        ),
    }
    .checked();

    pub static BF16_DIRECT: typed::TypedKernels<crate::bf16> =
        typed_kernels!(Avx512Bf16, bf16_tiles::Bf16Tiles, crate::bf16);

    pub static AMX: Kernel = tile_kernel!(amx::Hardware, tile_unit: Some(kernel::TileUnit { acquire: amx::acquire, with_config: amx::with_full_tiles }));
    #[cfg(feature = "stand-in")]
    pub static AMX_STAND_IN: Kernel = tile_kernel!(amx::TimedTiles, tile_unit: None);
}

impl Cpu {
    /// The best FP32 kernel up to `limit`, and the routines that go with it.
    #[inline]
    pub fn fp32_kernel(&self, limit: Isa) -> (&'static Kernel, &'static Routines) {
        match self.isa().min(limit) {
            #[cfg(x86_kernels)]
            Isa::Avx512 | Isa::Avx512Bf16 | Isa::Amx => (&on_x86::AVX512, &on_x86::AVX512_ROUTINES),
            #[cfg(x86_kernels)]
            Isa::Avx2 => (&on_x86::AVX2, &on_x86::AVX2_ROUTINES),
            _ => (&SCALAR, &SCALAR_ROUTINES),
        }
    }

    /// The best loops for the solvers up to `limit`.
    #[inline]
    pub fn solver_routines(&self, limit: Isa) -> &'static SolverRoutines {
        match self.isa().min(limit) {
            #[cfg(x86_kernels)]
            Isa::Avx512 | Isa::Avx512Bf16 | Isa::Amx => &on_x86::AVX512_SOLVER,
            #[cfg(x86_kernels)]
            Isa::Avx2 => &on_x86::AVX2_SOLVER,
            _ => &SCALAR_SOLVER,
        }
    }

    /// The best FP64 kernels up to `limit`.
    #[inline]
    pub fn fp64_kernels(&self, limit: Isa) -> &'static Fp64Kernels {
        match self.isa().min(limit) {
            #[cfg(x86_kernels)]
            Isa::Avx512 | Isa::Avx512Bf16 | Isa::Amx => &on_x86::AVX512_FP64,
            #[cfg(x86_kernels)]
            Isa::Avx2 => &on_x86::AVX2_FP64,
            _ => &SCALAR_FP64,
        }
    }

    /// The kernels that read BF16 operands in place, if there are any up to `limit`.
    #[inline]
    pub fn bf16_direct(&self, limit: Isa) -> Option<&'static typed::TypedKernels<crate::bf16>> {
        match self.isa().min(limit) {
            #[cfg(x86_kernels)]
            Isa::Avx512Bf16 | Isa::Amx => Some(&on_x86::BF16_DIRECT),
            _ => None,
        }
    }

    /// The best BF16 kernel up to `limit`, and the reason if it should have been AMX. That is
    /// offered until [`Kernel::acquire`] has failed, so asking changes nothing in the process.
    pub fn bf16_kernel(&self, limit: Isa) -> (&'static Kernel, Option<&'static str>) {
        match self.isa().min(limit) {
            #[cfg(all(x86_kernels, feature = "stand-in"))]
            Isa::Amx if self.has_stand_in => (&on_x86::AMX_STAND_IN, None),
            #[cfg(x86_kernels)]
            Isa::Amx => match x86::amx::refusal() {
                None => (&on_x86::AMX, None),
                reason => (&on_x86::DOT_PAIRS, reason),
            },
            #[cfg(x86_kernels)]
            Isa::Avx512Bf16 => (&on_x86::DOT_PAIRS, None),
            #[cfg(x86_kernels)]
            Isa::Avx512 => (&on_x86::AVX512_BF16_FMA, None),
            #[cfg(x86_kernels)]
            Isa::Avx2 => (&on_x86::AVX2_BF16_FMA, None),
            _ => (&REFERENCE, None),
        }
    }
}
