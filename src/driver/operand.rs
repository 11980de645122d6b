//! The kinds of matrix that can be an operand. Each is turned into plain FP32 a piece at a time as
//! it is packed, so symmetric, complex and BF16 products need no loops of their own.

use crate::kernels::{LINE, Routines, prefetch_l2};
use crate::plan::{Request, Storage};
use crate::span::Span;
use crate::split::widen;
use crate::{Complex32, Conj, MatMut, MatRef, bf16};
use std::mem::MaybeUninit;

/// A, which is m×k, or Bᵀ, which is n×k.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Dense(MatRef<'a>),
    Bf16(MatRef<'a, bf16>),
    /// Stored in the lower triangle of the view.
    Symmetric(MatRef<'a>),
    /// Each element stands for the real block [re, −im; im, re].
    ComplexBlocks(MatRef<'a, Complex32>, Conj),
    /// Each element, times the factor if there is one, stands for [re, im] along k.
    ComplexPairs(MatRef<'a, Complex32>, Conj, Option<Complex32>),
}

pub(super) type Scratch = [MaybeUninit<f32>];

impl<'a> Operand<'a> {
    #[inline]
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense(view) | Self::Symmetric(view) => view.rows(),
            Self::Bf16(view) => view.rows(),
            Self::ComplexBlocks(view, _) => 2 * view.rows(),
            Self::ComplexPairs(view, ..) => view.rows(),
        }
    }

    #[inline]
    pub fn depth(&self) -> usize {
        match self {
            Self::Dense(view) | Self::Symmetric(view) => view.cols(),
            Self::Bf16(view) => view.cols(),
            Self::ComplexBlocks(view, _) | Self::ComplexPairs(view, ..) => 2 * view.cols(),
        }
    }

    /// Whether it is best read column by column, or else row by row.
    pub fn is_read_by_cols(&self) -> bool {
        match self {
            Self::Dense(view) => view.row_stride() <= view.col_stride(),
            Self::Bf16(view) => view.row_stride() <= view.col_stride(),
            Self::ComplexBlocks(view, _) | Self::ComplexPairs(view, ..) => {
                view.row_stride() <= view.col_stride()
            }
            Self::Symmetric(_) => true,
        }
    }

    /// The whole matrix, of an operand that the plan has found to be dense.
    #[inline]
    pub fn dense(&self) -> MatRef<'a> {
        let Self::Dense(view) = self else { unreachable!("the plan packs what has no view") };
        *view
    }

    /// The block, if it is in memory as FP32.
    #[inline]
    pub fn view(&self, rows: Span, depth: Span) -> Option<MatRef<'a>> {
        let whole = match *self {
            Self::Dense(view) => view,
            Self::Symmetric(lower) if rows.start + 1 >= depth.end => lower,
            Self::Symmetric(lower) if depth.start + 1 >= rows.end => lower.transpose(),
            _ => return None,
        };
        Some(whole.block(rows.range(), depth.range()))
    }

    /// Some rows and depth of an operand that is not symmetric. Complex blocks have even bounds.
    pub fn block(&self, rows: Span, depth: Span) -> Self {
        let halved = |span: Span| span.start / 2..span.end / 2;
        match *self {
            Self::Dense(view) => Self::Dense(view.block(rows.range(), depth.range())),
            Self::Bf16(view) => Self::Bf16(view.block(rows.range(), depth.range())),
            Self::Symmetric(_) => unreachable!("its blocks are not symmetric"),
            Self::ComplexBlocks(view, conj) => {
                Self::ComplexBlocks(view.block(halved(rows), halved(depth)), conj)
            }
            Self::ComplexPairs(view, conj, factor) => {
                Self::ComplexPairs(view.block(rows.range(), halved(depth)), conj, factor)
            }
        }
    }

    /// For a BF16 block, the least biased exponent of the values that are not zero. Panics unless
    /// its columns or rows are contiguous.
    #[inline]
    pub fn least_exponent(&self, routines: &Routines, rows: Span, depth: Span) -> Option<u32> {
        let Self::Bf16(view) = self else { return None };
        let view = view.block(rows.range(), depth.range());
        let view = if view.has_contiguous_cols() { view } else { view.transpose() };
        assert!(view.has_contiguous_cols());
        // SAFETY: the view is as the kernel needs it.
        Some(unsafe { (routines.conversions.least_exponent)(&view) })
    }

    /// The words in which [`fetch`](Self::fetch) aligns the columns of any block up to this size.
    #[inline]
    pub fn fetched_words(&self, rows: usize, depth: usize) -> usize {
        match self {
            Self::Dense(_) => 0,
            _ => (aligned(rows) * depth).max(aligned(depth) * rows),
        }
    }

    /// The block as FP32, written to `scratch` if need be. Complex blocks have even bounds.
    pub fn fetch<'b>(
        &self,
        routines: &Routines,
        rows: Span,
        depth: Span,
        scratch: &'b mut Scratch,
    ) -> MatRef<'b>
    where
        'a: 'b,
    {
        if let Some(view) = self.view(rows, depth) {
            return view;
        }
        // A complex A is transposed before it is expanded, while it has half as many words.
        let is_transposable =
            matches!(self, Self::ComplexBlocks(view, _) if view.col_stride() == 1);
        let by_cols = self.is_read_by_cols() || is_transposable;
        let (along, across) = if by_cols { (rows, depth) } else { (depth, rows) };
        let (height, width) = (along.len(), across.len());
        let ld = if aligned(height) * width <= scratch.len() { aligned(height) } else { height };
        let start = scratch[..ld * width].as_mut_ptr().cast();
        // SAFETY: the view lies in `scratch`, and each element is written before it is read.
        let lines = unsafe {
            if !self.convert_in_vectors(
                routines,
                rows,
                depth,
                &mut MatMut::from_raw_parts(start, height, width, 1, ld),
            ) {
                for (line, index) in scratch.chunks_exact_mut(ld).zip(across.range()) {
                    self.fill_line(along, index, &mut line[..height]);
                }
            }
            MatRef::from_raw_parts(scratch.as_ptr().cast(), height, width, 1, ld)
        };
        if by_cols { lines } else { lines.transpose() }
    }

    /// Returns false, having done nothing, if no kernel converts such an operand.
    ///
    /// # Safety
    /// `to` is as [`fetch`](Self::fetch) lays out the block.
    #[inline(always)]
    unsafe fn convert_in_vectors(
        &self,
        routines: &Routines,
        rows: Span,
        depth: Span,
        to: &mut MatMut<'_>,
    ) -> bool {
        if matches!(self, Self::Symmetric(_)) {
            return false;
        }
        let (kernels, by_cols) = (routines.conversions, self.is_read_by_cols());
        // SAFETY: each kernel gets the storage that it reads.
        unsafe {
            match self.block(rows, depth) {
                Self::Bf16(view) if by_cols && view.has_contiguous_cols() => {
                    (kernels.widen)(&view, to)
                }
                Self::Bf16(view) if !by_cols && view.col_stride() == 1 => {
                    (kernels.widen)(&view.transpose(), to)
                }
                Self::ComplexBlocks(view, conj)
                    if by_cols && view.has_contiguous_cols() || view.col_stride() == 1 =>
                {
                    (kernels.complex_blocks)(&view, conj, to)
                }
                Self::ComplexPairs(view, conj, None) if by_cols && view.has_contiguous_cols() => {
                    (kernels.complex_rows)(&view, conj, to)
                }
                Self::ComplexPairs(view, conj, None) if !by_cols && view.col_stride() == 1 => {
                    (kernels.complex_cols)(&view.transpose(), conj, to)
                }
                _ => return false,
            }
        }
        true
    }

    /// Prefetches the block that follows this one across its columns or rows, whichever are read best.
    pub fn prefetch_after(&self, rows: Span, depth: Span) {
        let (along, across) = if self.is_read_by_cols() { (rows, depth) } else { (depth, rows) };
        across.range().for_each(|index| self.prefetch_line(along, index + across.len()));
    }

    /// Prefetches what [`fill_line`](Self::fill_line) will read. The column or row need not exist.
    fn prefetch_line(&self, along: Span, index: usize) {
        let halved = Span::new(along.start / 2, along.end / 2);
        match (*self, self.is_read_by_cols(), index.is_multiple_of(2)) {
            (Self::Bf16(view), true, _) => prefetch(view, along, index),
            (Self::Bf16(view), false, _) => prefetch(view.transpose(), along, index),
            (Self::ComplexBlocks(view, _), true, true) => prefetch(view, halved, index / 2),
            (Self::ComplexBlocks(view, _), false, true) => {
                prefetch(view.transpose(), halved, index / 2)
            }
            (Self::ComplexPairs(view, ..), true, true) => prefetch(view, along, index / 2),
            (Self::ComplexPairs(view, ..), false, _) => prefetch(view.transpose(), halved, index),
            _ => {}
        }
    }

    /// Writes all of `line`: the part `along` of the column or row `index`, whichever is read best.
    fn fill_line(&self, along: Span, index: usize, line: &mut Scratch) {
        let halved = along.start / 2..along.end / 2;
        match *self {
            Self::Dense(_) => unreachable!("a dense operand is viewed in place"),
            Self::Bf16(view) => {
                let view = if self.is_read_by_cols() { view } else { view.transpose() };
                convert(view.block(along.range(), index..index + 1), line, |x| {
                    [widen(x.to_bits())]
                });
            }
            Self::Symmetric(lower) => {
                let diagonal = index.clamp(along.start, along.end);
                let (above, below) = line.split_at_mut(diagonal - along.start);
                convert(
                    lower.transpose().block(along.start..diagonal, index..index + 1),
                    above,
                    |x| [x],
                );
                convert(lower.block(diagonal..along.end, index..index + 1), below, |x| [x]);
            }
            Self::ComplexBlocks(view, conj) => {
                // Transposing the real block of z gives that of its conjugate.
                let is_transposed = !self.is_read_by_cols();
                let view = if is_transposed { view.transpose() } else { view };
                let sign = if (conj == Conj::Yes) != is_transposed { -1.0 } else { 1.0 };
                let column = view.block(halved, index / 2..index / 2 + 1);
                match index % 2 {
                    0 => convert(column, line, |z| [z.re, sign * z.im]),
                    _ => convert(column, line, |z| [-sign * z.im, z.re]),
                }
            }
            Self::ComplexPairs(view, conj, factor) => {
                let part = match self.is_read_by_cols() {
                    true => view.block(along.range(), index / 2..index / 2 + 1),
                    false => view.transpose().block(halved, index..index + 1),
                };
                let which = self.is_read_by_cols().then_some(index % 2);
                let value = |z: Complex32| if conj == Conj::Yes { z.conj() } else { z };
                // In one loop the compiler would multiply even without a factor, and could raise a flag.
                match factor {
                    Some(factor) => convert_complex(part, which, line, |z| factor * value(z)),
                    None => convert_complex(part, which, line, value),
                }
            }
        }
    }

    /// The request for this operand times another, neither empty, that overwrites a column-major C.
    pub fn request(&self, b: &Self) -> Request {
        let storage = |operand: &Self| match operand {
            Self::Dense(view) => Storage::of(*view),
            _ => Storage::General,
        };
        Request {
            a: storage(self),
            b: storage(b),
            is_dense: matches!((self, b), (Self::Dense(_), Self::Dense(_))),
            is_gram: self.is_same_as(b),
            ..Request::dense(self.rows(), b.rows(), self.depth())
        }
    }

    /// Whether both are the same dense matrix, as in a rank-k update.
    pub fn is_same_as(&self, other: &Self) -> bool {
        matches!((self, other), (Self::Dense(a), Self::Dense(b)) if a.is_same_as(b))
    }
}

/// A column of at least a cache line is padded to whole vectors of AVX2.
#[inline]
fn aligned(height: usize) -> usize {
    if height < LINE { height } else { height.next_multiple_of(LINE / 2) }
}

/// Prefetches `rows` of a column, if they are contiguous.
fn prefetch<T>(view: MatRef<'_, T>, rows: Span, col: usize) {
    if view.row_stride() == 1 {
        let step = LINE * size_of::<f32>() / size_of::<T>();
        rows.range().step_by(step).for_each(|row| prefetch_l2(view.at(row, col).cast()));
    }
}

/// Writes all of `line`, with `N` values for each element of a one-column view.
#[inline(always)]
fn convert<T: Copy, const N: usize>(
    column: MatRef<'_, T>,
    line: &mut Scratch,
    values: impl Fn(T) -> [f32; N],
) {
    assert_eq!(line.len(), N * column.rows());
    let targets = line.as_chunks_mut::<N>().0.iter_mut();
    match column.col(0) {
        Some(elements) => {
            targets.zip(elements).for_each(|(to, &x)| *to = values(x).map(MaybeUninit::new))
        }
        None => {
            targets.zip(0..).for_each(|(to, i)| *to = values(column[(i, 0)]).map(MaybeUninit::new))
        }
    }
}

/// Writes both parts of each `value` in a column, or only the one that `which` numbers.
#[inline(always)]
fn convert_complex(
    column: MatRef<'_, Complex32>,
    which: Option<usize>,
    line: &mut Scratch,
    value: impl Fn(Complex32) -> Complex32,
) {
    match which {
        None => convert(column, line, |z| [value(z).re, value(z).im]),
        Some(0) => convert(column, line, |z| [value(z).re]),
        Some(_) => convert(column, line, |z| [value(z).im]),
    }
}
