//! GEMM error against size, for three ranges of exponents.

use std::iter::once;

use anyhow::Result;
use splitblas::{Mode, Scheme};

use crate::matrix::Matrix;
use crate::reference::Reference;
use crate::statistics::mean;
use crate::study::lab::{Lab, largest, product, span};
use crate::study::random::Random;
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};

const SIZES: [usize; 5] = [16, 32, 64, 128, 256];
/// Products of such values, and in practice their sums, stay within FP32's normal range.
const MOST_EXPONENT: i32 = 60;
const DEVIATION: f64 = 10.0;
/// Two errors are called nearly equal if their ratio is below this.
const MARGINAL: f64 = 1.25;

#[derive(Clone, Copy, PartialEq)]
struct Contestant {
    mode: Mode,
    guarded: bool,
}

const fn bare(scheme: Scheme) -> Contestant {
    Contestant { mode: Mode::Split(scheme), guarded: false }
}

const FP32: Contestant = Contestant { mode: Mode::Fp32, guarded: false };
const THREE: Contestant = bare(Scheme::BF16X2_3);
const SIX: Contestant = bare(Scheme::BF16X3_6);
const SIX_IN_FP64: Contestant = bare(Scheme::BF16X3_6.with_fp64_sum());
const CONTESTANTS: [Contestant; 7] = [
    FP32,
    bare(Scheme::BF16X1),
    THREE,
    SIX,
    SIX_IN_FP64,
    bare(Scheme::BF16X3_9),
    Contestant { guarded: true, ..SIX },
];

impl Contestant {
    fn name(self) -> String {
        format!("{}{}", self.mode, if self.guarded { ", guard on" } else { "" })
    }
}

#[derive(Clone, Copy, Debug)]
enum Range {
    Narrow,
    Wide,
    Gaussian,
}

impl Range {
    fn draw(self, random: &mut Random) -> f64 {
        let exponent = match self {
            Self::Narrow => return random.signed(),
            Self::Wide => random.within(MOST_EXPONENT),
            Self::Gaussian => (DEVIATION * random.gaussian()).round() as i32,
        };
        random.with_exponent(exponent.clamp(-MOST_EXPONENT, MOST_EXPONENT))
    }
}

pub fn narrow(lab: &Lab) -> Result<Section> {
    let errors = Errors::measure(lab, Range::Narrow, &CONTESTANTS)?;
    let beats = |better: Contestant, worse: Contestant| {
        let ratios = errors.ratios(worse, better);
        Claim::paper(
            format!("{} is more accurate than {}", better.mode, worse.mode),
            format!("The error of {} is {} times as large.", worse.mode, span(&ratios)),
            Verdict::of_each(ratios.iter().map(|&ratio| ratio > 1.0)),
        )
    };
    let claims = vec![beats(FP32, THREE), beats(SIX, FP32), beats(SIX_IN_FP64, SIX)];
    errors.section("GEMM, narrow range", "Entries are uniform in [−1, 1].".to_owned(), claims)
}

pub fn wide(lab: &Lab) -> Result<Section> {
    let errors = Errors::measure(lab, Range::Wide, &CONTESTANTS)?;
    let ratios = errors.ratios(SIX, FP32);
    let marginal = Claim::paper(
        "The two are nearly equal",
        format!(
            "They differ by up to {:.0}%. We take nearly equal to mean within {:.0}%.",
            100.0 * largest(ratios.iter().map(|ratio| ratio.max(ratio.recip()) - 1.0)),
            100.0 * (MARGINAL - 1.0)
        ),
        Verdict::of_each(ratios.iter().map(|ratio| ratio.max(ratio.recip()) < MARGINAL)),
    );
    let entries = format!(
        "Entries have a random sign and significand, and an exponent uniform in ±{MOST_EXPONENT}. \
         The paper states no limit; much beyond ours, the products overflow FP32."
    );
    errors.section("GEMM, wide range", entries, vec![fp32_wins(&ratios), marginal])
}

pub fn gaussian(lab: &Lab) -> Result<Section> {
    let errors = Errors::measure(lab, Range::Gaussian, &CONTESTANTS)?;
    let ratios = errors.ratios(SIX, FP32);
    let wide = Errors::measure(lab, Range::Wide, &[FP32, SIX])?.ratios(SIX, FP32);
    let smaller = Claim::paper(
        "The lead of fp32 is smaller than in the wide range",
        format!("That ratio is {} here and {} there.", span(&ratios), span(&wide)),
        Verdict::of_each(ratios.iter().zip(&wide).map(|(here, there)| here < there)),
    );
    let entries = format!(
        "Entries have a random sign and significand, and a Gaussian exponent. The paper gives no \
         parameters; ours have mean 0 and standard deviation {DEVIATION}, cut off at ±{MOST_EXPONENT}."
    );
    errors.section("GEMM, Gaussian exponents", entries, vec![fp32_wins(&ratios), smaller])
}

fn fp32_wins(ratios: &[f64]) -> Claim {
    Claim::paper(
        "fp32 is more accurate than bf16x3_6",
        format!("The error of bf16x3_6 is {} times that of fp32.", span(ratios)),
        Verdict::of_each(ratios.iter().map(|&ratio| ratio > 1.0)),
    )
}

struct Errors {
    contestants: &'static [Contestant],
    /// By size, run and contestant.
    samples: Vec<Vec<Vec<f64>>>,
}

impl Errors {
    fn measure(lab: &Lab, range: Range, contestants: &'static [Contestant]) -> Result<Self> {
        let runs = |&n: &usize| lab.runs(1000, 512 / n);
        let samples = lab.sweep(&format!("{range:?}"), &SIZES, runs, |&n, random| {
            let mut operand = || Matrix::<f64>::from_fn(n, n, |_, _| range.draw(random));
            let (a, b) = (operand()?, operand()?);
            let reference = Reference::new(a.view(), b.view())?;
            let narrow =
                |wide: &Matrix<f64>| Matrix::from_fn(n, n, |i, j| wide.values()[i + j * n]);
            let (a, b) = (narrow(&a)?, narrow(&b)?);
            let error = |each: &Contestant| {
                let options = lab.guarded(each.mode).with_range_guard(each.guarded);
                Ok(reference.relative_error(product(a.view(), b.view(), &options)?.view()))
            };
            contestants.iter().map(error).collect()
        })?;
        Ok(Self { contestants, samples })
    }

    /// The error of each run, by size.
    fn of(&self, contestant: Contestant) -> Vec<Vec<f64>> {
        let index = self.contestants.iter().position(|&each| each == contestant);
        let index = index.expect("the contestant took part");
        self.samples.iter().map(|runs| runs.iter().map(|run| run[index]).collect()).collect()
    }

    fn means(&self, contestant: Contestant) -> Vec<f64> {
        self.of(contestant).into_iter().map(mean).collect()
    }

    fn ratios(&self, above: Contestant, below: Contestant) -> Vec<f64> {
        self.means(above).iter().zip(self.means(below)).map(|(a, b)| a / b).collect()
    }

    fn section(&self, title: &'static str, entries: String, claims: Vec<Claim>) -> Result<Section> {
        let columns =
            ["n", "mode", "range_guard", "runs", "mean_error", "standard_error", "max_error"];
        let mut data = Table::new(columns);
        let sizes = SIZES.map(|n| format!("n = {n}"));
        let mut summary = Table::new(once("Mean error".to_owned()).chain(sizes));
        for &contestant in self.contestants {
            for (n, errors) in SIZES.iter().zip(self.of(contestant)) {
                let (runs, centre) = (errors.len(), mean(errors.iter().copied()));
                let variance = mean(errors.iter().map(|error| (error - centre).powi(2)));
                data.push([
                    n.to_string(),
                    contestant.mode.to_string(),
                    contestant.guarded.to_string(),
                    runs.to_string(),
                    format!("{centre:.5e}"),
                    format!("{:.2e}", (variance / (runs - 1) as f64).sqrt()),
                    format!("{:.5e}", largest(errors)),
                ]);
            }
            let means = self.means(contestant).into_iter().map(|error| format!("{error:.2e}"));
            summary.push(once(contestant.name()).chain(means));
        }
        let runs = self.samples.iter().map(|runs| runs.len().to_string());
        summary.push(once("runs".to_owned()).chain(runs));
        let method = "As in the paper, the data is FP64 and the error is ‖C − R‖ / ‖R‖ in the \
            Frobenius norm, where R is its FP64 product. So every error includes the rounding of \
            A and B to FP32. The matrices are square, in sizes of our choosing, and this library's \
            fp32 mode stands in for MKL's SGEMM. Its schemes add all products in one accumulator, \
            smallest first, where the paper keeps one for each. The range guard is off unless noted.";
        let method = vec![entries, method.to_owned()];
        Ok(Section { title, method, claims, figure: self.figure()?, summary, data })
    }

    fn figure(&self) -> Result<String> {
        let sizes = SIZES.map(|n| n as f64);
        let (mut errors, mut ratios) = (Vec::new(), Vec::new());
        for (colour, &each) in self.contestants.iter().enumerate() {
            let stroke = match each.mode {
                _ if each.guarded => Stroke::Dashed(8),
                Mode::Split(Scheme::BF16X3_9) => Stroke::Dashed(5),
                _ => Stroke::Solid,
            };
            let line =
                |ys: Vec<f64>| Line::new(each.name(), colour, stroke, sizes.into_iter().zip(ys));
            errors.push(line(self.means(each)));
            if !matches!(each.mode, Mode::Split(scheme) if scheme.planes() != (3, 3)) {
                ratios.push(line(self.ratios(each, FP32)));
            }
        }
        let x = Axis::logarithmic("matrix size n", sizes);
        chart::draw(&[
            Panel::decades("Every mode", x.clone(), "mean relative error", errors),
            Panel::linear("Three planes beside fp32", x, "error over that of fp32", ratios),
        ])
    }
}
