//! The paper's dot product, term for term.

use crate::driver::guard;
use crate::error::check_length;
use crate::kernels::{FloatEnvironment, PanelRange, reference};
use crate::{Error, Scheme, split};

/// The dot product under `scheme`, summed in the order of Henry, Tang and Heinecke.
///
/// Each plane product Z⁽ⁱʲ⁾ is accumulated over the whole length by FP32 fused multiply-adds. Bins
/// are formed and then added from the smallest, so that `bf16x3_6` gives the paper's
/// Z2 = Z⁽⁰⁰⁾ + ((Z⁽⁰¹⁾ + Z⁽¹⁰⁾) + (Z⁽⁰²⁾ + (Z⁽¹¹⁾ + Z⁽²⁰⁾))) and `bf16x3_8` its Z3.
///
/// This is a scalar reference for the method; [`gemm`](crate::gemm) is the fast way to such sums.
/// Terms that a split would damage, such as infinite or tiny ones, are summed in FP32 instead.
///
/// # Errors
/// [`Error::Length`] unless `x` and `y` are equally long.
pub fn dot(scheme: Scheme, x: &[f32], y: &[f32]) -> Result<f32, Error> {
    sum_terms(scheme, x, y, |a, b| guard::is_safe(PanelRange::of(a), PanelRange::of(b), x.len()))
}

/// [`dot`] without the range guard, to study what a bare split does to extreme values.
///
/// # Errors
/// As for [`dot`].
pub fn dot_unguarded(scheme: Scheme, x: &[f32], y: &[f32]) -> Result<f32, Error> {
    sum_terms(scheme, x, y, |_, _| true)
}

fn sum_terms(
    scheme: Scheme,
    x: &[f32],
    y: &[f32],
    splits: impl Fn(f32, f32) -> bool,
) -> Result<f32, Error> {
    check_length("y", y.len(), x.len())?;
    let _environment = FloatEnvironment::standard();
    // Adding −0 changes nothing, not even the sign of a zero.
    let (mut products, mut guarded) = ([[0.0; 3]; 3], -0.0);
    for (&x, &y) in x.iter().zip(y) {
        if !splits(x, y) {
            guarded = x.mul_add(y, guarded);
            continue;
        }
        let (x, y) = (split::<3>(x), split::<3>(y));
        for (i, j) in scheme.pairs().iter().map(|&(i, j)| (usize::from(i), usize::from(j))) {
            products[i][j] =
                reference::multiply_add(x[i].to_bits(), y[j].to_bits(), products[i][j]);
        }
    }
    Ok(match scheme.has_fp64_sum() {
        true => (collect(products.map(|row| row.map(f64::from))) + f64::from(guarded)) as f32,
        false => collect(products) + guarded,
    })
}

/// Products that the scheme leaves out are zero, and change nothing.
fn collect<T: Copy + std::ops::Add<Output = T>>(z: [[T; 3]; 3]) -> T {
    let bins =
        [z[0][0], z[0][1] + z[1][0], z[0][2] + (z[1][1] + z[2][0]), z[1][2] + z[2][1], z[2][2]];
    bins[0] + (bins[1] + (bins[2] + (bins[3] + bins[4])))
}
