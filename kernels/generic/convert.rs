//! Converting blocks of BF16 and complex operands to the real FP32 matrices that stand for them.

use crate::kernels::prefetch::LINE;
use crate::kernels::simd::{Narrow, Shuffle, Simd, TRANSPOSED_COLS};
use crate::{Complex32, Conj, MatMut, MatRef, bf16};

/// The conversions of one vector width. Holding them proves that the CPU has their instructions.
///
/// Each writes all of a column-major `to`, which has the shape of the result, and nothing else.
pub(crate) struct Conversions {
    /// For contiguous columns.
    pub widen: unsafe fn(&MatRef<'_, bf16>, &mut MatMut<'_>),
    /// The least biased exponent of the values in contiguous columns that are not zero, or 256.
    pub least_exponent: unsafe fn(&MatRef<'_, bf16>) -> u32,
    /// Each element becomes the block [re, −im; im, re]. For contiguous columns or rows.
    pub complex_blocks: unsafe fn(&MatRef<'_, Complex32>, Conj, &mut MatMut<'_>),
    /// Each element becomes the row [re, im]. For contiguous columns.
    pub complex_rows: unsafe fn(&MatRef<'_, Complex32>, Conj, &mut MatMut<'_>),
    /// Each element becomes the column [re; im]. For contiguous columns.
    pub complex_cols: unsafe fn(&MatRef<'_, Complex32>, Conj, &mut MatMut<'_>),
}

#[inline(always)]
fn sign(conj: Conj) -> f32 {
    if conj == Conj::Yes { -1.0 } else { 1.0 }
}

/// Calls `visit` with the start of each run of `N` of `len` elements. The last overlaps the one before,
/// and if there are too few for one run it returns false.
#[inline(always)]
fn overlapping<const N: usize>(len: usize, mut visit: impl FnMut(usize)) -> bool {
    let Some(last) = len.checked_sub(N) else { return false };
    let mut start = 0;
    while start < last {
        visit(start);
        start += N;
    }
    visit(last);
    true
}

/// The columns and their length, as one long column if they lie end to end.
#[inline(always)]
fn runs(from: &MatRef<'_, bf16>, may_join: bool) -> (usize, usize) {
    let (m, n) = from.shape();
    if may_join && from.col_stride() == m { (1, m * n) } else { (n, m) }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn widen(from: &MatRef<'_, bf16>, to: &mut MatMut<'_>) {
    #[inline(always)]
    unsafe fn in_runs_of<const N: usize>(from: *const bf16, to: *mut f32, len: usize) -> bool {
        overlapping::<N>(
            len,
            #[inline(always)]
            |i| {
                let values = from.add(i).cast::<[u16; N]>().read();
                to.add(i).cast::<[u32; N]>().write(values.map(|bits| u32::from(bits) << 16));
            },
        )
    }
    let (cols, len) = runs(from, to.col_stride() == from.rows());
    for j in 0..cols {
        let (from, to) = (from.at(0, j), to.at_mut(0, j));
        let _ = in_runs_of::<16>(from, to, len)
            || in_runs_of::<4>(from, to, len)
            || in_runs_of::<1>(from, to, len);
    }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn least_exponent<V: Simd>(from: &MatRef<'_, bf16>) -> u32 {
    let ((cols, len), mut words) = (runs(from, true), [u32::MAX; LINE]);
    // Magnitudes are taken less one, so that zero wraps round to the largest.
    if let Some(last) = len.checked_sub(2 * V::LANES) {
        let (mask, mut least) = (V::splat_bits(0x7FFF_0000), [V::splat_bits(u32::MAX); 2]);
        for j in 0..cols {
            for i in (0..len).step_by(2 * V::LANES) {
                let pairs = from.at(0, j).add(i.min(last)).cast::<V>().read_unaligned();
                least[0] = least[0].min_u32(pairs.widen_even().and(mask).decrement());
                least[1] = least[1].min_u32(pairs.and(mask).decrement());
            }
        }
        least[0].min_u32(least[1]).store(words.as_mut_ptr().cast());
    } else {
        for j in 0..cols {
            for i in 0..len {
                let magnitude = u32::from((*from.at(0, j).add(i)).to_bits() & 0x7FFF) << 16;
                words[0] = words[0].min(magnitude.wrapping_sub(1));
            }
        }
    }
    let least = words[..V::LANES].iter().fold(u32::MAX, |least, &word| least.min(word));
    least.checked_add(1).map_or(256, |magnitude| magnitude >> 23)
}

#[inline(always)]
pub(in crate::kernels) unsafe fn complex_blocks<V: Shuffle>(
    from: &MatRef<'_, Complex32>,
    conj: Conj,
    to: &mut MatMut<'_>,
) {
    let ((m, k), ld, start) = (from.shape(), to.col_stride(), to.at_mut(0, 0));
    let (first, second) = (V::splat_pair(1.0, sign(conj)), V::splat_pair(-sign(conj), 1.0));
    // The two real columns for `$rows` elements of column `$j`, from row `$i`.
    macro_rules! store {
        ($z:expr, $i:expr, $j:expr, $rows:expr) => {{
            let (z, to): (V, _) = ($z, start.add(2 * $i + 2 * $j * ld));
            z.mul(first).store_upto(to, 2 * $rows);
            z.swap_pairs().mul(second).store_upto(to.add(ld), 2 * $rows);
        }};
    }
    if from.has_contiguous_cols() {
        for j in 0..k {
            for_each_piece!(V::LANES / 2, m, |i, rows| {
                store!(V::load_upto(from.at(i, j).cast(), 2 * rows), i, j, rows);
            });
        }
        return;
    }
    let row_bytes = size_of::<Complex32>() * from.row_stride();
    for_each_piece!(V::LANES / 2, m, |i, rows| {
        for_each_piece!(TRANSPOSED_COLS / 2, k, |j, cols| {
            let columns = V::load_transposed_pairs(from.at(i, j).cast(), row_bytes, rows, cols);
            for col in 0..TRANSPOSED_COLS / 2 {
                if col < cols {
                    store!(columns[col], i, j + col, rows);
                }
            }
        });
    });
}

#[inline(always)]
pub(in crate::kernels) unsafe fn complex_rows<V: Narrow>(
    from: &MatRef<'_, Complex32>,
    conj: Conj,
    to: &mut MatMut<'_>,
) {
    let ((m, k), ld, start) = (from.shape(), to.col_stride(), to.at_mut(0, 0));
    for j in 0..k {
        for_each_piece!(V::LANES, m, |i, rows| {
            let (from, to) = (from.at(i, j).cast::<f32>(), start.add(i + 2 * j * ld));
            let high =
                V::load_upto(from.wrapping_add(V::LANES), (2 * rows).saturating_sub(V::LANES));
            let (real, imaginary) = V::unzip(V::load_upto(from, 2 * rows), high);
            real.store_upto(to, rows);
            imaginary.mul(V::splat(sign(conj))).store_upto(to.add(ld), rows);
        });
    }
}

#[inline(always)]
pub(in crate::kernels) unsafe fn complex_cols<V: Shuffle>(
    from: &MatRef<'_, Complex32>,
    conj: Conj,
    to: &mut MatMut<'_>,
) {
    let (from, mut to, signs) = (*from, to.reborrow(), V::splat_pair(1.0, sign(conj)));
    for j in 0..from.cols() {
        for_each_piece!(V::LANES / 2, from.rows(), |i, rows| {
            let z = V::load_upto(from.at(i, j).cast(), 2 * rows);
            z.mul(signs).store_upto(to.at_mut(2 * i, j), 2 * rows);
        });
    }
}
