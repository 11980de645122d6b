//! Everything specific to an instruction set, and the only list of kernels.

// An `unsafe fn` here is intrinsics and pointer arithmetic throughout, under its stated contract.
#![allow(unsafe_op_in_unsafe_fn)]
// Indices into arrays of registers mirror the arithmetic, and unroll reliably.
#![allow(clippy::needless_range_loop)]

mod contract;
mod cpu;
mod generic;
mod kernel;
#[path = "x86/mxcsr.rs"]
mod mxcsr;
mod prefetch;
mod simd;
#[cfg(x86_kernels)]
mod x86;

pub(crate) use contract::{K_STEP, LINE, MAX_TILE, MicrokernelArgs, PanelRange, Panels, Values};
pub(crate) use cpu::Cpu;
pub(crate) use direct::{DirectArgs, DirectKernels, DirectOptions};
pub(crate) use generic::{reference, solver, triangle};
pub(crate) use kernel::{Kernel, Routines};
pub(crate) use mxcsr::{FloatEnvironment, without_invalid_flag};
pub(crate) use prefetch::{PrefetchCursor, prefetch_l2};
#[cfg(all(test, emulated))]
pub(crate) use x86::amx::advertises_tiles;

use crate::{Isa, MatMut, MatRef, Side};
use generic::arithmetic::{Fma, Model};
use generic::portable::Portable;
use generic::{direct, microkernel, pack, peak, split};
use kernel::{Format, Layout};
use solver::{SolverRoutines, solver_routines};
use triangle::Operation;

/// Calls a macro with the target features of an instruction set.
macro_rules! with_features {
    (Scalar, $macro:ident, $($rest:tt)*) => { $macro!([], $($rest)*) };
    (Avx2, $macro:ident, $($rest:tt)*) => { $macro!(["avx2,fma"], $($rest)*) };
    (Avx512, $macro:ident, $($rest:tt)*) => { $macro!(["avx512f,avx512vl,avx512bw,avx512dq"], $($rest)*) };
    (Avx512Bf16, $macro:ident, $($rest:tt)*) => { $macro!(["avx512f,avx512vl,avx512bw,avx512dq,avx512bf16"], $($rest)*) };
}

/// Compiles generic code for an instruction set, as a function pointer.
macro_rules! entry {
    ($isa:ident, $($rest:tt)*) => { with_features!($isa, entry, $($rest)*) };
    ([$($features:literal)?], $name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)? = $body:expr) => {{
        $(#[target_feature(enable = $features)])?
        unsafe fn $name($($arg: $type),*) $(-> $result)? {
            $body
        }
        $name
    }};
}

/// The register-tile microkernel at every width, for panels of `$mr` rows and tiles of `$mv` vectors.
macro_rules! tiles {
    ($isa:ident, $unit:ty, $mr:expr, $mv:literal) => { tiles!($isa, $unit, $mr, $mv, 1 2 3 4 5 6) };
    ($isa:ident, $unit:ty, $mr:expr, $mv:literal, $($n:literal)*) => {
        &[$(entry!($isa, multiply(args: &MicrokernelArgs<'_>) = microkernel::multiply::<$unit, { $mr }, $mv, $n>(args))),*]
    };
}

macro_rules! fp32_kernel {
    ($isa:ident, $vector:ty, mr: $mr:literal, mv: $mv:literal, rate: $rate:literal) => {
        Kernel {
            isa: Isa::$isa,
            mr: $mr,
            nr: microkernel::NR,
            rate: $rate,
            multiply: tiles!($isa, Fma<$vector>, $mr, $mv),
            format: Format::Fp32,
            tile_unit: None,
            spin: Some(entry!($isa, spin(rounds: usize) -> usize = peak::spin::<Fma<$vector>, 12>(rounds))),
        }
    };
}

macro_rules! splitter {
    ($isa:ident, $vector:ty, widened: $widened:literal) => {
        entry!($isa, split(side: Side, planes: usize, from: Values<'_>, to: Panels, range: &mut PanelRange) =
            split::split::<$vector, $widened>(side, planes, from, to, range))
    };
}

/// A table of `$entry` at every size up to so many rows by so many columns.
macro_rules! by_size {
    ($entry:ident $extra:tt, [$($rows:literal)*] by $cols:tt) => { [$(by_size!($entry $extra, $rows by $cols)),*] };
    ($entry:ident $extra:tt, $rows:literal by [$($cols:literal)*]) => { [$(by_size!($entry $extra, $rows, $cols)),*] };
    ($entry:ident ($($extra:expr),*), $rows:literal, $cols:literal) => { $entry::<$rows, $cols $(, { $extra })*> };
}

macro_rules! direct_kernels {
    ([$($features:literal)?], $vector:ty, $copy:expr, $fringe:expr) => {{
        use direct::Run;
        use direct::outer::{COPYING, PLAIN, PREFETCHING, SINGLE};
        use simd::Simd;
        use microkernel::{FULL, HALF, NR, PARTIAL};
        $(#[target_feature(enable = $features)])?
        unsafe fn outer<const MV: usize, const N: usize, const EDGE: u8, const EXTRA_WORK: u8>(run: &mut Run<'_>) {
            direct::outer::run::<$vector, MV, N, EDGE, EXTRA_WORK>(run);
        }
        $(#[target_feature(enable = $features)])?
        unsafe fn dots<const M: usize, const N: usize>(run: &mut Run<'_>) {
            direct::dots::run::<$vector, M, N>(run);
        }
        DirectKernels {
            lanes: <$vector>::LANES,
            half: if <$vector>::CHEAP_HALVES { <$vector>::LANES / 2 } else { 0 },
            heights: direct::tiling::heights::<$vector>(),
            by_outer: direct::tiling::outer::<$vector>,
            by_outer_row: direct::tiling::outer_row::<$vector>,
            by_dots: direct::tiling::dots::<$vector>,
            outer: [
                by_size!(outer(FULL, PLAIN), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(outer(PARTIAL, PLAIN), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(outer(HALF, PLAIN), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
            ],
            single: [
                by_size!(outer(PARTIAL, SINGLE), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(outer(HALF, SINGLE), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
            ],
            prefetching: [
                by_size!(outer(FULL, PREFETCHING), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(outer(PARTIAL, PREFETCHING), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
            ],
            copying: [outer::<1, NR, PARTIAL, COPYING>, outer::<2, NR, PARTIAL, COPYING>, outer::<3, NR, PARTIAL, COPYING>, outer::<4, NR, PARTIAL, COPYING>],
            dots: by_size!(dots(), [1 2 3 4 5 6] by [1 2 3 4 5 6]),
            fringe: $fringe,
            copy: $copy,
        }
    }};
}

macro_rules! routines {
    ($isa:ident, $vector:ty, triangle_vectors: $mv:literal, copy: $copy:expr, fringe: $fringe:expr) => {
        Routines {
            direct: with_features!($isa, direct_kernels, $vector, $copy, $fringe),
            triangle: entry!($isa, apply(operation: Operation, alpha: f32, a: MatRef<'_>, sides: MatMut<'_>, count: usize) =
                triangle::apply::<$vector, $mv>(operation, alpha, a, sides, count)),
        }
    };
}

/// Rows in a panel of `vdpbf16ps` and of all that stands in for it. The range guard decides panel by
/// panel, so equal bits need equal panels.
const PAIRS_MR: usize = 64;

/// An x86 CPU that comes to the scalar kernel has no FMA, and fusing in software is very slow.
type Plain = Portable<{ !cfg!(x86_kernels) }>;

static SCALAR: Kernel = fp32_kernel!(Scalar, Plain, mr: 8, mv: 2, rate: 4);
static SCALAR_FUSED: Kernel = fp32_kernel!(Scalar, Portable<true>, mr: 8, mv: 2, rate: 1);
static SCALAR_ROUTINES: Routines =
    routines!(Scalar, Plain, triangle_vectors: 8, copy: pack::copy::<Plain>, fringe: None);
static SCALAR_SOLVER: SolverRoutines =
    solver_routines!(Scalar, sweeps: Scalar, lanes: 2, fused: !cfg!(x86_kernels));
static MODEL: Kernel = Kernel {
    isa: Isa::Scalar,
    mr: PAIRS_MR,
    nr: microkernel::NR,
    rate: 1,
    multiply: tiles!(Scalar, Model, PAIRS_MR, 1),
    format: Format::Planes {
        split: splitter!(Scalar, Plain, widened: false),
        layout: Layout::Pairs,
        fp32: &SCALAR_FUSED,
    },
    tile_unit: None,
    spin: None,
};

#[cfg(x86_kernels)]
mod on_x86 {
    use super::x86::{Avx2, Avx512, DotPairs, amx, bf16_fma, fringe};
    use super::*;

    const COPY_AVX2: direct::Copier = entry!(Avx2, copy(from: MatRef<'_>, to: Panels, width: usize) = pack::copy::<Avx2>(from, to, width));
    const COPY_AVX512: direct::Copier = entry!(Avx512, copy(from: MatRef<'_>, to: Panels, width: usize) = pack::copy::<Avx512>(from, to, width));

    /// Narrow panels and tiny blocks go faster in narrow vectors, unless those would be stored in
    /// pieces.
    unsafe fn copy_either(from: MatRef<'_>, to: Panels, width: usize) {
        let lanes = width.min(from.rows());
        let is_ragged =
            from.col_stride() == 1 && width != microkernel::NR && !matches!(lanes, 4 | 8);
        let is_wide = (lanes > 8 || is_ragged) && from.cols() > 4;
        (if is_wide { COPY_AVX512 } else { COPY_AVX2 })(from, to, width);
    }

    const FRINGE: direct::Fringe = entry!(Avx512, multiply(alpha: f32, a: &MatRef<'_>, b: &MatRef<'_>, beta: f32, c: &MatMut<'_>) =
        fringe::multiply(alpha, a, b, beta, c));
    const SPLIT_AVX2: kernel::Split = splitter!(Avx2, Avx2, widened: true);
    const SPLIT_BF16: kernel::Split = splitter!(Avx512Bf16, Avx512, widened: false);

    macro_rules! imitation_kernel {
        ($isa:ident, rate: $rate:literal, fp32: $fp32:expr) => {
            Kernel {
                isa: Isa::$isa,
                mr: PAIRS_MR,
                nr: bf16_fma::COLS,
                rate: $rate,
                multiply: &[entry!($isa, multiply(args: &MicrokernelArgs<'_>) = bf16_fma::multiply::<$isa, PAIRS_MR>(args))],
                format: Format::Planes {
                    split: SPLIT_AVX2,
                    layout: Layout::Widened { height: <$isa as bf16_fma::Flushing>::HEIGHT },
                    fp32: $fp32,
                },
                tile_unit: None,
                spin: None,
            }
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
                format: Format::Planes { split: SPLIT_BF16, layout: Layout::Tiles, fp32: &AVX512 },
                tile_unit: $tile_unit,
                spin: Some(amx::spin::<$unit>),
            }
        };
    }

    pub static AVX2: Kernel = fp32_kernel!(Avx2, Avx2, mr: 16, mv: 2, rate: 16);
    pub static AVX2_ROUTINES: Routines =
        routines!(Avx2, Avx2, triangle_vectors: 8, copy: COPY_AVX2, fringe: None);
    pub static AVX2_SOLVER: SolverRoutines =
        solver_routines!(Avx2, sweeps: Avx2, lanes: 4, fused: true);
    pub static AVX512_SOLVER: SolverRoutines =
        solver_routines!(Avx2, sweeps: Avx512, lanes: 8, fused: true);
    pub static AVX2_IMITATION: Kernel = imitation_kernel!(Avx2, rate: 16, fp32: &AVX2);

    pub static AVX512: Kernel = fp32_kernel!(Avx512, Avx512, mr: 64, mv: 4, rate: 24);
    pub static AVX512_ROUTINES: Routines =
        routines!(Avx512, Avx512, triangle_vectors: 4, copy: copy_either, fringe: Some(FRINGE));
    pub static AVX512_IMITATION: Kernel = imitation_kernel!(Avx512, rate: 24, fp32: &AVX512);

    pub static DOT_PAIRS: Kernel = Kernel {
        isa: Isa::Avx512Bf16,
        mr: PAIRS_MR,
        nr: microkernel::NR,
        rate: 32,
        multiply: tiles!(Avx512Bf16, DotPairs, PAIRS_MR, 4),
        format: Format::Planes { split: SPLIT_BF16, layout: Layout::Pairs, fp32: &AVX512 },
        tile_unit: None,
        spin: Some(
            entry!(Avx512Bf16, spin(rounds: usize) -> usize = peak::spin::<DotPairs, 24>(rounds)),
        ),
    };

    pub static AMX: Kernel = tile_kernel!(amx::Hardware, tile_unit: Some(kernel::TileUnit { acquire: amx::acquire, with_config: amx::with_full_tiles }));
    #[cfg(feature = "stand-in")]
    pub static AMX_STAND_IN: Kernel = tile_kernel!(amx::StandIn, tile_unit: None);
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
            Isa::Avx512 => (&on_x86::AVX512_IMITATION, None),
            #[cfg(x86_kernels)]
            Isa::Avx2 => (&on_x86::AVX2_IMITATION, None),
            _ => (&MODEL, None),
        }
    }
}
