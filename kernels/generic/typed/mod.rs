//! Direct kernels for operands that are not FP32: complex ones, and BF16 ones on `vdpbf16ps`.
//!
//! A datatype supplies its two register tiles and its packing, as [`TypedTiles`]. The tiling here, and
//! the planning and the loops above it, serve every datatype.

pub(in crate::kernels) mod complex;

use crate::span::Span;
use crate::{Conj, MatMut, MatRef};
use std::ops::Add;

/// An element of A and B.
pub(crate) trait Datatype: Copy + Send + Sync + 'static {
    /// An element of C.
    type Sum: Copy + Send + Sync + PartialEq + From<f32> + Add<Output = Self::Sum>;

    /// factor · value
    fn scaled(factor: Self::Sum, value: Self::Sum) -> Self::Sum;
}

impl Datatype for crate::Complex32 {
    type Sum = Self;

    /// A real factor leaves the parts of the value apart, so that an infinite one makes no NaN.
    /// `black_box` keeps the compiler from computing both arms, which would raise the invalid flag.
    #[inline(always)]
    fn scaled(factor: Self, value: Self) -> Self {
        if factor.im == 0.0 { value * factor.re } else { value * std::hint::black_box(factor) }
    }
}

impl Datatype for crate::bf16 {
    type Sum = f32;

    #[inline(always)]
    fn scaled(factor: f32, value: f32) -> f32 {
        factor * value
    }
}

/// A or Bᵀ, in place or packed. Element (i, k) is `i * inc + k * step` from the start, but packed BF16
/// keeps each odd k next to the even one before it.
#[derive(Clone, Copy)]
pub(crate) struct TypedPanel<T> {
    pub start: *const T,
    pub inc: usize,
    pub step: usize,
}

impl<T> TypedPanel<T> {
    #[inline(always)]
    pub fn in_place(view: MatRef<'_, T>) -> Self {
        // A stride that is never used must not be taken for that of a packed panel.
        let inc = if view.rows() == 1 { 1 } else { view.row_stride() };
        Self { start: view.at(0, 0), inc, step: view.col_stride() }
    }

    #[inline(always)]
    pub(in crate::kernels) fn at(&self, i: usize, k: usize) -> *const T {
        self.start.wrapping_add(i.wrapping_mul(self.inc).wrapping_add(k.wrapping_mul(self.step)))
    }
}

/// C = alpha·A·Bᵀ + beta·C, for a block that is not empty.
pub(crate) struct TypedArgs<'a, T: Datatype> {
    pub alpha: T::Sum,
    pub a: TypedPanel<T>,
    pub b: TypedPanel<T>,
    pub conj: [Conj; 2],
    pub depth: usize,
    /// If zero, C is not read.
    pub beta: T::Sum,
    pub c: MatMut<'a, T::Sum>,
    pub prefetch: TypedPrefetch,
}

/// What a tile prefetches. Each but the first includes the rows of C that follow its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TypedPrefetch {
    Nothing,
    /// Its own rows of A, some steps ahead along k, into L1. That hides the last-level cache's latency.
    NextSteps,
    /// The rows of A that follow its own, into L2. That hides main memory's.
    NextRows,
    /// Its own rows of the next block along k, into L2. That suits a shallow block of small tiles better.
    NextBlock,
}

/// The sizes of a datatype's tiles, for the planner.
#[derive(Clone, Copy)]
pub(crate) struct TypedSizes {
    /// The rows in a vector of outer products, and the most in a tile.
    pub vector_rows: usize,
    pub mr: usize,
    /// The most columns in such a tile, by its vectors less one, or 0 for no tile.
    pub widths: [usize; 8],
    /// The steps along k in a vector of dot products.
    pub vector_depth: usize,
    /// The steps along k that one multiply-add instruction of an outer product takes.
    pub k_step: usize,
    /// The multiply-add instructions for one vector and one column.
    pub instructions: usize,
    /// The half-cycles that it takes to pack one vector of one column of a row-major A.
    pub transpose_cost: u64,
    /// Whether outer products need a B that is contiguous along k, or packed.
    pub needs_row_major_b: bool,
}

impl TypedSizes {
    /// Whether a complex tile is one cache line high at most, as it is with 16 registers.
    #[inline(always)]
    pub const fn has_small_tiles(&self) -> bool {
        self.mr <= 8
    }
}

/// The kernels of one datatype. Holding them proves that the CPU has their instructions.
pub(crate) struct TypedKernels<T: Datatype> {
    pub sizes: TypedSizes,
    /// Outer products for at most `mr` rows, or any if the tiles are small. A and C are column-major, or A is packed.
    pub outer: unsafe fn(&mut TypedArgs<'_, T>),
    /// Dot products for any block. A and Bᵀ are row-major.
    pub dots: unsafe fn(&mut TypedArgs<'_, T>),
    /// Packs a block for outer products, into room for whole vectors of rows and an even depth.
    pub pack: unsafe fn(&MatRef<'_, T>, *mut T) -> TypedPanel<T>,
}

/// The register tiles of a datatype. An element has the same bits wherever it lies in whichever tile.
/// Safety is as for [`Simd`](crate::kernels::simd::Simd) and the fields of [`TypedKernels`].
pub(in crate::kernels) trait TypedTiles {
    type Element: Datatype;
    const SIZES: TypedSizes;
    /// The most rows and columns in a tile of dot products.
    const DOTS_TILE: [usize; 2];

    /// All the rows, which take `MV` vectors, of `N` columns from `j`.
    unsafe fn outer<const MV: usize, const N: usize>(
        args: &mut TypedArgs<'_, Self::Element>,
        j: usize,
    );
    /// `M` rows from `i` of `N` columns from `j`.
    unsafe fn dots<const M: usize, const N: usize>(
        args: &mut TypedArgs<'_, Self::Element>,
        i: usize,
        j: usize,
    );
    unsafe fn pack(
        from: &MatRef<'_, Self::Element>,
        to: *mut Self::Element,
    ) -> TypedPanel<Self::Element>;
}

/// The size of the next tile. The last two are evened out, so that neither has too few accumulators.
#[inline(always)]
fn next_size(left: usize, max: usize) -> usize {
    if left <= max { left } else { max.min(left.div_ceil(2)) }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn outer<K: TypedTiles>(args: &mut TypedArgs<'_, K::Element>) {
    let ((m, n), mr) = (args.c.shape(), K::SIZES.mr);
    if !K::SIZES.has_small_tiles() {
        return any_row_of_tiles::<K>(args);
    }
    // At a small k, choosing a tile takes as long as computing it, so each column of tiles is one loop.
    let whole = if args.depth <= 4 && m >= 2 * mr { m - m % mr } else { 0 };
    let mut j = 0;
    while j < n && whole > 0 {
        let cols = next_size(n - j, K::SIZES.widths[1]);
        with_constant!(N = cols, up to K::SIZES.widths[1], column_of_tiles::<K, N>(args, whole, j));
        j += cols;
    }
    for rows in Span::new(whole, m).pieces(mr) {
        let a = TypedPanel { start: args.a.at(rows.start, 0), ..args.a };
        any_row_of_tiles::<K>(&mut TypedArgs {
            a,
            c: args.c.reborrow().block(rows.range(), 0..n),
            ..*args
        });
    }
}

/// Small tiles of two vectors, for the first `rows` of `N` columns from `j`.
#[inline(always)]
unsafe fn column_of_tiles<K: TypedTiles, const N: usize>(
    args: &mut TypedArgs<'_, K::Element>,
    rows: usize,
    j: usize,
) {
    let (b, mr, mut i) = (TypedPanel { start: args.b.at(j, 0), ..args.b }, K::SIZES.mr, 0);
    let mut all = TypedArgs { b, c: args.c.reborrow(), ..*args };
    while i < rows {
        let a = TypedPanel { start: all.a.at(i, 0), ..all.a };
        let c = all.c.reborrow().block(i..i + mr, j..j + N);
        K::outer::<2, N>(&mut TypedArgs { a, c, ..all }, 0);
        i += mr;
    }
}

#[inline(always)]
unsafe fn any_row_of_tiles<K: TypedTiles>(args: &mut TypedArgs<'_, K::Element>) {
    with_constant!(MV = args.c.rows().div_ceil(K::SIZES.vector_rows), up to K::SIZES.mr / K::SIZES.vector_rows, row_of_tiles::<K, MV>(args));
}

#[inline(always)]
unsafe fn row_of_tiles<K: TypedTiles, const MV: usize>(args: &mut TypedArgs<'_, K::Element>) {
    let (mut j, n) = (0, args.c.cols());
    while j < n {
        let cols = next_size(n - j, K::SIZES.widths[MV - 1]);
        with_constant!(N = cols, K::SIZES.widths[MV - 1], K::outer::<MV, N>(args, j), 1 2 3 4 5 6 7 8 9 10 11 12);
        j += cols;
    }
}

/// A is read once, and B once for each row of tiles.
#[inline(always)]
pub(in crate::kernels) unsafe fn dots<K: TypedTiles>(args: &mut TypedArgs<'_, K::Element>) {
    let (mut i, (m, n)) = (0, args.c.shape());
    while i < m {
        let (mut j, rows) = (0, next_size(m - i, K::DOTS_TILE[0]));
        while j < n {
            let cols = next_size(n - j, K::DOTS_TILE[1]);
            with_constant!(M = rows, up to K::DOTS_TILE[0], with_constant!(N = cols, up to K::DOTS_TILE[1], K::dots::<M, N>(args, i, j)));
            j += cols;
        }
        i += rows;
    }
}
