//! A block of a direct product that the diagonal of C may cross.

use crate::kernels::{DirectArgs, DirectOptions, LINE, LineAligned, Routines, Triangle};
use crate::plan::triangular::{Diagonal, brief_rows};
use crate::span::Span;
use crate::{MatMut, Uplo};
use std::mem::MaybeUninit;

/// Computes the part of a block that lies in `triangle`. Rectangles go to the kernels as they are.
/// Unless a kernel takes a square on the diagonal whole, that is a staircase of narrow strips, which are
/// summed in a buffer.
///
/// # Safety
/// The kernels for dot products, or else those for outer products, can read the operands in place, and
/// C has contiguous columns.
#[inline(never)]
pub(super) unsafe fn multiply_within(
    routines: &Routines,
    is_dots: bool,
    args: &mut DirectArgs<'_>,
    triangle @ Triangle { uplo, diagoff }: Triangle,
    options: &DirectOptions<'_>,
) {
    let (kernels, (m, n)) = (&routines.direct, args.c.shape());
    let brief_rows = brief_rows(kernels, args.a.cols());
    let mut next = options.next;
    let mut rectangle = |args: &mut DirectArgs<'_>, cold_c| {
        let (next, (rows, cols)) = (std::mem::take(&mut next), args.c.shape());
        let options =
            DirectOptions { next, cold_c, by_rows: options.by_rows, ..Default::default() };
        // SAFETY: passed on from the caller.
        unsafe {
            match rows.min(cols) {
                0 => {}
                _ if is_dots => kernels.dots(args, &options),
                _ if rows <= brief_rows && !cold_c && matches!(next, [None, None]) => {
                    kernels.outer_in_place(args)
                }
                _ => kernels.outer(args, &options),
            }
        }
    };
    let column = |i: usize| (i as isize + diagoff).clamp(0, n as isize) as usize;
    let crossed = Span::new(column(0), column(m));
    let inside =
        if uplo == Uplo::Lower { Span::upto(crossed.start) } else { Span::new(crossed.end, n) };
    if !inside.is_empty() {
        rectangle(&mut args.block(Span::upto(m), inside), options.cold_c);
    }
    let diagonal = Diagonal::new(kernels, is_dots, m, args.a.cols());
    let [side, width] = match diagonal {
        Diagonal::Whole(_) => [m, 0],
        Diagonal::Strips { side, width } => [side, width],
    };
    let mut buffer = LineAligned([MaybeUninit::<f32>::uninit(); 64 * LINE]);
    let buffer = buffer.0[..side * width].as_mut_ptr().cast();
    for cols in crossed.pieces(side) {
        let first = (cols.start as isize - diagoff) as usize;
        let square = Span::new(first, first + cols.len());
        let beside = if uplo == Uplo::Lower { Span::new(square.end, m) } else { Span::upto(first) };
        if !beside.is_empty() {
            rectangle(&mut args.block(beside, cols), options.cold_c);
        }
        if let Diagonal::Whole(kernel) = diagonal {
            // SAFETY: passed on from the caller.
            unsafe { kernel(&mut args.block(square, cols), uplo) };
            continue;
        }
        for cols in cols.pieces(width) {
            let wanted = triangle.rows(m, cols);
            let rows = Span::new(wanted.start.max(square.start), wanted.end.min(square.end));
            let DirectArgs { alpha, a, b, beta, mut c } = args.block(rows, cols);
            // SAFETY: the buffer has room for a strip, and the kernel writes all of it.
            let sums = unsafe { MatMut::from_raw_parts(buffer, rows.len(), cols.len(), 1, side) };
            let mut strip = DirectArgs { alpha: 1.0, a, b, beta: 0.0, c: sums };
            rectangle(&mut strip, false);
            routines.update_triangle(
                [alpha, beta],
                &strip.c.as_ref(),
                &mut c,
                triangle.at(rows.start, cols.start),
            );
        }
    }
}
