//! The paper's worked cases, and cases at the edges of its analysis.

use anyhow::Result;
use splitblas::{MatRef, Mode, Options, Scheme, dot_unguarded};

use crate::study::lab::{Lab, product};
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};

/// About 1.1939e-38, built bit by bit as the paper describes.
const PAPER_TINY: u32 = 0x0081_FFFF;
/// Halfway between two BF16 values, at the same exponent.
const WORST_TINY: u32 = 0x0080_8000;
/// At exponent −110, with the largest subnormal second plane.
const AT_PAPER_LIMIT: u32 = 0x0880_007F;
/// At exponent −103, with a third plane of 2⁻¹²⁶.
const AT_TRUE_LIMIT: u32 = 0x0C00_4001;
const ROUNDS_TO_INFINITY: u32 = 0x7F7F_8000;

/// The paper's two factors that are said to need seven products, rounded to FP64.
const SEVEN: (f64, f64) = (0.578_921_731_104_181, -7_447.659_663_765_194);
const SUM_LENGTH: usize = 4096;
const EPS_FP32: f64 = f32::EPSILON as f64 / 2.0;

const METHOD: [&str; 2] = [
    "Each error is relative to the FP64 result. A bare scheme is the library's dot, which adds in \
     the paper's order and flushes subnormals as the hardware does; fp32 and the guarded scheme are \
     GEMM. Single values are multiplied by a power of two, for a result that is exact in FP32.",
    "The factors of the product are 0.57892173110418099213 and −7447.6596637651937272. The paper \
     compares with the error of FP64, which no FP32 result can beat; we take it to mean FP32.",
];

/// The relative errors of one dot product.
struct Case {
    name: String,
    fp32: f64,
    /// For each of `Scheme::ALL`.
    bare: Vec<f64>,
    guarded: f64,
}

impl Case {
    /// The sum of `len` copies of `x` times `y`.
    fn new(lab: &Lab, name: impl Into<String>, (x, y): (f64, f64), len: usize) -> Result<Self> {
        let exact = len as f64 * x * y;
        let error = |found: f32| ((f64::from(found) - exact) / exact).abs();
        let (xs, ys) = (vec![x as f32; len], vec![y as f32; len]);
        let (row, column) = (MatRef::row_major(&xs, 1, len)?, MatRef::col_major(&ys, len, 1)?);
        let gemm = |options: Options| product(row, column, &options).map(|c| error(c.values()[0]));
        let bare = Scheme::ALL.iter().map(|&scheme| Ok(error(dot_unguarded(scheme, &xs, &ys)?)));
        Ok(Self {
            name: name.into(),
            fp32: gemm(lab.bare(Mode::Fp32))?,
            bare: bare.collect::<Result<_>>()?,
            guarded: gemm(lab.guarded(Scheme::BF16X3_6))?,
        })
    }

    fn of_value(lab: &Lab, bits: u32) -> Result<Self> {
        let value = f64::from(f32::from_bits(bits));
        let exponent = (bits >> 23) as i32 - 127;
        let name = format!("{value:.4e} ({bits:#010X})");
        Self::new(lab, name, (value, 2f64.powi(-exponent.min(100))), 1)
    }

    /// The error of the scheme with this many products, without the range guard.
    fn with(&self, products: usize) -> f64 {
        let index = Scheme::ALL.iter().position(|scheme| scheme.pairs().len() == products);
        self.bare[index.expect("a scheme has that many products")]
    }
}

pub fn run(lab: &Lab) -> Result<Section> {
    let value = |bits| Case::of_value(lab, bits);
    let (x, y) = SEVEN;
    let cases = [
        value(PAPER_TINY)?,
        value(WORST_TINY)?,
        value(AT_PAPER_LIMIT)?,
        value(AT_TRUE_LIMIT)?,
        value(ROUNDS_TO_INFINITY)?,
        Case::new(lab, "0.5789… × −7447.66…", SEVEN, 1)?,
        Case::new(lab, "the same, y divided by 2¹³", (x, y / 8192.0), 1)?,
        Case::new(lab, format!("{SUM_LENGTH} terms of 255 × 255"), (255.0, 255.0), SUM_LENGTH)?,
    ];
    let mut data = Table::new(["case", "mode", "range_guard", "relative_error"]);
    let mut summary = Table::new([
        "Relative error",
        "fp32",
        "bf16x3_6",
        "bf16x3_7",
        "bf16x3_9",
        "bf16x3_6, guard on",
    ]);
    for case in &cases {
        let mut push = |mode: Mode, guarded: bool, error: f64| {
            data.push([
                case.name.clone(),
                mode.to_string(),
                guarded.to_string(),
                format!("{error:.5e}"),
            ]);
        };
        push(Mode::Fp32, false, case.fp32);
        Scheme::ALL.iter().zip(&case.bare).for_each(|(&s, &error)| push(s.into(), false, error));
        push(Scheme::BF16X3_6.into(), true, case.guarded);
        let errors = [case.fp32, case.with(6), case.with(7), case.with(9), case.guarded];
        summary.push([case.name.clone()].into_iter().chain(errors.map(show)));
    }
    Ok(Section {
        title: "Worked cases",
        method: METHOD.map(String::from).into(),
        claims: claims(&cases),
        figure: figure(&cases[5])?,
        summary,
        data,
    })
}

fn show(error: f64) -> String {
    if error == 0.0 { "0".to_owned() } else { format!("{error:.1e}") }
}

fn claims(cases: &[Case; 8]) -> Vec<Claim> {
    let [tiny, worst, paper_limit, true_limit, huge, seven, scaled, sum] = cases;
    let truncated = 1.0 - f32::from_bits(PAPER_TINY & 0xFFFF_0000) / f32::from_bits(PAPER_TINY);
    let keeps_three_digits_at_most = |case: &Case| Verdict::of(case.with(6) > 1e-3);
    let exact_sum_bound = 1.01 * 3.0 * EPS_FP32 / (1.0 - 3.0 * EPS_FP32);
    let values = [tiny, worst, paper_limit, true_limit, huge];
    vec![
        Claim::paper(
            "A bare split can keep only 2 or 3 digits of a tiny value",
            format!("The error for {} is {}.", worst.name, show(worst.with(6))),
            keeps_three_digits_at_most(worst),
        ),
        Claim::paper(
            "1.1939e-38 is such a value",
            format!(
                "Rounded to nearest, its first plane is off by {}. A split that truncates would \
                 be off by {truncated:.1e}.",
                show(tiny.with(6))
            ),
            keeps_three_digits_at_most(tiny),
        ),
        Claim::paper(
            "Three planes hold any value with an exponent from −110 to 127",
            format!(
                "Subnormal planes are flushed, so the error is {} at −110, and {} at −103. From \
                 {ROUNDS_TO_INFINITY:#X} the result is {}.",
                show(paper_limit.with(9)),
                show(true_limit.with(9)),
                show(huge.with(9))
            ),
            Verdict::of(paper_limit.with(9) == 0.0 && huge.with(9) == 0.0),
        ),
        Claim::library(
            "With the range guard, bf16x3_6 is exact on all these values",
            format!("The errors are {}.", values.map(|case| show(case.guarded)).join(", ")),
            Verdict::of_each(values.map(|case| case.guarded == 0.0)),
        ),
        Claim::paper(
            "0.5789… × −7447.66… needs seven products to match FP32",
            format!(
                "The error is {} with six, {} with seven, and {} in FP32.",
                show(seven.with(6)),
                show(seven.with(7)),
                show(seven.fp32)
            ),
            Verdict::of(seven.with(6) > seven.fp32 && seven.with(7) <= seven.fp32),
        ),
        Claim::paper(
            "The cause is that one factor is so much larger",
            format!(
                "With y divided by 2¹³, to the size of x, six products are off by {}.",
                show(scaled.with(6))
            ),
            Verdict::of(scaled.with(6) < seven.with(6)),
        ),
        Claim::paper(
            "If all terms are close in size, the error is at most 1.01 γ(3) at any length",
            format!(
                "{} are off by {}, against that bound of {}. The condition leaves out the growth \
                 of the sum.",
                sum.name,
                show(sum.with(6)),
                show(exact_sum_bound)
            ),
            Verdict::of(sum.with(6) <= exact_sum_bound),
        ),
    ]
}

fn figure(case: &Case) -> Result<String> {
    let counts = [1_u8, 3, 4, 5, 6, 7, 8, 9];
    let bare = counts.map(|count| (f64::from(count), case.with(count.into())));
    let lines = vec![
        Line::new("bare split", 3, Stroke::Solid, bare),
        Line::new("fp32", 0, Stroke::Dashed(5), [(1.0, case.fp32), (9.0, case.fp32)]),
    ];
    let x = Axis::linear("plane products kept", counts.map(f64::from));
    chart::draw(&[Panel::decades(&case.name, x, "relative error", lines)])
}
