//! One call of an exported routine: its sizes and flags, and how they are drawn at random.

use std::fmt;

use clap::ValueEnum;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::args::{Shape, Trans};
use Routine::*;

const SMALLEST: usize = 2;
pub const LARGEST: usize = 2000;
/// The largest size in every third case.
const TINY: usize = 39;
const LONGEST_K: usize = 200_000;
/// Among the products that are not tiny.
const SHARE_OF_LONG_K: f64 = 0.15;
/// The most multiply-adds of a product with a long k, and of a batch of more than two.
const MOST_WORK: usize = 2_000_000_000;
/// The most elements in a batch of more than two.
const LARGEST_BATCH: usize = 1 << 23;
const SHARE_OF_ONE_RHS: f64 = 0.25;
const SHARE_OF_SQUARE_LU: f64 = 0.5;
/// None exceeds 1, so C stays finite over repeated calls without being restored.
const BETAS: [f32; 3] = [0.0, 1.0, -0.7];

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Routine {
    Sgemm,
    SgemmBatchStrided,
    Sbgemm,
    Cgemm,
    #[value(alias = "sgemmtr")]
    Sgemmt,
    Ssymm,
    Ssyrk,
    Ssyr2k,
    Strmm,
    Strsm,
    Sgetrf,
    Sgetrs,
    Sgesv,
    Spotrf,
    Spotrs,
    Sposv,
    Dsgesv,
    Dsposv,
}

impl Routine {
    pub fn name(self) -> String {
        self.to_possible_value().expect("none is skipped").get_name().into()
    }

    pub fn has_side(self) -> bool {
        matches!(self, Ssymm | Strmm | Strsm)
    }

    pub fn is_triangular(self) -> bool {
        matches!(self, Strmm | Strsm)
    }

    fn is_gemm(self) -> bool {
        matches!(self, Sgemm | SgemmBatchStrided | Sbgemm | Cgemm)
    }

    fn has_k(self) -> bool {
        self.is_gemm() || matches!(self, Sgemmt | Ssyrk | Ssyr2k)
    }
}

/// A routine ignores the fields that it has no argument for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Case {
    pub routine: Routine,
    /// For a solver, A is m×n and k counts the right-hand sides.
    pub shape: Shape,
    /// The products in a batch.
    pub count: usize,
    pub side: u8,
    pub uplo: u8,
    /// For A and for B.
    pub trans: [u8; 2],
    pub diag: u8,
    pub beta: f32,
}

impl Case {
    pub fn new(routine: Routine, shape: Shape, trans: Trans) -> Self {
        let trans = trans.letters();
        Self { routine, shape, count: 1, side: b'L', uplo: b'L', trans, diag: b'N', beta: 0.0 }
    }

    pub fn transposed(&self) -> [bool; 2] {
        self.trans.map(|letter| letter != b'N')
    }

    /// The routine's character arguments, in order.
    pub fn letters(&self) -> String {
        let Self { side, uplo, trans: [ta, tb], diag, .. } = *self;
        let letters: &[u8] = match self.routine {
            Sgemm | SgemmBatchStrided | Sbgemm | Cgemm => &[ta, tb],
            Sgemmt => &[uplo, ta, tb],
            Ssymm => &[side, uplo],
            Ssyrk | Ssyr2k => &[uplo, ta],
            Strmm | Strsm => &[side, uplo, ta, diag],
            Sgetrs => &[ta],
            Spotrf | Spotrs | Sposv | Dsposv => &[uplo],
            Sgetrf | Sgesv | Dsgesv => &[],
        };
        String::from_utf8_lossy(letters).into()
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { routine, shape: Shape { m, n, k }, count, beta, .. } = *self;
        f.write_str(format!("{} {}", routine.name(), self.letters()).trim_end())?;
        match routine {
            Sgemm | Sbgemm | Cgemm => write!(f, " {m}x{n}x{k} beta={beta}"),
            SgemmBatchStrided => write!(f, " {m}x{n}x{k} beta={beta} count={count}"),
            Sgemmt | Ssyrk | Ssyr2k => write!(f, " n={n} k={k} beta={beta}"),
            Ssymm => write!(f, " {m}x{n} beta={beta}"),
            Strmm | Strsm | Sgetrf => write!(f, " {m}x{n}"),
            Spotrf => write!(f, " n={n}"),
            Sgetrs | Sgesv | Spotrs | Sposv | Dsgesv | Dsposv => write!(f, " n={n} nrhs={k}"),
        }
    }
}

/// Draws the cases of one routine, which depend on nothing else but the seed.
pub struct Dice {
    routine: Routine,
    /// Unlike `SmallRng`, this generator is the same in every version of `rand`.
    rng: Xoshiro256PlusPlus,
}

impl Dice {
    pub fn new(routine: Routine, seed: u64) -> Self {
        let mix = |seed: u64, byte| seed.wrapping_mul(257).wrapping_add(u64::from(byte));
        let rng = Xoshiro256PlusPlus::seed_from_u64(routine.name().bytes().fold(seed, mix));
        Self { routine, rng }
    }

    /// An endless stream, so that a larger count extends a smaller one.
    pub fn cases(mut self) -> impl Iterator<Item = Case> {
        (0..).map(move |index| self.case(if index % 3 == 0 { TINY } else { LARGEST }))
    }

    /// The same, with m, n and k log-uniform between these least and greatest values.
    pub fn cases_within(mut self, bounds: [[usize; 2]; 3]) -> impl Iterator<Item = Case> {
        std::iter::repeat_with(move || {
            let [m, n, k] = bounds.map(|[least, most]| self.size(least, most));
            self.with_flags(Shape { m, n, k })
        })
    }

    fn case(&mut self, largest: usize) -> Case {
        let routine = self.routine;
        let is_long = routine.has_k() && largest > TINY && self.rng.random_bool(SHARE_OF_LONG_K);
        let k = if is_long { self.size(largest, LONGEST_K) } else { self.size(SMALLEST, largest) };
        let widest = if is_long { (MOST_WORK / k).isqrt() } else { largest };
        let [m, n] = [(); 2].map(|()| self.size(SMALLEST, widest));
        let shape = match routine {
            Sgetrf if self.rng.random_bool(SHARE_OF_SQUARE_LU) => Shape { m: n, n, k: 1 },
            Sgetrf => Shape { m, n, k: 1 },
            Spotrf => Shape { m: n, n, k: 1 },
            _ if routine.is_gemm() || routine.has_side() => Shape { m, n, k },
            _ if !routine.has_k() && self.rng.random_bool(SHARE_OF_ONE_RHS) => {
                Shape { m: n, n, k: 1 }
            }
            _ => Shape { m: n, n, k },
        };
        let mut case = self.with_flags(shape);
        if routine == SgemmBatchStrided {
            let most = (MOST_WORK / (m * n * k)).min(LARGEST_BATCH / (m * k + k * n + m * n));
            case.count = self.size(SMALLEST, most.clamp(SMALLEST, largest));
        }
        case
    }

    fn with_flags(&mut self, shape: Shape) -> Case {
        let routine = self.routine;
        let trans: &[u8] = if routine == Cgemm { b"NTC" } else { b"NT" };
        let [side, uplo, ta, tb, diag] =
            [b"LR", b"LU", trans, trans, b"NU"].map(|letters| self.pick(letters));
        Case {
            routine,
            shape,
            count: 1,
            side,
            uplo,
            trans: [ta, tb],
            diag,
            beta: self.pick(&BETAS),
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.random_range(0..choices.len())]
    }

    fn size(&mut self, least: usize, most: usize) -> usize {
        (least as f64 * (most as f64 / least as f64).powf(self.rng.random())).round() as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn(routine: Routine, seed: u64, count: usize) -> Vec<Case> {
        Dice::new(routine, seed).cases().take(count).collect()
    }

    #[test]
    fn the_seed_and_the_routine_fix_the_shapes() {
        let shapes =
            |routine, seed| Vec::from_iter(drawn(routine, seed, 20).iter().map(|c| c.shape));
        assert_eq!(shapes(Ssyrk, 1), shapes(Ssyrk, 1));
        assert_ne!(shapes(Ssyrk, 1), shapes(Ssyrk, 2));
        assert_ne!(shapes(Ssyrk, 1), shapes(Ssyr2k, 1));
    }

    #[test]
    fn every_third_case_is_tiny_and_all_are_bounded() {
        for &routine in Routine::value_variants() {
            for (index, case) in drawn(routine, 0, 3000).into_iter().enumerate() {
                let Case { shape: Shape { m, n, k }, count, .. } = case;
                assert!(m.min(n) >= SMALLEST && m.max(n) <= LARGEST, "{case}");
                assert!(index % 3 != 0 || m.max(n).max(k).max(count) < 40, "{case}");
                assert!(k <= LARGEST || routine.has_k() && k <= LONGEST_K, "{case}");
                assert!(k <= LARGEST || m * n * k <= MOST_WORK, "{case}");
                assert!(count <= 2 || count * m * n * k <= MOST_WORK, "{case}");
            }
        }
    }

    #[test]
    fn sizes_and_flags_cover_their_ranges_evenly() {
        let cases = drawn(Cgemm, 0, 30_000);
        let has_share = |expected: f64, has: &dyn Fn(&Case) -> bool| {
            let count = cases.iter().filter(|case| has(case)).count();
            (count as f64 / cases.len() as f64 - expected).abs() < 0.015
        };
        assert!(has_share(SHARE_OF_LONG_K * 2.0 / 3.0, &|case| case.shape.k > LARGEST));
        // 63 is the geometric middle of 2 and 2000.
        let upper_half = (1.0 - SHARE_OF_LONG_K) / 3.0;
        assert!(has_share(upper_half, &|case| (64..=LARGEST).contains(&case.shape.k)));
        assert!(has_share(1.0 / 9.0, &|case| case.letters() == "CT"));
        assert!(has_share(1.0 / 3.0, &|case| case.beta == 0.0));
    }
}
