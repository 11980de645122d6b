//! Which plane products a split multiplication keeps, and the error that leaves.

use crate::ParseError;
use std::fmt;
use std::str::FromStr;

/// A plane of A and a plane of B.
pub(crate) type Pair = (u8, u8);

/// The unit roundoff of BF16.
const EPS_BF16: f64 = 1.0 / 256.0;

/// The relative error of `n` FP32 roundings.
pub(crate) fn gamma(n: usize) -> f64 {
    let total = n as f64 * f64::from(f32::EPSILON) / 2.0;
    if total < 1.0 { total / (1.0 - total) } else { f64::INFINITY }
}

/// Every pair, smallest bin first. All schemes but `bf16x3x2_5` are its suffixes.
const NINE: [Pair; 9] = [(2, 2), (2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1), (0, 0)];

const fn last(count: usize) -> &'static [Pair] {
    NINE.split_at(NINE.len() - count).1
}

/// A way to multiply split values: the planes of each operand and the products kept.
///
/// Names such as `bf16x3_6` give the planes and the number of products. A final `d` collects the
/// FP32 partial products in FP64 and rounds once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Scheme {
    name: &'static str,
    pairs: &'static [Pair],
    fp64_sum: bool,
}

impl Scheme {
    /// One plane each: about 8 bits.
    pub const BF16X1: Self = Self::new("bf16x1", last(1));
    /// Two planes each, without the smallest product: about 16 bits.
    pub const BF16X2_3: Self = Self::new("bf16x2_3", last(3));
    /// Two planes each, all products.
    pub const BF16X2_4: Self = Self::new("bf16x2_4", last(4));
    /// Two planes of A and three of B, without the smallest product.
    pub const BF16X2X3_5: Self = Self::new("bf16x2x3_5", last(5));
    /// Three planes of A and two of B, without the smallest product.
    pub const BF16X3X2_5: Self = Self::new("bf16x3x2_5", &[(2, 0), (1, 1), (1, 0), (0, 1), (0, 0)]);
    /// Three planes each and bins 0 to 2, the paper's Z2: FP32 accuracy.
    pub const BF16X3_6: Self = Self::new("bf16x3_6", last(6));
    /// Adds the product of planes 1 and 2.
    pub const BF16X3_7: Self = Self::new("bf16x3_7", last(7));
    /// Bins 0 to 3, the paper's Z3.
    pub const BF16X3_8: Self = Self::new("bf16x3_8", last(8));
    /// All nine products.
    pub const BF16X3_9: Self = Self::new("bf16x3_9", last(9));

    /// Every scheme that sums in FP32, cheapest first.
    pub const ALL: &'static [Self] = &[
        Self::BF16X1,
        Self::BF16X2_3,
        Self::BF16X2_4,
        Self::BF16X2X3_5,
        Self::BF16X3X2_5,
        Self::BF16X3_6,
        Self::BF16X3_7,
        Self::BF16X3_8,
        Self::BF16X3_9,
    ];

    const fn new(name: &'static str, pairs: &'static [Pair]) -> Self {
        Self { name, pairs, fp64_sum: false }
    }

    /// The `d` twin of this scheme.
    #[must_use]
    pub const fn with_fp64_sum(self) -> Self {
        Self { fp64_sum: true, ..self }
    }

    /// Whether partial products are collected in FP64.
    pub const fn has_fp64_sum(self) -> bool {
        self.fp64_sum
    }

    /// How many planes A and B are split into.
    pub fn planes(self) -> (usize, usize) {
        let (a, b) = self.pairs.iter().fold((0, 0), |(a, b), &(i, j)| (a.max(i), b.max(j)));
        (usize::from(a) + 1, usize::from(b) + 1)
    }

    /// The products kept, as (plane of A, plane of B), smallest first.
    pub const fn pairs(self) -> &'static [(u8, u8)] {
        self.pairs
    }

    /// A bound `e` with |computed − A·B| ≤ `e` |A|·|B| in every element, for an inner dimension
    /// of `k`, barring overflow and underflow of the result.
    pub fn error_bound(self, k: usize) -> f64 {
        // Sharing an accumulator with the lower bins, and planes that round up, cost under 3%.
        1.03 * (gamma(k.saturating_add(2)) + self.truncation())
    }

    /// The weight of the products left out. The remainder of a split into one or two planes counts as
    /// one more plane.
    fn truncation(self) -> f64 {
        let (a, b) = self.planes();
        let dropped = NINE.iter().filter(|&&(i, j)| {
            usize::from(i) <= a && usize::from(j) <= b && !self.pairs.contains(&(i, j))
        });
        dropped.map(|&(i, j)| EPS_BF16.powi(i32::from(i + j))).sum()
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.fp64_sum {
            return f.pad(self.name);
        }
        // Joined on the stack: the verbose line is printed even when memory has run out.
        let mut name = [b'd'; 16];
        name[..self.name.len()].copy_from_slice(self.name.as_bytes());
        f.pad(str::from_utf8(&name[..=self.name.len()]).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

macro_rules! scheme_names {
    () => {
        "bf16x1, bf16x2_3, bf16x2_4, bf16x2x3_5, bf16x3x2_5, bf16x3_6, bf16x3_7, bf16x3_8, \
         bf16x3_9 (each also with a final d)"
    };
}
pub(crate) use scheme_names;

impl FromStr for Scheme {
    type Err = ParseError;

    /// Ignores letter case and surrounding spaces.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        let stem = text.strip_suffix(['d', 'D']);
        let found = Self::ALL.iter().find(|s| s.name.eq_ignore_ascii_case(stem.unwrap_or(text)));
        let scheme = *found.ok_or(ParseError { valid: scheme_names!() })?;
        Ok(Self { fp64_sum: stem.is_some(), ..scheme })
    }
}

/// The pairs to multiply for one tile, in the scheme's order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PairList {
    pairs: [Pair; 9],
    len: u8,
}

impl PairList {
    pub fn as_slice(&self) -> &[Pair] {
        &self.pairs[..usize::from(self.len)]
    }
}

impl FromIterator<Pair> for PairList {
    fn from_iter<I: IntoIterator<Item = Pair>>(pairs: I) -> Self {
        let mut list = Self::default();
        for pair in pairs {
            list.pairs[usize::from(list.len)] = pair;
            list.len += 1;
        }
        list
    }
}
