//! The exact bits that a named scheme should give, one element at a time.

use super::support::{Matrix, Problem};
use crate::kernels::reference::multiply_add;
use crate::scheme::Pair;
use crate::{Isa, split};

/// The planes of one value.
type Planes = [u16; 3];

/// One element of `tdpbf16ps`: a chain over the even terms, a chain over the odd, then both added.
pub fn tile_product(sum: f32, terms: impl Iterator<Item = (u16, u16)>) -> f32 {
    let flush = |x: f32| if x.is_subnormal() { 0f32.copysign(x) } else { x };
    let mut chains = [0.0; 2];
    for (index, (a, b)) in terms.enumerate() {
        chains[index % 2] = multiply_add(a, b, chains[index % 2]);
    }
    flush(flush(sum) + flush(chains[0] + chains[1]))
}

pub struct Oracle {
    pub kernel: Isa,
    pub pairs: Vec<Pair>,
    pub fp64_sum: bool,
    pub kc: usize,
}

impl Oracle {
    /// For values that the range guard lets through. On AMX, C must be column-major.
    pub fn run(&self, Problem { alpha, a, b, beta, c }: &Problem) -> Matrix {
        let planes = |matrix: &Matrix| -> Vec<Planes> {
            matrix.indices().map(|at| split::<3>(matrix[at]).map(|plane| plane.to_bits())).collect()
        };
        let (k, a, b) = (a.cols(), planes(&a.transposed()), planes(b));
        c.map(|i, j, old| {
            let blocks = a[i * k..][..k].chunks(self.kc).zip(b[j * k..][..k].chunks(self.kc));
            let old = if *beta == 0.0 { 0.0 } else { old };
            if !self.fp64_sum {
                let add = |c, (x, y)| self.block_sum(&self.pairs, x, y).mul_add(*alpha, c);
                return blocks.fold(beta * old, add);
            }
            let products = blocks.flat_map(|(x, y)| {
                self.pairs.iter().map(move |&pair| f64::from(self.block_sum(&[pair], x, y)))
            });
            (f64::from(*alpha) * products.sum::<f64>() + f64::from(*beta) * f64::from(old)) as f32
        })
    }

    fn block_sum(&self, pairs: &[Pair], x: &[Planes], y: &[Planes]) -> f32 {
        let term = |(i, j): Pair, k: usize| (x[k][usize::from(i)], y[k][usize::from(j)]);
        let mut sum = 0.0;
        if self.kernel == Isa::Amx {
            for start in (0..x.len()).step_by(32) {
                for pair in tile_order(pairs) {
                    sum =
                        tile_product(sum, (start..x.len().min(start + 32)).map(|k| term(pair, k)));
                }
            }
            return sum;
        }
        for &pair in pairs {
            let odd_first =
                (0..x.len().next_multiple_of(2)).map(|k| k ^ 1).filter(|&k| k < x.len());
            sum = odd_first.map(|k| term(pair, k)).fold(sum, |sum, (a, b)| multiply_add(a, b, sum));
        }
        sum
    }
}

/// The order of docs/amx.md.
fn tile_order(pairs: &[Pair]) -> impl Iterator<Item = Pair> {
    let order: &[Pair] = match pairs {
        [(1, 0), (0, 1), (0, 0)] => &[(1, 0), (0, 0), (0, 1)],
        _ => &[(1, 2), (2, 2), (2, 1), (2, 0), (1, 0), (1, 1), (0, 1), (0, 2), (0, 0)],
    };
    order.iter().copied().filter(|pair| pairs.contains(pair))
}
