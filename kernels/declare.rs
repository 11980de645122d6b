//! Macros that compile generic code for an instruction set, for the list in `mod.rs`.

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

/// The register-tile microkernel at every width, for micro-panels of `$mr` rows and tiles of `$mv` vectors.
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
        }.checked()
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
        use direct::outer::{COPYING, PLAIN, PREFETCHING, SINGLE, STREAMING};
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
        $(#[target_feature(enable = $features)])?
        unsafe fn transposing<const MV: usize, const N: usize, const EDGE: u8>(run: &mut Run<'_>) {
            direct::transposing::run::<$vector, N, EDGE>(run);
        }
        $(#[target_feature(enable = $features)])?
        unsafe fn interleaved<const MV: usize, const N: usize, const EDGE: u8>(run: &mut Run<'_>) {
            direct::outer::run_interleaved::<$vector, N, EDGE>(run);
        }
        $(#[target_feature(enable = $features)])?
        unsafe fn row_major<const MV: usize, const N: usize>(run: &mut Run<'_>) {
            direct::row_major::run::<$vector, N>(run);
        }
        $(#[target_feature(enable = $features)])?
        unsafe fn through_stack(kernels: &DirectKernels, args: &mut DirectArgs<'_>) {
            direct::transposing::through_stack::<$vector>(kernels, args);
        }
        $(#[target_feature(enable = $features)])?
        unsafe fn triangular(args: &mut DirectArgs<'_>, uplo: crate::Uplo) {
            direct::triangular::multiply::<$vector>(args, uplo);
        }
        DirectKernels {
            lanes: <$vector>::LANES,
            registers: <$vector>::REGISTERS,
            half: if <$vector>::CHEAP_HALVES { <$vector>::LANES / 2 } else { 0 },
            heights: direct::tile_sizes::heights::<$vector>(),
            by_outer: direct::tiling::outer::<$vector>,
            in_place: [direct::tiling::outer_row::<$vector>, direct::tiling::outer_rows::<$vector>],
            strip_of_dots: direct::tiling::strip_of_dots::<$vector>,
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
            streaming: [
                by_size!(outer(FULL, STREAMING), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(outer(PARTIAL, STREAMING), [1 2 3 4] by [1 2 3 4 5 6 7 8 9 10 11 12]),
            ],
            transposing: [
                by_size!(transposing(FULL), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(transposing(PARTIAL), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
                by_size!(transposing(HALF), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
            ],
            through_stack,
            triangular: if <$vector>::CHEAP_MASKS { None } else { Some(triangular) },
            interleaved: [by_size!(interleaved(PARTIAL), 1 by [1 2 3 4]), by_size!(interleaved(HALF), 1 by [1 2 3 4])],
            row_major: by_size!(row_major(), 1 by [1 2 3 4 5 6 7 8 9 10 11 12]),
            copying: [outer::<1, NR, PARTIAL, COPYING>, outer::<2, NR, PARTIAL, COPYING>, outer::<3, NR, PARTIAL, COPYING>, outer::<4, NR, PARTIAL, COPYING>],
            dots: by_size!(dots(), [1 2 3 4 5 6 7 8] by [1 2 3 4 5 6 7 8]),
            fringe: $fringe,
            copy: $copy,
        }
    }};
}

/// The triangle kernel for each number of vectors, with so many rows in a tile, and then for the most
/// vectors, all full.
macro_rules! triangles {
    ($isa:ident, $vector:ty, $($mv:literal by $rows:literal $edge:ident),*) => {
        &[$(entry!($isa, apply(operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) =
            triangle::apply::<$vector, $mv, $rows, { microkernel::$edge }>(operation, alpha, a, b))),*]
    };
}

/// The direct kernels of a datatype, from its register tiles.
macro_rules! typed_kernels {
    ($isa:ident, $tiles:ty, $element:ty) => {
        typed::TypedKernels {
            sizes: <$tiles as typed::TypedTiles>::SIZES,
            outer: entry!($isa, outer(args: &mut typed::TypedArgs<'_, $element>) = typed::outer::<$tiles>(args)),
            dots: entry!($isa, dots(args: &mut typed::TypedArgs<'_, $element>) = typed::dots::<$tiles>(args)),
            pack: entry!($isa, pack(from: &MatRef<'_, $element>, to: *mut $element) -> typed::TypedPanel<$element> =
                <$tiles as typed::TypedTiles>::pack(from, to)),
        }
    };
}

macro_rules! conversions {
    ($isa:ident, $vector:ty) => {
        convert::Conversions {
            widen: entry!($isa, widen(from: &MatRef<'_, crate::bf16>, to: &mut MatMut<'_>) = convert::widen(from, to)),
            least_exponent: entry!($isa, least_exponent(from: &MatRef<'_, crate::bf16>) -> u32 = convert::least_exponent::<$vector>(from)),
            complex_blocks: conversions!($isa, $vector, complex_blocks),
            complex_rows: conversions!($isa, $vector, complex_rows),
            complex_cols: conversions!($isa, $vector, complex_cols),
        }
    };
    ($isa:ident, $vector:ty, $name:ident) => {
        entry!($isa, $name(from: &MatRef<'_, crate::Complex32>, conj: crate::Conj, to: &mut MatMut<'_>) = convert::$name::<$vector>(from, conj, to))
    };
}

macro_rules! routines {
    ($isa:ident, $vector:ty, copy: $copy:expr, fringe: $fringe:expr, conversions: $conversions:expr, triangles: $($triangles:tt)*) => {
        Routines {
            direct: with_features!($isa, direct_kernels, $vector, $copy, $fringe),
            complex: typed_kernels!($isa, typed::complex::ComplexTiles<$vector>, crate::Complex32),
            conversions: $conversions,
            triangles: triangles!($isa, $vector, $($triangles)*),
            triangle_transposed: entry!($isa, apply(operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) =
                triangle::apply_transposed::<$vector>(operation, alpha, a, b)),
            wide_triangle: if <$vector as simd::Simd>::REGISTERS > 16 { None } else {
                Some(entry!($isa, apply(operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) =
                    triangle::apply_wide::<$vector>(operation, alpha, a, b)))
            },
            short_triangle: if <$vector as simd::Simd>::CHEAP_MASKS { None } else {
                Some(entry!($isa, multiply(operation: Operation, alpha: f32, a: &MatRef<'_>, b: &mut MatMut<'_>) =
                    generic::short_triangle::multiply::<$vector>(operation, alpha, a, b)))
            },
            add_transpose: entry!($isa, add_transpose(uplo: crate::Uplo, matrix: &mut MatMut<'_>) =
                structure::add_transpose::<$vector>(uplo, matrix)),
            update_triangle: entry!($isa, update_triangle(scalars: [f32; 2], sums: &MatRef<'_>, c: &mut MatMut<'_>, triangle: Triangle) =
                structure::update_triangle::<$vector>(scalars, sums, c, triangle)),
            update_transposed: entry!($isa, update_transposed(scalars: [f32; 2], sums: &MatRef<'_>, c: &mut MatMut<'_>) =
                structure::update_transposed::<$vector>(scalars, sums, c)),
            symmetrise: entry!($isa, symmetrise(uplo: crate::Uplo, from: &MatRef<'_>, to: *mut f32, ld: usize) =
                structure::symmetrise::<$vector>(uplo, from, to, ld)),
        }
    };
}
