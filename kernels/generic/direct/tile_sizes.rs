//! The sizes of the register tiles that cover a block. `V` supplies constants only, which spares small
//! products the divisions.

use super::dots::fits;
use crate::kernels::contract::QUAD;
use crate::kernels::generic::microkernel::NR;
use crate::kernels::simd::Simd;

/// Columns in a wide tile.
const WIDE: usize = 8;
/// The most columns in a tile of one vector.
pub(super) const WIDEST: usize = 12;

pub(in crate::kernels) const fn heights<V: Simd>() -> [usize; 2] {
    [V::SUMS / NR * V::LANES, V::SUMS / WIDE * V::LANES]
}

/// The next series of equal tiles for the rows or columns that are `left`: how many, and their
/// size. A last tile of `sliver` or less would have too few accumulators to hide the latency of an
/// FMA, so it and the one before are evened out, in whole `multiple`s.
#[inline(always)]
pub(super) fn series(left: usize, size: usize, sliver: usize, multiple: usize) -> (usize, usize) {
    if left <= size {
        (1, left)
    } else if left <= size + sliver {
        (1, left.div_ceil(2).next_multiple_of(multiple))
    } else {
        (left / size - usize::from((1..=sliver).contains(&(left % size))), size)
    }
}

#[inline(always)]
pub(super) fn rows_of<V: Simd>(left: usize, wide: bool) -> (usize, usize) {
    let sliver = if V::REGISTERS > 16 { V::LANES } else { 0 };
    let [high, low] = heights::<V>();
    if wide { series(left, low, sliver, V::LANES) } else { series(left, high, sliver, V::LANES) }
}

/// The same where each row of tiles chooses its own widths, for so many columns in all. With 16 registers,
/// a narrow tile has room for more rows and needs them to hide latency, and a last vector joins the two
/// before it.
#[inline(always)]
pub(super) fn rows_of_any_width<V: Simd>(left: usize, cols: usize, wide: bool) -> (usize, usize) {
    match cols {
        _ if V::REGISTERS > 16 => rows_of::<V>(left, wide),
        ..=2 => series(left, 4 * V::LANES, V::LANES, V::LANES),
        3 => narrow_rows_of::<V>(left),
        _ if left <= 3 * V::LANES => (1, left),
        _ => series(left, 2 * V::LANES, V::LANES, V::LANES),
    }
}

/// Whether tiles are three vectors by four columns. With 16 registers and a small k, C is updated faster
/// down fewer columns at once.
#[inline(always)]
pub(super) fn is_narrow<V: Simd>(m: usize, n: usize, depth: usize) -> bool {
    V::REGISTERS == 16 && depth <= 16 && m >= 6 * V::LANES && n > NR
}

#[inline(always)]
pub(super) fn narrow_rows_of<V: Simd>(left: usize) -> (usize, usize) {
    series(left, 3 * V::LANES, V::LANES, V::LANES)
}

/// For tiles that are `height` rows high. One vector needs many columns to hide latency.
#[inline(always)]
pub(super) fn cols_of<V: Simd>(left: usize, height: usize) -> (usize, usize) {
    if height <= V::LANES && left <= WIDEST {
        (1, left)
    } else if height <= heights::<V>()[1] {
        series(left, WIDE, 4, 1)
    } else if V::REGISTERS == 16 && height > heights::<V>()[0] {
        series(left, 4, 1, 1)
    } else {
        series(left, NR, 3, 1)
    }
}

/// Whether one tile of eight columns saves a second of six, with the registers for most of its rows.
#[inline(always)]
pub(super) fn is_wide<V: Simd>(n: usize) -> bool {
    (NR + 1..=WIDE).contains(&n) && V::REGISTERS > 16
}

/// The long side of a tile of dot products whose short side is `few`. Down the columns of C it is whole
/// quads if possible, which are stored at once.
#[inline(always)]
pub(super) fn many_dots<V: Simd>(few: usize, is_height: bool) -> usize {
    let most = const {
        let (mut most, mut few) = ([8; 9], 1);
        while few <= V::SUMS / 4 {
            while !fits(few, most[few], V::REGISTERS) {
                most[few] -= 1;
            }
            few += 1;
        }
        most
    }[few];
    if is_height && most > QUAD { most / QUAD * QUAD } else { most }
}
